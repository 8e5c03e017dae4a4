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
from fastpoll_kernels.inversion.curves.fits import FEW_DIGITS
from fastpoll_kernels.inversion.curves.values import FAR_TAIL, INPUT_ROUNDING
from fastpoll_kernels.inversion.entry import Request, Task
from fastpoll_kernels.inversion.points import Level, Points
from fastpoll_kernels.inversion.refinement import MERGED_ERROR, remaining_error
from fastpoll_kernels.journeys.journey import LEVELS, Journey
from fastpoll_kernels.network.scenarios import Scenario, expand_changed, load_scenario, offset_from_limit, step_size
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.transforms.describing.variances import loses_variance, variance
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, entering, is_chosen

Table = NDArray[np.float64]
Statuses = NDArray[np.int8]

_OK, _INACCURATE, _NOT_CONVERGED = Status.OK.value, Status.INACCURATE.value, Status.NOT_CONVERGED.value
_SKIPPED = Status.SKIPPED.value
_NOTHING = -2  # no queue is selected
_ALARM = 1e-6  # the share by which the rounding of the parameters may change a result
# For a trend: the aims in probability and in time, the most nodes, and the share of a value that its error may be.
_TREND_AIM, _TREND_RTOL, _TREND_NODES, _TREND_ALARM = 1e-6, 3e-3, 3072, 0.1
_TAIL_MARGIN = 0.1  # a far tail's derivative aims lower than in proportion to the tail, by this factor
_ON_A_JUMP = 1e-5  # a quantile whose tail misses its target by this share


class Statistic(IntEnum):
    """The metrics that follow from moments. The others are `Task`s of inversion."""

    MOMENT = -1
    VAR = -2
    STD = -3
    LITTLE = -4  # a mean, from the buffer occupancy equations
    LOAD = -5


class Purpose(IntEnum):
    """What inverted values are for."""

    SMOOTH = 0  # they follow the parameters smoothly, as an optimizer needs
    QUICK = 1  # they are no more precise than their aim
    TREND = 2  # they need three digits
    SORTING = 3  # they are replaced by `trends.need_of_trend`


class Sweep(Record):
    scenario: Scenario
    query: Query
    journey: Journey  # for times in the system. It shares the query
    whole: Points  # for moments
    request: Request
    purpose: int
    aims: Floats  # for an exact transform, and for one with levels
    alarms: Floats
    rtol: float
    progress: Ints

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
    answer: int
    # The same for a query and for a journey, with the addresses of the records that they take.
    transforms: Ints
    moments: Ints
    describes: Ints
    subjects: Ints

    # For each metric and queue, what its derivative needs.
    times: Floats
    slopes: Floats
    tilts: Floats
    levels: Floats  # by how much a far tail tightens the aim

    # What is known of the present scenario and variable.
    closed: int
    moments_known: int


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
        sweep.moments_known = 0
        if sweep.answer:
            sweep.request.surveyed = 0
        if query.kind == Kind.JOURNEY:
            sweep.journey.levels = 0


@routine
def _by_little(sweep: Sweep, q: int) -> Scalar:
    """A mean from those of the lines' waits, or NaN."""
    query, solution = sweep.query, sweep.scenario.solution
    net, balance, served = solution.net, solution.balance, query.served or query.kind != Kind.WAIT
    total = flow = time = arriving = balance.load * 0.0
    for line in range(sweep.first_lines[q], sweep.end_lines[q]):
        stays = net.general and net.open_ends[line] != net.starts[line + 1]
        if is_chosen(query, line) and not (stays and query.kind == Kind.JOURNEY):
            time = solution.scratch.waits[line] + net.times.mean[line] * served
            if query.kind == Kind.JOURNEY:
                arriving += entering(net, balance, line)
            if balance.entered[line]:
                total, flow = total + time * balance.flow[line], flow + balance.flow[line]
    if query.kind == Kind.JOURNEY:
        return total / arriving if query.queue == EVERY else total * math.nan
    if query.kind == Kind.ANY:
        return total
    return total / flow if flow.real > 0 and (net.general or query.queue == EVERY) else time


@routine
def _find_moments(sweep: Sweep, order: int) -> int:
    """Those of the selected variable, from as many levels as they take. Returns their status."""
    query, points, k = sweep.query, sweep.whole, int(sweep.query.kind == Kind.JOURNEY)
    _close(sweep)
    query.order, query.moments[0], last, change = order, 1.0, math.nan, math.inf
    for level in range(LEVELS):
        points.level, points.found = level, Level.EXACT.value
        for count in range(1 - k, 2):  # a call without points finds out if the level exists
            points.count = count
            status = call(sweep.moments[k], sweep.subjects[k], points) if points.found != Level.MISSING else _OK
        if points.found == Level.MISSING:
            break
        if status != _OK or points.found == Level.EXACT or order == 1:  # merging does not change the mean
            return status
        highest, last_change = query.moments[order].real, change
        change, last = abs(highest / last - 1) if level else math.inf, highest
        if remaining_error(change, last_change) <= MERGED_ERROR:
            return _OK
    return _INACCURATE if last == last else _NOT_CONVERGED


