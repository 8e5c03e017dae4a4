"""Curves of a law that is smoothed over a share of the time. They are cheap, and smooth in the parameters."""
