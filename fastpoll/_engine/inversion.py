"""The memory that inversion works in. It is large and mostly untouched, so it is kept for the next law."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastpoll._engine.pool import Pool
from fastpoll._interrupts import Watch
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.evaluation.records import Evaluation
from fastpoll_kernels.inversion import job as sizes
from fastpoll_kernels.inversion.description import GENERATORS, PROBES, Description
from fastpoll_kernels.inversion.entry import Request, answer
from fastpoll_kernels.inversion.fourier.euler import period_for
from fastpoll_kernels.inversion.fourier.tapers import BLUR, SHORT_TABLE
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.linearisation import Linearisation
from fastpoll_kernels.inversion.points import MOST_SHIFTS, Points
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum

_WORK = 1.5e8  # evaluations of a simple transform that one octave of times may cost
_FEWEST_DOUBLINGS = 4  # of the nodes, however costly a point is
_BLURS = 3  # between two kinks, for a value to be extrapolated from the middle


_requests = Pool[Request]()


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
    )
    return Request(job=job, fourier=SmoothSum(), linear=Linearisation())


def _most_nodes(cost: float) -> int:
    return int(min(max(_WORK / cost, sizes.FIRST_NODES << _FEWEST_DOUBLINGS), sizes.MOST_NODES))


def resolved_step(t: float, cost: float) -> float:
    """The least round distance between kinks for which the most nodes can tell them apart at t."""
    nodes = sizes.FIRST_NODES << (_most_nodes(cost) // sizes.FIRST_NODES).bit_length() - 1
    least = _BLURS * BLUR * period_for(max(t, 1e-300), 0.0) / nodes
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)


@contextmanager
def able_to_invert(evaluation: Evaluation, watch: Watch, cost: float, by_talbot: bool = False) -> Iterator[Request]:
    """Lend an evaluation the memory. `cost` is that of one point of its transform."""
    with _requests.borrow(new_request) as request:
        request.job.cancel, request.job.most_nodes, request.by_talbot = watch.cancel, _most_nodes(cost), by_talbot
        request.curve_nodes = sizes.MOST_NODES
        request.fourier = request.fourier  # Python's own: a sweep's kernel may have pointed it elsewhere
        evaluation.request, evaluation.answer = request, address_of(answer, request)
        yield request
