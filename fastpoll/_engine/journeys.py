"""The time in the system, and an order's time: the record that their kernels take, and their laws."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.exact_law import ExactLaw
from fastpoll._engine.solver import Kernels, Solver, Variable
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._laws.base import Complexes, Floats, Tolerance
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import aligned
from fastpoll_kernels.inversion.points import Level
from fastpoll_kernels.inversion.refinement import MERGED_ERROR, remaining_error
from fastpoll_kernels.journeys import entry
from fastpoll_kernels.journeys.journey import LEVELS, Journey
from fastpoll_kernels.journeys.particles import ROUTES, Particles
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.transforms.branching.rows import row_length
from fastpoll_kernels.transforms.query import Query

MERGED_TOLERANCE = Tolerance(target=1e-7, threshold=1e-5)
_PRECISION = 1e-5  # what the infinite products may add to the transform, beside the tolerance: inversion magnifies it
_FINEST_PRECISION = 1e-15
_PARTICLE_BYTES = 200_000_000  # for one thread, of which only the part that is used is ever touched
_MOST_PARTICLES = 200_000
_MOST_WORK = 2e8  # for one block of points: some seconds
_ANY_VECTOR = 32  # the widest lanes, so that every processor has room for the same particles
_BY_SLOT = ("line", "room", "exit", "common", "left", "born", "free", "alive", "fresh", "spare", "groups", "depths")
_MERGED = "Its paths are merged, and finer merging would take too much time or memory."
TOO_MANY_PATHS = (
    "Customers stay for so many visits, or the cycle is so long, that their paths cannot be followed. "
    "Lower the highest routing probabilities, or use mean_time_in_system or simulate."
)


class Route(NamedTuple):
    """What makes a `Variable` a journey. Its queue and class are then those of the entrance."""

    path: tuple[int, ...] = ()
    order: int = NONE  # the stream

    @property
    def kernels(self) -> Kernels:
        return Kernels(entry.transform, entry.moments, entry.low_moments, entry.describe)

    def record(self, query: Query, tolerance: Tolerance) -> Journey:
        """A query keeps its journey, whose particles take much memory."""
        if "journey" not in vars(query):
            vars(query)["journey"] = new_journey(query.copy())  # a copy does not hold it: no cycle to collect
        journey: Journey = vars(query)["journey"]
        journey.path, journey.path_length, journey.order = np.array(self.path, np.int64), len(self.path), self.order
        journey.levels, journey.precision = 0, precision(tolerance)
        return journey


def precision(tolerance: Tolerance) -> float:
    return max(_PRECISION * min(tolerance.alarm, MERGED_TOLERANCE.alarm), _FINEST_PRECISION)


def new_journey(query: Query) -> Journey:
    net, variety = query.solution.net, query._variety
    cells, doubles = row_length(net) + ROUTES + int(np.diff(net.first_service).max()), net.rate.itemsize // 4
    capacity = max(min(_PARTICLE_BYTES // (16 * cells * _ANY_VECTOR), _MOST_PARTICLES), 3 * net.rooms + 8)
    particles = Particles(
        variety,
        capacity=capacity,
        memory=aligned(capacity * cells * doubles * WIDTH),
        stride=cells * doubles * WIDTH,
        row=row_length(net),
        chance=np.empty(capacity, variety.scalar),
    )
    for name in _BY_SLOT:
        setattr(particles, name, np.empty(capacity + 1, np.int64))
    return Journey(
        variety,
        query=query,
        order=NONE,
        most_work=_MOST_WORK,
        flows=np.empty(2 * net.lines, variety.scalar),
        thresholds=np.empty(LEVELS),
        works=np.empty(LEVELS),
        rates=np.empty(LEVELS, variety.scalar),
        particles=particles,
    )


class JourneyLaw(ExactLaw):
    """If customers have a choice of routes, every result is refined until its merging no longer shows."""

    def __init__(self, title: str, solver: Solver, variable: Variable) -> None:
        super().__init__(title, solver, variable)
        self._merges = solver.has_levels(variable)
        self._usual = MERGED_TOLERANCE if self._merges else self._usual

    def mean(self) -> float:
        """The mean. Merging does not change it."""
        if len(self._moments):
            return float(self._moments[0])
        self._solver.warn_if_too_heavy()
        return float(self._refined(lambda level: self._solver.moments(self._variable, 1, level), None)[0])

    def _find_moments(self, order: int) -> Floats:
        return self._refined(lambda level: self._solver.moments(self._variable, order, level), "moment", relative=True)

    def _lst(self, omega: Complexes) -> Complexes:
        if not self._merges:
            return super()._lst(omega)
        if (leftmost := omega.real.min(initial=0.0)) < 0:
            raise self._no_far_tail(f"omega: the real part {leftmost:g} is negative")
        self._solver.warn_if_too_heavy()
        return self._refined(lambda level: self._solver.lst(self._variable, omega, level=level), "lst")

    def _decay_rate(self) -> float:
        if self._merges:
            raise self._no_far_tail("decay_rate")
        return super()._decay_rate()

    def _upper_end(self) -> float:
        return math.inf if self._merges and self._solver.balance.load > 0 else super()._upper_end()

    def _has_far_tail(self) -> bool:
        return self._merges or super()._has_far_tail()

    def _remedy(self, t: float) -> str:
        if self._merges:
            return f"{_MERGED} Pass a larger tol, or ask for one path; return_error=True gives each estimate."
        return super()._remedy(t)

    def _no_far_tail(self, place: str) -> ModelError:
        return ModelError(
            f"{place}: the far tail of the {self._title} is made by the rarest paths, and those are merged or left "
            "out. Ask for one path, or use sf and isf."
        )

    def _refined(self, at: Callable[[int], NDArray], name: str | None, relative: bool = False) -> NDArray:
        """Results from finer and finer levels. Without a `name` for the warning, the first is enough."""
        values, change, error = np.empty(0), math.inf, math.inf
        for level in range(LEVELS):
            found = self._solver.find_level(self._variable, level)
            if found == Level.MISSING:
                break
            last, values = values, at(level)
            if found == Level.EXACT or name is None:
                return values
            if level:
                scale = np.where(values == 0, 1.0, abs(values)) if relative else 1.0
                last_change, change = change, float((abs(values - last) / scale).max(initial=0.0))
                if (error := remaining_error(change, last_change)) <= MERGED_ERROR:
                    return values
        if not level:
            raise ConvergenceError(TOO_MANY_PATHS)
        bound = f"{min(error, 4 * change):.1e}" if change < math.inf else "an unknown amount"
        warn_inaccurate(
            f"{name} of the {self._title} misses the tolerance {MERGED_ERROR:g}: it may be off by "
            f"{'a share of ' * relative}{bound}. {_MERGED} Ask for one path, or use simulate."
        )
        return values
