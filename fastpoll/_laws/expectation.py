"""The expectation of a function, as a Stieltjes sum over a law's tail. It needs no density, so jumps count.

A law on whole numbers is summed term by term. Otherwise cells are halved until the sum settles. The tail is dear and
the function is cheap, so that is also scanned far more finely, for narrow features that the cells would step over.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._laws.arguments import Floats

Tail = Callable[[Floats], tuple[Floats, Floats]]

TOLERANCE = 1e-6  # relative to the expectation of the function's absolute value
_INSTANT = 1e-9  # a cell shorter than this share of its end is a jump at that end
_FIRST_CELLS = 64  # of equal length
_SCAN = 2**14  # the points of the scan in the body of the law. Beyond it, they lie this many to a factor of e
_MOST_TERMS = 2**20  # of a sum over whole numbers, which take seconds. A longer one is treated like an integral
_LEAST_ATOM = 1e3 * _INSTANT  # as a share of the tail: a density puts less than this into an instant
_MOST_CELLS = 20_000  # a few seconds of inversion
_FARTHEST = 1e-30  # the probability beyond which the tail is not followed
_STRETCH = 1.5  # of the range, in each step into the tail


class Expectation(NamedTuple):
    value: float
    error: float
    size: float  # the expectation of the absolute value
    probability: float  # of the range
    is_complete: bool = True  # whether the function was called at every value that the variable can take


class _Cells:
    """Cells (a, b] between sorted times, with the tail and the function at each time."""

    def __init__(self, function: Callable[[float], float], tail: Tail, discrete: bool) -> None:
        self._function, self._tail, self._discrete = function, tail, discrete

    def values(self, t: Floats) -> Floats:
        return np.array([self._function(int(x) if self._discrete else x) for x in t.tolist()], dtype=float)

    def at(self, t: Floats) -> Floats:
        """The times, the tail, its error and the function, in four rows."""
        return np.array([t, *self._tail(t), self.values(t)])

    def scan(self, start: float, body: float, end: float) -> Floats:
        """Many sorted times and the function there, in two rows: evenly over the body, and by ratios on either side."""
        parts = [np.linspace(start, body, _SCAN), np.geomspace(max(start, _INSTANT * body), body, _SCAN // 8)]
        parts.append(np.geomspace(body, end, 2 + min(int(_SCAN * math.log(end / body)), 2 * _SCAN)))
        t = np.concatenate(parts).clip(start, end)
        t = np.unique(np.floor(t) if self._discrete else t)
        return np.array([t, self.values(t)])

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
    atom, at_low = _atom(tail, low, discrete)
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
    last, rest, rest_error = points[:3, -1]
    if discrete and last - start <= _MOST_TERMS:
        value, error, size = _summed(cells.at(np.arange(start, last + 1)))
        is_complete = True
    elif last > start:
        value, error, size, is_complete = _refined(cells, points, cells.scan(start, end, last), abs(first))
        error += float(points[2, [0, -1]] @ abs(points[3, [0, -1]]))  # it counts where a range is narrow
    else:
        value, error, size, is_complete = 0.0, 0.0, 0.0, True
    is_complete &= last >= high or rest <= rest_error
    return Expectation(first + value, error + beyond, abs(first) + size, atom + at_low - rest, is_complete)


def _atom(tail: Tail, t: float, discrete: bool) -> tuple[float, float]:
    """P(X = t) and P(X > t)."""
    if t == 0:
        after = tail(np.zeros(1))[0][0]
        return 1 - after, after
    if discrete:
        before, after = tail(np.array([t - 1, t]))[0]
        return before - after, after
    earlier, before, after = tail(t * (1 - _INSTANT * np.array([2.0, 1.0, 0.0])))[0]
    # A density puts as much into the instant before.
    return before - after if before - after > 2 * abs(earlier - before) else 0.0, after


def _summed(points: Floats) -> tuple[float, float, float]:
    """The sum over consecutive whole numbers, without the first; its error; and its absolute size."""
    _, tails, errors, values = points
    terms = -np.diff(tails) * values[1:]
    return float(terms.sum()), float(errors[:-1] @ abs(np.diff(values))), float(abs(terms).sum())


def _follow_tail(cells: _Cells, points: Floats, high: float, size: float, discrete: bool) -> tuple[Floats, float]:
    """Add times until what lies beyond them is negligible, and estimate that."""
    while points[0, -1] < high:
        end, rest, error = points[:3, -1]
        known = size + abs(cells.sums(points[:, :-1], points[:, 1:])).sum()
        beyond = rest * abs(points[3, -2:]).max()  # of two, as a function of counts may vanish at every other one
        if rest < _FARTHEST or rest < error or (rest < TOLERANCE**2 * points[1, 0] and beyond < TOLERANCE**2 * known):
            return points, beyond
        further = min(math.ceil(_STRETCH * end + 1) if discrete else _STRETCH * end, high)
        t = [further - 1 if discrete else max(further * (1 - _INSTANT), end), further]
        points = np.hstack([points, cells.at(np.array(t, dtype=float))])
    return points, 0.0


def _refined(cells: _Cells, points: Floats, scan: Floats, known: float) -> tuple[float, float, float, bool]:
    """Halve the cells whose halves disagree most with the whole, or with the scan.

    Returns the sum, its error, its absolute size, and whether all the probability lies in jumps. `known` is the size
    of what the caller will add.
    """
    a, b = points[:, :-1], points[:, 1:]
    middle = cells.middles(a, b)
    while True:
        halves = cells.sums(a, middle) + cells.sums(middle, b)
        change = halves - cells.sums(a, b)
        settled = cells.is_jump(a[0], middle[0]) & cells.is_jump(middle[0], b[0])
        change[settled] = 0.0
        errors = np.where(settled, 0.0, abs(change) + _overlooked(a, middle, b, scan))
        allowed = TOLERANCE * (known + abs(halves).sum()) / 2
        split = errors > allowed / len(errors)
        of_the_tail = middle[2] @ abs(b[3] - a[3])  # shorter cells cannot mend this part of the error
        if errors.sum() <= max(allowed, of_the_tail) or not split.any() or len(errors) > _MOST_CELLS:
            break
        left, right = np.hstack([a[:, split], middle[:, split]]), np.hstack([middle[:, split], b[:, split]])
        a, b = np.hstack([a[:, ~split], left]), np.hstack([b[:, ~split], right])
        middle = np.hstack([middle[:, ~split], cells.middles(left, right)])
    masses = abs(a[1] - b[1])
    # An instant without an atom may still hold a step of the function, which has been located no better than that.
    of_steps = (masses * abs(b[3] - a[3]))[settled & (masses < _LEAST_ATOM * a[1])].sum() / 2
    is_complete = bool((settled | (masses <= a[2] + b[2])).all())
    # The trapezoid rule's error falls to a quarter on halving, so a third of the change is still to come.
    value = (halves + change / 3).sum()
    return float(value), float(errors.sum() + of_the_tail + of_steps), float(abs(halves).sum()), is_complete


def _overlooked(a: Floats, middle: Floats, b: Floats, scan: Floats) -> Floats:
    """For each cell, its probability times the scan's mean distance from the parabola through its three values."""
    order = np.argsort(a[0])
    cell = order[np.searchsorted(a[0, order], scan[0], "right") - 1]
    inside = (a[0] < middle[0])[cell] & (middle[0] < b[0])[cell]
    cell, (t, values) = cell[inside], scan[:, inside]
    (t0, t1, t2), (f0, f1, f2) = ([point[row, cell] for point in (a, middle, b)] for row in (0, 3))
    slope = (f1 - f0) / (t1 - t0)
    parabola = f0 + (t - t0) * (slope + (t - t1) / (t2 - t0) * ((f2 - f1) / (t2 - t1) - slope))
    counts, distances = (np.bincount(cell, weights, len(order)) for weights in (None, abs(values - parabola)))
    return abs(a[1] - b[1]) * distances / np.maximum(counts, 1)
