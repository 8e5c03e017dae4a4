"""A plan for one structure of network, packed for the kernels, which vary its numbers in place."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._engine import packing
from fastpoll._engine.evaluations import OF_QUERIES, new_evaluation, set_accuracy
from fastpoll._engine.inversion import able_to_invert
from fastpoll._engine.journeys import OF_JOURNEYS, new_journey
from fastpoll._engine.pool import Pool
from fastpoll._engine.results.selection import EVERY
from fastpoll._engine.translation.machine import Machine
from fastpoll._interrupts import Watch, call_interruptibly
from fastpoll._laws.base import Floats
from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.parameters import Target
from fastpoll._model.paths.targets import ANY_TIMES, PROPORTIONAL
from fastpoll._model.validation import limits
from fastpoll._scenarios.method import Outcome, Wanted
from fastpoll._scenarios.metrics import Metric, are_mean_waits
from fastpoll._scenarios.tables import SweptTables, make_room
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.compiling.records import Variety
from fastpoll_kernels.evaluation import sweeps
from fastpoll_kernels.evaluation.records import Subject
from fastpoll_kernels.evaluation.sweeps import Metrics, Sweep
from fastpoll_kernels.means.entrances import mean_times
from fastpoll_kernels.means.occupancy import mean_waits
from fastpoll_kernels.network.scenarios import Change, Limits, Scenario
from fastpoll_kernels.tasks import is_inverted
from fastpoll_kernels.transforms.branching.closure import close_short_tail, close_tail
from fastpoll_kernels.transforms.entry import LOW_MOMENTS
from fastpoll_kernels.transforms.query import Kind, Query

_MEANS_AT_ONCE = 20  # all means at once cost about as much as this share of them one by one
_ENTRANCES_AT_ONCE = 500  # queues, with which their times take a fraction of a second. That grows as the cube
_LIMITS = {
    "smallest": limits.SMALLEST,
    "largest": limits.LARGEST,
    "smallest_scv": limits.SMALLEST_SCV,
    "largest_scv": limits.LARGEST_SCV,
    "most_phases": limits.ERLANG_PHASES,
    "largest_count": limits.COUNT,
    "largest_population": limits.POPULATION,
}


def _places(model: Model, machine: Machine, target: Target) -> list[tuple[Change, int]]:
    """What the kernels change for a parameter."""
    (field, q, other), lines, steps = target, machine.lines, machine.steps
    key, _, parameter = field.partition(".")
    if field == "load":
        return [(Change.LOAD, 0)]
    if field == "visits":
        return [(Change.VISITS, 0)]
    if key == "routing":
        return [(Change.ROUTING, lines.route(lines.own[q], lines.own[other]))]
    if field == "discipline":  # of a plain network, where a visit is a step
        step = int(lines.own[q])
        return [(Change.DISCIPLINE, step)] if model.visits[steps.visit[step]].discipline is None else []
    if target in machine.counts:
        return [(Change.MEAN, machine.counts[target])]
    if key in ANY_TIMES:
        services = [line for line in lines.at(q) if lines.inherits[line]]
        times = services if key == "service" else [len(lines) + steps.switchovers.place(target)]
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
    """Safe to share between threads. `targets` has the parameters that each column of a row sets.

    If those include the table, it is one of `tables`, with at most so many `visits`.
    """

    def __init__(
        self,
        model: Model,
        targets: Sequence[Sequence[Target]],
        wanted: Wanted,
        tables: SweptTables | None = None,
        visits: int = 0,
    ) -> None:
        self._tables, self._visits = tables, visits
        self._model, self._wanted, self._columns = model, wanted, len(targets)
        self._varied = [target for column in targets for target in column]
        self._machine = machine = Machine(model, self._varied)
        changes = [
            (*change, k) for k, column in enumerate(targets) for t in column for change in _places(model, machine, t)
        ]
        self._changes = np.array(changes, np.int64).reshape(-1, 3).T.copy()
        self._inverts = any(is_inverted(metric.task) for metric in wanted.metrics)
        self._sweeps = Pool[Sweep]()

    def run(self, x: Floats, watch: Watch, found: Outcome) -> None:
        """Fill in the cells that are not to be skipped. The arrays are contiguous."""
        with self._sweeps.borrow(self.new_sweep) as sweep, self.set_to(sweep, x, watch, found):
            packing.with_memory(lambda: call_interruptibly(watch, sweeps.run, sweep), sweep.scenario.solution)

    @contextmanager
    def set_to(self, sweep: Sweep, x: Floats, watch: Watch, found: Outcome) -> Iterator[None]:
        """Give a sweep its rows, and the memory that it needs for them."""
        packing.install(watch, sweep.scenario.solution)
        if self._tables:
            x = self._tables.install(sweep.scenario.layout, self._machine, x)
        sweep.update(first=0, end=len(x), x=x, **found._asdict())
        with able_to_invert(sweep.evaluation, watch, self._cost) if self._inverts else nullcontext():
            yield

    @cached_property
    def needs_no_tables(self) -> bool:
        """Whether the occupancy equations give all, which take only two moments of each time."""
        return are_mean_waits(self._wanted.metrics) and self._machine.is_plain and self._suits_occupancy_equations()

    @cached_property
    def _cost(self) -> float:
        net = packing.pack(self._machine)
        if self._tables:
            make_room(net, self._machine, self._visits)
        return packing.point_cost(net)

    def _scenario(self, scalar: str, carrier: Any = None) -> Scenario:
        base, times = packing.pack(self._machine, scalar, carrier), self._machine.times
        net = packing.changeable_copy(base)
        layout = {"layout": make_room(net, self._machine, self._visits)} if self._tables else {}
        scenario = Scenario(
            base._variety,
            base=base,
            solution=packing.new_solution(net),
            limits=Limits(base._variety, **_LIMITS),
            base_ends=np.array([_ends(time) for time in times], float).ravel(),
            ends=np.empty(3 * len(times), scalar),
            count=self._changes.shape[1],
            expanded_family=np.full(len(times), np.iinfo(np.int64).min),
            expanded_scv=np.zeros(len(times), scalar),
            **layout,
        )
        scenario.changes, scenario.places, scenario.columns = self._changes
        lines = self._machine.lines
        yields = np.isin(lines.sources, lines.own[[t.queue for t in self._varied if t.field == PROPORTIONAL]])
        yields[self._changes[1, self._changes[0] == Change.ROUTING]] = False
        scenario.yields, scenario.yielding = yields.astype(np.int64), int(yields.any())
        return scenario

    def new_sweep(self, may_use_little: bool = True) -> Sweep:
        scenario, wanted = self._scenario("float64"), self._wanted
        solution, little = scenario.solution, may_use_little and self._suits_occupancy_equations()
        by_little = [little and metric.follows_from_mean_wait for metric in wanted.metrics]
        sweep = Sweep(
            scenario._variety,
            scenario=scenario,
            metrics=self._metrics(scenario._variety, by_little),
            evaluation=new_evaluation(self.new_query(scenario)),
            columns=self._columns,
        )
        set_accuracy(sweep.evaluation, wanted.accuracy, wanted.effort)
        if any(by_little):
            packing.give_matrices(solution)
            sweep.mean_waits = address_of(mean_times if self._has_times_by_entrance else mean_waits, solution)

        def may_need_transforms(metric: Metric) -> bool:
            """The equations give a time by entrance only in a plain network, and if no one circles for long."""
            by_entrance = metric.kind == Kind.JOURNEY and set(wanted.queues) != {EVERY}
            return by_entrance or not (little and metric.follows_from_mean_wait)

        sweep.update(**self.link(sweep.evaluation.query, list(filter(may_need_transforms, wanted.metrics)), True))
        return sweep

    def new_query(self, scenario: Scenario) -> Query:
        query = packing.new_query(scenario.solution)
        query.customer_class = self._wanted.customer_class
        return query

    def link(self, query: Query, metrics: Sequence[Metric], describe: bool) -> dict[str, Subject | int]:
        """The fields `of_queries`, `of_journeys` and `close_tail`, with just the kernels that some metrics need."""
        fields: dict[str, Subject | int] = {}
        for name, kernels, of_journeys in ("of_queries", OF_QUERIES, False), ("of_journeys", OF_JOURNEYS, True):
            own = [metric for metric in metrics if (metric.kind == Kind.JOURNEY) == of_journeys]
            record, inverts = (
                new_journey(query) if own and of_journeys else query,
                any(is_inverted(m.task) for m in own),
            )
            highest = max(metric.highest_moment for metric in self._wanted.metrics) * any(m.highest_moment for m in own)
            fields[name] = kernels.link(record, highest, inverts, inverts and describe)
        if any(metric.highest_moment or is_inverted(metric.task) for metric in metrics):
            packing.give_closure(query.solution)
            in_full = self._inverts or any(metric.highest_moment > LOW_MOMENTS for metric in metrics)
            fields["close_tail"] = address_of(close_tail if in_full else close_short_tail, query.solution)
        return fields

    def _metrics(self, variety: Variety, by_little: list[bool]) -> Metrics:
        metrics, lines, chosen = self._wanted.metrics, self._machine.lines, np.array(self._wanted.queues, np.int64)
        first_lines, end_lines = lines.ranges(chosen)
        return Metrics(
            variety,
            count=len(metrics),
            order=np.array(sorted(range(len(metrics)), key=metrics.__getitem__), np.int64),
            tasks=np.array([m.task for m in metrics], np.int64),
            kinds=np.array([m.kind for m in metrics], np.int64),
            served=np.array([m.served for m in metrics], np.int64),
            arguments=np.array([m.argument for m in metrics]),
            highest=np.array([max(o.highest_moment for o in metrics if o[:2] == m[:2]) for m in metrics], np.int64),
            by_little=np.array(by_little, np.int64),
            queue_count=len(chosen),
            queues=chosen,
            first_lines=first_lines,
            end_lines=end_lines,
        )

    @cached_property
    def _has_times_by_entrance(self) -> bool:
        """Whether their means are asked for, and the equations can give them."""
        metrics, queues = self._wanted.metrics, self._wanted.queues
        asked = any(m.kind == Kind.JOURNEY and m.follows_from_mean_wait for m in metrics) and set(queues) != {EVERY}
        return asked and self._machine.is_plain and self._machine.queues <= _ENTRANCES_AT_ONCE

    def _suits_occupancy_equations(self) -> bool:
        rooms, queues = len(self._machine.rates), self._wanted.queues
        asked = rooms if EVERY in queues else sum(len(self._machine.lines.at(q)) for q in queues)
        is_quicker = rooms <= _MEANS_AT_ONCE * asked or self._has_times_by_entrance
        return self._machine.has_occupancy_equations and is_quicker
