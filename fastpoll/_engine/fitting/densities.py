"""Lognormal and Weibull times of mean 1: their moments, and quadrature rules for their transforms.

The rules are trapezoidal in the logarithm of the time, along a ray that is turned below the real axis. There exp(−sx)
decays where it would oscillate, for every s on or above the real axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastpoll._laws.base import Complexes, Floats
from fastpoll._model.distributions.skewed import lognormal_parameters, weibull_parameters

_STEPS = 6.5  # in the angle of the ray. The error of the rule is exp(−2π) to this power: 2e-18
_STEEPEST = math.pi / 4  # halfway to where exp(−sx) grows for real s, and to where a Weibull density does
_TILTED_TURN = 0.5  # the share of that angle which also serves left of the imaginary axis, where a light tail is fitted
_NORMAL_TURN = 1.5  # standard deviations. It makes the weights three times as large as their sum
_NORMAL_REACH, _NORMAL_START = 9.0, 8.0  # standard deviations, with 1e-19 and 6e-16 beyond them
# The same for the logarithm of an exponential time. Its upper end leaves room for exp(−sx) to grow.
_LOG_REACH, _LOG_START = (-39.0, 6.5), -33.0


class QuadratureRule(NamedTuple):
    """For several times at once, each of which is delay + (1 − delay)·Y, with a Y of mean 1."""

    delay: float  # the chance of a shorter time is lost in rounding. Without it, a narrow law would need many poles
    nodes: Complexes  # of Y
    weights: Complexes  # a column for each time
    log_moments: Floats  # of the times themselves, by order from 0 up


def _rule(log_delay: float, logarithms: Complexes, densities: Complexes, log_moments: Floats) -> QuadratureRule:
    nodes: Any = math.exp(log_delay) * np.expm1(logarithms - log_delay) / -math.expm1(log_delay)
    return QuadratureRule(math.exp(log_delay), nodes, densities / densities.sum(axis=0), log_moments)


def _ray(starts: Floats, ends: Floats, angle: float) -> Any:
    step = angle / _STEPS
    return np.arange(math.floor(starts.min() / step), math.ceil(ends.max() / step) + 1) * step - 1j * angle


def lognormal(scvs: Floats, orders: int) -> QuadratureRule:
    mu, sigma = np.array([lognormal_parameters(scv) for scv in scvs]).T
    ends = mu + _NORMAL_REACH * sigma + 2 * sigma**2  # the second moment comes from so much further out
    v = _ray(mu - _NORMAL_REACH * sigma, ends, min(_NORMAL_TURN * sigma.min(), _STEEPEST))
    n = np.arange(orders)[:, None]
    densities = np.exp(-(((v[:, None] - mu) / sigma) ** 2) / 2)
    return _rule((mu - _NORMAL_START * sigma).min(), v, densities, n * (n - 1) / 2 * sigma**2)


def weibull(scvs: Floats, orders: int) -> QuadratureRule:
    mu, sigma = np.array([weibull_parameters(scv) for scv in scvs]).T
    angle = _STEEPEST * (_TILTED_TURN * sigma.min() if scvs.min() < 1 else 1.0)
    v = _ray(mu + _LOG_REACH[0] * sigma, mu + _LOG_REACH[1] * sigma, angle)
    n, powers = np.arange(orders)[:, None], (v[:, None] - mu) / sigma
    log_moments = np.vectorize(math.lgamma)(1 + n * sigma) + n * mu
    return _rule((mu + _LOG_START * sigma).min(), v, np.exp(powers - np.exp(powers)), log_moments)
