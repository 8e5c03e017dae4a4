"""Estimates from correlated samples, with confidence intervals by batch means."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._extras import uninterrupted
from fastpoll._laws.arguments import Floats
from fastpoll._laws.summary import PERCENTILES, levels_of
from fastpoll._simulation.statistics.intervals import (
    BATCHES,
    STUDENT,
    correlation,
    level_above,
    margins,
    positive_limits,
)

Ints = NDArray[np.int64]

FEW = 100  # values, below which a series gets no intervals
_SLICES = 8 * BATCHES  # shorter than batches, so that correlation shows in them before it spoils the intervals
_PERCENTILES = levels_of(PERCENTILES)
ESTIMATES = ("mean", "std", *_PERCENTILES)
LIMITS = tuple(f"{name}_{side}" for name in ESTIMATES for side in ("low", "high"))


class Missing(NamedTuple):
    """What times too rare for a run add: shares of the mean and of the variance, and a probability."""

    mean: float = 0.0
    variance: float = 0.0
    probability: float = 0.0


class SampleSeries(NamedTuple):
    """Values in the order of time. Those of slice k of the run are `values[edges[k]:edges[k + 1]]`."""

    values: Floats
    edges: Ints
    missing: Missing

    def row(self, percentiles: bool = True) -> dict[str, float]:
        """The estimates and their limits."""
        values, edges = self.values, self.edges[:: _SLICES // BATCHES]
        if not len(values):
            return dict.fromkeys((*ESTIMATES, *LIMITS), math.nan)
        squares = (values - values.mean()) ** 2
        found = {
            "mean": _positive_interval(values, edges, self.missing.mean),
            "std": np.sqrt(_positive_interval(squares, edges, self.missing.variance)),
        }
        if percentiles:
            found |= zip(_PERCENTILES, self.percentiles(_PERCENTILES.values()), strict=True)
        row = {}
        for name, (estimate, low, high) in found.items():
            row[name] = estimate
            row[f"{name}_low"], row[f"{name}_high"] = (low, high) if len(values) >= FEW else (0.0, math.inf)
        return row

    def percentiles(self, levels: Collection[float]) -> Floats:
        """A row of an estimate and its two limits for each level."""
        if not len(self.values):
            return np.full((len(levels), 3), math.nan)
        ordered, edges = np.sort(self.values), self.edges[:: _SLICES // BATCHES]
        found = np.array([_percentile(self.values, ordered, edges, p, self.missing.probability) for p in levels])
        if len(self.values) < FEW:
            found[:, 1:] = 0.0, math.inf
        return found

    def correlation(self) -> float:
        """Between successive slices. It is 0 for values that are constant up to the rounding of the clock."""
        return correlation(_residuals(self.values, self.edges), self.values.sum())

    def is_even(self) -> bool:
        """Whether the slices differ less than half as much as independent values would make them: periodic ones do."""
        if_independent = math.sqrt(len(self.values)) * self.values.std()
        return bool(2 * math.hypot(*_residuals(self.values, self.edges)) < if_independent)


class Samples(NamedTuple):
    """Values in the order of time, each with a label."""

    values: Floats
    labels: NDArray[np.int32]
    missing: Missing = Missing()

    def split(self, rows: Ints, count: int) -> list[SampleSeries]:
        """A series for each of `count` rows. `rows` has the row of each label, or -1 if it belongs to none."""
        with uninterrupted():
            from fastpoll_kernels.simulation.simulator import gather

        slices = list(zip(np.array_split(self.values, _SLICES), np.array_split(self.labels, _SLICES), strict=True))
        totals = sum((np.bincount(labels, minlength=len(rows)) for _, labels in slices), np.zeros(len(rows), np.int64))
        sizes = np.bincount(rows + 1, totals, count + 1)[1:].astype(np.int64)
        cursors, out, edges = sizes.cumsum() - sizes, np.empty(sizes.sum()), np.empty((count, _SLICES + 1), np.int64)
        edges[:, 0] = cursors
        for k, (values, labels) in enumerate(slices, 1):
            gather(values, labels, rows, cursors, out)
            edges[:, k] = cursors
        return [SampleSeries(out[row[0] : row[-1]], row - row[0], self.missing) for row in edges]

    def select(self, chosen: NDArray[np.bool_]) -> SampleSeries:
        """The series of the labels that are chosen."""
        return self.split(np.where(chosen, 0, -1), 1)[0]


def columns_of(series: Sequence[SampleSeries]) -> dict[str, Floats]:
    """The estimates and then their limits, with an entry for each series."""
    rows = [one.row() for one in series]
    return {name: np.array([row[name] for row in rows]) for name in (*ESTIMATES, *LIMITS)}


def _residuals(values: NDArray[Any], edges: Ints) -> Floats:
    """The sum of each batch, less what the overall mean predicts for a batch of its size."""
    sizes = np.diff(edges)
    sums = np.zeros(len(sizes))
    sums[sizes > 0] = np.add.reduceat(values, edges[:-1][sizes > 0], dtype=np.float64)
    return sums - sizes * (sums.sum() / len(values))


def _positive_interval(values: Floats, edges: Ints, unmet: float) -> Floats:
    """A mean and its limits. It is a ratio, because the batches differ in size."""
    mean = values.mean()
    return np.array([mean, *positive_limits(mean, *margins(_residuals(values, edges), len(values)), unmet)])


def _percentile(values: Floats, ordered: Floats, edges: Ints, p: float, unmet: float) -> Floats:
    """A percentile and its limits, by Woodruff's method: an interval for the tail there, mapped back to times."""

    def quantile(level: float) -> float:
        return 0.0 if level <= 0 else math.inf if level >= 1 else ordered[math.ceil(level * len(values)) - 1]

    independent = STUDENT * math.sqrt(p * (1 - p) / len(values))
    below, above = np.maximum(margins(_residuals(values > quantile(p), edges), len(values)), independent)
    return np.array([quantile(p), quantile(p - below), quantile(level_above(p, math.hypot(above, unmet)))])
