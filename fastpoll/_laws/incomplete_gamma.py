"""The gamma distribution of scale 1, with relative accuracy in both tails at any shape."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastpoll._laws.arguments import Floats

HUGE = 1e300  # stands for infinity where that would give NaN
TINY_SHAPE = 1e-20  # a smaller α is 0 to rounding, and formulas that divide by it take their limits
_STIRLING_SHAPE = 30.0  # from here on, four terms of Stirling's series are exact to rounding
_LONG_SERIES_SHAPE = 1e4  # beyond, SciPy's series for the lower tail may be cut off before it has converged
_laguerre = functools.cache(functools.partial(special.roots_laguerre, 32))


def density(shape: float, z: Floats) -> Floats:
    """The density at finite points from 0 up."""
    with np.errstate(divide="ignore", over="ignore"):
        if shape < _STIRLING_SHAPE:
            return np.exp(special.xlogy(shape - 1, z) - z - math.lgamma(shape))
        mode = shape - 1
        excess = (z - mode) / mode
        logarithm = np.where(excess < -0.5, np.log(z / mode), np.log1p(excess))
        stirling = np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], mode**-2) / mode
        return np.exp(mode * (logarithm - excess) - stirling) / math.sqrt(2 * math.pi * mode)


def is_far(shape: float, z: Floats, side: int) -> NDArray[np.bool_]:
    """Where `far_tail` applies, in the lower tail for a side of −1 and in the upper for +1."""
    return (side * (z - shape) > 4 * math.sqrt(shape)) & (shape > _STIRLING_SHAPE)


def far_tail(shape: float, z: Floats, weighted: bool) -> Floats:
    """The probability beyond z, or if `weighted` the integral of |1 − z/G| there.

    With G = z exp(v) the density is led by exp(−(z − shape) v), which suits Gauss–Laguerre quadrature.
    """
    z = np.minimum(z, HUGE)
    total = np.zeros_like(z)
    for node, weight in zip(*_laguerre(), strict=True):
        v = node / (z - shape)
        total += weight * np.exp(-z * (np.expm1(v) - v)) * (abs(np.expm1(-v)) if weighted else 1)
    return density(shape, z) * z / abs(z - shape) * total


def tails(shape: float, z: Floats) -> tuple[Floats, Floats]:
    """P(G ≤ z) and P(G > z)."""
    lower, upper = special.gammainc(shape, z), special.gammaincc(shape, z)
    if shape > _LONG_SERIES_SHAPE and (far := is_far(shape, z, -1)).any():
        lower[far] = far_tail(shape, z[far], weighted=False)
        upper[far] = 1 - lower[far]
    return lower, upper


def inverse_moment(alpha: float, start: Floats, end: Floats) -> Floats:
    """E[1/G; start < G ≤ end] for the shape α + 1."""
    if alpha < TINY_SHAPE:
        return special.exp1(start) - special.exp1(end)
    (below_start, above_start), (below_end, above_end) = tails(alpha, start), tails(alpha, end)
    return np.where(above_start < 0.5, above_start - above_end, below_end - below_start) / alpha
