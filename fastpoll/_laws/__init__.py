"""Probability laws: what the results of a network are."""