@routine
def _statistic(sweep: Sweep, m: int, q: int) -> tuple[Scalar, float]:
    """A metric of the selected variable that follows from moments, or NaN; and ∞ if it is inaccurate."""
    query, task = sweep.query, sweep.tasks[m]
    if task == Statistic.LOAD:
        return query.solution.balance.load, 0.0
    if task == Statistic.LITTLE:
        mean = _by_little(sweep, q)
        if mean == mean or not sweep.moments[int(query.kind == Kind.JOURNEY)]:
            return mean, 0.0
    if not sweep.moments_known:
        sweep.moments_known = _find_moments(sweep, sweep.highest[m])
    if sweep.moments_known == _NOT_CONVERGED:
        return query.moments[0] * math.nan, 0.0
    error = math.inf if sweep.moments_known == _INACCURATE else 0.0
    if task in (Statistic.MOMENT.value, Statistic.LITTLE.value):
        return query.moments[int(sweep.arguments[m])], error
    spread = variance(query.moments[1], query.moments[2])
    error = math.inf if loses_variance(query, query.moments[1].real, query.moments[2].real) else error
    return (spread if task == Statistic.VAR else np.sqrt(spread)), error


@routine
def _ask(sweep: Sweep, original: Sweep, task: int, argument: float, tilt: float, tighter: float) -> tuple[float, float]:
    """A value of the selected variable by inversion, or NaN, and its error over the one allowed.

    `original` is the same sweep without derivatives, and the aim is multiplied by `tighter`.
    """
    request, job, k = sweep.request, sweep.request.job, int(sweep.query.kind == Kind.JOURNEY)
    if task <= Task.PDF and argument < 0:
        return 1.0 * (task == Task.SF and not job.derivative), 0.0
    if not request.surveyed:
        _close(sweep)
        call(sweep.describes[k], original.subjects[k], job.law)
        job.transform, job.subject = sweep.transforms[k], sweep.subjects[k]
    merges, most_nodes = job.law.has_levels, job.most_nodes
    request.aim, request.alarm, request.rtol = sweep.aims[merges] * tighter, sweep.alarms[merges], sweep.rtol
    coarse = sweep.purpose >= Purpose.TREND and task != Task.TREND
    if coarse:
        request.aim, request.rtol, job.most_nodes = _TREND_AIM, _TREND_RTOL, min(most_nodes, _TREND_NODES)
        request.alarm = max(request.alarm, _TREND_AIM)
    request.task, request.arguments[0], request.tilt = task, argument, tilt
    request.quick = sweep.purpose != Purpose.SMOOTH
    value = request.values[0] if call(sweep.answer, request) == _OK else math.nan
    error, job.most_nodes = request.errors[0] / request.alarm, most_nodes
    if task == Task.PPF or task == Task.ISF:
        return value, error * (not request.spreads[0] <= request.rtol * value)
    return value, min(error, request.errors[0] / (_TREND_ALARM * abs(value))) if coarse else error


@routine
def _status(sweep: Sweep, value: float, error: float) -> int:
    """`error` is relative to the one allowed."""
    if math.isnan(value):
        return _NOT_CONVERGED
    too_heavy = _ALARM * (1 - sweep.scenario.solution.balance.load.real) < INPUT_ROUNDING
    return _INACCURATE if error > 1 or too_heavy else _OK


@routine
def _is_about_no_one(sweep: Sweep) -> bool:
    """Whether a time is asked of all customers, and there are none."""
    query, nobody = sweep.query, sweep.query.queue == EVERY and sweep.query.kind < Kind.ANY
    for line in range(query.solution.net.lines * nobody):
        stays = query.kind == Kind.JOURNEY and query.solution.net.open_ends[line] != query.solution.net.starts[line + 1]
        nobody &= stays or not (is_chosen(query, line) and query.solution.balance.entered[line])
    return nobody


@routine
def _note_slope(sweep: Sweep, task: int, cell: int, argument: float, value: float) -> None:
    """A quantile t has F(t) = q, so its derivative is that of the tail at t, over the density there."""
    request = sweep.request
    sweep.times[cell], sweep.slopes[cell], tail = argument, 1.0, value if task == Task.SF else 1.0
    sweep.tilts[cell] = request.tilt
    if task >= Task.PPF:
        tail = _ask(sweep, sweep, Task.SF.value, value, 0.0, 1.0)[0]
        target = 1 - argument if task == Task.PPF else argument
        sweep.times[cell], sweep.tilts[cell] = value, request.tilt
        if sweep.query.kind >= Kind.ANY or value == 0:
            sweep.slopes[cell] = math.inf
        elif abs(tail - target) > _ON_A_JUMP * target:  # there the theorem does not hold
            sweep.slopes[cell] = math.nan
        else:
            sweep.slopes[cell] = _ask(sweep, sweep, Task.PDF.value, value, 0.0, 1.0)[0]
    sweep.levels[cell] = min(1.0, _TAIL_MARGIN * abs(tail) / FAR_TAIL + 1e-300)


