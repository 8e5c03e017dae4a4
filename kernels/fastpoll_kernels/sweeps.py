"""The loop over scenarios: metrics, and their derivatives in the parameters.

The heavy kernels are called by address, so a sweep compiles only those that its metrics need.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import call, kernel, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalar, offset, start_of
from fastpoll_kernels.inversion.curves import FAR_TAIL, INPUT_ROUNDING
from fastpoll_kernels.inversion.entry import Request, Task
from fastpoll_kernels.inversion.points import Points
from fastpoll_kernels.network.scenarios import Scenario, clearance, expand_changed, load_scenario, step_size
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms.entry import variance
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, is_chosen

Table = NDArray[np.float64]
Statuses = NDArray[np.int8]

_OK, _INACCURATE, _NOT_CONVERGED = Status.OK.value, Status.INACCURATE.value, Status.NOT_CONVERGED.value
_NOTHING = -2  # no queue is selected
_ALARM = 1e-6  # the share by which the rounding of the parameters may change a result
_ON_A_JUMP = 1e-5  # a quantile whose tail misses its target by this share


class Statistic(IntEnum):
    """The metrics that follow from moments. The others are `Task`s of inversion."""

    MOMENT = -1
    VAR = -2
    STD = -3
    LITTLE = -4  # a mean, from the buffer occupancy equations


class Sweep(Record):
    scenario: Scenario
    query: Query
    whole: Points  # for moments
    request: Request
    alarm: float

    metrics: int
    order: Ints  # the metrics, with those of one variable together
    tasks: Ints
    kinds: Ints
    served: Ints
    arguments: Floats
    highest: Ints  # the highest moment that any metric needs of this one's variable
    queue_count: int
    queues: Ints
    first_lines: Ints  # of each of those, and where its lines end
    end_lines: Ints

    # The addresses of the kernels, or 0 for those that are not needed.
    close_tail: int
    mean_waits: int
    moments: int
    describe: int
    answer: int

    # For each metric and queue, what its derivative needs.
    times: Floats
    slopes: Floats
    tilts: Floats
    levels: Floats  # by how much a far tail tightens the aim

    # What is known of the present scenario and variable.
    closed: int
    moments_known: int
    surveyed: int


@routine
def _prepare(sweep: Sweep, row: Floats, seed: int, added: float) -> int:
    status = load_scenario(sweep.scenario, row, seed, added).value
    if status == _OK and sweep.mean_waits:
        status = call(sweep.mean_waits, sweep.scenario.solution)
    sweep.query.queue, sweep.closed = _NOTHING, 0
    return status


@routine
def _close(sweep: Sweep) -> None:
    if not sweep.closed:
        expand_changed(sweep.scenario)
        sweep.closed = call(sweep.close_tail, sweep.scenario.solution)


@routine
def _select(sweep: Sweep, m: int, q: int) -> None:
    query, wanted = sweep.query, (sweep.queues[q], sweep.kinds[m], sweep.served[m])
    if (query.queue, query.kind, query.served) != wanted:
        query.queue, query.kind, query.served = wanted
        query.other = query.queue
        sweep.moments_known = sweep.surveyed = 0


@routine
def _by_little(sweep: Sweep, q: int) -> Scalar:
    """A mean from those of the lines' waits, or NaN."""
    query, solution = sweep.query, sweep.scenario.solution
    total = flow = time = solution.balance.load * 0.0
    for line in range(sweep.first_lines[q], sweep.end_lines[q]):
        if is_chosen(query, line):
            time = solution.scratch.waits[line] + solution.net.times.mean[line] * (
                query.served or query.kind == Kind.ANY
            )
            if solution.balance.entered[line]:
                total, flow = total + time * solution.balance.flow[line], flow + solution.balance.flow[line]
    if query.kind == Kind.ANY:
        return total
    return total / flow if flow.real > 0 and (solution.net.general or query.queue == EVERY) else time


@routine
def _statistic(sweep: Sweep, m: int, q: int) -> Scalar:
    """A metric of the selected variable that follows from moments, or NaN."""
    query, task = sweep.query, sweep.tasks[m]
    if task == Statistic.LITTLE:
        mean = _by_little(sweep, q)
        if mean == mean or not sweep.moments:
            return mean
    if not sweep.moments_known:
        _close(sweep)
        query.order, query.moments[0] = sweep.highest[m], 1.0
        sweep.moments_known = call(sweep.moments, query, sweep.whole)
    if sweep.moments_known != _OK:
        return query.moments[0] * math.nan
    if task in (Statistic.MOMENT.value, Statistic.LITTLE.value):
        return query.moments[int(sweep.arguments[m])]
    spread = variance(query.moments[1], query.moments[2])
    return spread if task == Statistic.VAR else np.sqrt(spread)


@routine
def _ask(sweep: Sweep, outlined: Query, task: int, argument: float, tilt: float) -> tuple[float, float]:
    """A value of the selected variable by inversion, or NaN, and its error. `outlined` has no derivatives."""
    request = sweep.request
    if task <= Task.PDF and argument < 0:
        return 1.0 * (task == Task.SF and not request.job.derivative), 0.0
    if not sweep.surveyed:
        _close(sweep)
        call(sweep.describe, outlined, request.job.outline)
        request.task, sweep.surveyed = Task.SURVEY.value, 1
        call(sweep.answer, request)
    request.task, request.arguments[0], request.tilt = task, argument, tilt
    return (request.values[0] if call(sweep.answer, request) == _OK else math.nan), request.errors[0]


@routine
def _status(sweep: Sweep, value: float, error: float) -> int:
    if math.isnan(value):
        return _NOT_CONVERGED
    too_heavy = _ALARM * (1 - sweep.scenario.solution.balance.load.real) < INPUT_ROUNDING
    return _INACCURATE if error > sweep.alarm or too_heavy else _OK


