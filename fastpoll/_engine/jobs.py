"""The memory that inversion works in. It is large and mostly untouched, so it is kept for the next law."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastpoll._laws.base import Tolerance
from fastpoll_kernels import transforms
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.inversion import job as sizes
from fastpoll_kernels.inversion.entry import Request
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.net import Family, Net, Query

_WORK = 1.5e8  # evaluations of a simple transform that one octave of times may cost
_spare: list[Request] = []


def new_request() -> Request:
    job = Job(
        cancel=np.zeros(1, np.int64),
        generators=np.empty(sizes.GENERATORS),
        heads=np.empty(sizes.GENERATORS, np.int64),
        breaks=np.empty(sizes.BREAKS),
        probes=np.empty(sizes.PROBES),
        tilts=np.empty(sizes.TILTS),
        bounds=np.empty(sizes.TILTS),
        arena=np.empty(sizes.ARENA, np.complex128),
        keys=np.empty(sizes.ENTRIES * sizes.KEY),
        places=np.empty(sizes.ENTRIES, np.int64),
        sizes=np.empty(sizes.ENTRIES, np.int64),
        powers=np.empty(sizes.ENTRIES),
        tapers=np.empty(8 * sizes.MOST_NODES),
        tapers_ready=np.zeros(2 * sizes.DOUBLINGS, np.int64),
    )
    return Request(job=job, count=1, arguments=np.empty(1), values=np.empty(1), errors=np.empty(1))


def point_cost(net: Net) -> float:
    """About how many simple transforms one point of a waiting time's takes."""
    counts = net.tables[net.table_at]
    first_cycle = counts[net.family == Family.DISCRETE].sum() + (counts[net.family == Family.PHASE_TYPE] ** 2).sum()
    return 40.0 * (net.size + 3 * len(net.targets)) + 5 * first_cycle


def attach(request: Request, net: Net, query: Query, tolerance: Tolerance) -> None:
    """Point a request at a law."""
    job = request.job
    job.net, job.query, job.transform = net, query, address_of(transforms.transform, query)
    job.derivative = query.net is not net
    job.most_nodes = int(min(max(_WORK / point_cost(net), 16 * sizes.FIRST_NODES), sizes.MOST_NODES))
    job.grace, request.aim = max(1.0, 0.1 * tolerance.alarm / tolerance.aim), tolerance.aim


@contextmanager
def borrowed_request(query: Query, tolerance: Tolerance) -> Iterator[Request]:
    try:
        request = _spare.pop()
    except IndexError:
        request = new_request()
    attach(request, query.net, query, tolerance)
    yield request
    _spare.append(request)