@routine
def _evaluate(sweep: Sweep, row: Floats, values: Floats, statuses: Ints, for_derivatives: bool) -> int:
    """Fill in one scenario's cells, metric by metric."""
    status, solution = _prepare(sweep, row, -1, 0.0), sweep.scenario.solution
    for q in range(sweep.queue_count):
        for position in range(sweep.metrics):
            m = sweep.order[position]
            cell, task, error = m * sweep.queue_count + q, sweep.tasks[m], 0.0
            if statuses[cell] == _SKIPPED:
                continue
            if status != _OK or solution.scratch.cancel[0]:
                values[cell], statuses[cell] = math.nan, status * (status != _OK)
                continue
            _select(sweep, m, q)
            if task != Statistic.LOAD and _is_about_no_one(sweep):
                values[cell], statuses[cell] = math.nan, Status.INVALID_PARAMETER.value
                continue
            if task < 0:
                value, error = _statistic(sweep, m, q)
                error = math.inf if math.isinf(value) else error  # beyond the range of a double
            else:
                value = 0.0
                if sweep.purpose != Purpose.SORTING or task > Task.PDF:
                    value, error = _ask(sweep, sweep, task, sweep.arguments[m], 0.0, 1.0)
                if sweep.purpose == Purpose.SORTING:
                    t = sweep.arguments[m] if task <= Task.PDF else value
                    value, error = _ask(sweep, sweep, Task.TREND.value, t, 0.0, 1.0)
                value = 0.0 if value < 0 else 1.0 if value > 1 and task <= Task.SF else value
                if task == Task.PDF:
                    error /= max(1.0, value, 1 / solution.balance.unit)
                if task == Task.SF and sweep.request.job.law.fitted and sweep.arguments[m] >= 0:
                    error *= max(1.0, sweep.request.alarm / (FEW_DIGITS * value + 1e-300))
                if for_derivatives and not math.isnan(value):
                    _note_slope(sweep, task, cell, sweep.arguments[m], value)
            values[cell], statuses[cell] = value, _status(sweep, value, error)
    return status


@kernel
def run(sweep: Sweep, x: Table, values: Table, statuses: Statuses) -> int:
    """`values[s, m, q]` and their statuses, for the rows `x[s]`. Cells whose status is SKIPPED stay as they are."""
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
        value, error = _statistic(twin, m, q)
        return value.imag / STEP, error
    if sweep.slopes[cell] == math.inf:
        return 0.0, 0.0
    _select(sweep, m, q)
    tilt, level = 0.0 if from_zero else sweep.tilts[cell], sweep.levels[cell]
    change, error = _ask(twin, sweep, Task.SF.value if task >= Task.PPF else task, sweep.times[cell], tilt, level)
    return change / sweep.slopes[cell], error / min(1.0, 10 * level) if task >= Task.PPF else error


@kernel
def differentiate(sweep: Sweep, twin: Sweep, x: Table, values: Table, statuses: Statuses, jacobian: Table) -> int:
    """As `run`, and `jacobian[s, m, q, p]` by forward differentiation. `twin` is the same sweep on complex scalars."""
    cells = sweep.metrics * sweep.queue_count
    for s in range(len(x)):
        row, found = offset(start_of(x), s * x.shape[1]), offset(start_of(statuses), s * cells)
        status = _evaluate(sweep, row, offset(start_of(values), s * cells), found, True)
        for p in range(x.shape[1] * (status == _OK)):
            sweep.progress[DONE], sweep.progress[TOTAL] = s * x.shape[1] + p, x.size
            added = offset_from_limit(sweep.scenario, row, p)
            status = _prepare(twin, row, p, added)
            if status == Status.NEEDS_MEMORY.value or sweep.scenario.solution.scratch.cancel[0]:
                return status
            for q in range(sweep.queue_count):
                for position in range(sweep.metrics):
                    m = sweep.order[position]
                    cell, change, error = m * sweep.queue_count + q, math.nan, 0.0
                    if status == _OK and 0 <= found[cell] <= _INACCURATE:
                        change, error = _derivative(sweep, twin, m, q, row[p] == 0)
                        error *= (row[p] + added) ** -1 if added else 1.0
                        if added and sweep.tasks[m] == Statistic.STD and values[s, m, q] == 0 and change != 0:
                            error = math.inf  # it may rise as a square root, whose slope at 0 is infinite
                    jacobian[s, m, q, p] = change / step_size(row[p] + added)
                    if 0 <= found[cell] <= _INACCURATE:
                        found[cell] = max(found[cell], _status(sweep, change, error))
        if status == Status.NEEDS_MEMORY.value:
            return status
    return _OK