@routine
def _note_slope(sweep: Sweep, task: int, cell: int, argument: float, value: float) -> None:
    """A quantile t has F(t) = q, so its derivative is that of the tail at t, over the density there."""
    request = sweep.request
    sweep.times[cell], sweep.slopes[cell], tail = argument, 1.0, value if task == Task.SF else 1.0
    sweep.tilts[cell] = request.tilt
    if task >= Task.PPF:
        tail = _ask(sweep, sweep.query, Task.SF.value, value, 0.0)[0]
        target, sweep.times[cell], sweep.tilts[cell] = (
            1 - argument if task == Task.PPF else argument,
            value,
            request.tilt,
        )
        if sweep.query.kind >= Kind.ANY or value == 0:
            sweep.slopes[cell] = math.inf
        elif abs(tail - target) > _ON_A_JUMP * target:  # there the theorem does not hold
            sweep.slopes[cell] = math.nan
        else:
            sweep.slopes[cell] = _ask(sweep, sweep.query, Task.PDF.value, value, 0.0)[0]
    sweep.levels[cell] = min(1.0, 0.1 * abs(tail) / FAR_TAIL + 1e-300)


@routine
def _evaluate(sweep: Sweep, row: Floats, values: Floats, statuses: Ints, for_derivatives: bool) -> int:
    """Fill in one scenario's cells, metric by metric."""
    status, solution = _prepare(sweep, row, -1, 0.0), sweep.scenario.solution
    for q in range(sweep.queue_count):
        for position in range(sweep.metrics):
            m = sweep.order[position]
            cell, task, error = m * sweep.queue_count + q, sweep.tasks[m], 0.0
            if status != _OK or solution.scratch.cancel[0]:
                values[cell], statuses[cell] = math.nan, status * (status != _OK)
                continue
            _select(sweep, m, q)
            if task < 0:
                value = _statistic(sweep, m, q)
                error = math.inf if math.isinf(value) else 0.0  # beyond the range of a double
            else:
                value, error = _ask(sweep, sweep.query, task, sweep.arguments[m], 0.0)
                value = 0.0 if value < 0 else 1.0 if value > 1 and task <= Task.SF else value
                if task == Task.PDF:
                    error /= max(1.0, value, 1 / solution.balance.unit)
                if for_derivatives and not math.isnan(value):
                    _note_slope(sweep, task, cell, sweep.arguments[m], value)
            values[cell], statuses[cell] = value, _status(sweep, value, error)
    return status


@kernel
def run(sweep: Sweep, x: Table, values: Table, statuses: Statuses) -> int:
    """`values[s, m, q]` and their statuses, for the rows `x[s]`."""
    cells = sweep.metrics * sweep.queue_count
    for s in range(len(x)):
        row, first = offset(start_of(x), s * x.shape[1]), s * cells
        status = _evaluate(sweep, row, offset(start_of(values), first), offset(start_of(statuses), first), False)
        if status == Status.NEEDS_MEMORY.value or sweep.scenario.solution.scratch.cancel[0]:
            return status
    return _OK


@routine
def _derivative(sweep: Sweep, twin: Sweep, m: int, q: int, from_zero: bool) -> tuple[float, float]:
    """A parameter that leaves 0 may bring a heavier tail with it, for which the value's tilt is too large."""
    task, cell = sweep.tasks[m], m * sweep.queue_count + q
    _select(twin, m, q)
    if task < 0:
        return _statistic(twin, m, q).imag / STEP, 0.0
    if sweep.slopes[cell] == math.inf:
        return 0.0, 0.0
    _select(sweep, m, q)
    tilt, level = 0.0 if from_zero else sweep.tilts[cell], sweep.levels[cell]
    twin.request.aim = sweep.request.aim * level
    change, error = _ask(twin, sweep.query, Task.SF.value if task >= Task.PPF else task, sweep.times[cell], tilt)
    return change / sweep.slopes[cell], error / min(1.0, 10 * level) if task >= Task.PPF else error


@kernel
def differentiate(sweep: Sweep, twin: Sweep, x: Table, values: Table, statuses: Statuses, jacobian: Table) -> int:
    """As `run`, and `jacobian[s, m, q, p]` by forward differentiation. `twin` is the same sweep on complex scalars."""
    cells = sweep.metrics * sweep.queue_count
    for s in range(len(x)):
        row, found = offset(start_of(x), s * x.shape[1]), offset(start_of(statuses), s * cells)
        status = _evaluate(sweep, row, offset(start_of(values), s * cells), found, True)
        for p in range(x.shape[1] * (status == _OK)):
            added = clearance(sweep.scenario, row, p)
            status = _prepare(twin, row, p, added)
            if status == Status.NEEDS_MEMORY.value or sweep.scenario.solution.scratch.cancel[0]:
                return status
            for q in range(sweep.queue_count):
                for position in range(sweep.metrics):
                    m = sweep.order[position]
                    cell, change, error = m * sweep.queue_count + q, math.nan, 0.0
                    if status == _OK and found[cell] != _NOT_CONVERGED:
                        change, error = _derivative(sweep, twin, m, q, row[p] == 0)
                        error *= (row[p] + added) ** -1 if added else 1.0
                        if added and sweep.tasks[m] == Statistic.STD and values[s, m, q] == 0 and change != 0:
                            error = math.inf  # it may rise as a square root, whose slope at 0 is infinite
                    jacobian[s, m, q, p] = change / step_size(row[p] + added)
                    found[cell] = max(found[cell], _status(sweep, change, error))
        if status == Status.NEEDS_MEMORY.value:
            return status
    return _OK
