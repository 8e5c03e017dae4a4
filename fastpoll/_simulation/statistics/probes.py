"""Statistics of a run that keeps no samples: what is added up in each part, and what follows from the sums."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fastpoll._laws.arguments import Floats
from fastpoll._simulation.driver import Log
from fastpoll._simulation.statistics.intervals import (
    BATCHES,
    ROUNDING,
    correlation,
    level_above,
    margins,
    positive_limits,
)
from fastpoll._simulation.statistics.unmet import Unmet
from fastpoll_kernels.simulation.state import Sample
from fastpoll_kernels.simulation.tallies import BINS, PROBE, Tally, tally

WARM_UP, KEPT = 8, 4 * BATCHES  # parts
PARTS = WARM_UP + KEPT
_NEGLIGIBLE = 1e-11  # of the network's longest mean time: what the rounding of the clock may leave of a time of 0
_FIRST_SHIFT = 47  # which leaves five bits of the mantissa: 32 bins for each doubling
_SHORTEST = 2.0**-12  # of that time, where the first histogram begins
_ZOOM = 4  # bits
_FEW_BATCHES = 10  # an event that fewer batches have met has no reliable spread
# A run ends when its spread looks small, so a short one often ends for want of long waits. That skews its error,
# by this much for each unit of the relative standard error. The figures come from benchmarks/coverage.py.
_SKEW_OF_STOPPING, _MOST_SKEW_OF_STOPPING = 0.4, 0.03
_CONTROLLED_SCATTER = 0.04  # of a higher moment. Above it, a few long waits decide the slopes of the controls
_SURELY_MET = 3  # an event that is expected so often is met with probability 95%


class Statistic(Enum):
    MOMENT = auto()
    VAR = auto()
    STD = auto()
    SHARE = auto()
    QUANTILE = auto()


class Quantity(NamedTuple):
    """A statistic of the samples of one kind that some owners have.

    `argument` is a moment's order or a quantile's probability. A share is of the values above `argument` and up to
    `upper`.
    """

    kind: Sample
    owners: tuple[int, ...]
    statistic: Statistic
    argument: float = 1.0
    upper: float = math.inf


class Measurement(NamedTuple):
    """A value with its 95% limits, from samples of a total `weight`."""

    value: float
    low: float
    high: float
    weight: float
    correlation: float = 0.0  # between successive parts
    scatter: float = 0.0  # the standard error without controls, as a share of the mean that it is of
    coarseness: float = 0.0  # what the width of a histogram's bins has added to the limits

    @property
    def error(self) -> float:
        return max(self.value - self.low, self.high - self.value)


class Evidence(NamedTuple):
    """What all estimates of a run share."""

    controls: Floats  # by part that is kept
    unmet: Unmet
    services: int
    memory: float  # the number of services over which an event may repeat


class _Mean(NamedTuple):
    value: float
    below: float
    above: float
    correlation: float
    scatter: float


class Probes:
    """The sums for some questions, by part."""

    def __init__(self, questions: Sequence[Quantity], stride: int, longest_time: float, slotted: bool) -> None:
        self.questions, self._slotted = questions, slotted
        self._probes = np.zeros(len(questions), PROBE)
        sizes = np.array([BINS if question.statistic is Statistic.QUANTILE else 3 for question in questions])
        self._probes["column"], self._width = sizes.cumsum() - sizes, sizes.sum()
        for probe, question in zip(self._probes, questions, strict=True):
            self._set(probe, question, 1.0 if question.kind in (Sample.LENGTH, Sample.LOSS) else longest_time)
        labels = np.array([q.kind * stride + owner for q in questions for owner in q.owners], np.int64)
        order = np.argsort(labels, kind="stable")
        self._starts = np.searchsorted(labels[order], np.arange(len(Sample) * stride + 1))
        self._of_label = np.repeat(np.arange(len(questions)), [len(q.owners) for q in questions])[order]
        self.clear()

    def _set(self, probe: np.void, question: Quantity, unit: float) -> None:
        probe["weighted"], probe["low"] = question.kind == Sample.LENGTH, _NEGLIGIBLE * unit
        if question.statistic is Statistic.QUANTILE:
            probe["tally"] = Tally.HISTOGRAM
            probe["first_bits"], probe["shift"] = _bits(_SHORTEST * unit), _FIRST_SHIFT
        elif question.statistic is Statistic.SHARE:  # a value that is on a bound but for rounding is not above it
            probe["tally"] = Tally.SHARE
            probe["low"], probe["high"] = (x + _NEGLIGIBLE * unit * (x >= 0) for x in question[-2:])
        else:
            probe["tally"], probe["power"] = Tally.POWERS, _order(question)

    def clear(self) -> None:
        self._sums, self._extremes = np.zeros((PARTS, self._width)), np.tile([np.inf, -np.inf], (self._width, 1))
        self._by_label = self._probes[self._of_label]

    def add(self, log: Log) -> None:
        samples = log.values, log.values.view(np.int64), log.weights, log.labels
        tally(*samples, log.ends, self._starts, self._by_label, self._sums[log.first_part :], self._extremes)

    def merge(self) -> None:
        """Join the parts in pairs, which frees the second half."""
        self._sums[: PARTS // 2] = self._sums[::2] + self._sums[1::2]
        self._sums[PARTS // 2 :] = 0.0

    def refine(self, k: int, around: float) -> None:
        """Move a histogram to where its quantile is, with narrower bins if that was within it. `clear` must follow."""
        probe = self._probes[k]
        if 0 <= (_bits(around) - int(probe["first_bits"])) >> int(probe["shift"]) < BINS - 3:
            probe["shift"] = max(probe["shift"] - _ZOOM, 0)
        probe["first_bits"] = max(_bits(around) - (BINS // 2 << int(probe["shift"])), 0)

    def estimate(self, k: int, evidence: Evidence) -> Measurement:
        question, column = self.questions[k], self._probes["column"][k]
        width = BINS if question.statistic is Statistic.QUANTILE else 3
        sums = self._sums[WARM_UP:, column : column + width]
        if not sums.any():
            return Measurement(math.nan, 0.0, math.inf, 0.0)
        if question.statistic is Statistic.QUANTILE:
            is_whole = self._slotted or question.kind == Sample.LENGTH
            return _quantile(_Histogram(sums, self._extremes[column : column + BINS], is_whole), question, evidence)
        return (_share if question.statistic is Statistic.SHARE else _moment)(sums, question, evidence)


def _bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


def _order(question: Quantity) -> int:
    return int(question.argument) if question.statistic is Statistic.MOMENT else 2


def _mean(sums: Floats, weights: Floats, controls: Floats, most_scatter: float = math.inf) -> _Mean:
    """The ratio of two totals, less what the controls explain of its error.

    The slopes that are fitted on each half of the run are used on the other. On their own half they would bias it.
    They are not used while the relative standard error is above `most_scatter`.
    """
    total = weights.sum()
    plain = float(sums.sum() / total)
    residuals = sums - plain * weights
    if not np.isfinite(residuals).all():
        return _Mean(plain, math.inf, math.inf, 0.0, math.inf)
    explained = np.empty(KEPT)
    first, second = slice(KEPT // 2), slice(KEPT // 2, None)
    for fit, use in (first, second), (second, first):
        explained[use] = controls[use] @ np.linalg.lstsq(controls[fit] - controls[fit].mean(axis=0), residuals[fit])[0]
    scatter = plain and math.hypot(*_batches(residuals)) / abs(sums.sum())
    skew = min(_SKEW_OF_STOPPING * scatter, _MOST_SKEW_OF_STOPPING)
    value, (below, above) = plain, margins(_batches(residuals), total, skew)
    controlled = margins(_batches(residuals - explained), total, skew)
    if (
        scatter <= most_scatter
        and max(controlled) < max(below, above)
        and (corrected := plain - explained.sum() / total) > 0
    ):
        value, (below, above) = corrected, controlled
    return _Mean(value, below, above, correlation(residuals, abs(sums.sum())), scatter)


def _batches(by_part: Floats) -> Floats:
    return by_part.reshape(BATCHES, -1).sum(axis=1)


def _is_rare(sums: Floats, weights: Floats) -> bool:
    """Whether few batches have met an event, or few its absence."""
    met, whole = _batches(sums), _batches(weights)
    return int(min((met > 0).sum(), (met < whole * (1 - ROUNDING)).sum())) < _FEW_BATCHES


def _moment(sums: Floats, question: Quantity, evidence: Evidence) -> Measurement:
    (weights, values, powers), total = sums.T, float(sums[:, 0].sum())
    if question.statistic is not Statistic.MOMENT:
        centre = values.sum() / total
        powers = powers - 2 * centre * values + centre**2 * weights
        if powers.sum() <= ROUNDING * centre**2 * total / BATCHES:
            return Measurement(0.0, 0.0, 0.0, total)
    mean = _mean(powers, weights, evidence.controls, math.inf if _order(question) == 1 else _CONTROLLED_SCATTER)
    found = [mean.value, *positive_limits(mean.value, mean.below, mean.above, evidence.unmet.share(_order(question)))]
    if 0 < np.count_nonzero(_batches(powers)) < _FEW_BATCHES:
        found[1:] = 0.0, math.inf
    value, low, high = map(math.sqrt, found) if question.statistic is Statistic.STD else found
    return Measurement(value, low, high, total, mean.correlation, mean.scatter)


def _share(sums: Floats, question: Quantity, evidence: Evidence) -> Measurement:
    (weights, events, _), total = sums.T, float(sums[:, 0].sum())
    mean, unknown = _mean(events, weights, evidence.controls), evidence.unmet.probability()
    if _is_rare(events, weights):
        samples = evidence.services if question.kind == Sample.LENGTH else total
        unknown += _SURELY_MET * max(1 / samples, evidence.memory / max(evidence.services, 1))
    value = min(mean.value, 1.0)
    low, high = max(value - math.hypot(mean.below, unknown), 0.0), min(value + math.hypot(mean.above, unknown), 1.0)
    return Measurement(value, low, high, total, mean.correlation, mean.scatter)


class _Histogram:
    """The weight in each bin, by part. Within a bin, it is spread evenly between the least and the greatest value."""

    def __init__(self, by_part: Floats, extremes: Floats, is_whole: bool) -> None:
        self.by_part, self._extremes, self._is_whole = by_part, extremes, is_whole
        self._weights = by_part.sum(axis=0)
        self._below = self._weights.cumsum()
        self.total = float(self._below[-1])

    def locate(self, level: float) -> tuple[int, float]:
        """The bin of a quantile, and the share of that bin's weight that is below it."""
        weight = min(max(level, math.ulp(1.0)), 1.0) * self.total
        j = int(np.searchsorted(self._below, weight))
        return j, min(max(1 - (self._below[j] - weight) / self._weights[j], 0.0), 1.0)

    def quantile(self, level: float) -> float:
        j, share = self.locate(level)
        least, greatest = self._extremes[j].tolist() if j else (0.0, 0.0)
        if self._is_whole:
            return min(least + math.floor(share * (greatest - least + 1)), greatest)
        return least + share * (greatest - least)

    def coarseness(self, level: float) -> float:
        """How far a quantile may be off. If the density changes by a share s across a bin, that is s / 8 of its width.

        It is up to the whole width where s is near 1, since the bin may then hold an atom.
        """
        j = self.locate(level)[0]
        width = float(np.ptp(self._extremes[j])) if j else 0.0
        if not 2 < j < BINS - 2:
            return width
        near = self._weights[j - 1 : j + 2]
        change = float(np.ptp(near) / near.max())
        return width * change * max(change, 1 / 8)


def _quantile(histogram: _Histogram, question: Quantity, evidence: Evidence) -> Measurement:
    """Woodruff's method: an interval for the tail at the estimate, mapped back to values."""
    p, by_part = question.argument, histogram.by_part
    j, share = histogram.locate(p)
    beyond, weights = by_part[:, j + 1 :].sum(axis=1) + (1 - share) * by_part[:, j], by_part.sum(axis=1)
    tail = _mean(beyond, weights, evidence.controls)
    level = p + tail.value - beyond.sum() / histogram.total
    lowest, highest = level - tail.below, level_above(level, math.hypot(tail.above, evidence.unmet.probability()))
    value, coarseness = histogram.quantile(level), histogram.coarseness(level)
    low, high = max(histogram.quantile(lowest) - coarseness, 0.0), histogram.quantile(highest) + coarseness
    if _is_rare(beyond, weights):
        low, high = 0.0, math.inf
    low, high = low if lowest > 0 else 0.0, high if highest < 1 else math.inf
    return Measurement(value, low, high, histogram.total, tail.correlation, tail.scatter, coarseness)
