"""The transforms of times and queue lengths, at points and as series."""
