"""Reverse mode: all derivatives of a cell from one pass, on numbers that write to a tape.

The set-up is taped once for a scenario. Each block of nodes is taped after it, read back, and forgotten. Then the
set-up is read back, once for each cell. What cannot be done in this way is left for forward mode.
"""

import math

from fastpoll_kernels.compiling.compiler import call, kernel, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalars, offset
from fastpoll_kernels.derivatives.cells import (
    Carrier,
    Todo,
    carried_block,
    carried_statistic,
    close,
    evaluate_row,
    load_carrier,
    opens_paths,
    turn_to,
)
from fastpoll_kernels.derivatives.tape import (
    Mark,
    Tape,
    add_parameter,
    add_to,
    add_to_scalar,
    erase,
    go_back_to,
    mark_of,
    rewind,
    take_scalar,
)
from fastpoll_kernels.evaluation.sweeps import Sweep, note_of
from fastpoll_kernels.inversion.linearisation import Method
from fastpoll_kernels.network.scenarios import offset_from_limit
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.tasks import is_inverted
from fastpoll_kernels.transforms.query import Kind

_BY_A_SUM = (Method.SMOOTHED.value, Method.TREND.value, Method.RESOLVED.value)


class Recording(Record):
    tape: Tape
    row: Scalars  # the parameters
    opens: Ints  # whether each would open new paths of a journey


@routine
def _set_up(sweep: Sweep, carrier: Carrier, recording: Recording, row: Floats) -> tuple[int, Mark]:
    """A parameter at 0, or at a limit, gets no node: comparisons could not see what its leaving there would bring."""
    tape, scenario = recording.tape, carrier.scenario
    erase(tape)
    for p in range(sweep.columns):
        inside = row[p] != 0 and offset_from_limit(sweep.scenario, row, p) == 0
        recording.row[p] = fn.on_tape(row[p], add_parameter(tape) if inside else 0)
        recording.opens[p] = opens_paths(sweep, row, p)
    parameters = mark_of(tape)
    for k in range(scenario.solution.net.times.count):  # the nodes of the last scenario's tables are gone
        scenario.expanded_scv[k] = math.nan
    status = load_carrier(carrier, recording.row, -1, 0.0)
    if status == Status.OK:
        close(carrier)
    return status, parameters


@routine
def _seed_by_sum(sweep: Sweep, carrier: Carrier, tape: Tape, cell: int) -> bool:
    """Hand a cell's adjoint to the set-up. Returns whether the transform converged."""
    (fourier, linear), points = note_of(sweep, cell), carrier.points
    if carrier.query.kind == Kind.JOURNEY:  # its plan outlasts the blocks
        points.count = 0
        call(carrier.subject.transform, carrier.subject.record, points)
    start = mark_of(tape)
    for k in range(0, fourier.count, WIDTH):
        weights, converged = carried_block(carrier, fourier, linear.time, k)
        if tape.overflowed or not converged:
            return False
        node = int(carrier.block[0].real)
        if node:
            add_to(tape, node, weights * linear.scale)
            go_back_to(tape, start)
        rewind(tape, start)
    return True


@routine
def _cell(sweep: Sweep, carrier: Carrier, recording: Recording, parameters: Mark, s: int, m: int, q: int) -> None:
    metrics, tape, cell = sweep.metrics, recording.tape, m * sweep.metrics.queue_count + q
    first = (s * metrics.count * metrics.queue_count + cell) * sweep.columns
    method, inverted = note_of(sweep, cell)[1].method, is_inverted(metrics.tasks[m])
    if carrier.todo[first] == Todo.NOTHING or (inverted and method != Method.ZERO and method not in _BY_A_SUM):
        return
    set_up, found = mark_of(tape), True
    turn_to(sweep, carrier, m, q)
    carrier.query.is_new = 1
    if not inverted:
        value = carried_statistic(sweep, carrier, m, False)
        found = not (math.isnan(value.real) or tape.overflowed)
        if found and fn.node_of(value):
            add_to_scalar(int(fn.node_of(value)), 1.0)
    elif method != Method.ZERO:
        found = _seed_by_sum(sweep, carrier, tape, cell)
    go_back_to(tape, parameters)
    rewind(tape, set_up)
    for p in range(sweep.columns):
        node = int(fn.node_of(recording.row[p]))
        derivative = take_scalar(node) if node else math.nan
        followed = not (recording.opens[p] and metrics.kinds[m] == Kind.JOURNEY)
        if found and followed and math.isfinite(derivative) and not tape.overflowed:
            carrier.jacobian[first + p], carrier.todo[first + p] = derivative, Todo.NOTHING.value
    tape.overflowed = 0


@routine
def _scenario(sweep: Sweep, carrier: Carrier, recording: Recording, s: int) -> int:
    queues, cells = sweep.metrics.queue_count, sweep.metrics.count * sweep.metrics.queue_count
    status, wanted = evaluate_row(sweep, carrier, s), False
    for place in range(s * cells, (s + 1) * cells):
        wanted |= carrier.todo[place * sweep.columns] != Todo.NOTHING
    if status != Status.OK or not wanted:
        return status
    status, parameters = _set_up(sweep, carrier, recording, offset(sweep.x, s * sweep.columns))
    for cell in range(cells):
        if status != Status.OK or recording.tape.overflowed or sweep.scenario.solution.scratch.cancel[0]:
            break
        carrier.progress[DONE], carrier.progress[TOTAL] = s * cells + cell, carrier.rows * cells
        _cell(sweep, carrier, recording, parameters, s, cell // queues, cell % queues)
    return status


@kernel
def differentiate(sweep: Sweep, carrier: Carrier, recording: Recording) -> int:
    """Fill in the sweep's values, and those derivatives that reverse mode can find."""
    for s in range(carrier.rows):
        status = _scenario(sweep, carrier, recording, s)
        if status == Status.NEEDS_MEMORY or sweep.scenario.solution.scratch.cancel[0]:
            return status
    return Status.OK.value
