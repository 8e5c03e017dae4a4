"""Decisions: the value at which a target is met, and the best polling table. They only choose scenarios to run."""
