"""The quantiles of gamma, lognormal and Weibull times, in the form in which the simulator interpolates them."""

import math
from functools import lru_cache

import numpy as np

from fastpoll._extras import uninterrupted
from fastpoll._laws.arguments import Floats
from fastpoll._model.distributions import Lognormal, Weibull
from fastpoll._model.distributions.skewed import lognormal_parameters, weibull_parameters
from fastpoll_kernels.simulation.sampling import CURVE_REACH, CURVE_STEPS

_LOGITS = np.arange(-CURVE_REACH * CURVE_STEPS, CURVE_REACH * CURVE_STEPS + 1) / CURVE_STEPS
_BELOW, _ABOVE = 1 / (1 + np.exp(-_LOGITS)), 1 / (1 + np.exp(_LOGITS))
_TINY = -30.0  # below this logarithm, a gamma law's CDF is a plain power, and its quantile may underflow
_KEPT = 1024  # curves, of 10 kB each


@lru_cache(_KEPT)
def curve(family: str, scv: float, biased: bool) -> Floats:
    """The logarithms of the quantiles at mean 1. If `biased`, of the law that weights each time by its length."""
    with uninterrupted():
        from scipy.special import ndtri

    if family == Lognormal._type:
        mu, sigma = lognormal_parameters(scv)
        return mu + sigma * (np.copysign(ndtri(np.minimum(_BELOW, _ABOVE)), _LOGITS) + sigma * biased)
    if family == Weibull._type:
        mu, sigma = weibull_parameters(scv)
        return mu + sigma * _of_gamma(1 + sigma * biased)
    return math.log(scv) + _of_gamma(1 / scv + biased)


def _of_gamma(shape: float) -> Floats:
    with uninterrupted():
        from scipy.special import gammainccinv, gammaincinv

    logarithms = (math.lgamma(shape + 1) - np.logaddexp(0, -_LOGITS)) / shape
    lower, upper = (logarithms > _TINY) & (_LOGITS <= 0), (logarithms > _TINY) & (_LOGITS > 0)
    logarithms[lower] = np.log(gammaincinv(shape, _BELOW[lower]))
    logarithms[upper] = np.log(gammainccinv(shape, _ABOVE[upper]))
    return logarithms
