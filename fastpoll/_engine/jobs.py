"""The memory that inversion works in. It is large and mostly untouched, so it is kept for the next law."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastpoll._attending import Watch
from fastpoll._laws.base import Tolerance
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.inversion import job as sizes
from fastpoll_kernels.inversion.entry import Request
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.outline import GENERATORS, PROBES, Outline
from fastpoll_kernels.inversion.points import MOST_SHIFTS, Points

_WORK = 1.5e8  # evaluations of a simple transform that one octave of times may cost
_FEWEST_DOUBLINGS = 4  # of the nodes, however costly a point is
_spare: list[Request] = []


def new_request() -> Request:
    job = Job(
        points=Points(shifts=np.empty(MOST_SHIFTS)),
        outline=Outline(generators=np.empty(GENERATORS), probes=np.empty(PROBES)),
        heads=np.empty(GENERATORS, np.int64),
        breaks=np.empty(sizes.BREAKS),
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


def attach(request: Request, transform: int, subject: Record, cost: float, tolerance: Tolerance) -> None:
    """Point a request at a law: at the address of its transform, and at the record that this takes."""
    job = request.job
    job.transform, job.subject, job.derivative = transform, subject._address, subject._variety.scalar != "float64"
    job.most_nodes = int(min(max(_WORK / cost, sizes.FIRST_NODES << _FEWEST_DOUBLINGS), sizes.MOST_NODES))
    job.grace, request.aim = max(1.0, 0.1 * tolerance.alarm / tolerance.aim), tolerance.aim
    request.alarm, request.rtol = tolerance.alarm, tolerance.rtol


@contextmanager
def borrowed_request(watch: Watch) -> Iterator[Request]:
    try:
        request = _spare.pop()
    except IndexError:
        request = new_request()
    request.job.cancel, request.progress = watch.cancel, watch.progress
    yield request
    _spare.append(request)
