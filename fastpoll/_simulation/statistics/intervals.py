"""95% confidence intervals from the residuals of a run's batches: each one's sum, less what the estimate predicts."""

import math

import numpy as np

from fastpoll._laws.arguments import Floats

BATCHES = 32
STUDENT = 2.0395134463964  # the 97.5% point of Student's t with BATCHES - 1 degrees of freedom
ROUNDING = 1e-9  # values that differ by less than this share are constant, up to the rounding of the clock
_HIDDEN_SKEW = 0.025  # what the runs that fall short fail to show. It widens the upper side by about a seventh
_FAR_LEVEL = 0.95


def margins(residuals: Floats, total: float, further_skew: float = 0.0) -> tuple[float, float]:
    """How far the truth may lie below and above a mean over a `total` weight.

    A run that has missed its share of long waits gives a low estimate and a low spread at once. So the side of the
    batches' skew is widened, by Hall's transformation in the form of Willink (2005). The other side is left as it is.
    """
    centred = residuals - residuals.mean()
    if not (size := math.hypot(*centred)):
        return 0.0, 0.0
    error = size * math.sqrt(BATCHES / (BATCHES - 1)) / total
    skew = float(((centred / size) ** 3).sum()) * BATCHES / (BATCHES - 2) / 6
    return _factor(max(-skew, 0.0)) * error, _factor(max(skew, 0.0) + _HIDDEN_SKEW + further_skew) * error


def _factor(skew: float) -> float:
    """What takes the place of Student's t. `skew` is a sixth of the skewness of the mean."""
    return (1 - math.cbrt(1 - 6 * skew * (STUDENT + skew))) / (2 * skew) if skew > ROUNDING else STUDENT


def level_above(level: float, margin: float) -> float:
    """The level of a quantile's upper limit. In the far tail, the margin is taken in the logarithm of that tail."""
    return 1 - (1 - level) * math.exp(-margin / (1 - level)) if _FAR_LEVEL < level < 1 else level + margin


def positive_limits(mean: float, below: float, above: float, unmet: float) -> tuple[float, float]:
    """The limits of a mean of values that are not negative, if a share of it is still `unmet`.

    The margins are taken in the logarithm, which allows for the skew of waits.
    """
    if mean <= 0:
        return 0.0, 0.0
    with np.errstate(over="ignore", divide="ignore"):
        return mean * math.exp(-below / mean), float(
            mean * np.exp(math.hypot(above / mean, np.log1p(-min(unmet, 1.0))))
        )


def correlation(residuals: Floats, size: float) -> float:
    """Between successive residuals. It is 0 where they are only the rounding of a sum of this size."""
    if (norm := math.hypot(*residuals)) <= ROUNDING * size:
        return 0.0
    return float((residuals[1:] / norm) @ (residuals[:-1] / norm))
