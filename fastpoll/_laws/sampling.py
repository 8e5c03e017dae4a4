"""The quantiles of very many levels, for random draws, from a few thousand exact ones."""

from collections.abc import Callable

import numpy as np

from fastpoll._laws.arguments import Floats

_TOLERANCE = 1e-6  # the error in probability of a quantile that is interpolated


def quantiles_of_many(
    ppf: Callable[[Floats], tuple[Floats, Floats]], levels: Floats, smooth: bool
) -> tuple[Floats, float]:
    """Halve the sorted levels into runs, until the ends of a run decide all that lies between them.

    They do where their quantiles are equal, which is at a jump of the CDF. If the law may be `smooth`, they also do
    where the middle of the run lies on the straight line between them. Returns the quantiles, and the largest
    error in probability that `ppf` reported.
    """
    p, places = np.unique(levels, return_inverse=True)
    if len(p) == 0:
        return p, 0.0
    t, first, last = np.full(len(p), np.nan), np.array([0]), np.array([len(p) - 1])
    errors = np.zeros(len(p))
    t[[0, -1]], errors[[0, -1]] = ppf(p[[0, -1]])
    while (undecided := (last - first > 1) & (t[first] < t[last])).any():
        first, last = first[undecided], last[undecided]
        middle = (first + last) // 2
        t[middle], errors[middle] = ppf(p[middle])
        share = (t[middle] - t[first]) / (t[last] - t[first])
        straight = abs(p[first] + share * (p[last] - p[first]) - p[middle]) < _TOLERANCE
        bent = ~(straight & (share > 0) & (share < 1) & smooth)
        first, last = np.concatenate([first[bent], middle[bent]]), np.concatenate([middle[bent], last[bent]])
    known = ~np.isnan(t)
    return np.interp(p, p[known], t[known])[places], float(errors.max())
