"""Distributions in the kernels' terms: a family, a mean, an scv and, for some families, a table."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from fastpoll._engine.fitting import bands
from fastpoll._extras import uninterrupted
from fastpoll._model import distributions as d
from fastpoll._model.distributions.skewed import Fitted
from fastpoll_kernels.network.times import LONGEST_BLOCK, TAYLOR, Family

_FAMILIES = {
    d.Deterministic: Family.CONSTANT,
    d.Exponential: Family.EXPONENTIAL,
    d.Erlang: Family.ERLANG,
    d.Gamma: Family.GAMMA,
    d.Uniform: Family.UNIFORM,
    d.Triangular: Family.TRIANGULAR,
    Fitted: Family.FITTED,
    d.HyperExponential: Family.HYPEREXPONENTIAL,
    d.Discrete: Family.DISCRETE,
    d.PhaseType: Family.PHASE_TYPE,
    d.Geometric: Family.GEOMETRIC,
    d.Poisson: Family.POISSON,
}
TABULATED = Family.HYPEREXPONENTIAL, Family.DISCRETE, Family.PHASE_TYPE, Family.FITTED
WITHOUT_SCV = Family.CONSTANT, Family.GEOMETRIC, Family.POISSON  # their mean says all
_MOST_DECIMALS = 6  # values with more lie on too fine a lattice to be worth it
_ROUNDED = 4e-16  # how far, relatively, a decimal times a power of ten may miss a whole number
_EXPONENTIAL_COST, _FEWEST_VALUES = 8, 3  # in products; and the exponentials that a lattice needs itself
_SIGNS = -((-1.0) ** np.arange(TAYLOR))
_FACTORIALS = np.array([float(math.factorial(k)) for k in range(TAYLOR)])


def family(time: d.Distribution) -> Family:
    if (time.mean == 0 or time.scv == 0) and not isinstance(time, d.Geometric | d.Poisson):
        return Family.CONSTANT
    return next(_FAMILIES[kind] for kind in type(time).__mro__ if kind in _FAMILIES)


def rise(time: d.Distribution) -> float:
    """The share of a triangular time's range that lies below its mode."""
    return (time.mode - time.low) / (time.high - time.low) if isinstance(time, d.Triangular) and time.scv else 0.0


def key(time: d.Distribution) -> Hashable:
    """Times with the same key share their table."""
    return id(bands.table(time) if isinstance(time, Fitted) else time)


def table(time: Any) -> Any:
    """The table that `Family` describes, for the time scaled to mean 1."""
    if isinstance(time, Fitted):
        return bands.table(time)
    with np.errstate(over="ignore", invalid="ignore"):
        count, pole, series, body = (_phase_type if isinstance(time, d.PhaseType) else _mixture)(time)
    series[0] = 0.0
    return np.concatenate([(count, pole), series * _SIGNS, *body])


def _mixture(time: d.HyperExponential | d.Discrete) -> tuple[int, float, Any, list[Any]]:
    weights: Any = np.asarray(time.probabilities)
    if isinstance(time, d.Discrete):
        values, places = np.unique(time.values, return_inverse=True)
        weights = np.bincount(places, weights)
    else:
        values = np.asarray(time.means)
    given, weights = values[weights > 0], weights[weights > 0] / weights.sum()
    values = given / time.mean
    series = weights @ np.vander(values, TAYLOR, increasing=True)
    if isinstance(time, d.Discrete):
        return len(values), math.inf, series / _FACTORIALS, [weights, values, _lattice(given, time.mean)]
    return len(values), 1 / values.max(), series, [weights, values]


def _lattice(values: Any, mean: float) -> Any:
    """The step of values that have few decimals, the block length and their multiples; or zeros if that is no help."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if scaled[-1] < 2.0**52 and (abs(scaled - np.rint(scaled)) <= _ROUNDED * scaled).all():
            whole = np.rint(scaled).astype(np.int64)
            multiples = whole // (step := int(np.gcd.reduce(whole)))
            block = min(math.isqrt(multiples[-1]) + 1, LONGEST_BLOCK)
            if block + multiples[-1] // block < _EXPONENTIAL_COST * (len(values) - _FEWEST_VALUES):
                return np.concatenate([(step / 10.0**decimals / mean, block), multiples])
            break
    return np.zeros(2)


def _phase_type(time: d.PhaseType) -> tuple[int, float, Any, list[Any]]:
    initial, generator = np.asarray(time.initial), np.asarray(time.generator) * time.mean
    reached = initial > 0
    for _ in initial:  # a phase that is never entered must not lend its pole
        reached = reached | (generator[reached] > 0).any(axis=0)
    initial, generator = initial[reached], generator[np.ix_(reached, reached)]
    sojourns, vector, series = np.linalg.inv(-generator), np.ones(len(initial)), np.empty(TAYLOR)
    for order in range(TAYLOR):
        series[order], vector = initial @ vector, sojourns @ vector
    schur, basis = generator, np.eye(len(initial))
    if np.tril(generator, -1).any():
        with uninterrupted():
            from scipy.linalg import schur as decompose

        schur, basis = decompose(generator)
    return len(initial), -schur.diagonal().max(), series, [initial @ basis, basis.sum(axis=0), schur.ravel()]
