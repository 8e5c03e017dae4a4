"""The loop over scenarios. A *cell* is one metric of one queue."""

import math

from fastpoll_kernels.compiling.compiler import call, inline, kernel, routine
from fastpoll_kernels.compiling.records import Bytes, Floats, Ints, Record, length_of, offset, record_in
from fastpoll_kernels.evaluation.entry import estimate, in_heavy_traffic
from fastpoll_kernels.evaluation.little import by_little
from fastpoll_kernels.evaluation.records import Evaluation, Subject, start_variable
from fastpoll_kernels.inversion.entry import Stage
from fastpoll_kernels.inversion.linearisation import Linearisation, Technique
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum
from fastpoll_kernels.network.scenarios import Scenario, expand_changed, load_scenario
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Cause, Estimate, Task, is_inverted, is_of_moments
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, is_chosen, is_count

NO_QUEUE = -2  # is selected
_OF_SUM = length_of(SmoothSum)
NOTE_LENGTH = _OF_SUM + length_of(Linearisation)


class Metrics(Record):
    """What is asked of each scenario."""

    count: int
    order: Ints  # the metrics, with those of one variable together
    tasks: Ints
    kinds: Ints
    served: Ints
    arguments: Floats
    highest: Ints  # the highest moment that any metric needs of this one's variable
    by_little: Ints  # whether it is a mean that follows from the mean waits of all lines

    queue_count: int
    queues: Ints
    first_lines: Ints  # of each of those, and where its lines end
    end_lines: Ints


class Sweep(Record):
    scenario: Scenario
    metrics: Metrics
    evaluation: Evaluation
    of_queries: Subject
    of_journeys: Subject
    close_tail: int  # the addresses of these kernels, or 0 where they are not needed
    mean_waits: int
    closed: int

    # The rows from `first` up to `end` are computed. Cells whose status is SKIPPED stay as they are.
    first: int
    end: int
    columns: int
    x: Floats
    values: Floats
    statuses: Bytes
    causes: Bytes

    # If `linearises`, each cell of the last row leaves a note on how its derivatives can be found.
    linearises: int
    notes: Floats
    fourier: SmoothSum  # these two only lend their classes to the notes
    linear: Linearisation


@inline
def note_of(sweep: Sweep, cell: int) -> tuple[SmoothSum, Linearisation]:
    note = offset(sweep.notes, cell * NOTE_LENGTH)
    return record_in(note, sweep.fourier), record_in(offset(note, _OF_SUM), sweep.linear)


@routine
def select(query: Query, metrics: Metrics, m: int, q: int) -> bool:
    """Make a query that of a cell. Returns whether that is another variable than before."""
    wanted = (metrics.queues[q], metrics.kinds[m], metrics.served[m])
    if (query.queue, query.kind, query.served) == wanted:
        return False
    query.queue, query.kind, query.served = wanted
    query.other, query.is_new = query.queue, 1
    return True


@routine
def status_of(value: float, cause: int) -> int:
    if math.isnan(value):
        return Status.NOT_CONVERGED.value
    return Status.OK.value if cause == Cause.NONE else Status.INACCURATE.value


@routine
def _is_about_no_one(query: Query) -> bool:
    """Whether a time is asked of all customers, and there are none."""
    net = query.solution.net
    if query.queue != EVERY or is_count(query.kind):
        return False
    for line in range(net.lines):
        stays = query.kind == Kind.JOURNEY and net.open_ends[line] != net.starts[line + 1]
        if is_chosen(query, line) and query.solution.balance.entered[line] and not stays:
            return False
    return True


@routine
def _leave_note(sweep: Sweep, task: int, cell: int, value: float) -> None:
    evaluation, (fourier, linear) = sweep.evaluation, note_of(sweep, cell)
    if is_of_moments(task):
        fourier.level, fourier.allowance = evaluation.moments_level, evaluation.points.allowance
        fourier.coarsest, fourier.precision = evaluation.points.coarsest, evaluation.points.precision
    elif is_inverted(task):
        request = evaluation.request
        request.stage, request.task, request.value = Stage.LINEARISATION.value, task, value
        if call(evaluation.answer, request) != Status.OK:
            linear.method = Technique.FAILED.value


@routine
def _cell(sweep: Sweep, m: int, q: int) -> Estimate:
    evaluation, metrics, cell = sweep.evaluation, sweep.metrics, m * sweep.metrics.queue_count + q
    task, argument = metrics.tasks[m], metrics.arguments[m]
    if metrics.by_little[m]:
        mean = by_little(evaluation.query, metrics.first_lines[q], metrics.end_lines[q])
        if not (math.isnan(mean) and evaluation.subject.moments):
            cause = Cause.NO_CONVERGENCE if math.isnan(mean) else Cause.OVERFLOW if math.isinf(mean) else Cause.NONE
            return in_heavy_traffic(evaluation, Estimate(mean, 0.0, cause.value))
    if not sweep.closed and task != Task.LOAD:
        expand_changed(sweep.scenario)
        sweep.closed = call(sweep.close_tail, sweep.scenario.solution)
    if sweep.linearises and is_inverted(task):
        evaluation.request.fourier, evaluation.request.linear = note_of(sweep, cell)
        evaluation.request.linear.method = Technique.ZERO.value
    found = estimate(evaluation, task, argument)
    if sweep.linearises and not math.isnan(found.value) and argument >= 0:
        _leave_note(sweep, task, cell, found.value)
    return found


@routine
def _scenario(sweep: Sweep, s: int) -> int:
    evaluation, metrics, solution = sweep.evaluation, sweep.metrics, sweep.scenario.solution
    status = load_scenario(sweep.scenario, offset(sweep.x, s * sweep.columns), -1, 0.0).value
    if status == Status.OK and sweep.mean_waits:
        status = call(sweep.mean_waits, solution)
    evaluation.query.queue, sweep.closed = NO_QUEUE, 0
    for q in range(metrics.queue_count):
        for position in range(metrics.count):
            m = metrics.order[position]
            place = (s * metrics.count + m) * metrics.queue_count + q
            if sweep.statuses[place] == Status.SKIPPED:
                continue
            if select(evaluation.query, metrics, m, q):
                start_variable(evaluation)
                evaluation.subject = sweep.of_journeys if metrics.kinds[m] == Kind.JOURNEY else sweep.of_queries
                evaluation.highest = metrics.highest[m]
            sweep.values[place], sweep.causes[place] = math.nan, Cause.NONE.value
            if status != Status.OK or solution.scratch.cancel[0]:
                sweep.statuses[place] = Status.NOT_COMPUTED.value if status == Status.OK else status
            elif metrics.tasks[m] != Task.LOAD and _is_about_no_one(evaluation.query):
                sweep.statuses[place] = Status.INVALID_PARAMETER.value
            else:
                value, _, cause = _cell(sweep, m, q)
                sweep.values[place], sweep.statuses[place], sweep.causes[place] = value, status_of(value, cause), cause
    return status


@kernel
def run(sweep: Sweep) -> int:
    """Fill in `values`, `statuses` and `causes` by scenario, metric and queue."""
    for s in range(sweep.first, sweep.end):
        status = _scenario(sweep, s)
        if status == Status.NEEDS_MEMORY or sweep.scenario.solution.scratch.cancel[0]:
            return status
    return Status.OK.value
