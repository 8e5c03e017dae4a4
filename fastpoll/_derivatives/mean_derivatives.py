"""Jacobians and gradients of means by a tape of the buffer occupancy equations, packed for the kernels."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine import packing
from fastpoll._engine.results.selection import EVERY
from fastpoll._interrupts import UNWATCHED, call_interruptibly, watch_for
from fastpoll._laws.base import Floats
from fastpoll._model.paths.targets import PROPORTIONAL
from fastpoll._scenarios.method import Statuses
from fastpoll._scenarios.metrics import Metric
from fastpoll._scenarios.packed import Packed
from fastpoll_kernels.compiling.records import aligned
from fastpoll_kernels.means.derivatives import COLUMNS, LOAD, Chain, Mean, differentiate_means
from fastpoll_kernels.means.tape import PairTape
from fastpoll_kernels.network.coefficients import RATES, Coefficients, Links
from fastpoll_kernels.network.scenarios import TIME_CHANGES, Change, Scenario
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Task
from fastpoll_kernels.transforms.query import Kind

_MOST_BYTES = 2**31  # of the tape, and of its operands. With more, the complex step takes over
_OPERATION_BYTES = 36
_OPERATIONS_PER_MOVE, _ROWS_PER_STEP, _LINKS_PER_COEFFICIENT = 6, 8, 4  # first guesses
_FIRST_GUESS = 2**22  # at most, of any length
_FEW_STEPS = 50  # with which a Jacobian takes milliseconds
_ROOMS_PER_SERIES = 20  # the complex step through the series of one mean costs as much as so many rooms do here

_NO_WEIGHTS = np.empty((0, 0))


class _Arguments(NamedTuple):
    scenario: Scenario
    stepped: Scenario
    chain: Chain


def mean_derivatives(packed: Packed | None, columns: int) -> "MeanDerivatives | None":
    """The method, if all metrics are means, beside perhaps the load, and it is both possible and the quicker."""
    return MeanDerivatives(packed, columns) if packed and _suits(packed, columns) else None


def _suits(packed: Packed, columns: int) -> bool:
    machine, (metrics, queues, *_) = packed._machine, packed._wanted
    means = [metric for metric in metrics if metric.task != Task.LOAD]
    if not (columns and means and machine.has_occupancy_equations):
        return False
    if not all(m.follows_from_mean_wait and (m.kind != Kind.JOURNEY or set(queues) == {EVERY}) for m in means):
        return False
    if len(means) < len(metrics) and (machine.forced or machine.exceptions):  # their load is no share of the time
        return False
    lines = sum(len(machine.lines) if q == EVERY else len(machine.lines.at(q)) for q in queues)
    return len(machine.rates) <= _ROOMS_PER_SERIES * lines * columns


class MeanDerivatives:
    """Safe to share between threads. A row that needs another method gets the status NOT_COMPUTED."""

    def __init__(self, packed: Packed, columns: int) -> None:
        self._packed, self._columns = packed, columns
        self._shape = len(packed._wanted.metrics), len(packed._wanted.queues)
        self._may_be_long = packed._machine.size > _FEW_STEPS
        self._spare: list[_Arguments] = []

    def jacobians(self, x: Floats) -> tuple[Floats, Statuses]:
        """By scenario, metric, queue and parameter, and the statuses."""
        return self._run(x, _NO_WEIGHTS, self._shape)

    def gradients(self, x: Floats, weights: Floats) -> tuple[Floats, Statuses]:
        """The same for one weighted sum, as if that were the only metric of the only queue."""
        return self._run(x, weights.copy(), (1, 1))

    def _run(self, x: Floats, weights: Floats, cells: tuple[int, int]) -> tuple[Floats, Statuses]:
        out, statuses = np.empty((len(x), *cells, self._columns)), np.zeros((len(x), *cells), np.int8)
        watch = watch_for(self._may_be_long)
        try:
            records = self._spare.pop()
        except IndexError:
            records = self._records()
        chain, solution = records.chain, records.scenario.solution
        if solution.scratch.cancel is not watch.cancel:
            solution.scratch.cancel = records.stepped.solution.scratch.cancel = watch.cancel
            chain.progress = watch.progress
        run = partial(call_interruptibly, watch, differentiate_means, *records, x.copy(), weights, out, statuses)
        solutions = solution, records.stepped.solution
        while packing.with_memory(run, *solutions) == Status.NEEDS_MEMORY and _lengthen(chain.tape, chain.links):
            pass
        self._spare.append(records)
        return out, statuses

    def _records(self) -> _Arguments:
        scenario, machine = self._packed._scenario("float64"), self._packed._machine
        metrics, queues, customer_class, *_ = self._packed._wanted
        net, balance, lines = scenario.solution.net, scenario.solution.balance, machine.lines
        count, results = len(balance.coefficients.table), len(metrics) * len(queues)
        packing.give_matrices(scenario.solution, 2 * results)
        numbers, varies = len(scenario.solution.scratch.matrices), np.zeros(count + COLUMNS + self._columns, np.int64)
        chain = Chain(
            links=Links(varies=varies),
            tape=PairTape(varies=varies),
            route_sources=lines.sources,
            coefficients=count,
            slopes=np.empty(len(varies)),
            changes=aligned(numbers),
            progress=UNWATCHED.progress,
            results=results,
            means=np.repeat([_mean(metric) for metric in metrics], len(queues)),
            is_chosen=((lines.customer_class == customer_class) | (customer_class == EVERY)).astype(np.int64),
            totals=numbers - 2 * results,
        )
        chosen = np.where(chain.means == Mean.LOAD, EVERY, np.tile(queues, len(metrics)))
        chain.first_lines, chain.end_lines = lines.ranges(chosen)
        chain.first_set, chain.end_set, chain.step_set = first, _, _ = _set_by(self._packed, balance.coefficients)
        order = np.argsort(first, kind="stable")
        chain.pass_of = (np.arange(len(first)) - np.searchsorted(first[order], first[order]))[np.argsort(order)]
        chain.passes = chain.pass_of.max(initial=-1) + 1
        chain.links.count = min(_LINKS_PER_COEFFICIENT * len(varies), _FIRST_GUESS)
        chain.tape.count = min(_OPERATIONS_PER_MOVE * balance.moves.capacity, _FIRST_GUESS)
        chain.tape.saved = min(chain.tape.count + _ROWS_PER_STEP * net.steps * net.rooms, _FIRST_GUESS)
        _lengthen(chain.tape, chain.links)
        return _Arguments(scenario, self._packed._scenario("complex128"), chain)


def _lengthen(tape: PairTape, links: Links) -> bool:
    """Give them the lengths that they have counted up to. Returns whether that was needed, and possible."""
    fits = max(_OPERATION_BYTES * max(tape.count, links.count), 8 * tape.saved) <= _MOST_BYTES
    if not fits or (
        tape.count <= tape.capacity and tape.saved <= tape.operands_capacity and links.count <= links.capacity
    ):
        return False
    tape.capacity, links.capacity = max(tape.capacity, tape.count), max(links.capacity, links.count)
    tape.operation, tape.target, tape.source, tape.coefficient, tape.adds = np.empty((5, tape.capacity), np.int32)
    tape.factor, tape.operand = np.empty(tape.capacity), np.empty(tape.capacity, np.int64)
    tape.operands_capacity = max(tape.operands_capacity, tape.saved)
    tape.operands = aligned(tape.operands_capacity)
    links.target, links.source = np.empty((2, links.capacity), np.int64)
    links.partial = np.empty(links.capacity)
    return True


def _mean(metric: Metric) -> int:
    if metric.task == Task.LOAD:
        return Mean.LOAD
    of_waits = Mean.SOJOURN if metric.served else Mean.WAIT
    return {Kind.ANY: Mean.LENGTH, Kind.JOURNEY: Mean.TIME_IN_SYSTEM}.get(metric.kind, of_waits)


def _set_by(packed: Packed, places: Coefficients) -> NDArray[np.int64]:
    """The range of the coefficients that each change may set: its first, its end and its step."""
    (kind, place, _), lines = packed._changes, packed._machine.lines
    starts = np.full(len(Change), places.means)
    starts[[Change.ARRIVAL_RATE, Change.STREAM_RATE, Change.ROUTING]] = RATES, places.stream_rates, places.shares
    starts[Change.LOAD] = len(places.table) + LOAD
    first, of_times, routes = starts[kind] + place, np.isin(kind, TIME_CHANGES), kind == Change.ROUTING
    step = np.where(of_times, places.variances - places.means, 1)
    end = np.where(of_times, first + 2 * step, np.where(kind == Change.POPULATION, first, first + 1))
    if any(target.field == PROPORTIONAL for target in packed._varied):  # a route then moves others in its row
        source = lines.sources[place[routes]]
        first[routes], end[routes] = places.shares + lines.starts[source], places.shares + lines.starts[source + 1]
    return np.array([first, end, step])
