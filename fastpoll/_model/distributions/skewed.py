"""Lognormal and Weibull times, whose transforms have no closed form."""

import math
from typing import ClassVar

from fastpoll._extras import uninterrupted
from fastpoll._model.distributions.base import Distribution, squared_spread
from fastpoll._model.validation import limits
from fastpoll._model.validation.values import magnitude


class Fitted(Distribution):
    """A time whose transform is replaced by a rational function. That is possible for a range of scv."""

    _fields = ("mean", "scv")
    _scv_range: ClassVar[tuple[float, float]]

    def __init__(
        self, *, mean: float, scv: float | None = None, cv: float | None = None, std: float | None = None
    ) -> None:
        size = magnitude(mean, "mean")
        self.__dict__.update(mean=size, scv=squared_spread(size, scv, cv, std, (self._type, *self._scv_range)))


class Lognormal(Fitted):
    """A time whose logarithm is normal. Its tail is heavier than any exponential one.

    Args:
        mean: The mean of the time itself, not of its logarithm.
        scv: The variance over the squared mean, from 1e-9 to 100.
        cv: The standard deviation over the mean, instead of `scv`.
        std: The standard deviation of the time itself, instead of `scv`.
    """

    _type, _scv_range = "lognormal", limits.LOGNORMAL_SCV


class Weibull(Fitted):
    """A Weibull time. With an scv above 1, its shape is below 1 and its tail is heavier than any exponential one.

    Args:
        mean: The mean.
        scv: The variance over the squared mean, from 0.002 to 10.
        cv: The standard deviation over the mean, instead of `scv`.
        std: The standard deviation, instead of `scv`.
    """

    _type, _scv_range = "weibull", limits.WEIBULL_SCV


def lognormal_parameters(scv: float) -> tuple[float, float]:
    """The mean and the standard deviation of the logarithm of a lognormal time of mean 1."""
    variance = math.log1p(scv)
    return -variance / 2, math.sqrt(variance)


def weibull_parameters(scv: float) -> tuple[float, float]:
    """The μ and σ for which exp(μ)·E^σ, with an exponential E, has mean 1. The shape is 1/σ."""
    with uninterrupted():
        from scipy.optimize import brentq

    def excess(sigma: float) -> float:
        return math.lgamma(1 + 2 * sigma) - 2 * math.lgamma(1 + sigma) - math.log1p(scv)

    sigma = brentq(excess, 0.0, 1 + scv, xtol=math.ulp(0.0))
    return -math.lgamma(1 + sigma), sigma
