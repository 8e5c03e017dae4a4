"""Simulation as a method for scenarios. Each has a run of its own, and all have the same random numbers."""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from fastpoll._engine.results.selection import EVERY
from fastpoll._engine.system import System
from fastpoll._errors import ModelError, UnstableError
from fastpoll._interrupts import Watch
from fastpoll._laws.base import Floats
from fastpoll._scenarios.method import Cells, Outcome, Wanted
from fastpoll._scenarios.metrics import LOSS, Metric
from fastpoll._simulation.options import Precision
from fastpoll._simulation.precision import REMEDIES, Interrupted, Shortfall, run_to_precision
from fastpoll._simulation.questions import Whose
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.refusals import has_periods, require_runnable
from fastpoll._simulation.statistics.probes import Quantity, Statistic
from fastpoll_kernels.simulation.state import PERIODS, Sample
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Task
from fastpoll_kernels.transforms.query import Kind

_SAMPLES = {
    Kind.WAIT: Sample.WAIT,
    Kind.JOURNEY: Sample.JOURNEY,
    Kind.CYCLE: Sample.CYCLE,
    Kind.VISIT: Sample.VISIT,
    Kind.INTERVISIT: Sample.INTERVISIT,
    Kind.ANY: Sample.LENGTH,
}
_OF_MOMENTS: dict[int, Statistic] = {Task.MOMENT: Statistic.MOMENT, Task.VAR: Statistic.VAR, Task.STD: Statistic.STD}


class Obstacle(IntEnum):
    """Why a value is NaN without a run. The numbers follow those of `Shortfall`."""

    NO_ONE = 8
    NO_PERIODS = 9
    REFUSED = 10


_EXPLANATIONS: dict[int, str] = {
    **{int(shortfall): remedy for shortfall, remedy in REMEDIES.items()},
    Obstacle.NO_ONE: (
        "A run can measure nothing at a queue that no one comes to, nor a time in the system from one where no one "
        "enters. Name other queues, or '*' for all customers."
    ),
    Obstacle.NO_PERIODS: (
        "Without a switch-over time the idle server makes endless cycles, which no run can measure. Give him one."
    ),
    Obstacle.REFUSED: (
        "A scenario cannot be simulated, for example because no one arrives or one cycle has more services than "
        "customers allows. Use simulate on it for the reason."
    ),
}


class Simulated:
    """`decode` gives the changes that a row of values stands for. `with_errors`, half-widths follow the metrics."""

    may_be_long = True

    def __init__(
        self,
        model: System,
        wanted: Wanted,
        decode: Callable[[Floats], dict[str, Any]],
        precision: Precision,
        *,
        with_errors: bool,
    ) -> None:
        self._model, self._wanted, self._decode, self._precision = model, wanted, decode, precision
        self._with_errors = with_errors

    def run(self, x: Floats, watch: Watch, cells: Cells | None = None) -> Outcome:
        shape = len(x), len(self._wanted.metrics), len(self._wanted.queues)
        found, errors = Outcome.blank(shape, cells), np.full(shape, np.nan)
        try:
            for k, row in enumerate(np.asarray(x, np.float64)):
                self._fill(row, Outcome._make(array[k] for array in found), errors[k], watch)
        except Interrupted:
            pass
        if not self._with_errors:
            return found
        return Outcome(np.hstack([found.values, errors]), *(np.hstack([x, x]) for x in (found.statuses, found.causes)))

    def explain(self, cause: int, failed: bool) -> str:
        return _EXPLANATIONS.get(cause, _EXPLANATIONS[Shortfall.TOO_WIDE])

    def _fill(self, row: Floats, found: Outcome, errors: Floats, watch: Watch) -> None:
        """The cells of one scenario."""
        wanted = found.statuses != Status.SKIPPED
        try:
            changes = self._decode(row)
            net = self._model._replaced(changes)
            net._saturation.require_below_one()
        except UnstableError:
            found.statuses[wanted] = Status.OVERLOADED
            return
        except ModelError as error:
            is_routing = str(error).startswith("routing")
            found.statuses[wanted] = Status.INVALID_ROUTING if is_routing else Status.INVALID_PARAMETER
            return
        try:
            for cell, value, error_, cause in self._answers(net, np.argwhere(wanted).tolist(), watch):
                found.values[cell], errors[cell], found.causes[cell] = value, error_, cause
                found.statuses[cell] = (
                    Status.NOT_CONVERGED if math.isnan(value) else Status.INACCURATE if cause else Status.OK
                )
        except ModelError as error:
            is_unstable = isinstance(error, UnstableError)
            found.values[wanted] = errors[wanted] = np.nan
            found.statuses[wanted] = Status.OVERLOADED if is_unstable else Status.NOT_CONVERGED
            found.causes[wanted] = 0 if is_unstable else Obstacle.REFUSED

    def _answers(
        self, net: System, cells: Sequence[Sequence[int]], watch: Watch
    ) -> Iterator[tuple[tuple[int, int], float, float, int]]:
        """Each cell with its value, error and cause. The server's periods have a run apart, which skips no cycle."""
        lines = SimulatedLines(net)
        whose = Whose(net, lines, None if self._wanted.customer_class == EVERY else self._wanted.customer_class)
        runs: tuple[dict[tuple[int, int], Quantity], ...] = {}, {}
        for m, q in cells:
            metric, queue = self._wanted.metrics[m], self._wanted.queues[q]
            if metric.task == Task.LOAD:
                yield (m, q), net.load, 0.0, 0
            elif metric.task == Task.MOMENT and not metric.argument:
                yield (m, q), 1.0, 0.0, 0
            else:
                question = _question(metric, whose, None if queue == EVERY else queue)
                is_period = 1 << question.kind & PERIODS > 0
                if is_period and not has_periods(net, lines):
                    yield (m, q), math.nan, math.nan, Obstacle.NO_PERIODS
                elif question.owners:
                    runs[is_period][m, q] = question
                else:
                    yield (
                        ((m, q), 0.0, 0.0, 0) if metric.task == LOSS else ((m, q), math.nan, math.nan, Obstacle.NO_ONE)
                    )
        for asked in filter(None, runs):
            require_runnable(net, lines, self._precision.customers, is_a_cap=True)
            questions = list(asked.values())
            findings = run_to_precision(
                net, lines, questions, self._precision, counted=whose.lines(None), is_cancelled=lambda: watch.cancel[0]
            )
            for cell, estimate, shortfall in zip(asked, findings.estimates, findings.shortfalls, strict=True):
                yield cell, estimate.value, estimate.error if estimate.weight else math.nan, shortfall


def _question(metric: Metric, whose: Whose, queue: int | None) -> Quantity:
    if metric.task == LOSS:
        return whose.loss(queue)
    kind, x = Sample.SOJOURN if metric.served else _SAMPLES[metric.kind], metric.argument
    owners = whose.owners(kind, queue)
    if metric.task in _OF_MOMENTS:
        return Quantity(kind, owners, _OF_MOMENTS[metric.task], x)
    if metric.task in (Task.PPF, Task.ISF):
        return Quantity(kind, owners, Statistic.QUANTILE, x if metric.task == Task.PPF else 1 - x)
    bounds = (x - 1, x) if metric.is_mass else (x, math.inf) if metric.task == Task.SF else (-math.inf, x)
    return Quantity(kind, owners, Statistic.SHARE, *bounds)
