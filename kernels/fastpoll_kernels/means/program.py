"""One cycle of the buffer occupancy equations as a linear program of two kinds of term, which is easy to transpose.

The state is the symmetric matrix G = E[XXᵀ] − diag(E[X]) of the rooms' contents X, bordered by two rows: the clock of
`mean_cycle`, and the constant 1, whose row therefore holds the means. Single numbers follow the matrix in memory.

A *move* adds a multiple of one variable to another, or scales a variable, and so changes a row and a column of G.
A *sum* adds a multiple of one number in memory to another. A *stage* is some moves from one variable, of which only the
last may scale it, and then some sums. Each coefficient is one parameter of the network, so that a derivative is a
sum over the terms of the change in the coefficient, times what it multiplies, times the effect of its result.
"""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes.blocks import BLOCK, combine_block
from fastpoll_kernels.compiling.records import Floats, Ints, Record, offset

BORDER = 2  # the rows of the clock and of the constant


class Terms(Record):
    count: int
    first: Ints  # of each stage, in compressed rows
    target: Ints
    source: Ints
    parameter: Ints
    factor: Floats  # the coefficient is this times the parameter

    coefficient: Floats
    operand: Floats  # what it multiplies in the steady state. For a move, that is the source's mean


class Program(Record):
    rooms: int
    stride: int  # from one row of a matrix to the next
    stages: int
    moves: Terms
    sums: Terms
    cancel: Ints

    state: Floats  # or its derivative, or the adjoint of that
    length: int
    rows: Floats  # for each stage, the moments of its source before the moves with every variable after them

    # By parameter: a derivative going forward or an adjoint going backward, and whether it can be other than 0.
    slopes: Floats
    varies: Ints


@routine
def clear(x: Floats, count: int) -> None:
    for k in range(count):
        x[k] = 0.0


@inline
def combine(x: Floats, kept: float, y: Floats, factor: float, count: int) -> None:
    """x ← kept·x + factor·y, up to a whole number of blocks. If `kept` is 0, x may hold anything."""
    old = x if kept != 0 else y
    for k in range(0, count, BLOCK):
        combine_block(offset(x, k), kept, offset(old, k), factor, offset(y, k))


@routine
def dot(x: Floats, y: Floats, count: int) -> float:
    """In four chains of additions, which overlap in time. One row goes on with zeros to the end of a block."""
    first = second = third = fourth = 0.0
    for k in range(0, count, 4):
        first, second = first + x[k] * y[k], second + x[k + 1] * y[k + 1]
        third, fourth = third + x[k + 2] * y[k + 2], fourth + x[k + 3] * y[k + 3]
    return (first + second) + (third + fourth)


@inline
def move_vector(x: Floats, target: int, source: int, coefficient: float) -> None:
    x[target] = (x[target] if target != source else 0.0) + coefficient * x[source]


@inline
def _change_row(program: Program, target: int, kept: float, added: Floats, coefficient: float) -> None:
    """Change a row of the state, and make its column the same."""
    stride, row, column = program.stride, offset(program.state, target * program.stride), offset(program.state, target)
    combine(row, kept, added, coefficient, program.rooms + BORDER)
    for k in range(program.rooms + BORDER):
        column[k * stride] = row[k]


@routine
def _move(program: Program, target: int, source: int, coefficient: float) -> None:
    row, added = offset(program.state, target * program.stride), offset(program.state, source * program.stride)
    kept = 1.0 * (target != source)
    diagonal = kept * (row[target] + 2 * coefficient * row[source]) + coefficient * coefficient * added[source]
    _change_row(program, target, kept, added, coefficient)
    row[target] = diagonal


@routine
def run_forward(program: Program, derivative: bool) -> None:
    """Take the state through a cycle, and note the operands. Or take its derivative, given that of the parameters."""
    moves, sums, state, size = program.moves, program.sums, program.state, program.rooms + BORDER
    clear(offset(state, size * program.stride), program.length - size * program.stride)
    for stage in range(program.stages):
        if program.cancel[0]:
            return
        first, end, noted = moves.first[stage], moves.first[stage + 1], offset(program.rows, stage * program.stride)
        if not derivative:
            for k in range(size):
                noted[k] = state[moves.source[first] * program.stride + k]
            for m in range(first, end):
                move_vector(noted, moves.target[m], moves.source[m], moves.coefficient[m])
                moves.operand[m] = noted[size - 1]
        for m in range(first, end):
            _move(program, moves.target[m], moves.source[m], moves.coefficient[m])
        for m in range(first, end * derivative):
            target, slope = moves.target[m], moves.factor[m] * program.slopes[moves.parameter[m]]
            if slope != 0:
                _change_row(program, target, 1.0, noted, slope)
                state[target * program.stride + target] += slope * noted[target]
        for s in range(sums.first[stage], sums.first[stage + 1]):
            operand = state[sums.source[s]]
            added = sums.coefficient[s] * operand
            if derivative:
                added += sums.factor[s] * program.slopes[sums.parameter[s]] * sums.operand[s]
            else:
                sums.operand[s] = operand
            state[sums.target[s]] += added


@routine
def run_backward(program: Program, collect: bool) -> None:
    """Take an adjoint of the state back through a cycle. If `collect`, add to those of the parameters."""
    moves, sums, state = program.moves, program.sums, program.state
    for stage in range(program.stages - 1, -1, -1):
        if program.cancel[0]:
            return
        for s in range(sums.first[stage + 1] - 1, sums.first[stage] - 1, -1):
            adjoint = state[sums.target[s]]
            state[sums.source[s]] += sums.coefficient[s] * adjoint
            if collect and program.varies[sums.parameter[s]]:
                program.slopes[sums.parameter[s]] += sums.factor[s] * sums.operand[s] * adjoint
        first, end, noted = moves.first[stage], moves.first[stage + 1], offset(program.rows, stage * program.stride)
        for m in range(first, end * collect):
            if program.varies[moves.parameter[m]]:
                effect = dot(offset(state, moves.target[m] * program.stride), noted, program.rooms + BORDER)
                program.slopes[moves.parameter[m]] += 2 * moves.factor[m] * effect
        for m in range(end - 1, first - 1, -1):
            _move(program, moves.source[m], moves.target[m], moves.coefficient[m])
