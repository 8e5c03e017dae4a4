"""One network, set up for the kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._engine import jobs, packing, traffic
from fastpoll._engine.system import System
from fastpoll._engine.translation.machine import machine_of
from fastpoll._errors import ConvergenceError, UnstableError, warn_inaccurate
from fastpoll._interrupts import UNWATCHED, Watch, attend, watch_for
from fastpoll._laws.base import USUAL, Complexes, Floats, Tolerance
from fastpoll._threads import spread
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.inversion import entry as inversion
from fastpoll_kernels.inversion.curves.values import INPUT_ROUNDING
from fastpoll_kernels.inversion.entry import Task
from fastpoll_kernels.inversion.points import TILTED_SLACK, Level, Points
from fastpoll_kernels.means import occupancy
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms import entry as transforms
from fastpoll_kernels.transforms.branching.closure import close_tail
from fastpoll_kernels.transforms.describing.entry import describe
from fastpoll_kernels.transforms.describing.variances import is_variance_lost
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, find_entering, occurs

_BATCH_WORK = 1e7  # in units of `packing.point_cost`: some milliseconds
_LARGEST_BATCH, _BATCH_STEP = 16384, 32  # points. The step is a multiple of every processor's WIDTH
_BATCH_TIMES = 4096  # times or levels for one thread: so many outweigh the nodes that each batch finds again
_FEW_QUANTILES = 4  # so few share no nodes, and where those are costly, each is worth a thread
_GOOD_DEGREE = 6  # of a closure: with a lower one, a product may need very many cycles
_MANY_STEPS = 100  # with more, the means take long enough to be worth watching for Ctrl-C
_COSTLY_BATCH = 1024  # with so few points in a batch, each octave of times is worth a thread of its own

NO_CONVERGENCE = (
    "The queue lengths' infinite product did not settle, or a busy period was not found. That happens when customers "
    "circle for very many cycles in separate parts of the network or behind several gates, or when its times span too "
    "many orders of magnitude. Lower the load or the highest routing probabilities, or use simulate."
)


class Kernels(NamedTuple):
    transform: Any
    moments: Any
    low_moments: Any
    describe: Any

    def for_moments(self, order: int) -> Any:
        return self.moments if order > transforms.LOW_MOMENTS else self.low_moments


OF_QUERIES = Kernels(transforms.transform, transforms.moments, transforms.low_moments, describe)


class Extension(Protocol):
    """For a variable that takes more than a query, and has kernels of its own."""

    @property
    def kernels(self) -> Kernels: ...

    def record(self, query: Query, tolerance: Tolerance) -> Record: ...


class Variable(NamedTuple):
    """A random variable of a network, as `Query` names it. By default, `other` is the queue itself."""

    kind: Kind
    queue: int
    other: int | None = None
    served: bool = False
    customer_class: int = EVERY
    visit: int = EVERY
    also: int = NONE
    extension: Extension | None = None

    @property
    def kernels(self) -> Kernels:
        return OF_QUERIES if self.extension is None else self.extension.kernels


def require(status: int) -> None:
    if status != Status.OK:
        raise ConvergenceError(NO_CONVERGENCE)


class Solver:
    """Safe to share between threads: each call works in memory of its own."""

    def __init__(self, model: System) -> None:
        model._require_no_limit()
        model._require_stable()
        self.machine = machine_of(model)
        self._solution = solution = traffic.loaded(self.machine)
        if not traffic.balance(solution):
            raise UnstableError(f"load: {model.load!r} cannot be told from 1 in double precision. Set a lower load.")
        self.net, self.balance = solution.net, solution.balance
        self._spare: list[Query] = []
        self._model = model._with()  # not the one that holds this solver: no cycle to collect

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model,)

    def _own_solution(self, shared: Solution) -> Solution:
        return shared.copy(scratch=packing.new_scratch(self.net))

    @cached_property
    def _closed(self) -> Solution:
        solution = self._own_solution(self._solution)
        packing.give_closure(solution)
        close_tail(solution)
        self._spare.append(packing.new_query(solution))
        return solution

    @cached_property
    def _cost(self) -> float:
        return packing.point_cost(self.net)

    @property
    def _batch(self) -> int:
        """Points in a batch. It must not depend on the number of threads, or results would."""
        return max(1, min(int(_BATCH_WORK / self._cost), _LARGEST_BATCH) // _BATCH_STEP) * _BATCH_STEP

    def _watch(self, variable: Variable) -> Watch:
        """A call is short if the network is small and its closure good."""
        if variable.extension is not None or self._cost * _BATCH_STEP > _BATCH_WORK or self.net.gates > 1:
            return watch_for(True)
        return watch_for(self._closed.closure.degree < _GOOD_DEGREE)

    @contextmanager
    def _subject(
        self, variable: Variable, watch: Watch, tolerance: Tolerance = USUAL
    ) -> Iterator[tuple[Record, Query]]:
        """The record that the variable's kernels take, and the query in it."""
        closed = self._closed
        try:
            query = self._spare.pop()
        except IndexError:
            query = packing.new_query(self._own_solution(closed))
            packing.give_lanes(query.solution)
        packing.install(watch, query.solution)
        subject = query if variable.extension is None else variable.extension.record(query, tolerance)
        yield subject, _select(query if subject is query else subject.query, variable)
        self._spare.append(query)

    @property
    def rounding(self) -> float:
        """The relative error of any result that follows from the parameters being doubles."""
        return INPUT_ROUNDING / (1 - self.balance.load)

    def warn_if_too_heavy(self) -> None:
        if self.rounding > Tolerance().alarm:
            warn_inaccurate(
                f"The load is within {1 - self.balance.load:.1e} of 1, so rounding in the parameters alone can change "
                f"results by a share of {self.rounding:.0e}. Use heavy_traffic() this close to the limit."
            )

    def occurs(self, variable: Variable) -> bool:
        """Whether the moments or customers that a variable is about exist."""
        return bool(occurs(_select(packing.new_query(self._solution), variable)))

    def loses_variance(self, variable: Variable, first: float, second: float) -> bool:
        """Whether rounding spoils the variance that follows from a variable's first two moments."""
        return bool(is_variance_lost(_select(packing.new_query(self._solution), variable), first, second))

    def entering(self) -> Floats:
        """The rate at which customers from outside join each line."""
        find_entering(self._solution, rates := np.empty(self.net.lines))
        return rates

    def has_orders(self, stream: int) -> bool:
        """Whether a stream has a rate above 0 in some period that takes time."""
        steps, means = self.machine.steps, self.net.times.mean
        queues, source = self.machine.lines.queue[steps.line], self.machine.streams[stream]
        busy = 2 * self.machine.lines.queue[self.balance.flow * means[: self.net.lines] > 0]
        switching = 2 * queues[steps.last][means[self.net.switchover[steps.last]] > 0] + 1
        return any(source.exceptions.get(at, source.rate) > 0 for at in {*busy.tolist(), *switching.tolist()})

    def has_levels(self, variable: Variable) -> bool:
        """Whether a variable's transform is approximate."""
        with self._subject(variable, UNWATCHED) as (subject, _), jobs.borrowed_request(UNWATCHED) as request:
            variable.kernels.describe(subject, request.job.law)
            return bool(request.job.law.has_levels)

    def find_level(self, variable: Variable, level: int) -> Level:
        points, watch = Points(count=0, level=level, omega=np.ones(WIDTH, np.complex128)), watch_for(True)
        with self._subject(variable, watch) as (subject, _):
            attend(watch, variable.kernels.transform, subject, points)
        return Level(points.found)

    def lst(self, variable: Variable, omega: Complexes, tilted: bool = False, level: int = 0) -> Complexes:
        """`tilted` says that some points are left of the imaginary axis."""
        count, size = len(omega), self._batch if variable.extension is None else _BATCH_STEP * _BATCH_STEP
        if count % WIDTH:
            omega = np.concatenate([omega, np.full(-count % WIDTH, omega[-1])])
        omega, values = np.ascontiguousarray(omega), np.empty(len(omega), np.complex128)

        def batch(first: int) -> None:
            points, watch = _points(omega[first:], values[first : first + size], tilted), self._watch(variable)
            points.level = level
            with self._subject(variable, watch) as (subject, _):
                status = attend(watch, variable.kernels.transform, subject, points)
            require(status)

        spread(batch, range(0, len(omega), size))
        return values[:count]

    def moments(self, variable: Variable, order: int, level: int = 0) -> Floats:
        """The raw moments of orders 1 to `order`."""
        watch = self._watch(variable)
        with self._subject(variable, watch) as (subject, query):
            query.order = order
            require(attend(watch, variable.kernels.for_moments(order), subject, Points(count=1, level=level)))
            return query.moments[1 : order + 1].copy()

    def joint_pgf(self, variable: Variable, z: Complexes, tilted: bool, finiteness: bool = False) -> Complexes:
        """`z` has a row for each point, with the gate last. With `finiteness`, this only raises where it diverges."""
        values = np.empty(len(z) + -len(z) % WIDTH, np.complex128)
        size = max(1, self._batch // self.net.queues // WIDTH) * WIDTH if variable.kind == Kind.ANY else self._batch

        def batch(first: int) -> None:
            out = values[first : first + size]
            rows = z[np.minimum(np.arange(first, first + len(out)), len(z) - 1)]
            blocks = np.ascontiguousarray(rows.reshape(-1, WIDTH, z.shape[1]).transpose(0, 2, 1)).ravel()
            watch = self._watch(variable)
            with self._subject(variable, watch) as (query, _):
                require(attend(watch, transforms.joint_pgfs, query, _points(blocks, out, tilted, finiteness)))

        spread(batch, range(0, len(z), size))
        return values[: len(z)]

    def invert(
        self, variable: Variable, task: Task, arguments: Floats, tolerance: Tolerance, talbot: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Values, their errors, and those of quantiles in time. Arguments go in order, to share their nodes."""
        order = np.argsort(arguments)
        arguments = arguments[order]
        values, errors, spreads = np.empty((3, len(order)))

        def batch(part: slice) -> None:
            watch, kernels = watch_for(True), variable.kernels
            with self._subject(variable, watch, tolerance) as (subject, _), jobs.borrowed_request(watch) as request:
                job = request.job
                jobs.attach(request, address_of(kernels.transform, subject, job.points), subject, self._cost, tolerance)
                kernels.describe(subject, job.law)
                request.arguments, request.values, request.errors = arguments[part], values[part], errors[part]
                request.task, request.count, request.surveyed = task, len(request.arguments), 0
                request.spreads = spreads[part]
                require(attend(watch, inversion.answer, request))
                if talbot and inversion.by_talbot(job, int(task), arguments[part], values[part], errors[part]) != 1:
                    values[part] = np.nan

        edges = {*range(0, len(order), _BATCH_TIMES), len(order)}
        if (self._batch <= _COSTLY_BATCH or variable.extension) and task <= Task.PDF:
            edges.update(np.flatnonzero(np.diff(np.frexp(0.75 * arguments)[1])) + 1)  # as `period_for` rounds
        elif variable.extension and len(order) <= _FEW_QUANTILES:
            edges.update(range(len(order)))
        ends = sorted(edges)
        spread(batch, list(map(slice, ends, ends[1:])))
        back = np.argsort(order)
        return values[back], errors[back], spreads[back]

    def resolved_step(self, t: float) -> float:
        """A round step such that, if all constant times are multiples of it, a CDF is resolved up to t."""
        return jobs.resolved_step(t, self._cost)

    def waits_of_lines(self) -> Floats:
        """The mean waits by the buffer occupancy equations."""
        return self._occupancy(occupancy.mean_waits).scratch.waits[: self.net.lines]

    def _occupancy(self, kernel: Any, *arguments: Any) -> Solution:
        solution, watch = self._own_solution(self._solution), watch_for(self.machine.size > _MANY_STEPS)
        packing.give_matrices(solution)
        packing.install(watch, solution)
        require(packing.with_memory(lambda: attend(watch, kernel, solution, *arguments), solution))
        return solution

    def lengths_at(self, steps: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """By the same equations, the mean queue lengths at each of some steps, and their mean covariance."""
        means, total = np.zeros((len(steps), self.net.queues)), np.zeros((self.net.queues, self.net.queues))
        self._occupancy(occupancy.covariance, steps, means, total)
        return means, total / len(steps)


def _select(query: Query, variable: Variable) -> Query:
    query.kind, query.queue, _, query.served, query.customer_class, query.visit, query.also, _ = variable
    query.other = variable.queue if variable.other is None else variable.other
    return query


def _points(omega: Complexes, values: Complexes, tilted: bool, finiteness: bool = False) -> Points:
    slack = TILTED_SLACK if tilted else 1.0
    return Points(count=len(values), omega=omega, values=values, slack=slack, finiteness=finiteness)
