"""The loop over scenarios: metrics, and their derivatives in the parameters.

The heavy kernels are called by address, so a sweep compiles only those that its metrics need.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from fastpoll_kernels.compiling.compiler import call, kernel, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Floats, Ints, Record, offset, start_of
from fastpoll_kernels.inversion.curves import INPUT_ROUNDING
from fastpoll_kernels.inversion.entry import Request, Task
from fastpoll_kernels.inversion.tails import TILTED_SLACK
from fastpoll_kernels.net import Kind, Query
from fastpoll_kernels.scenarios import Scenario, clearance, expand_changed, load_scenario, step_size
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms import variance

_OK, _INACCURATE, _NOT_CONVERGED = Status.OK.value, Status.INACCURATE.value, Status.NOT_CONVERGED.value


class Statistic(IntEnum):
    """The metrics that follow from moments. The others are `Task`s of inversion."""

    MOMENT = -1
    VAR = -2
    STD = -3
    LITTLE = -4  # a mean, from the buffer occupancy equations


class Sweep(Record):
    scenario: Scenario
    query: Query
    request: Request
    alarm: float
    cancel: Ints

    metrics: int
    order: Ints  # the metrics, with those of one variable together
    tasks: Ints
    kinds: Ints
    served: Ints
    arguments: Floats
    highest: Ints  # the highest moment that any metric needs of this one's variable
    queue_count: int
    queues: Ints

    # The addresses of the kernels, or 0 for those that are not needed.
    close_tail: int
    mean_waits: int
    moments: int
    answer: int

    # For each metric and queue, what its derivative needs.
    times: Floats
    slopes: Floats
    tilts: Floats
    levels: Floats  # by how much a far tail tightens the aim

    moments_known: int
    surveyed: int


@routine
def _prepare(sweep: Sweep, row: Any, seed: int, added: float) -> int:
    status = load_scenario(sweep.scenario, row, seed, added).value
    if status == _OK and sweep.mean_waits:
        status = call(sweep.mean_waits, sweep.scenario.net)
    if status == _OK and sweep.close_tail:
        expand_changed(sweep.scenario)
        status = call(sweep.close_tail, sweep.scenario.net)
    sweep.query.queue = -1
    return status


@routine
def _select(sweep: Sweep, m: int, queue: int) -> None:
    query = sweep.query
    if (query.queue, query.kind, query.served) != (queue, sweep.kinds[m], sweep.served[m]):
        query.queue, query.kind, query.served = queue, sweep.kinds[m], sweep.served[m]
        sweep.moments_known = sweep.surveyed = 0


@routine
def _statistic(sweep: Sweep, m: int) -> Any:
    """A metric of the selected variable that follows from moments, or NaN."""
    query, net, task = sweep.query, sweep.scenario.net, sweep.tasks[m]
    if task == Statistic.LITTLE:
        time = net.waits[query.queue] + net.mean[query.queue] * (query.served or query.kind == Kind.ANY)
        return time * net.flow[query.queue] if query.kind == Kind.ANY else time
    if not sweep.moments_known:
        query.count, query.moments[0] = sweep.highest[m], 1.0
        sweep.moments_known = call(sweep.moments, query)
    if sweep.moments_known != _OK:
        return net.load * math.nan
    if task == Statistic.MOMENT:
        return query.moments[int(sweep.arguments[m])]
    spread = variance(query.moments[1], query.moments[2])
    return spread if task == Statistic.VAR else np.sqrt(spread)


@routine
def _ask(sweep: Sweep, task: int, argument: float, tilt: float) -> tuple[float, float]:
    """A value of the selected variable by inversion, or NaN, and its error."""
    request = sweep.request
    if task <= Task.PDF and argument < 0:
        return 1.0 * (task == Task.SF and not request.job.derivative), 0.0
    if not sweep.surveyed:
        request.task, sweep.surveyed = Task.SURVEY.value, 1
        call(sweep.answer, request)
    request.task, request.arguments[0], request.job.tilt = task, argument, tilt
    return (request.values[0] if call(sweep.answer, request) == _OK else math.nan), request.errors[0]


@routine
def _status(sweep: Sweep, value: float, error: float) -> int:
    if math.isnan(value):
        return _NOT_CONVERGED
    return _INACCURATE if error > sweep.alarm or 1e-6 * (1 - sweep.scenario.net.load.real) < INPUT_ROUNDING else _OK


@routine
def _note_slope(sweep: Sweep, task: int, cell: int, argument: float, value: float) -> None:
    """A quantile t has F(t) = q, so its derivative is that of the tail at t, over the density there."""
    sweep.times[cell], sweep.slopes[cell], tail = argument, 1.0, value if task == Task.SF else 1.0
    if task >= Task.PPF:
        tail = _ask(sweep, Task.SF.value, value, 0.0)[0]
        target, tilt = 1 - argument if task == Task.PPF else argument, sweep.request.job.tilt
        if sweep.query.kind >= Kind.ANY or value == 0:
            sweep.slopes[cell] = math.inf
        elif abs(tail - target) > 1e-5 * target:  # on a jump, the theorem does not hold
            sweep.slopes[cell] = math.nan
        else:
            sweep.slopes[cell] = _ask(sweep, Task.PDF.value, value, 0.0)[0]
        sweep.times[cell], sweep.request.job.tilt = value, tilt
    sweep.tilts[cell], sweep.levels[cell] = sweep.request.job.tilt, min(1.0, 100 * abs(tail) + 1e-300)


@routine
def _evaluate(sweep: Sweep, row: Any, values: Any, statuses: Any, for_derivatives: bool) -> int:
    """Fill in one scenario's cells, metric by metric."""
    status = _prepare(sweep, row, -1, 0.0)
    for q in range(sweep.queue_count):
        for position in range(sweep.metrics):
            m = sweep.order[position]
            cell, task, error = m * sweep.queue_count + q, sweep.tasks[m], 0.0
            if status != _OK or sweep.cancel[0]:
                values[cell], statuses[cell] = math.nan, status * (status != _OK)
                continue
            _select(sweep, m, sweep.queues[q])
            if task < 0:
                value = _statistic(sweep, m)
                error = math.inf if math.isinf(value) else 0.0  # beyond the range of a double
            else:
                value, error = _ask(sweep, task, sweep.arguments[m], 0.0)
                value = 0.0 if value < 0 else 1.0 if value > 1 and task <= Task.SF else value
                if task == Task.PDF:
                    error /= max(1.0, value, 1 / sweep.scenario.net.unit)
                if for_derivatives and not math.isnan(value):
                    _note_slope(sweep, task, cell, sweep.arguments[m], value)
            values[cell], statuses[cell] = value, _status(sweep, value, error)
    return status


