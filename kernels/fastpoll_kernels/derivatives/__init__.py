"""Derivatives of the cells of a sweep in its parameters, through the recursions themselves."""
