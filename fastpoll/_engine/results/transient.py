"""A network that has just started, cycle by cycle."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._engine import packing, traffic
from fastpoll._engine.evaluations import Kernels
from fastpoll._engine.pool import Pool
from fastpoll._engine.results.exact_law import ExactLaw
from fastpoll._engine.results.queue_length import QueueLength
from fastpoll._engine.results.selection import EVERY, Name, Selector
from fastpoll._engine.solver import Solver, Variable, Workspace
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError, UnstableError
from fastpoll._laws.base import Law
from fastpoll._model.validation import limits
from fastpoll._model.validation.graph import trapped
from fastpoll._model.validation.values import whole
from fastpoll._model.validation.words import show
from fastpoll_kernels.journeys import transients
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.transforms.query import Kind

MOST_CYCLES = 1_000_000
_LARGEST_MEAN, _VAST = 1e80, 1e90  # in services or customers: a transform's range allows the first
_MANY = 1e6  # customers, from which a count needs a scale of its own
_SOME_LOAD = 0.5  # stands in where the kernels ask for a load: they use it only to guess at scales


class _Span(NamedTuple):
    """What makes a `Variable` a transient one."""

    start: tuple[int, ...]
    steps: int
    before: int
    timed: int

    @property
    def kernels(self) -> Kernels:
        return Kernels(transients.transform, transients.moments, transients.moments, transients.describe)

    def record(self, workspace: Workspace) -> transients.TransientQuery:
        fields: dict[str, Any] = self._asdict() | {"start": np.array(self.start, np.int64)}
        return transients.TransientQuery(workspace.query._variety, query=workspace.query, **fields)


class _StartedSolver(Solver):
    """It has no steady state. Its balance holds only the scale of one variable, and which lines are ever used."""

    def __init__(self, model: System, start: tuple[int, ...], cycles: int, unit: float) -> None:
        self.machine, self._model, self._arguments = model._machine, model, (start, cycles, unit)
        self._solution = solution = traffic.loaded(self.machine)
        self.net, self.balance, self._workspaces = solution.net, solution.balance, Pool()
        transients.set_up(solution)
        lines, steps, balance = self.machine.lines, self.machine.steps, self.balance
        sources = {*np.flatnonzero(self.machine.rates + start).tolist(), *self.machine.overhead_lines.tolist()}
        sources.update(line for stream in self.machine.streams for line in stream.parts)
        arrives_from: list[list[int]] = [[] for _ in range(len(lines))]
        for source, target in zip(lines.sources.tolist(), lines.targets.tolist(), strict=True):
            arrives_from[target].append(source)
        balance.entered[:] = 1
        balance.entered[trapped(arrives_from, sorted(sources))] = 0
        balance.flow[:] = np.maximum(balance.flow, balance.entered / unit)
        balance.served[:] = 0.0
        balance.load, balance.unit, balance.cycle = _SOME_LOAD, unit, unit * self.net.rounds
        if (endless := np.flatnonzero((balance.own_load >= 1) & (balance.entered[steps.line] > 0))).size:
            raise UnstableError(
                f"{model.names[lines.queue[steps.line[endless[0]]]]}: during its exhaustive visit, work arrives there "
                f"at the rate {balance.own_load[endless[0]]:.6g}, so a visit may never end. Make it gated."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, *self._arguments)

    @cached_property
    def _closed(self) -> Solution:
        return self._solution

    @cached_property
    def _cost(self) -> float:
        return packing.point_cost(self.net) * (1 + self._arguments[1]) / packing.USUAL_CYCLES


class Transient:
    """The laws of a network from the beginning of a cycle, cycle 0, at which it holds given customers and no others
    but the permanent. The load may be 1 or more."""

    def __init__(self, model: System, start: Mapping[Name, int] | None) -> None:
        model._require_no_limit()
        self._model, machine = model._with(), model._machine
        self._select, self._steps = Selector(self._model, machine), len(machine.steps) // machine.period
        if not (start is None or hasattr(start, "items")):
            raise ModelError(f"start: {show(start)} is not a dict. Give the customers by queue, as in {{'cut': 12}}.")
        rooms, given = [0] * len(machine.rates), set()
        for queue, count in () if start is None else start.items():
            q = model._directory.index(queue, "start")
            if q in given:
                raise ModelError(f"start.{model.names[q]}: this queue is given twice. Remove one.")
            given.add(q)
            rooms[machine.lines.own[q]] = whole(count, f"start.{model.names[q]}", 0, limits.COUNT)
        for kind in machine.permanent:
            rooms[machine.lines.entrances[kind.customer_class]] = kind.population
        self._start = tuple(rooms)
        self._longest = max(time.mean for time in machine.times[: len(machine.lines) + len(machine.steps.switchovers)])
        self._solver(0, 1.0)  # which refuses a visit that may never end

    def queue_length(self, q: Name, cycle: int, *, customer_class: Name | None = None) -> QueueLength:
        """The law of the number of customers at a queue, or in the whole network for `"*"`, when a cycle begins.

        Args:
            q: The queue.
            cycle: The cycle, where 0 is the start.
            customer_class: Count only the customers of this class.
        """
        (i, c), n = self._select.customers(q, customer_class), whole(cycle, "cycle", 0, MOST_CYCLES)
        variable = Variable(Kind.ANY, i, customer_class=c, extension=_Span(self._start, self._steps, n, 0))
        title = f"queue length {self._select.place(i, c)} when cycle {n} begins"
        if self._model.load > 1 and (mean := self._mean(title, variable._replace(count_unit=_VAST), n)) > _MANY:
            variable = variable._replace(count_unit=mean)
        return QueueLength(title, self._solver(n, self._longest or 1.0), variable)

    def cycle_time(self, cycle: int) -> Law:
        """The law of the length of a cycle, where 0 is the first: the time for one pass through the whole table."""
        n = whole(cycle, "cycle", 0, MOST_CYCLES)
        return self._time(f"length of cycle {n}", n, 1)

    def elapsed_time(self, cycles: int) -> Law:
        """The law of the time that the first so many cycles take."""
        n = whole(cycles, "cycles", 0, MOST_CYCLES)
        return self._time(f"time of the first {n} cycles", 0, n)

    def __repr__(self) -> str:
        return f"<transient laws of a network that starts with {sum(self._start):,} customers>"

    def _solver(self, cycles: int, unit: float) -> Solver:
        return _StartedSolver(self._model, self._start, cycles, unit)

    def _mean(self, title: str, variable: Variable, cycles: int) -> float:
        """It gives the scale for all else. In a unit that is far too long it keeps its digits, and cannot overflow."""
        unit = self._longest or 1.0
        try:
            mean = float(self._solver(cycles, _VAST * unit).moments(variable, 1)[0])
        except ConvergenceError:
            if self._model.load <= 1:
                raise
            mean = math.inf
        if mean > _LARGEST_MEAN * (1.0 if variable.kind == Kind.ANY else unit):
            raise ModelError(
                f"cycle: at load {self._model.load:.6g} the queues grow geometrically, and the {title} is beyond "
                f"{_LARGEST_MEAN:g} times its usual size. Ask for an earlier cycle."
            )
        return mean

    def _time(self, title: str, before: int, timed: int) -> Law:
        variable = Variable(Kind.CYCLE, EVERY, extension=_Span(self._start, self._steps, before, timed))
        mean = self._mean(title, variable, before + timed)
        return ExactLaw(title, self._solver(before + timed, mean or self._longest or 1.0), variable)
