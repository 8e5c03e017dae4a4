"""The time in the system: the record that its kernels take."""

import mmap
from typing import NamedTuple

import numpy as np

from fastpoll._engine.evaluations import Kernels
from fastpoll._engine.solver import Workspace
from fastpoll._laws.base import Floats
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.journeys import entry
from fastpoll_kernels.journeys.journey import LEVELS, Journey
from fastpoll_kernels.journeys.particles import EXTRA_CELLS, Particles
from fastpoll_kernels.transforms.branching.rows import row_length
from fastpoll_kernels.transforms.query import Query

OF_JOURNEYS = Kernels(entry.transform, entry.moments, entry.low_moments, entry.describe)
_PARTICLE_BYTES = 200_000_000  # for one thread, of which only the part that is used is ever touched
_MOST_PARTICLES = 200_000
_MOST_WORK = 2e8  # for one block of points: some seconds
_ANY_VECTOR = 32  # the widest lanes, so that every processor has room for the same particles
_BY_SLOT = ("line", "exit", "common", "left", "born", "joins", "dies")
_LISTS = ("free", "alive", "fresh", "lot", "spare", "groups", "depths")


class Route(NamedTuple):
    """What makes a `Variable` a journey. Its queue and class are then those of the entrance."""

    path: tuple[int, ...] = ()

    @property
    def kernels(self) -> Kernels:
        return OF_JOURNEYS

    def record(self, workspace: Workspace) -> Journey:
        if Journey not in workspace.extensions:
            workspace.extensions[Journey] = new_journey(workspace.query)
        journey: Journey = workspace.extensions[Journey]
        journey.path, journey.path_length = np.array(self.path, np.int64), len(self.path)
        return journey


def _in_small_pages(count: int) -> Floats:
    """NumPy would ask for huge pages, and clearing one of those takes longer than a small network's lead time."""
    return np.frombuffer(mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY))


def new_journey(query: Query) -> Journey:
    net, variety = query.solution.net, query._variety
    cells, doubles = row_length(net) + EXTRA_CELLS, net.rate.itemsize // 4
    capacity = max(min(_PARTICLE_BYTES // (16 * cells * _ANY_VECTOR), _MOST_PARTICLES), 3 * net.rooms + 8)
    services = net.first_service[-1]
    particles = Particles(
        variety,
        capacity=capacity,
        memory=_in_small_pages(capacity * cells * doubles * WIDTH),
        stride=cells * doubles * WIDTH,
        row=row_length(net),
        chance=np.empty(capacity, variety.scalar),
    )
    for name in _BY_SLOT + _LISTS:
        setattr(particles, name, np.empty(capacity + 1, np.int64))
    return Journey(
        variety,
        query=query,
        most_work=_MOST_WORK,
        flows=np.empty(net.lines, variety.scalar),
        entering=np.empty(net.lines, variety.scalar),
        nearest_source=np.empty(services, np.int64),
        farthest_source=np.empty(services, np.int64),
        pending=np.empty(services, np.int64),
        thresholds=np.empty(LEVELS),
        works=np.empty(LEVELS),
        rates=np.empty(LEVELS, variety.scalar),
        particles=particles,
    )
