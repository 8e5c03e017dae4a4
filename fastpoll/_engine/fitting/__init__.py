"""Rational functions in place of the transforms that have no closed form: those of lognormal and Weibull times."""
