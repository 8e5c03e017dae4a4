"""The table of a lognormal or Weibull time. It serves a whole band of values of scv.

The times in a band share their poles, and all else is a polynomial in scv. So the kernels can vary the scv within the
band, and differentiate in it, as they do for a gamma time.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._engine.fitting import densities, rational
from fastpoll._errors import ConvergenceError
from fastpoll._extras import uninterrupted
from fastpoll._laws.base import Floats
from fastpoll._model.distributions.skewed import Fitted, Weibull
from fastpoll._model.validation.frozen import read_only
from fastpoll._threads import ForkSafeLock
from fastpoll_kernels.inversion.curves.fits import FIT_ERROR, FIT_FLOOR, TILTED_FIT_ERROR
from fastpoll_kernels.network.times import FIT_ORDERS, FIT_TERMS, NO_DECAY, Fit

_BANDS_PER_OCTAVE = 2  # wider bands need more poles
_NEGLIGIBLE = 1e-14  # a transform this small needs no more samples
_LOG_STEP, _STEP = 0.125, 1.0  # between samples: in the logarithm of the frequency, and where the transform oscillates
_OSCILLATES = 30.0  # up to this frequency, over the standard deviation
_SCOUTS = 1j * np.exp(np.arange(0.0, 110.0, 0.5))  # where to look for the end of a transform
_SPARSE = np.geomspace(2, 1e3, 10)  # samples beyond either end, where little happens
_FAR = 1e9  # beyond the other samples: a point that stands for 0, and one for infinity
_TILTS = np.geomspace(0.5, 16, 71)
_CLEAR_OF_POLE = 1e-30  # the last term of the rule. Near a shape of 1, this stops at 0.85 of the way to the pole
_LARGEST_TILTED = 1e3  # a light tail's transform is followed along the negative real axis until it is this large
_ONE_AT_A_TIME = ForkSafeLock()  # so that no band is fitted twice


def band_of(scv: ArrayLike) -> Any:
    """The largest scv in the same band. One band ends at 1, beyond which a Weibull tail is heavy."""
    return 2 ** (np.ceil(_BANDS_PER_OCTAVE * np.log2(scv)) / _BANDS_PER_OCTAVE)


def _frequencies(rule: densities.QuadratureRule) -> Floats:
    sizes = abs(np.exp(-_SCOUTS[:, None] * rule.nodes) @ rule.weights).max(axis=1)
    second, third = (abs(rule.nodes**order @ rule.weights) for order in (2, 3))
    lowest, highest = FIT_FLOOR * (second / third).min() ** 2, 2 * abs(_SCOUTS[sizes > _NEGLIGIBLE][-1])
    waves = np.arange(_STEP / _LOG_STEP / 2, min(highest, _OSCILLATES / math.sqrt(second.min() - 1)), _STEP)
    dense = np.exp(np.arange(math.log(lowest), math.log(highest), _LOG_STEP))
    return np.sort(
        np.concatenate([[lowest / _FAR], lowest / _SPARSE, dense, waves, highest * _SPARSE, [highest * _FAR]])
    )


def _deepest_tilt(rule: densities.QuadratureRule) -> tuple[float, float]:
    """How far left of 0 to fit a light tail's transform, and its size there."""
    with np.errstate(over="ignore", invalid="ignore"):
        growth = np.exp(_TILTS[:, None] * rule.nodes)
        sizes, ends = abs(growth @ rule.weights).max(axis=1), abs(growth[:, -1]) * abs(rule.weights[-1]).max()
    last = np.argmin((sizes <= _LARGEST_TILTED) & (ends <= _CLEAR_OF_POLE)) - 1
    return _TILTS[last], sizes[last]


def _samples(rule: densities.QuadratureRule, tilt: float, size: float) -> rational.TransformSamples:
    """(1 − LST(s))/s. Near 0 its error has to fall with s, because heavy traffic magnifies it there."""
    frequencies = _frequencies(rule)
    s: Any = 1j * frequencies
    weights = (1 + frequencies) ** 2 / (frequencies + FIT_FLOOR)
    if tilt:
        line = 1j * frequencies[frequencies > FIT_FLOOR][:-1] - tilt
        s, weights = np.append(s, line), np.append(weights, abs(line) * FIT_ERROR / (TILTED_FIT_ERROR * size))
    order = np.argsort(s.imag)
    s, weights = s[order], weights[order]
    return rational.TransformSamples(s + tilt, -np.expm1(-s[:, None] * rule.nodes) @ rule.weights / s[:, None], weights)


def _fit_band(family: type[Fitted], top: float) -> Floats:
    bottom = top / 2 ** (1 / _BANDS_PER_OCTAVE)
    centre, radius, places = (top + bottom) / 2, (top - bottom) / 2, np.polynomial.chebyshev.chebpts2(FIT_TERMS)
    is_weibull = issubclass(family, Weibull)
    rule = (densities.weibull if is_weibull else densities.lognormal)(centre + radius * places, FIT_ORDERS)
    tilt, size = _deepest_tilt(rule) if is_weibull and top <= 1 else (0.0, 1.0)
    sections, weights, error = rational.fit(_samples(rule, tilt, size), FIT_ERROR)
    if not error <= FIT_ERROR:
        raise ConvergenceError(
            f"The transform of a {family._type} time with an scv of {bottom:.3g} to {top:.3g} could be fitted only to "
            f"{error:.0e}. Use a gamma time with the same mean and scv, or use simulate."
        )
    head = {
        Fit.SECTIONS: len(sections),
        Fit.POLE: tilt / (1 - rule.delay) or NO_DECAY,
        Fit.CENTRE: centre,
        Fit.RADIUS: radius,
        Fit.LOWEST: family._scv_range[0],
        Fit.HIGHEST: family._scv_range[1],
        Fit.DELAY: rule.delay,
        Fit.TILT: tilt,
    }
    polynomials = np.linalg.solve(np.vander(places), np.vstack([weights, rule.log_moments]).T).T
    return read_only(np.concatenate([[head[place] for place in sorted(head)], sections.ravel(), polynomials.ravel()]))


@cache
def _band_table(family: type[Fitted], top: float) -> Floats:
    with uninterrupted():
        from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):  # on a busy machine, threads make such small problems a hundred times slower
        return _fit_band(family, top)


def table(time: Fitted) -> Floats:
    """The table that `Fit` describes. Times of one family and band get the same array."""
    with _ONE_AT_A_TIME():
        return _band_table(type(time), float(band_of(time.scv)))  # type: ignore[arg-type]
