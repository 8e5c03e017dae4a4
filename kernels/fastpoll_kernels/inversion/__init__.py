"""From a transform to its CDF, tail, density and quantiles, each with an error estimate."""
