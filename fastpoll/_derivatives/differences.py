"""Slopes from changes of the parameters, where a derivative through the kernels would mislead or does not exist."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._laws.base import Floats
from fastpoll._scenarios.packed import Statuses
from fastpoll._threads import spread
from fastpoll_kernels.inversion.trends import TREND_STEP
from fastpoll_kernels.status import Status

_PROBE = 1e-7  # the share by which a parameter is moved to see its effect on the load


class Rule(NamedTuple):
    step: float  # as a share of the parameter
    of_gap: float  # the share of 1 − ρ by which a step may change the load
    is_trend: bool


TREND = Rule(TREND_STEP, 2 / 3, True)
# A central difference errs by the square of its step, and by the values' error over it. These balance the two.
OF_EXACT, OF_MERGED = Rule(2e-4, 2e-4, False), Rule(1e-2, 1e-2, False)


def slopes(
    run: Callable[[Floats], tuple[Floats, Statuses]],
    load: Callable[[Floats], Floats],
    x: Floats,
    sizes: Floats,
    rule: Rule,
) -> tuple[Floats, Statuses]:
    """By scenario, metric, queue and parameter, with the worst status of each cell.

    `load` is NaN where a row is invalid, and `sizes` are typical values, for parameters that are 0.
    """
    (values, statuses), loads = run(x), load(x)

    def along(p: int) -> tuple[Floats, Statuses]:
        def moved(change: Floats) -> Floats:
            return x + change[:, None] * (np.arange(x.shape[1]) == p)

        size = np.where(x[:, p] == 0, sizes[p], abs(x[:, p]))
        effect = np.fmax(*(abs(load(moved(side * _PROBE * size)) - loads) for side in (-1, 1))) / _PROBE
        with np.errstate(divide="ignore"):
            step = size * np.fmin(rule.step, rule.of_gap * (1 - loads) / effect)
        can_fall, can_rise = (~np.isnan(load(moved(side * step))) for side in (-1, 1))
        first = np.where(can_rise, step, -step)
        second = np.where(can_rise & can_fall, -step, 0.0 if rule.is_trend else 2 * first)
        (one, one_status), (other, other_status) = run(moved(first)), run(moved(second))
        cells = (array[:, None, None] for array in (x[:, p], first, second))
        slope = (_trend if rule.is_trend else _derivative)(values, one, other, *cells)
        worst = np.maximum(one_status, other_status)
        return slope, np.where(worst > Status.INACCURATE, np.int8(Status.NOT_CONVERGED), worst)

    columns = spread(along, range(x.shape[1]), "parameters")
    found: NDArray[np.float64] = np.empty((*values.shape, len(columns)))
    for p, (slope, status) in enumerate(columns):
        found[..., p], statuses = slope, np.where(statuses > Status.INACCURATE, statuses, np.maximum(statuses, status))
    return found, statuses


def _derivative(value: Floats, one: Floats, other: Floats, x: Floats, first: Floats, second: Floats) -> Floats:
    """That of the parabola through the three values."""
    return ((one - value) * (second / first) - (other - value) * (first / second)) / (second - first)


def _trend(value: Floats, one: Floats, other: Floats, x: Floats, first: Floats, second: Floats) -> Floats:
    """The slope on logarithmic scales, on which a tail is far straighter. With a value of 0 it is the plain one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        elasticity = np.log(one / other) / np.log((x + first) / (x + second))
        plain = (one - other) / (first - second)
        return np.where(np.isfinite(elasticity) & (value > 0) & (x > 0), elasticity * value / x, plain)
