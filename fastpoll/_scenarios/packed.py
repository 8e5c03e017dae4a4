"""A plan for one structure of network, packed for the kernels, which vary its numbers in place."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._engine import jobs, packing
from fastpoll._engine.journeys import Route, new_journey, precision
from fastpoll._engine.selection import EVERY
from fastpoll._engine.solver import OF_QUERIES, Kernels
from fastpoll._engine.translation.machine import Machine
from fastpoll._interrupts import UNWATCHED, Watch, attend
from fastpoll._laws.base import Floats, Tolerance
from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.parameters import Target
from fastpoll._model.paths.targets import PROPORTIONAL
from fastpoll._model.validation import limits
from fastpoll._scenarios.metrics import Metric
from fastpoll_kernels import sweeps
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.compiling.records import Record, Variety
from fastpoll_kernels.inversion.entry import answer
from fastpoll_kernels.inversion.points import Points
from fastpoll_kernels.means.occupancy import mean_waits
from fastpoll_kernels.network.scenarios import Change, Limits, Scenario
from fastpoll_kernels.status import Status
from fastpoll_kernels.sweeps import Purpose, Statistic, Sweep
from fastpoll_kernels.transforms.branching.closure import close_short_tail, close_tail
from fastpoll_kernels.transforms.entry import LOW_MOMENTS
from fastpoll_kernels.transforms.query import Kind

Statuses = NDArray[np.int8]
Cells = NDArray[np.bool_]  # by scenario, metric and queue

_MEANS_AT_ONCE = 20  # all means at once cost about as much as this share of them one by one
_ARRIVALS = {"arrival_rate", "classes.arrival_rate", "arrivals.rate", "batch.mean", "overhead.mean"}
_LIMITS = {
    "smallest": limits.SMALLEST,
    "largest": limits.LARGEST,
    "smallest_scv": limits.SMALLEST_SCV,
    "largest_scv": limits.LARGEST_SCV,
    "most_phases": limits.ERLANG_PHASES,
    "largest_count": limits.COUNT,
    "largest_population": limits.POPULATION,
}


class Wanted(NamedTuple):
    """What is computed for each scenario."""

    metrics: Sequence[Metric]
    queues: Sequence[int]
    customer_class: int
    tolerances: tuple[Tolerance, Tolerance]  # for exact laws, and for those whose paths are merged


def _places(model: Model, machine: Machine, target: Target) -> list[tuple[Change, int]]:
    """What the kernels change for a parameter."""
    (field, q, other), lines, steps = target, machine.lines, machine.steps
    key, _, parameter = field.partition(".")
    if field == "load":
        return [(Change.LOAD, 0)]
    if key == "routing":
        return [(Change.ROUTING, lines.route(lines.own[q], lines.own[other]))]
    if field == "discipline":  # of a plain network, where a visit is a step
        step = int(lines.own[q])
        return [(Change.DISCIPLINE, step)] if model.visits[steps.visit[step]].discipline is None else []
    if target in machine.counts:
        return [(Change.MEAN, machine.counts[target])]
    if key in ("service", "switchover"):
        times = [line for line in lines.at(q) if lines.inherits[line]] if key == "service" else [len(lines) + q]
        return [(Change[parameter.replace("value", "mean").upper()], k) for k in times]
    if parameter == "population":
        return [(Change.POPULATION, [kind.customer_class for kind in machine.permanent].index(q))]
    if field in POSITIONS:
        place = 2 * other + POSITIONS.index(field), machine.stream_of[Target("arrival_rate", q, -1)]
        return [(Change.STREAM_RATE, len(machine.streams) + machine.exceptions[place])]
    if target in machine.stream_of:
        return [(Change.STREAM_RATE, machine.stream_of[target])]
    return [(Change.ARRIVAL_RATE, lines.entrances[q] if key == "classes" else lines.own[q])]


def _ends(time: Distribution) -> tuple[float, float, float]:
    return getattr(time, "low", time.mean), getattr(time, "mode", -1.0), getattr(time, "high", time.mean)


class Packed:
    """Safe to share between threads. `targets` has the parameters that each column of a row sets."""

    def __init__(self, model: Model, targets: Sequence[Sequence[Target]], wanted: Wanted) -> None:
        self._model, self._wanted = model, wanted
        self._varied = [target for column in targets for target in column]
        self._machine = machine = Machine(model, self._varied)
        changes = [
            (*change, k) for k, column in enumerate(targets) for t in column for change in _places(model, machine, t)
        ]
        self._changes = np.array(changes, np.int64).reshape(-1, 3).T.copy()
        self._inverts = any(metric.task >= 0 for metric in wanted.metrics)
        self._spare: dict[bool, list[tuple[Sweep, ...]]] = {False: [], True: []}

    def run(
        self, x: Floats, watch: Watch, derivatives: bool, purpose: Purpose, cells: Cells | None
    ) -> tuple[Floats, Statuses]:
        """Values or derivatives, and statuses, by scenario, metric and queue. Of all cells, or of the given ones."""
        shape = (len(x), len(self._wanted.metrics), len(self._wanted.queues))
        values, statuses = np.empty(shape), np.zeros(shape, np.int8)
        x = np.array(x, np.float64, order="C")  # any other kind of array, a read-only one too, would compile anew
        if cells is not None:
            values[~cells], statuses[~cells] = np.nan, Status.SKIPPED
        outputs: tuple[Any, ...] = (values, statuses)
        if derivatives:
            outputs += (np.full((*shape, x.shape[1]), np.nan),)
        try:
            records = self._spare[derivatives].pop()
        except IndexError:
            records = tuple(self._sweep(scalar, derivatives) for scalar in ("float64", "complex128")[: 1 + derivatives])
        solutions, kernel = [], sweeps.differentiate if derivatives else sweeps.run
        for sweep in records:
            solutions.append(solution := sweep.scenario.solution)
            sweep.purpose = purpose
            if solution.scratch.cancel is not watch.cancel:  # a Jacobian's progress is in its parameters
                solution.scratch.cancel, sweep.progress = watch.cancel, watch.progress
                solution.scratch.progress = (UNWATCHED if derivatives else watch).progress
        with self._requests(records, watch) if self._inverts else nullcontext():
            packing.with_memory(lambda: attend(watch, kernel, *records, x, *outputs), *solutions)
        self._spare[derivatives].append(records)
        return outputs[-1] if derivatives else values, statuses

    @contextmanager
    def _requests(self, records: Sequence[Sweep], watch: Watch) -> Iterator[None]:
        """Lend each record the memory for inversion."""
        with ExitStack() as stack:
            for sweep in records:
                sweep.request = request = stack.enter_context(jobs.borrowed_request(watch))
                jobs.attach(request, 0, sweep.query, self._cost, self._wanted.tolerances[0])
                request.arguments, request.values, request.errors, request.spreads = np.empty((4, 1))
                request.count, request.progress, sweep.answer = 1, UNWATCHED.progress, address_of(answer, request)
                for k, kernels, subject, described in self._subjects(sweep, records):
                    sweep.transforms[k] = address_of(kernels.transform, subject, sweep.whole)
                    sweep.describes[k] = address_of(kernels.describe, described, request.job.law)
            yield

    def _subjects(self, sweep: Sweep, records: Sequence[Sweep]) -> Iterator[tuple[int, Kernels, Record, Record]]:
        """Those that are inverted: each one's index, kernels and record, and that record without derivatives."""
        journeys = {metric.kind == Kind.JOURNEY for metric in self._wanted.metrics if metric.task >= 0}
        if False in journeys:
            yield 0, OF_QUERIES, sweep.query, records[0].query
        if True in journeys and len(records) == 1:
            yield 1, Route().kernels, sweep.journey, sweep.journey

    @cached_property
    def _cost(self) -> float:
        return packing.point_cost(packing.pack(self._machine))

    def _scenario(self, scalar: str) -> Scenario:
        base, times = packing.pack(self._machine, scalar), self._machine.times
        scenario = Scenario(
            base._variety,
            base=base,
            solution=packing.new_solution(packing.changeable_copy(base)),
            limits=Limits(base._variety, **_LIMITS),
            base_ends=np.array([_ends(time) for time in times], float).ravel(),
            ends=np.empty(3 * len(times), scalar),
            count=self._changes.shape[1],
            expanded_family=np.full(len(times), np.iinfo(np.int64).min),
            expanded_scv=np.zeros(len(times), scalar),
        )
        scenario.changes, scenario.places, scenario.columns = self._changes
        lines = self._machine.lines
        yields = np.isin(lines.sources, lines.own[[t.queue for t in self._varied if t.field == PROPORTIONAL]])
        yields[self._changes[1, self._changes[0] == Change.ROUTING]] = False
        scenario.yields, scenario.yielding = yields.astype(np.int64), int(yields.any())
        return scenario

    def _sweep(self, scalar: str, derivatives: bool) -> Sweep:
        scenario, (metrics, queues, customer_class, tolerances) = self._scenario(scalar), self._wanted
        solution, lines, variety = scenario.solution, self._machine.lines, Variety(scalar, scenario.general)
        little = self._suits_occupancy_equations(derivatives)
        tasks = [Statistic.LITTLE if little and m.follows_from_mean_wait else m.task for m in metrics]
        chosen = np.array(queues, np.int64)
        sweep = Sweep(
            variety,
            scenario=scenario,
            query=packing.new_query(solution),
            whole=Points(),
            aims=np.array([tolerance.aim for tolerance in tolerances]),
            alarms=np.array([tolerance.alarm for tolerance in tolerances]),
            rtol=min(tolerance.rtol for tolerance in tolerances),
            progress=UNWATCHED.progress,
            metrics=len(metrics),
            order=np.array(sorted(range(len(metrics)), key=metrics.__getitem__), np.int64),
            tasks=np.array(tasks, np.int64),
            kinds=np.array([m.kind for m in metrics], np.int64),
            served=np.array([m.served for m in metrics], np.int64),
            arguments=np.array([m.argument for m in metrics]),
            highest=np.array([max(o.highest_moment for o in metrics if o[:2] == m[:2]) for m in metrics], np.int64),
            queue_count=len(queues),
            queues=chosen,
            first_lines=np.where(chosen == EVERY, 0, lines.first[chosen]),
            end_lines=np.where(chosen == EVERY, len(lines), lines.own[chosen] + 1),
        )
        sweep.query.customer_class = customer_class
        sweep.times, sweep.slopes, sweep.tilts, sweep.levels = np.empty((4, len(metrics) * len(queues)))
        if Statistic.LITTLE in tasks:
            packing.give_matrices(solution)
            sweep.mean_waits = address_of(mean_waits, solution)
        sweep.transforms, sweep.moments, sweep.describes, sweep.subjects = np.zeros((4, 2), np.int64)
        sweep.subjects[0] = sweep.query._address
        if any(m.kind == Kind.JOURNEY for m in metrics) and not derivatives:  # theirs come from differences
            sweep.journey = new_journey(sweep.query)
            sweep.journey.precision, sweep.subjects[1] = precision(tolerances[1]), sweep.journey._address
        highest = int(sweep.highest.max())
        for m, task in zip(metrics, tasks, strict=True):
            if (journey := m.kind == Kind.JOURNEY) and derivatives:
                continue
            falls_back = journey and set(queues) != {EVERY}  # the equations give no time by entrance
            by_series = Statistic.LITTLE < task < 0 or (task == Statistic.LITTLE and falls_back)
            if (by_series or task >= 0) and not sweep.close_tail:
                packing.give_closure(solution)
                closing = close_tail if self._inverts or highest > LOW_MOMENTS else close_short_tail
                sweep.close_tail = address_of(closing, solution)
            if by_series:
                kernels, subject = (Route().kernels, sweep.journey) if journey else (OF_QUERIES, sweep.query)
                sweep.moments[int(journey)] = address_of(kernels.for_moments(highest), subject, sweep.whole)
        return sweep

    def _suits_occupancy_equations(self, derivatives: bool) -> bool:
        rooms, queues = len(self._machine.rates), self._wanted.queues
        asked = rooms if EVERY in queues else sum(len(self._machine.lines.at(q)) for q in queues)
        # Little's law is 0/0 where a parameter at 0 is all that keeps customers out of a queue.
        fields = {target.field for target in self._varied}
        may_open = bool(fields & _ARRIVALS or self._machine.exceptions) or (
            bool(fields & {"routing", PROPORTIONAL}) and not self._model._rates.all()
        )
        return (
            self._machine.has_occupancy_equations and rooms <= _MEANS_AT_ONCE * asked and not (derivatives and may_open)
        )
