"""One network, set up for the kernels."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._caching import cached_property
from fastpoll._engine import inversion, packing, traffic
from fastpoll._engine.causes import explain
from fastpoll._engine.evaluations import OF_QUERIES, Kernels, effort_for, new_evaluation, set_accuracy
from fastpoll._engine.pool import Pool
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, UnstableError, warn_inaccurate
from fastpoll._interrupts import UNWATCHED, Watch, call_interruptibly, watch_for
from fastpoll._laws.accuracy import NO_ESTIMATES, USUAL, Accuracy, Estimates
from fastpoll._laws.base import Complexes, Floats
from fastpoll._model.validation import limits
from fastpoll._model.validation.values import EPSILON
from fastpoll._threads import spread
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.evaluation.entry import HEAVIEST, Questions, evaluate
from fastpoll_kernels.evaluation.little import means_by_little
from fastpoll_kernels.evaluation.records import Evaluation
from fastpoll_kernels.inversion.curves.values import INPUT_ROUNDING
from fastpoll_kernels.inversion.description import GENERATORS, PROBES, Description
from fastpoll_kernels.inversion.points import TILTED_SLACK, Points
from fastpoll_kernels.means import occupancy
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Cause, Task, is_curve, is_inverted
from fastpoll_kernels.transforms import entry as transforms
from fastpoll_kernels.transforms.branching.closure import close_tail
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, find_entering, occurs

_BATCH_WORK = 1e7  # in units of `packing.point_cost`: some milliseconds
_LARGEST_BATCH, _BATCH_STEP = 16384, 32  # points. The step is a multiple of every processor's WIDTH
_BATCH_TIMES = 4096  # times or levels for one thread: so many outweigh the nodes that each batch finds again
_FEW_QUANTILES = 4  # so few share no nodes, and where those are costly, each is worth a thread
_GOOD_DEGREE = 6  # of a closure: with a lower one, a product may need very many cycles
_MANY_STEPS = 100  # with more, the means take long enough to be worth watching for Ctrl-C
_SOME_WAITS = (Kind.INTERNAL_WAIT, Kind.ROUTED_WAIT, Kind.VISIT_WAIT, Kind.SWITCHOVER_WAIT)
_HEAVY, _NUDGE = 0.99, 1e-9  # the load from which those can lose digits, and the share of 1 − ρ by which to test that
_FEW_ROOMS = 100  # for each queue, with which its own mean takes seconds at most
_COSTLY_BATCH = 1024  # with so few points in a batch, each octave of times is worth a thread of its own


class Workspace:
    """The memory of one thread. A class of subject that needs more keeps that in `extensions`."""

    def __init__(self, solution: Solution) -> None:
        self.query = packing.new_query(solution)
        self.evaluation = new_evaluation(self.query)
        self.extensions: dict[type, Any] = {}


class Extension(Protocol):
    """For a variable that takes more than a query, and has kernels of its own."""

    @property
    def kernels(self) -> Kernels: ...

    def record(self, workspace: Workspace) -> Record: ...


class Variable(NamedTuple):
    """A random variable of a network, as `Query` names it. By default, `other` is the queue itself."""

    kind: Kind
    queue: int
    other: int | None = None
    served: bool = False
    customer_class: int = EVERY
    visit: int = EVERY
    stream: int = NONE
    count_unit: float = 1.0
    extension: Extension | None = None

    @property
    def kernels(self) -> Kernels:
        return OF_QUERIES if self.extension is None else self.extension.kernels


def require(status: int, cause: int = Cause.NO_CONVERGENCE) -> None:
    if status != Status.OK:
        raise ConvergenceError(explain(cause, True))


class Solver:
    """Safe to share between threads: each call works in memory of its own."""

    def __init__(self, model: System) -> None:
        model._require_no_limit()
        model._require_stable()
        self.machine = model._machine
        self._solution = solution = traffic.loaded(self.machine)
        if not traffic.balance(solution):
            raise UnstableError(f"load: {model.load!r} cannot be told from 1 in double precision. Set a lower load.")
        self.net, self.balance = solution.net, solution.balance
        self._workspaces = Pool[Workspace]()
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
        self._workspaces.add(Workspace(solution))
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

    def _new_workspace(self) -> Workspace:
        solution = self._own_solution(self._closed)
        packing.give_lanes(solution)
        return Workspace(solution)

    @contextmanager
    def _subject(self, variable: Variable, watch: Watch) -> Iterator[tuple[Record, Evaluation]]:
        """The record that the variable's kernels take, and an evaluation of it."""
        self._closed  # noqa: B018 (this adds the first workspace)
        with self._workspaces.borrow(self._new_workspace) as workspace:
            query = _select(workspace.query, variable)
            packing.install(watch, query.solution)
            yield query if variable.extension is None else variable.extension.record(workspace), workspace.evaluation

    @property
    def rounding(self) -> float:
        """The relative error of any result that follows from the parameters being doubles."""
        return INPUT_ROUNDING / (1 - self.balance.load)

    def warn_if_too_heavy(self) -> None:
        if self.rounding > HEAVIEST:
            warn_inaccurate(
                f"The load is within {1 - self.balance.load:.1e} of 1, so rounding in the parameters alone can change "
                f"results by a share of {self.rounding:.0e}. Use heavy_traffic() this close to the limit."
            )

    def may_cancel(self, variable: Variable) -> bool:
        """Whether the moments of some customers' wait may be small differences of terms on the scale of a cycle."""
        some = variable.kind in _SOME_WAITS or (variable.kind == Kind.WAIT and variable.visit != EVERY)
        return some and self.balance.load > _HEAVY and self.rounding <= HEAVIEST

    @cached_property
    def nudged(self) -> "Solver":
        """A network whose results differ from this one's by little else than their rounding."""
        return Solver(self._model.with_load(self.balance.load - max(_NUDGE * (1 - self.balance.load), 2 * EPSILON)))

    def occurs(self, variable: Variable) -> bool:
        """Whether the moments or customers that a variable is about exist."""
        return bool(occurs(_select(packing.new_query(self._solution), variable)))

    def entering(self) -> Floats:
        """The rate at which customers from outside join each line."""
        find_entering(self._solution, rates := np.empty(self.net.lines))
        return rates

    def has_levels(self, variable: Variable) -> bool:
        """Whether a variable's transform is approximate."""
        law = Description(generators=np.empty(GENERATORS), probes=np.empty(PROBES))
        with self._subject(variable, UNWATCHED) as (subject, _):
            variable.kernels.describe(subject, law)
        return bool(law.has_levels)

    def evaluate(
        self, variable: Variable, tasks: ArrayLike, arguments: Floats, accuracy: Accuracy = USUAL, talbot: bool = False
    ) -> Estimates:
        """One call of the kernels, for tasks that all need moments or all need inversion."""
        tasks = np.full(len(arguments), tasks, np.int64)
        inverts = is_inverted(tasks[0])
        highest = 0 if inverts else int(np.where(tasks == Task.MOMENT, arguments, 2).max())
        watch = watch_for(True) if inverts else self._watch(variable)
        with self._subject(variable, watch) as (subject, evaluation):
            evaluation.subject, evaluation.highest = variable.kernels.link(subject, highest, inverts, inverts), highest
            with inversion.able_to_invert(evaluation, watch, self._cost, talbot) if inverts else nullcontext():
                return self._ask(evaluation, watch, tasks, arguments, accuracy)

    def _ask(
        self, evaluation: Evaluation, watch: Watch, tasks: NDArray[np.int64], arguments: Floats, accuracy: Accuracy
    ) -> Estimates:
        values, errors, probability_errors = np.empty((3, len(tasks)))
        found = Estimates(values, errors, probability_errors, np.zeros(len(tasks), np.int8))
        questions = Questions(
            count=len(tasks), tasks=tasks, arguments=arguments, progress=watch.progress, **found._asdict()
        )
        set_accuracy(evaluation, accuracy, effort_for(accuracy, self.net.queues))
        status = call_interruptibly(watch, evaluate, evaluation, questions)
        if status != Status.OK and (cause := found.causes[found.causes.nonzero()][-1]) != Cause.NO_TALBOT:
            require(status, cause)
        return found

    def moments(self, variable: Variable, order: int) -> Floats:
        """The raw moments of orders 1 to `order`, of a variable whose transform is exact."""
        return self.evaluate(variable, Task.MOMENT, np.arange(1.0, order + 1)).values

    def invert(
        self, variable: Variable, task: Task, arguments: Floats, accuracy: Accuracy = USUAL, talbot: bool = False
    ) -> Estimates:
        """`evaluate` for many arguments of one task, on threads. They go in order, to share their nodes."""
        order = np.argsort(arguments)
        arguments = arguments[order]
        edges = {*range(0, len(order), _BATCH_TIMES), len(order)}
        if (self._batch <= _COSTLY_BATCH or variable.extension) and is_curve(task):
            edges.update(np.flatnonzero(np.diff(np.frexp(0.75 * arguments)[1])) + 1)  # as `period_for` rounds
        elif variable.extension and len(order) <= _FEW_QUANTILES:
            edges.update(range(len(order)))
        ends = sorted(edges)
        batches = [arguments[first:end] for first, end in pairwise(ends)]
        parts = spread(lambda batch: self.evaluate(variable, task, batch, accuracy, talbot), batches) or [NO_ESTIMATES]
        back = np.argsort(order)
        return Estimates(*(np.concatenate(column)[back] for column in zip(*parts, strict=True)))

    def lst(self, variable: Variable, omega: Complexes, tilted: bool = False) -> tuple[Complexes, float]:
        """The transform, and its error from merging. `tilted` says that some points are left of the imaginary axis."""
        count, size = len(omega), self._batch if variable.extension is None else _BATCH_STEP * _BATCH_STEP
        if count % WIDTH:
            omega = np.concatenate([omega, np.full(-count % WIDTH, omega[-1])])
        omega, values = np.ascontiguousarray(omega), np.empty(len(omega), np.complex128)

        def batch(first: int) -> float:
            points, watch = _points(omega[first:], values[first : first + size], tilted), self._watch(variable)
            with self._subject(variable, watch) as (subject, usual):
                subject = variable.kernels.link(subject, 0, True, False)
                evaluation = usual.copy(subject=subject, points=points, earlier=np.zeros_like(points.values))
                return float(self._ask(evaluation, watch, np.array([Task.TRANSFORM]), np.zeros(1), USUAL).errors[0])

        return values[:count], max(spread(batch, range(0, len(omega), size)), default=0.0)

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
                require(
                    call_interruptibly(watch, transforms.joint_pgfs, query, _points(blocks, out, tilted, finiteness))
                )

        spread(batch, range(0, len(z), size))
        return values[: len(z)]

    def resolved_step(self, t: float) -> float:
        """A round step such that, if all constant times are multiples of it, a CDF is resolved up to t."""
        return inversion.resolved_step(t, self._cost)

    def means(self, kind: Kind, queues: ArrayLike, customer_class: int) -> Floats:
        """Of waits or times in the system, by the buffer occupancy equations. NaN where the class has no line."""
        solution = self._waits_one_by_one() if self._has_many_small_queues else self._occupancy(occupancy.mean_waits)
        query = _select(packing.new_query(solution), Variable(kind, EVERY))
        query.customer_class, chosen = customer_class, np.array(queues, np.int64)
        means_by_little(query, chosen, *self.machine.lines.ranges(chosen), found := np.empty(len(chosen)))
        return found

    @property
    def _has_many_small_queues(self) -> bool:
        """Whether gates or classes alone take a network beyond the limit of the equations."""
        net = self.net
        return net.queues <= limits.QUEUES_AT_ONCE < net.rooms <= _FEW_ROOMS * net.queues

    def _waits_one_by_one(self) -> Solution:
        """Each line has the mean wait of its class at its queue, which is all that Little's law needs."""
        solution, lines = self._own_solution(self._solution), self.machine.lines
        pairs, places = np.unique([lines.queue, lines.customer_class], axis=1, return_inverse=True)
        waits = spread(lambda x: self.moments(Variable(Kind.WAIT, x[0], customer_class=x[1]), 1)[0], pairs.T.tolist())
        solution.scratch.waits = np.array(waits)[places.ravel()]
        return solution

    def _occupancy(self, kernel: Any, *arguments: Any) -> Solution:
        solution, watch = self._own_solution(self._solution), watch_for(self.machine.size > _MANY_STEPS)
        packing.give_matrices(solution)
        packing.install(watch, solution)
        require(packing.with_memory(lambda: call_interruptibly(watch, kernel, solution, *arguments), solution))
        return solution

    def lengths_at(self, steps: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """By the same equations, the mean queue lengths at each of some steps, and their mean covariance."""
        means, total = np.zeros((len(steps), self.net.queues)), np.zeros((self.net.queues, self.net.queues))
        self._occupancy(occupancy.covariance, steps, means, total)
        return means, total / len(steps)


def _select(query: Query, variable: Variable) -> Query:
    query.kind, query.queue, _, query.served, query.customer_class, query.visit = variable[:6]
    query.stream, query.count_unit, query.is_new = variable.stream, variable.count_unit, 1
    query.other = variable.queue if variable.other is None else variable.other
    return query


def _points(omega: Complexes, values: Complexes, tilted: bool, finiteness: bool = False) -> Points:
    slack = TILTED_SLACK if tilted else 1.0
    return Points(count=len(values), omega=omega, values=values, slack=slack, finiteness=finiteness)
