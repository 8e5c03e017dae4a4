"""The memory that inversion works in. It is large and mostly untouched, so it is kept for the next law."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastpoll._interrupts import Watch
from fastpoll._laws.base import Tolerance
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.inversion import job as sizes
from fastpoll_kernels.inversion.description import GENERATORS, PROBES, Description
from fastpoll_kernels.inversion.entry import Request
from fastpoll_kernels.inversion.fourier.euler import period_for
from fastpoll_kernels.inversion.fourier.tapers import BLUR, SHORT_TABLE
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import MOST_SHIFTS, Points

_WORK = 1.5e8  # evaluations of a simple transform that one octave of times may cost
_FEWEST_DOUBLINGS = 4  # of the nodes, however costly a point is
_OF_ALARM = 0.1  # an error that is costly to lower may stay at this share of the one that warns
_BLURS = 3  # between two kinks, for a value to be extrapolated from the middle
_spare: list[Request] = []


def new_request() -> Request:
    job = Job(
        points=Points(shifts=np.empty(MOST_SHIFTS)),
        law=Description(generators=np.empty(GENERATORS), probes=np.empty(PROBES)),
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
        short_tapers=np.empty(SHORT_TABLE),
        kernel=np.empty(sizes.MOST_NODES),
    )
    return Request(job=job, count=1, arguments=np.empty(1), values=np.empty(1), errors=np.empty(1), spreads=np.empty(1))


def _most_nodes(cost: float) -> int:
    return int(min(max(_WORK / cost, sizes.FIRST_NODES << _FEWEST_DOUBLINGS), sizes.MOST_NODES))


def resolved_step(t: float, cost: float) -> float:
    """The least round distance between kinks for which the most nodes can tell them apart at t."""
    nodes = sizes.FIRST_NODES << (_most_nodes(cost) // sizes.FIRST_NODES).bit_length() - 1
    least = _BLURS * BLUR * period_for(max(t, 1e-300), 0.0) / nodes
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)


def usual_tolerance(queues: int) -> Tolerance:
    """The transform of a single queue is so cheap that its quantiles get all their digits."""
    return Tolerance(quick=queues > 1)


def attach(request: Request, transform: int, subject: Record, cost: float, tolerance: Tolerance) -> None:
    """Point a request at a law: at the address of its transform, and at the record that this takes."""
    job = request.job
    job.transform, job.subject, job.derivative = transform, subject._address, subject._variety.scalar != "float64"
    job.most_nodes = _most_nodes(cost)
    job.grace, request.aim = max(1.0, _OF_ALARM * tolerance.alarm / tolerance.aim), tolerance.aim
    request.alarm, request.rtol, request.quick = tolerance.alarm, tolerance.rtol, tolerance.quick


@contextmanager
def borrowed_request(watch: Watch) -> Iterator[Request]:
    try:
        request = _spare.pop()
    except IndexError:
        request = new_request()
    request.job.cancel, request.progress = watch.cancel, watch.progress
    yield request
    _spare.append(request)
