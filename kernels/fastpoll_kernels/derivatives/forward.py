"""Forward mode: one pass through the set-up and the transforms for each parameter, by the complex step."""

import math

from fastpoll_kernels.compiling.compiler import call, kernel, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Floats, offset
from fastpoll_kernels.derivatives.cells import (
    Carrier,
    Todo,
    carried_block,
    carried_statistic,
    close,
    evaluate_row,
    load_carrier,
    opens_paths,
    report,
    turn_to,
)
from fastpoll_kernels.evaluation.entry import cause_in_inversion
from fastpoll_kernels.evaluation.sweeps import Sweep, note_of, select
from fastpoll_kernels.inversion.curves.values import FAR_TAIL
from fastpoll_kernels.inversion.entry import Stage
from fastpoll_kernels.inversion.linearisation import Technique
from fastpoll_kernels.network.offsets import offset_from_limit
from fastpoll_kernels.network.scenarios import step_size
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.tasks import Cause, Effort, Task, is_inverted, is_quantile
from fastpoll_kernels.transforms.query import Kind

_TAIL_MARGIN = 0.1  # the target of a far tail's derivative is lower than in proportion to the tail, by this factor


@routine
def _by_sum(sweep: Sweep, carrier: Carrier, cell: int) -> float:
    (fourier, linear), total = note_of(sweep, cell), 0.0
    for k in range(0, fourier.count, WIDTH):
        weights, converged = carried_block(carrier, fourier, linear.time, k)
        if not converged:
            return math.nan
        total += fn.total(fn.read(carrier.block, 0) * weights)[0]
    return total * linear.scale


@routine
def _by_inversion(sweep: Sweep, carrier: Carrier, m: int, q: int, from_zero: bool) -> tuple[float, float]:
    """Invert the transform's derivative as the law itself would be. Returns also the error over the one allowed.

    A parameter that leaves 0 may bring a heavier tail with it, for which the value's tilt is too large.
    """
    evaluation, linear = sweep.evaluation, note_of(sweep, m * sweep.metrics.queue_count + q)[1]
    request, job = evaluation.request, evaluation.request.job
    select(evaluation.query, sweep.metrics, m, q)
    subject = sweep.of_journeys if sweep.metrics.kinds[m] == Kind.JOURNEY else sweep.of_queries
    call(subject.describe, subject.record, job.law)
    job.transform, job.subject, request.is_new = carrier.subject.transform, carrier.subject.record, 1
    request.stage, request.task, request.argument, request.level = Stage.DERIVATIVE.value, linear.task, linear.time, 0
    request.tolerance, request.tilt = evaluation.tolerance, 0.0 if from_zero else linear.tilt
    request.tighter = min(1.0, _TAIL_MARGIN * linear.tail / FAR_TAIL + 1e-300)
    if call(evaluation.answer, request) != Status.OK:
        return math.nan, 0.0
    allowed = request.tolerance.tol * (min(1.0, linear.tail / FAR_TAIL) if is_quantile(sweep.metrics.tasks[m]) else 1.0)
    return request.value * linear.task_scale, request.error / allowed


@routine
def _of_inverted(sweep: Sweep, carrier: Carrier, m: int, q: int, x: float, added: float) -> tuple[float, Cause]:
    cell = m * sweep.metrics.queue_count + q
    (fourier, linear), smooth = note_of(sweep, cell), sweep.evaluation.tolerance.effort == Effort.SMOOTH
    if linear.method == Technique.ZERO:
        return 0.0, Cause.NONE
    if linear.method == Technique.ON_A_JUMP or linear.method == Technique.FAILED:
        return math.nan, Cause.ON_A_JUMP if linear.method == Technique.ON_A_JUMP else Cause.NO_CONVERGENCE
    if linear.method == Technique.ONE_BY_ONE or (linear.method == Technique.RESOLVED and x == 0 and not smooth):
        change, excess = _by_inversion(sweep, carrier, m, q, x == 0)
        if excess <= (x + added if added else 1.0):
            return change, Cause.NONE
        if linear.method == Technique.RESOLVED or fourier.count == 0 or linear.is_vague:
            return change, Cause.NEAR_A_LIMIT if added else cause_in_inversion(sweep.evaluation)
    return _by_sum(sweep, carrier, cell), Cause.NONE


@routine
def _column(sweep: Sweep, carrier: Carrier, s: int, row: Floats, p: int) -> int:
    metrics, status = sweep.metrics, Status.NOT_COMPUTED.value
    added, opens = offset_from_limit(sweep.scenario, row, p), opens_paths(sweep, row, p)
    for q in range(metrics.queue_count):
        known = False
        for position in range(metrics.count):
            m = metrics.order[position]
            place, task = (s * metrics.count + m) * metrics.queue_count + q, metrics.tasks[m]
            entry = place * sweep.columns + p
            if carrier.todo[entry] != Todo.THROUGH_KERNELS:
                continue
            if opens and metrics.kinds[m] == Kind.JOURNEY:
                carrier.todo[entry] = _steps_for(sweep, m, q).value
                continue
            if status == Status.NOT_COMPUTED:
                status = load_carrier(carrier, row, p, added)
            if status == Status.NEEDS_MEMORY or sweep.scenario.solution.scratch.cancel[0]:
                return status
            change, cause = math.nan, Cause.AT_A_BOUND
            if status == Status.OK:
                close(carrier)
                known = not turn_to(sweep, carrier, m, q) and known
                if is_inverted(task):
                    change, cause = _of_inverted(sweep, carrier, m, q, row[p], added)
                else:
                    change, known = carried_statistic(sweep, carrier, m, known).imag / STEP, known or task != Task.LOAD
                    rises = added > 0 and task == Task.STD and sweep.values[place] == 0 and change != 0
                    cause = Cause.SQUARE_ROOT if rises else Cause.NONE
            carrier.jacobian[entry], carrier.todo[entry] = change / step_size(row[p] + added), Todo.NOTHING.value
            report(sweep, place, change, cause.value)
    return status


@routine
def _steps_for(sweep: Sweep, m: int, q: int) -> Todo:
    """Merging does not change a mean. Other results keep their digits only where there are no routes and no jumps."""
    metrics, linear = sweep.metrics, note_of(sweep, m * sweep.metrics.queue_count + q)[1]
    if metrics.tasks[m] == Task.MOMENT and metrics.arguments[m] <= 1:
        return Todo.SMALL_STEPS
    net = sweep.scenario.solution.net
    exact = net.starts[net.lines] == 0 and (not is_inverted(metrics.tasks[m]) or linear.method == Technique.RESOLVED)
    return Todo.SMALL_STEPS if exact else Todo.LARGE_STEPS


@kernel
def differentiate(sweep: Sweep, carrier: Carrier) -> int:
    """Fill in the sweep's values, and the derivatives that are to be done through the kernels."""
    for s in range(carrier.rows):
        status = evaluate_row(sweep, carrier, s)
        for p in range(sweep.columns):
            if status == Status.NEEDS_MEMORY or sweep.scenario.solution.scratch.cancel[0]:
                return status
            carrier.progress[DONE], carrier.progress[TOTAL] = s * sweep.columns + p, carrier.rows * sweep.columns
            status = _column(sweep, carrier, s, offset(sweep.x, s * sweep.columns), p)
        if status == Status.NEEDS_MEMORY:
            return status
    return Status.OK.value