@kernel
def run(sweep: Sweep, x: Any, values: Any, statuses: Any) -> int:
    """`values[s, m, q]` and their statuses, for the rows `x[s]`."""
    cells = sweep.metrics * sweep.queue_count
    for s in range(len(x)):
        row, first = offset(start_of(x), s * x.shape[1]), s * cells
        status = _evaluate(sweep, row, offset(start_of(values), first), offset(start_of(statuses), first), False)
        if status == Status.NEEDS_ROOM.value or sweep.cancel[0]:
            return status
    return _OK


@routine
def _derivative(sweep: Sweep, twin: Sweep, m: int, cell: int, from_zero: bool) -> tuple[float, float]:
    """A parameter that leaves 0 may bring a heavier tail with it, for which the value's tilt is too large."""
    task = sweep.tasks[m]
    if task < 0:
        return _statistic(twin, m).imag / STEP, 0.0
    if sweep.slopes[cell] == math.inf:
        return 0.0, 0.0
    tilt, level, aim = 0.0 if from_zero else sweep.tilts[cell], sweep.levels[cell], twin.request.aim
    twin.scenario.net.slack, twin.request.aim = TILTED_SLACK if tilt > 0 else 1.0, aim * level
    change, error = _ask(twin, Task.SF.value if task >= Task.PPF else task, sweep.times[cell], tilt)
    twin.scenario.net.slack, twin.request.aim = 1.0, aim
    return change / sweep.slopes[cell], error / min(1.0, 10 * level) if task >= Task.PPF else error


@kernel
def differentiate(sweep: Sweep, twin: Sweep, x: Any, values: Any, statuses: Any, jacobian: Any) -> int:
    """As `run`, and `jacobian[s, m, q, p]` by forward differentiation. `twin` is the same sweep on complex scalars."""
    cells = sweep.metrics * sweep.queue_count
    for s in range(len(x)):
        row, found = offset(start_of(x), s * x.shape[1]), offset(start_of(statuses), s * cells)
        status = _evaluate(sweep, row, offset(start_of(values), s * cells), found, True)
        for p in range(x.shape[1] * (status == _OK)):
            added = clearance(sweep.scenario, row, p)
            status = _prepare(twin, row, p, added)
            for q in range(sweep.queue_count * (status != Status.NEEDS_ROOM.value)):
                for position in range(sweep.metrics):
                    m = sweep.order[position]
                    cell, change, error = m * sweep.queue_count + q, math.nan, 0.0
                    if status == _OK and found[cell] != _NOT_CONVERGED:
                        _select(twin, m, sweep.queues[q])
                        change, error = _derivative(sweep, twin, m, cell, row[p] == 0)
                        error *= (row[p] + added) ** -1 if added else 1.0
                        if added and sweep.tasks[m] == Statistic.STD and values[s, m, q] == 0 and change != 0:
                            error = math.inf  # it may rise as a square root, whose slope at 0 is infinite
                    jacobian[s, m, q, p] = change / step_size(row[p] + added)
                    found[cell] = max(found[cell], _status(sweep, change, error))
            if status == Status.NEEDS_ROOM.value:
                break
        if status == Status.NEEDS_ROOM.value:
            return status
    return _OK
