"""Checks on the numbers, names and keys that people give, and the wording of the errors."""
