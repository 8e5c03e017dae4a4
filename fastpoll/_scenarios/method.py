"""The seam between what is asked of some scenarios and the way in which it is found."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from fastpoll._interrupts import Watch
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Floats
from fastpoll._scenarios.metrics import Metric
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Effort

Statuses = NDArray[np.int8]
Cells = NDArray[np.bool_]  # by scenario, metric and queue


class Wanted(NamedTuple):
    """What is computed for each scenario."""

    metrics: Sequence[Metric]
    queues: Sequence[int]
    customer_class: int
    accuracy: Accuracy
    effort: Effort


class Outcome(NamedTuple):
    """By scenario, metric and queue."""

    values: Floats
    statuses: Statuses
    causes: Statuses  # a `Cause` for each value that is inaccurate or did not converge

    @classmethod
    def blank(cls, shape: tuple[int, ...], cells: Cells | None = None) -> Self:
        """Nothing is computed yet, and all but the given cells are to be skipped."""
        statuses = np.zeros(shape, np.int8)
        if cells is not None:
            statuses[~cells] = Status.SKIPPED
        return cls(np.full(shape, np.nan), statuses, np.zeros(shape, np.int8))


def put_rows(arrays: Iterable[Any], rows: Any, parts: Iterable[Any]) -> None:
    """Write the results of some scenarios into those of all, array by array."""
    for array, part in zip(arrays, parts, strict=True):
        array[rows] = part


class Method(Protocol):
    """Safe to share between threads."""

    may_be_long: bool  # whether one scenario can take long enough to be worth watching for Ctrl-C

    def run(self, x: Floats, watch: Watch, cells: Cells | None = None) -> Outcome:
        """For rows of parameter values. Of all cells, or of the given ones."""

    def explain(self, cause: int, failed: bool) -> str:
        """Why a value is inaccurate or has `failed`, with a remedy."""
