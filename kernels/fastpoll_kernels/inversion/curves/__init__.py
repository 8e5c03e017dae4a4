"""Values of a CDF, a tail or a density."""
