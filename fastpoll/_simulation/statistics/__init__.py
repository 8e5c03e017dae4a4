"""Estimates from a run, their intervals, and the signs that those do not hold."""
