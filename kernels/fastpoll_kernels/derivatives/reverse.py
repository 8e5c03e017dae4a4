"""Reverse mode: all derivatives of a cell from one pass, on numbers that write to a tape.

The set-up is taped once for a scenario. Each block of nodes is taped after it, read back, and forgotten. Then the
set-up is read back: once for each cell of a Jacobian, and once for all those of a gradient.
What cannot be done in this way is left for forward mode.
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
from fastpoll_kernels.inversion.linearisation import Technique
from fastpoll_kernels.network.offsets import offset_from_limit
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.tasks import is_inverted
from fastpoll_kernels.transforms.query import Kind

_BY_A_SUM = (Technique.SMOOTHED.value, Technique.TREND.value, Technique.RESOLVED.value)


class Recording(Record):
    tape: Tape
    row: Scalars  # the parameters
    opens: Ints  # whether each would open new paths of a journey
    together: int  # the cells in a row of which only the weighted sum is wanted: 1 or all
    weights: Floats  # by scenario and cell. Those of the wanted cells are not 0
    seeded: Ints  # room for a list of cells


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
def _seed_by_sum(sweep: Sweep, carrier: Carrier, tape: Tape, cell: int, weight: float) -> bool:
    """Returns whether the transform converged."""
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
            add_to(tape, node, weights * (linear.scale * weight))
            go_back_to(tape, start)
        rewind(tape, start)
    return True


@routine
def _suits(sweep: Sweep, carrier: Carrier, s: int, cell: int) -> bool:
    """Whether a cell's derivatives are wanted, and can be found in reverse."""
    metrics, method = sweep.metrics, note_of(sweep, cell)[1].method
    if carrier.todo[(s * metrics.count * metrics.queue_count + cell) * sweep.columns] == Todo.NOTHING:
        return False
    return (
        method == Technique.ZERO or method in _BY_A_SUM or not is_inverted(metrics.tasks[cell // metrics.queue_count])
    )


@routine
def _seed(sweep: Sweep, carrier: Carrier, tape: Tape, cell: int, weight: float) -> bool:
    """Hand a cell's adjoint to the set-up. Returns whether that worked."""
    m, set_up, found = cell // sweep.metrics.queue_count, mark_of(tape), True
    turn_to(sweep, carrier, m, cell % sweep.metrics.queue_count)
    carrier.query.is_new = 1
    if not is_inverted(sweep.metrics.tasks[m]):
        value = carried_statistic(sweep, carrier, m, False)
        found = not (math.isnan(value.real) or tape.overflowed)
        if found and fn.node_of(value):
            add_to_scalar(int(fn.node_of(value)), weight)
    elif note_of(sweep, cell)[1].method != Technique.ZERO:
        found = _seed_by_sum(sweep, carrier, tape, cell, weight)
    go_back_to(tape, set_up)
    rewind(tape, set_up)
    return found


@routine
def _together(sweep: Sweep, carrier: Carrier, recording: Recording, parameters: Mark, s: int, first: int) -> None:
    """Some cells, for which the set-up is read back once. The first of them gets the derivatives of their sum."""
    metrics, tape, count, found, journeys = sweep.metrics, recording.tape, 0, True, False
    before = s * metrics.count * metrics.queue_count
    for cell in range(first, first + recording.together):
        if found and _suits(sweep, carrier, s, cell) and not sweep.scenario.solution.scratch.cancel[0]:
            carrier.progress[DONE], recording.seeded[count], count = before + cell, before + cell, count + 1
            journeys |= metrics.kinds[cell // metrics.queue_count] == Kind.JOURNEY
            weight = recording.weights[before + cell] / recording.weights[recording.seeded[0]]
            found = _seed(sweep, carrier, tape, cell, weight)
    if count == 0:
        return
    go_back_to(tape, parameters)
    for p in range(sweep.columns):
        node = int(fn.node_of(recording.row[p]))
        derivative = take_scalar(node) if node else math.nan
        if found and math.isfinite(derivative) and not (tape.overflowed or (journeys and recording.opens[p])):
            for k in range(count):
                entry = recording.seeded[k] * sweep.columns + p
                carrier.jacobian[entry], carrier.todo[entry] = 0.0 if k else derivative, Todo.NOTHING.value
    tape.overflowed = 0


@routine
def _scenario(sweep: Sweep, carrier: Carrier, recording: Recording, s: int) -> int:
    cells = sweep.metrics.count * sweep.metrics.queue_count
    status, wanted = evaluate_row(sweep, carrier, s), False
    for place in range(s * cells, (s + 1) * cells):
        wanted |= carrier.todo[place * sweep.columns] != Todo.NOTHING
    if status != Status.OK or not wanted:
        return status
    status, parameters = _set_up(sweep, carrier, recording, offset(sweep.x, s * sweep.columns))
    carrier.progress[TOTAL] = carrier.rows * cells
    for first in range(0, cells, recording.together):
        if status != Status.OK or recording.tape.overflowed or sweep.scenario.solution.scratch.cancel[0]:
            break
        _together(sweep, carrier, recording, parameters, s, first)
    return status


@kernel
def differentiate(sweep: Sweep, carrier: Carrier, recording: Recording) -> int:
    """Fill in the sweep's values, and those derivatives that reverse mode can find."""
    for s in range(carrier.rows):
        status = _scenario(sweep, carrier, recording, s)
        if status == Status.NEEDS_MEMORY or sweep.scenario.solution.scratch.cancel[0]:
            return status
    return Status.OK.value
