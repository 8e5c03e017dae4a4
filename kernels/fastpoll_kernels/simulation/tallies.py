"""Sums and histograms of a run's log, for each part of the run. They take no more memory as the run goes on."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import inline, kernel
from fastpoll_kernels.simulation.sampling import Row, Rows, record

BINS = 1024  # the first is for 0, and the second and the last for what lies below and above the others


class Tally(IntEnum):
    """What a probe adds up. The first two add the weights first."""

    POWERS = 0  # the value and its power `power`, if it is above `low`
    SHARE = 1  # whether the value is above `low` and at most `high`
    HISTOGRAM = 2  # of values above `low`. Bins are even in a value's bits, from `first_bits`, in steps of 2 ** `shift`


# A probe's sums begin at `column`. It counts the samples of one label, and those of other labels may share the columns.
PROBE = record(i8=("tally", "column", "weighted", "power", "first_bits", "shift"), f8=("low", "high"))


@inline
def _add(
    probe: Row, sums: NDArray[np.float64], extremes: NDArray[np.float64], value: float, bits: int, weight: float
) -> None:
    column = probe["column"]
    if probe["tally"] == Tally.HISTOGRAM.value:
        place = min(max(2 + (bits - probe["first_bits"] >> probe["shift"]), 1), BINS - 1)
        column += place * (value > probe["low"])
        extremes[column, 0], extremes[column, 1] = min(extremes[column, 0], value), max(extremes[column, 1], value)
    elif probe["tally"] == Tally.SHARE.value:
        sums[column + 1] += weight * ((value > probe["low"]) & (value <= probe["high"]))
    else:
        term = weight * value if value > probe["low"] else 0.0
        sums[column + 1] += term
        for _ in range(1, probe["power"]):
            term *= value
        sums[column + 2] += term
    sums[column] += weight


@kernel
def tally(
    values: NDArray[np.float64],
    bits: NDArray[np.int64],
    weights: NDArray[np.float64],
    labels: NDArray[np.int32],
    ends: NDArray[np.int64],
    starts: NDArray[np.int64],
    probes: Rows,
    sums: NDArray[np.float64],
    extremes: NDArray[np.float64],
) -> None:
    """Add a log to the rows of `sums`, of which row p has the samples before `ends[p]`.

    `bits` is the memory of `values`. The probes of a label are `probes[starts[label]:starts[label + 1]]`. `extremes`
    has the least and the greatest value that each bin has met.
    """
    first = 0
    for part in range(len(ends)):
        row = sums[part]
        for k in range(first, ends[part]):
            for p in range(starts[labels[k]], starts[labels[k] + 1]):
                _add(probes[p], row, extremes, values[k], bits[k], weights[k] if probes[p]["weighted"] else 1.0)
        first = ends[part]
