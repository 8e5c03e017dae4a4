"""Little's law: the means that follow from those of the lines' waits."""

import math

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.means.occupancy import time_from
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, entering, is_chosen

Integers = NDArray[np.int64]
Doubles = NDArray[np.float64]


@routine
def by_little(query: Query, first_line: int, end_line: int) -> float:
    """The mean wait, sojourn, length or time in the system of the chosen customers in some lines, or NaN.

    The waits must be in `scratch.waits`.
    """
    solution, net, balance = query.solution, query.solution.net, query.solution.balance
    if query.kind == Kind.JOURNEY and query.queue != EVERY:
        return time_from(solution, first_line)
    served = query.served or query.kind != Kind.WAIT
    present = flow = arriving = 0.0
    time = math.nan  # where no one comes, a customer is imagined in the last line
    for line in range(first_line, end_line):
        stays = net.general and net.open_ends[line] != net.starts[line + 1]
        if is_chosen(query, line) and not (stays and query.kind == Kind.JOURNEY):
            time = solution.scratch.waits[line] + (net.times.mean[line] if served else 0.0)
            arriving += entering(net, balance, line) if query.kind == Kind.JOURNEY else 0.0
            if balance.entered[line]:
                present, flow = present + time * balance.flow[line], flow + balance.flow[line]
    if query.kind == Kind.JOURNEY:
        return present / arriving
    if query.kind == Kind.ANY:
        return present
    return present / flow if flow > 0 else time


@kernel
def means_by_little(query: Query, queues: Integers, first_lines: Integers, end_lines: Integers, out: Doubles) -> None:
    for k in range(len(queues)):
        query.queue = queues[k]
        out[k] = by_little(query, first_lines[k], end_lines[k])
