"""Jacobians and gradients of means by the linearised buffer occupancy equations, packed for the kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._derivatives.cycle_program import CycleProgram, row_stride
from fastpoll._engine import packing
from fastpoll._engine.selection import EVERY
from fastpoll._interrupts import UNWATCHED, attend, watch_for
from fastpoll._laws.base import Floats
from fastpoll._model.paths.targets import PROPORTIONAL
from fastpoll._scenarios.metrics import Metric
from fastpoll._scenarios.packed import Packed, Statuses
from fastpoll_kernels.compiling.records import aligned
from fastpoll_kernels.means.derivatives import LOAD, ONE, RATES, ZERO, Chain, differentiate_means
from fastpoll_kernels.means.program import BORDER, Program
from fastpoll_kernels.means.steady_state import VECTORS, Summation
from fastpoll_kernels.network.scenarios import Change, Scenario
from fastpoll_kernels.sweeps import Statistic
from fastpoll_kernels.transforms.query import Kind

_MOST_NUMBERS = 2**28  # in one array: 2 GB, of which only the part that is used takes memory
_STAGES_PER_STEP, _NUMBERS_PER_TERM = 6, 50  # at most; and the memory of a route's terms, or of a room's in a round
_FEW_STEPS = 50  # with which a Jacobian takes milliseconds
_LEVELS = 40  # M to the power of 2^40 is negligible at any load that the kernel accepts
_ROOMS_PER_SERIES = 20  # the complex step through the series of one mean costs as much as so many rooms do here

_NO_WEIGHTS = np.empty((0, 0))


class _Records(NamedTuple):
    scenario: Scenario
    twin: Scenario
    chain: Chain


def mean_derivatives(packed: Packed | None, columns: int) -> "MeanDerivatives | None":
    """The method, if all metrics are means, beside perhaps the load, and it is both possible and the quicker."""
    return MeanDerivatives(packed, columns) if packed and _suits(packed, columns) else None


def _suits(packed: Packed, columns: int) -> bool:
    machine, (metrics, queues, *_) = packed._machine, packed._wanted
    means = [metric for metric in metrics if metric.task != Statistic.LOAD]
    if not (columns and means and machine.has_occupancy_equations):
        return False
    if not all(m.follows_from_mean_wait and (m.kind != Kind.JOURNEY or set(queues) == {EVERY}) for m in means):
        return False
    rooms, steps, lines = len(machine.rates), machine.steps, machine.lines
    terms = np.diff(lines.starts)[steps.line].sum() + rooms * len(steps.round_starts) + _STAGES_PER_STEP * len(steps)
    fits = max(_STAGES_PER_STEP * len(steps) * row_stride(rooms), _NUMBERS_PER_TERM * terms) <= _MOST_NUMBERS
    return bool(fits) and (EVERY in queues or rooms <= _ROOMS_PER_SERIES * len(queues) * columns)


class MeanDerivatives:
    """Safe to share between threads. A row that needs another method gets the status NOT_COMPUTED."""

    def __init__(self, packed: Packed, columns: int) -> None:
        self._packed, self._columns = packed, columns
        self._shape = len(packed._wanted.metrics), len(packed._wanted.queues)
        self._may_be_long = len(packed._machine.steps) > _FEW_STEPS
        self._spare: list[_Records] = []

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
        program, arguments = records.chain.summation.program, (*records, x.copy(), weights, out, statuses)
        if program.cancel is not watch.cancel:
            program.cancel, records.chain.progress = watch.cancel, watch.progress
        packing.with_memory(lambda: attend(watch, differentiate_means, *arguments), records.scenario.solution)
        self._spare.append(records)
        return out, statuses

    def _records(self) -> _Records:
        packed, written = self._packed, CycleProgram(self._packed._machine)
        chain = self._chain(written)
        stride, stages, matrix = written.stride, len(written.moves.first), (written.rooms + BORDER) * written.stride
        program = Program(
            rooms=written.rooms,
            stride=stride,
            stages=stages,
            moves=written.moves.pack(),
            sums=written.sums.pack(),
            cancel=UNWATCHED.cancel,
            state=aligned(written.length),
            length=written.length,
            rows=np.zeros(stages * stride),
            slopes=np.zeros(chain.parameters),
            varies=np.zeros(chain.parameters, np.int64),
        )
        chain.seeds, chain.means = np.empty(written.length - matrix), np.empty(stride)
        levels = max(1, min(_LEVELS, _MOST_NUMBERS // (2 * matrix)))
        chain.summation = Summation(
            program=program,
            scale=np.empty(written.rooms),
            vectors=aligned(VECTORS * stride),
            work=aligned(2 * matrix),
            most_levels=levels,
            powers=aligned(2 * levels * matrix),
        )
        return _Records(packed._scenario("float64"), packed._scenario("complex128"), chain)

    def _chain(self, written: CycleProgram) -> Chain:
        machine, (metrics, queues, customer_class, _) = self._packed._machine, self._packed._wanted
        lines, places = machine.lines, written.parameters
        of_class = ((lines.customer_class == customer_class) | (customer_class == EVERY)).tolist()
        chosen = [[k for k in (range(len(lines)) if q == EVERY else lines.at(q)) if of_class[k]] for q in queues]
        ratios = np.array([_ratio(written, metric, some) for metric in metrics for some in chosen], np.int64)
        loops, is_loop = np.full(len(lines), ZERO), lines.sources == lines.targets
        loops[lines.targets[is_loop]] = places.shares + np.flatnonzero(is_loop)
        chain = Chain(
            **places._asdict(),
            parameters=places.columns + self._columns,
            loops=loops,
            route_sources=lines.sources,
            values=np.zeros(places.columns),
            seeded=np.zeros(places.columns, complex),
            results=len(ratios),
            cycle=written.cycle,
            served=written.served[0],
            waited=written.waited[0],
            progress=UNWATCHED.progress,
        )
        chain.values[ONE] = 1.0
        chain.numerators, chain.denominators = ratios.T.copy()
        chain.ratios, chain.divisors = np.empty((2, len(ratios)))
        chain.first_set, chain.end_set = first, end = _set_by(self._packed, written)
        order = np.argsort(first, kind="stable")
        chain.pass_of = (np.arange(len(first)) - np.searchsorted(first[order], first[order]))[np.argsort(order)]
        chain.passes = chain.pass_of.max(initial=-1) + 1
        for_load, for_refills = places.refills + len(lines), 4 * len(lines)
        chain.most_links = min((end - first).sum(), _MOST_NUMBERS // 4) + for_load + for_refills
        chain.targets, chain.sources = np.empty((2, chain.most_links), np.int64)
        chain.partials = np.empty(chain.most_links)
        return chain


def _ratio(written: CycleProgram, metric: Metric, lines: list[int]) -> tuple[int, int]:
    """A metric of some lines by Little's law: the places of its numerator and its denominator."""
    if metric.task == Statistic.LOAD:
        return written.total((work, ONE) for work in written.work), written.cycle
    parts = (written.waited, written.work) if metric.served or metric.kind != Kind.WAIT else (written.waited,)
    area = written.total((part[line], ONE) for part in parts for line in lines)
    if metric.kind == Kind.ANY:
        return area, written.cycle
    if metric.kind == Kind.JOURNEY:
        return area, written.total((written.cycle, RATES + line) for line in lines)
    return area, written.total((written.served[line], ONE) for line in lines)


def _set_by(packed: Packed, written: CycleProgram) -> NDArray[np.int64]:
    """The range of the parameters that each change may set."""
    (kind, place, _), lines, places = packed._changes, packed._machine.lines, written.parameters
    routes = kind == Change.ROUTING
    first = np.where(kind == Change.ARRIVAL_RATE, RATES + place, places.times + 2 * place)
    first[routes], first[kind == Change.LOAD] = places.shares + place[routes], LOAD
    end = first + 1 + (kind >= Change.MEAN)
    if any(target.field == PROPORTIONAL for target in packed._varied):  # a route then moves others in its row
        source = lines.sources[place[routes]]
        first[routes], end[routes] = places.shares + lines.starts[source], places.shares + lines.starts[source + 1]
    return np.array([first, end])
