"""The operations that the buffer occupancy equations are made of, and a tape that notes them as they are done.

Each is linear in the *state*, a flat array of rows, and has one coefficient. So a derivative is the tape run again,
with the change in each coefficient times what it multiplied added on the way. A gradient is the tape run backward.
"""

from enum import IntEnum
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import cold, inline, routine
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalars, offset
from fastpoll_kernels.means.lyapunov import Schedule, Sums, sum_matrix, sum_vector
from fastpoll_kernels.means.rows import BLOCK, add_row, clear, dot
from fastpoll_kernels.network.coefficients import ZERO
from fastpoll_kernels.network.moves import SmallInts
from fastpoll_kernels.network.net import NONE


class Operation(IntEnum):
    NUMBER = 0
    ROW = 1
    FOLD = 2
    SUM_VECTOR = 3
    SUM_MATRIX = 4


class PairTape(Record):
    is_on: int
    count: int  # this and `saved` go on counting beyond their capacities
    capacity: int
    operation: SmallInts
    target: SmallInts
    source: SmallInts
    coefficient: SmallInts
    adds: SmallInts
    factor: Floats

    # What a coefficient multiplied, if it varies.
    varies: Ints
    operand: Ints  # where that is saved, or NONE
    operands: Floats
    saved: int
    operands_capacity: int
    last_row: int  # the row that was saved last, while it stays the same, and where
    last_operand: int


class State(NamedTuple):
    """A row operation covers the rooms and the clock."""

    numbers: Scalars
    rooms: int
    stride: int
    table: Scalars
    tape: PairTape | None


@routine
def _save(tape: PairTape, numbers: Floats, count: int) -> int:
    """A row is saved in whole blocks, as it stands in the state."""
    at = tape.saved + -tape.saved % BLOCK if count > 1 else tape.saved
    tape.saved = at + count + -count % BLOCK if count > 1 else at + 1
    if tape.saved <= tape.operands_capacity:
        for k in range(tape.saved - at):
            tape.operands[at + k] = numbers[k]
    return at


@cold
def _write(
    tape: PairTape, state: State, operation: int, target: int, factor: float, coefficient: int, source: int, adds: bool
) -> None:
    k, is_row = min(tape.count, tape.capacity - 1), operation == Operation.ROW
    tape.count += 1
    tape.operation[k], tape.target[k], tape.source[k] = operation, target, source
    tape.coefficient[k], tape.factor[k], tape.adds[k], tape.operand[k] = coefficient, factor, adds, NONE
    if tape.varies[coefficient]:
        if not (is_row and source == tape.last_row):
            tape.last_operand = _save(tape, offset(state.numbers, source), state.rooms + 1 if is_row else 1)
        tape.operand[k], tape.last_row = tape.last_operand, source
    if not is_row or target == tape.last_row:
        tape.last_row = NONE


@inline
def note(
    tape: PairTape | None,
    state: State,
    operation: int,
    target: int,
    factor: float,
    coefficient: int,
    source: int,
    adds: bool,
) -> None:
    """Before the operation is done. Without a tape, this is compiled to nothing."""
    if tape is not None:  # noqa: SIM102, so that it is decided while compiling
        if tape.is_on:
            _write(tape, state, operation, target, factor, coefficient, source, adds)


@inline
def change(state: State, target: int, factor: float, coefficient: int, source: int, adds: bool) -> None:
    """Add to a number, or set it to, a multiple of another."""
    note(state.tape, state, Operation.NUMBER.value, target, factor, coefficient, source, adds)
    term = factor * state.table[coefficient] * state.numbers[source]
    state.numbers[target] = state.numbers[target] + term if adds else term


@inline
def add(state: State, target: int, factor: float, coefficient: int, source: int) -> None:
    change(state, target, factor, coefficient, source, True)


@inline
def put(state: State, target: int, factor: float, coefficient: int, source: int) -> None:
    change(state, target, factor, coefficient, source, False)


