"""What forward and reverse mode share: the same network on numbers that carry derivatives, and the cells to do."""

import math
from enum import IntEnum

from fastpoll_kernels.compiling.compiler import call, inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Bytes, Complexes, Floats, Ints, Record, Scalar
from fastpoll_kernels.evaluation.records import Subject
from fastpoll_kernels.evaluation.statistics import from_moments
from fastpoll_kernels.evaluation.sweeps import NO_QUEUE, Sweep, note_of, select, status_of
from fastpoll_kernels.inversion.linearisation import Technique
from fastpoll_kernels.inversion.points import Mass, Part, Points
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum, node_weights
from fastpoll_kernels.network.scenarios import Change, Scenario, expand_changed, load_scenario
from fastpoll_kernels.network.traffic import leaving
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Cause, Task, is_inverted
from fastpoll_kernels.transforms.query import Kind, Query


class Todo(IntEnum):
    """What is left to do for one derivative."""

    NOTHING = 0
    THROUGH_KERNELS = 1
    # Paths of probability 0 have a derivative, but are not followed. So differences must do.
    SMALL_STEPS = 2
    LARGE_STEPS = 3  # where the values have few digits


class Carrier(Record):
    """A sweep's network, on numbers that carry derivatives."""

    scenario: Scenario
    query: Query
    of_queries: Subject
    of_journeys: Subject
    subject: Subject
    close_tail: int
    closed: int
    points: Points
    block: Complexes  # WIDTH points

    run: int  # the address of the kernel that finds a row's values and leaves their notes
    needs_values: int  # or else only the derivatives count
    rows: int
    progress: Ints
    # By scenario, cell and column.
    jacobian: Floats
    todo: Bytes


@routine
def evaluate_row(sweep: Sweep, carrier: Carrier, s: int) -> int:
    """Find the values of a scenario. A cell that has none has no derivatives either."""
    cells = sweep.metrics.count * sweep.metrics.queue_count
    sweep.first, sweep.end = s, s + 1
    status = call(carrier.run, sweep)
    if status == Status.NEEDS_MEMORY:
        return status
    for place in range(s * cells, (s + 1) * cells):
        if not (sweep.statuses[place] == Status.OK or sweep.statuses[place] == Status.INACCURATE):
            for p in range(sweep.columns):
                carrier.todo[place * sweep.columns + p] = Todo.NOTHING.value
        elif is_inverted(sweep.metrics.tasks[place % cells // sweep.metrics.queue_count]):
            _judge_note(sweep, carrier, place, place % cells)
    return status


@routine
def _judge_note(sweep: Sweep, carrier: Carrier, place: int, cell: int) -> None:
    """Kinks that keep a value from its last digits do not matter to a derivative, which has an estimate of its own."""
    linear = note_of(sweep, cell)[1]
    by_kinks = sweep.causes[place] == Cause.KINKS or sweep.causes[place] == Cause.NEAR_A_GAP
    if by_kinks and not carrier.needs_values:
        sweep.statuses[place], sweep.causes[place] = Status.OK.value, Cause.NONE.value
    if linear.method == Technique.TREND and linear.is_vague:
        report(sweep, place, 0.0, Cause.KINKS.value)


@routine
def report(sweep: Sweep, place: int, derivative: float, cause: int) -> None:
    """A cell has the worst status of its value and its derivatives."""
    status = status_of(derivative, cause)
    if status > sweep.statuses[place]:
        sweep.statuses[place], sweep.causes[place] = status, cause if cause != Cause.NONE else Cause.AT_A_BOUND.value


@routine
def opens_paths(sweep: Sweep, row: Floats, column: int) -> bool:
    """Whether a parameter is 0, or is a route in a row that lets no one leave."""
    scenario, net, opens = sweep.scenario, sweep.scenario.solution.net, row[column] == 0
    for c in range(scenario.count):
        if scenario.columns[c] == column and scenario.changes[c] == Change.ROUTING:
            line = 0
            while net.starts[line + 1] <= scenario.places[c]:
                line += 1
            opens |= leaving(net, line) == 0
    return opens


@routine
def load_carrier(carrier: Carrier, row: Floats, seed: int, added: float) -> int:
    carrier.query.queue, carrier.closed = NO_QUEUE, 0
    return int(load_scenario(carrier.scenario, row, seed, added).value)


@routine
def close(carrier: Carrier) -> None:
    if not carrier.closed and carrier.close_tail:
        expand_changed(carrier.scenario)
        carrier.closed = call(carrier.close_tail, carrier.scenario.solution)


@routine
def turn_to(sweep: Sweep, carrier: Carrier, m: int, q: int) -> bool:
    """Select a cell's variable, and view it as the cell's note does. Returns whether it is another variable."""
    points, fourier = carrier.points, note_of(sweep, m * sweep.metrics.queue_count + q)[0]
    carrier.subject = carrier.of_journeys if sweep.metrics.kinds[m] == Kind.JOURNEY else carrier.of_queries
    points.level, points.allowance, points.part = fourier.level, fourier.allowance, Part.WHOLE.value
    points.coarsest, points.precision = fourier.coarsest, fourier.precision
    inverted = is_inverted(sweep.metrics.tasks[m])
    points.mass, points.slack = (fourier.mass, fourier.slack) if inverted else (Mass.ALL.value, 1.0)
    points.omega = points.values = carrier.block
    return select(carrier.query, sweep.metrics, m, q)


@routine
def carried_statistic(sweep: Sweep, carrier: Carrier, m: int, known: bool) -> Scalar:
    """A cell that follows from moments, or NaN. They may be `known` from the last cell."""
    query, metrics = carrier.query, sweep.metrics
    if metrics.tasks[m] != Task.LOAD and not known:
        query.order, query.moments[0], carrier.points.count = metrics.highest[m], 1.0, 1
        if call(carrier.subject.moments, carrier.subject.record, carrier.points) != Status.OK:
            for order in range(1, query.order + 1):
                query.moments[order] = query.solution.balance.load * math.nan
    return from_moments(query, metrics.tasks[m], metrics.arguments[m])


@inline
def carried_block(carrier: Carrier, fourier: SmoothSum, t: float, k: int) -> tuple[Number, bool]:
    """Put the transform at a block of a sum's nodes in `block`. Returns their weights, and whether it converged."""
    omega, weights = node_weights(fourier, t, k)
    fn.write(carrier.block, 0, omega)
    carrier.points.count = WIDTH
    return weights, call(carrier.subject.transform, carrier.subject.record, carrier.points) == Status.OK
