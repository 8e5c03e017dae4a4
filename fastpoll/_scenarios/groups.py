"""Scenarios that cannot share one packed network, run group by group."""

from collections.abc import Callable

import numpy as np

from fastpoll._interrupts import Watch
from fastpoll._laws.base import Floats
from fastpoll._scenarios.packed import Cells, Packed, Statuses, Wanted
from fastpoll_kernels.status import Status
from fastpoll_kernels.sweeps import Purpose


def run_in_groups(
    packed_for: Callable[[tuple[float, ...]], Packed | None],
    keys: Floats,
    wanted: Wanted,
    x: Floats,
    watch: Watch,
    derivatives: bool,
    purpose: Purpose,
    cells: Cells | None,
) -> tuple[Floats, Statuses]:
    """`Packed.run`, with a network for each distinct row of `keys`. Where there is none, the scenarios are invalid."""
    shape = (len(x), len(wanted.metrics), len(wanted.queues))
    values, statuses = np.full((*shape, x.shape[1]) if derivatives else shape, np.nan), np.zeros(shape, np.int8)
    distinct, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True, axis=0)
    members = np.split(np.argsort(groups.ravel(), kind="stable"), sizes.cumsum()[:-1])
    for key, rows in zip(distinct.tolist(), members, strict=False):
        if packed := packed_for(tuple(key)):
            chosen = None if cells is None else cells[rows]
            values[rows], statuses[rows] = packed.run(x[rows], watch, derivatives, purpose, chosen)
        else:
            statuses[rows] = Status.INVALID_PARAMETER
        if watch.cancel[0]:
            break
    return values, statuses
