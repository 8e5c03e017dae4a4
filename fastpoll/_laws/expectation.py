"""The expectation of a function, as a Stieltjes sum over a law's tail. It needs no density, so jumps count."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._laws.arguments import Floats

Tail = Callable[[Floats], tuple[Floats, Floats]]

TOLERANCE = 1e-6  # relative to the expectation of the function's absolute value
_INSTANT = 1e-9  # a cell shorter than this share of its end is a jump at that end
_FIRST_CELLS = 64  # of equal length, so that no feature of the function is stepped over
_MOST_CELLS = 20_000  # a few seconds of inversion
_FARTHEST = 1e-30  # the probability beyond which the tail is not followed
_STRETCH = 1.5  # of the range, in each step into the tail


class Expectation(NamedTuple):
    value: float
    error: float
    size: float  # the expectation of the absolute value
    probability: float  # of the range


class _Cells:
    """Cells (a, b] between sorted times, with the tail and the function at each time."""

    def __init__(self, function: Callable[[float], float], tail: Tail, discrete: bool) -> None:
        self._function, self._tail, self._discrete = function, tail, discrete

    def at(self, t: Floats) -> Floats:
        """The times, the tail, its error and the function, in four rows."""
        inside = [self._function(int(x) if self._discrete else x) for x in t.tolist()]
        return np.array([t, *self._tail(t), inside], dtype=float)

    def is_jump(self, a: Floats, b: Floats) -> NDArray[np.bool_]:
        return b - a <= (1 if self._discrete else 2 * _INSTANT * b)

    def sums(self, a: Floats, b: Floats) -> Floats:
        """The trapezoid rule for each cell. Counts lie at a + 1, …, b, which is half a step right of its middle."""
        weight = 0.5 + 0.5 / np.maximum(b[0] - a[0], 1) * self._discrete
        weight = np.where(self.is_jump(a[0], b[0]), 1.0, weight)
        return (a[1] - b[1]) * (a[3] + weight * (b[3] - a[3]))

    def middles(self, a: Floats, b: Floats) -> Floats:
        t = (a[0] + b[0]) / 2
        return self.at(np.where(self.is_jump(a[0], b[0]), b[0], np.floor(t) if self._discrete else t))


def expectation(
    function: Callable[[float], float], tail: Tail, marks: Floats, low: float, high: float, discrete: bool
) -> Expectation:
    """E[function(X); low ≤ X ≤ high]. `marks` are times that span the law, and those at which it may jump."""
    if discrete:
        low, high = float(np.ceil(low)), float(np.floor(high))
    if low > high or low == math.inf:
        return Expectation(0.0, 0.0, 0.0, 0.0)
    cells, reach = _Cells(function, tail, discrete), float(marks.max()) or 1.0
    before = low - 1 if discrete else low * (1 - _INSTANT)
    at_low, *just_before = tail(np.array([low, before] if low else [low]))[0]
    atom = (just_before[0] if low else 1.0) - at_low
    # A function such as the logarithm has no value at 0, and needs none unless the law has a jump there.
    start = low if low or discrete or atom > 0 else min(_INSTANT**2 * reach, high)
    end = min(low + reach, high)
    t = np.concatenate(
        [np.linspace(start, end, _FIRST_CELLS + 1), marks, marks * (1 - _INSTANT), [end * (1 - _INSTANT)]]
    )
    t = np.unique(np.floor(t) if discrete else t)
    points = cells.at(t[(t >= start) & (t <= end)])
    first = atom * points[3, 0]
    points, beyond = _follow_tail(cells, points, high, abs(first), discrete)
    value, error, size = _refined(cells, points, abs(first))
    return Expectation(first + value, error + beyond, size, atom + at_low - points[1, -1])


def _follow_tail(cells: _Cells, points: Floats, high: float, size: float, discrete: bool) -> tuple[Floats, float]:
    """Add times until what lies beyond them is negligible, and estimate that."""
    while points[0, -1] < high:
        end, rest, error, value = points[:, -1]
        known = size + abs(cells.sums(points[:, :-1], points[:, 1:])).sum()
        beyond = rest * abs(value)
        if rest < _FARTHEST or rest < error or (rest < TOLERANCE**2 * points[1, 0] and beyond < TOLERANCE**2 * known):
            return points, beyond
        further = min(math.ceil(_STRETCH * end + 1) if discrete else _STRETCH * end, high)
        t = [further] if discrete else [further * (1 - _INSTANT), further]
        points = np.hstack([points, cells.at(np.array(t, dtype=float))])
    return points, 0.0


def _refined(cells: _Cells, points: Floats, size: float) -> tuple[float, float, float]:
    """Halve the cells whose halves disagree most with the whole. Returns the sum, its error and its absolute size."""
    a, b = points[:, :-1], points[:, 1:]
    middle = cells.middles(a, b)
    while True:
        halves = cells.sums(a, middle) + cells.sums(middle, b)
        change = halves - cells.sums(a, b)
        total = size + abs(halves).sum()
        settled = cells.is_jump(a[0], middle[0]) & cells.is_jump(middle[0], b[0])
        change[settled] = 0.0
        split = abs(change) > TOLERANCE * total / (2 * max(len(change), 1))
        of_the_tail = middle[2] @ abs(b[3] - a[3])  # shorter cells cannot mend this part of the error
        if abs(change).sum() <= max(TOLERANCE * total / 2, of_the_tail) or not split.any() or len(change) > _MOST_CELLS:
            break
        left, right = np.hstack([a[:, split], middle[:, split]]), np.hstack([middle[:, split], b[:, split]])
        a, b = np.hstack([a[:, ~split], left]), np.hstack([b[:, ~split], right])
        middle = np.hstack([middle[:, ~split], cells.middles(left, right)])
    # The trapezoid rule's error falls to a quarter on halving, so a third of the change is still to come.
    return float((halves + change / 3).sum()), float(abs(change).sum() + of_the_tail), float(total)
