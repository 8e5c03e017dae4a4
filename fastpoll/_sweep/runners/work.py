"""What a thread or a cluster's worker does with a part of a design."""

from time import perf_counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._sweep.design import Design

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

Flag = NDArray[np.int64]  # one element, which the kernels watch: 1 tells them to give up

_TRIAL_SECONDS = 0.03


class BlockResults(NamedTuple):
    values: NDArray[np.float64]  # (metrics, *the design's shape, queues)
    status: NDArray[np.int8]  # (*the design's shape, queues): the worst over the metrics
    seconds: float
    causes: frozenset[int] = frozenset()  # of the values that are inaccurate or did not converge


def warm_up(plan: "Plan", design: Design) -> None:
    """Compile the kernels, or load them, without waiting for a scenario that may be slow."""
    plan.run(design[(slice(0, 1),) * len(design.shape)].rows(), np.ones(1, np.int64))


def compute(plan: "Plan", design: Design, cancel: Flag | None = None) -> BlockResults:
    began = perf_counter()
    values, statuses, causes = plan.run(design.rows(), cancel)
    _, metrics, queues = values.shape
    worst = statuses[:, 0]
    for metric in range(1, metrics):  # far quicker than a reduction along a short axis
        worst = np.maximum(worst, statuses[:, metric])
    shape = (*design.shape, queues)
    values, met = values.swapaxes(0, 1).reshape(metrics, *shape), frozenset(causes[causes != 0].tolist())
    return BlockResults(values, worst.reshape(shape), perf_counter() - began, met)


def seconds_each(plan: "Plan", sample: Design, cancel: Flag | None = None) -> float:
    """The mean time of a scenario. Of two trials the quicker counts, since a pause or the compiler may spoil one."""
    return min(_trial(plan, sample[(slice(None, None, step),)], cancel) for step in (1, -1))


def _trial(plan: "Plan", sample: Design, cancel: Flag | None) -> float:
    done, seconds = 0, 0.0
    while done < sample.size and seconds < _TRIAL_SECONDS:
        stop = min(2 * done + 1, sample.size)
        seconds += compute(plan, sample[(slice(done, stop),)], cancel).seconds
        done = stop
    return seconds / done