@inline
def erase(state: State, target: int) -> None:
    note(state.tape, state, Operation.NUMBER.value, target, 1.0, ZERO, target, False)
    state.numbers[target] = 0.0


@inline
def change_row(state: State, target: int, coefficient: int, source: int, adds: bool) -> None:
    """The same for the rows that begin at two places."""
    note(state.tape, state, Operation.ROW.value, target, 1.0, coefficient, source, adds)
    numbers = state.numbers
    add_row(offset(numbers, target), state.table[coefficient], offset(numbers, source), state.rooms + 1, adds)


@inline
def _fold(numbers: Scalars, rooms: int, stride: int, variable: int) -> None:
    row, column = offset(numbers, variable * stride), offset(numbers, variable)
    own = row[variable]
    for k in range(rooms + 1):
        row[k] += column[k * stride]
        column[k * stride] = 0.0
    row[variable] = own


@inline
def fold(state: State, variable: int) -> None:
    """Move a variable's column into its row."""
    note(state.tape, state, Operation.FOLD.value, variable, 1.0, ZERO, variable, False)
    _fold(state.numbers, state.rooms, state.stride, variable)


@routine
def replay(tape: PairTape, sums: Sums, plan: Schedule, slopes: Floats, changes: Floats) -> None:
    """Add to `changes` the derivative of the state, given the `slopes` of the coefficients."""
    table, n = sums.moves.table, sums.rooms
    for k in range(tape.count):
        operation, target, source, adds = tape.operation[k], tape.target[k], tape.source[k], tape.adds[k] != 0
        value, slope = tape.factor[k] * table[tape.coefficient[k]], tape.factor[k] * slopes[tape.coefficient[k]]
        if operation == Operation.NUMBER:
            term = value * changes[source] + (slope * tape.operands[tape.operand[k]] if slope != 0 else 0.0)
            changes[target] = changes[target] + term if adds else term
        elif sums.scratch.cancel[0]:
            return
        elif operation == Operation.ROW:
            add_row(offset(changes, target), value, offset(changes, source), n + 1, adds)
            if slope != 0:
                add_row(offset(changes, target), slope, offset(tape.operands, tape.operand[k]), n + 1, True)
        elif operation == Operation.FOLD:
            _fold(changes, n, sums.stride, target)
        elif operation == Operation.SUM_VECTOR:
            sum_vector(sums, plan, offset(changes, target), False)
        else:
            sum_matrix(sums, plan, changes, False)


@routine
def rewind(tape: PairTape, sums: Sums, plan: Schedule, slopes: Floats, worths: Floats) -> None:
    """The transpose: from the `worths` of the numbers of the final state, add to `slopes` those of the coefficients."""
    table, n, stride = sums.moves.table, sums.rooms, sums.stride
    for k in range(tape.count - 1, -1, -1):
        operation, target, source, adds = tape.operation[k], tape.target[k], tape.source[k], tape.adds[k] != 0
        coefficient, operand, row = tape.coefficient[k], tape.operand[k], offset(worths, target)
        value = tape.factor[k] * table[coefficient]
        if operation == Operation.NUMBER:
            worth = row[0]
            if operand != NONE:
                slopes[coefficient] += tape.factor[k] * tape.operands[operand] * worth
            if not adds:
                row[0] = 0.0
            worths[source] += value * worth
        elif sums.scratch.cancel[0]:
            return
        elif operation == Operation.ROW:
            if operand != NONE:
                slopes[coefficient] += tape.factor[k] * dot(row, offset(tape.operands, operand), n + 1)
            add_row(offset(worths, source), value, row, n + 1, target != source)
            if not adds and target != source:
                clear(row, n + 1 + -(n + 1) % BLOCK)
        elif operation == Operation.FOLD:
            for other in range(n + 1):
                worths[other * stride + target] = worths[target * stride + other]
        elif operation == Operation.SUM_VECTOR:
            sum_vector(sums, plan, row, True)
        else:
            sum_matrix(sums, plan, worths, True)
