"""Σ M^k x and Σ M^k S Mᵀ^k for many x and S, with M the mean effect of a `Program`'s cycle or its transpose.

Unlike those of `lyapunov`, these terms may have any sign and size. So the work is planned once, from M alone. Every sum
then stops at the same place, which also makes the errors of a value and of its derivatives cancel as they should.
"""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Floats, Record, offset
from fastpoll_kernels.means.program import BORDER, Program, clear, combine, dot, move_vector

VECTORS = 4
_NEGLIGIBLE = 1e-15
_LEFT_OUT = 1e-6  # of the faster modes, in a power of M that acts twice: the sum is then right to 1e-12
_CYCLES_PER_PRODUCT = 8  # sweeps pay while their cycles cost less than so many products of matrices
_FEWEST_CYCLES = 20  # that a search for the leading mode is worth starting with
_NO_MODE = 0.5  # a change of direction in one cycle
_STRIP = 128  # columns that stay in the cache through many cycles
_BAND = 16  # rows whose scattered entries stay in the cache together
_GOLDEN = 0.6180339887  # its multiples follow no symmetry of a network


class Summation(Record):
    program: Program
    scale: Floats  # a typical content of each room, in which sizes are measured
    vectors: Floats  # the right and the left leading mode, and room to work in
    work: Floats  # two matrices

    # Either so many cycles and then the geometric series of the leading mode, whose eigenvalue is ξ,
    vector_cycles: int
    matrix_cycles: int
    xi: float
    # or M, M², M⁴ and so on, each followed by its transpose.
    levels: int
    most_levels: int
    powers: Floats


@routine
def _vector(summation: Summation, k: int) -> Floats:
    return offset(summation.vectors, k * summation.program.stride)


@routine
def _matrix(program: Program, matrices: Floats, k: int) -> Floats:
    return offset(matrices, k * (program.rooms + BORDER) * program.stride)


@routine
def _combine(program: Program, x: Floats, kept: float, y: Floats, factor: float) -> None:
    combine(x, kept, y, factor, program.rooms)


@routine
def _cycle_vector(program: Program, x: Floats, backward: bool) -> None:
    moves = program.moves
    targets, sources = (moves.source, moves.target) if backward else (moves.target, moves.source)
    for k in range(moves.count):
        m = moves.count - 1 - k if backward else k
        move_vector(x, targets[m], sources[m], moves.coefficient[m])
    clear(offset(x, program.rooms), BORDER)


@routine
def _cycle_columns(program: Program, x: Floats, count: int, backward: bool) -> None:
    """x ← M^count·x."""
    moves, stride = program.moves, program.stride
    targets, sources = (moves.source, moves.target) if backward else (moves.target, moves.source)
    for start in range(0, program.rooms, _STRIP):
        strip, width = offset(x, start), min(_STRIP, program.rooms - start)
        for _ in range(count * (not program.cancel[0])):
            for k in range(moves.count):
                m = moves.count - 1 - k if backward else k
                if moves.source[m] <= program.rooms:  # the constant is no part of M
                    target, source = offset(strip, targets[m] * stride), offset(strip, sources[m] * stride)
                    combine(target, 1.0 * (targets[m] != sources[m]), source, moves.coefficient[m], width)


@routine
def _transpose(program: Program, a: Floats, out: Floats) -> None:
    """Of the rooms' part. In every matrix here but the state, the rows go on with zeros."""
    n, stride = program.rooms, program.stride
    for band in range(0, n, _BAND):
        for i in range(n):
            for k in range(band, min(band + _BAND, n)):
                out[i * stride + k] = a[k * stride + i]


@routine
def _multiply(program: Program, a: Floats, columns: int, b: Floats, out: Floats, add: bool) -> None:
    """out ← aᵀ·b, or out += aᵀ·b. With one column, `a` is a vector."""
    n, stride, step = program.rooms, program.stride, program.stride if columns > 1 else 1
    for i in range(columns):
        if program.cancel[0]:
            return
        row = offset(out, i * stride)
        combine(row, 1.0 * add, b, a[i], n)
        for m in range(1, n):
            combine(row, 1.0, offset(b, m * stride), a[m * step + i], n)


@routine
def _size(summation: Summation, x: Floats) -> float:
    size = 0.0
    for i in range(summation.program.rooms):
        size = max(size, abs(x[i]) / summation.scale[i])
    return size


@routine
def _plan_sweeps(summation: Summation, most_cycles: int) -> bool:
    """Power iteration, until all but the leading mode have died out."""
    program, n = summation.program, summation.program.rooms
    right, left, last = _vector(summation, 0), _vector(summation, 1), _vector(summation, 2)
    for i in range(n):
        left[i] = 0.5 + 0.5 * (i * _GOLDEN % 1)
        right[i] = left[i] * summation.scale[i]
    summation.matrix_cycles, shrunk, rounding = 0, 1.0, _NEGLIGIBLE * (2 + 0.4 * math.sqrt(n))
    for cycles in range(1, most_cycles):
        if program.cancel[0]:
            break
        _combine(program, last, 0.0, right, 1.0)
        _cycle_vector(program, right, False)
        _cycle_vector(program, left, True)
        growth = max(_size(summation, right), _NEGLIGIBLE**2)
        _combine(program, right, 0.0, right, 1 / growth)
        _combine(program, left, 0.0, left, 1 / growth)
        _combine(program, last, 1.0, right, -1.0)
        change, shrunk = _size(summation, last), shrunk * growth
        if not summation.matrix_cycles and change * shrunk <= _LEFT_OUT:
            summation.matrix_cycles = cycles
        if summation.matrix_cycles and (change <= rounding or change * shrunk <= _NEGLIGIBLE):
            summation.vector_cycles, summation.xi, overlap = cycles, 0.0, dot(left, right, n)
            if change < _NO_MODE and overlap > 0:
                _combine(program, left, 0.0, left, 1 / overlap)
                _cycle_vector(program, _copy(summation, right, 2), False)
                summation.xi = dot(left, last, n)
            return summation.xi < 1
    return False


@routine
def _copy(summation: Summation, x: Floats, k: int) -> Floats:
    _combine(summation.program, _vector(summation, k), 0.0, x, 1.0)
    return _vector(summation, k)


@routine
def _plan_powers(summation: Summation) -> bool:
    program, power, image = summation.program, summation.powers, _vector(summation, 2)
    clear(power, (program.rooms + BORDER) * program.stride)
    for i in range(program.rooms):
        power[i * program.stride + i] = 1.0
    _cycle_columns(program, power, 1, False)
    for level in range(summation.most_levels * (not program.cancel[0])):
        power, transposed = _transposed_power(summation, level, True), _transposed_power(summation, level, False)
        if level:
            _multiply(program, _matrix(program, power, -1), program.rooms, _matrix(program, power, -2), power, False)
        clear(transposed, program.rooms * program.stride)
        _transpose(program, power, transposed)
        _multiply(program, summation.scale, 1, transposed, image, False)
        if _size(summation, image) ** 2 <= _NEGLIGIBLE:
            summation.levels = level + 1
            return True
    return False


@routine
def plan_sums(summation: Summation) -> bool:
    """For the present coefficients. Returns whether the sums can be found."""
    program = summation.program
    most_cycles = _CYCLES_PER_PRODUCT * program.rooms**2 // program.moves.count
    summation.levels = 0
    clear(summation.vectors, VECTORS * program.stride)
    clear(summation.work, 2 * (program.rooms + BORDER) * program.stride)
    return (most_cycles >= _FEWEST_CYCLES and _plan_sweeps(summation, most_cycles)) or _plan_powers(summation)


@routine
def _transposed_power(summation: Summation, level: int, backward: bool) -> Floats:
    return _matrix(summation.program, summation.powers, 2 * level + (not backward))


@routine
def _sum_by_cycles(summation: Summation, x: Floats, damping: float, backward: bool) -> None:
    """x ← Σ (damping·M)^k x."""
    program, term, weight = summation.program, _copy(summation, x, 2), 1.0
    for cycle in range(summation.vector_cycles):
        _cycle_vector(program, term, backward)
        weight *= damping
        _combine(program, x, 1.0, term, weight / (1 - damping * summation.xi * (cycle + 1 == summation.vector_cycles)))


@routine
def sum_vector(summation: Summation, x: Floats, backward: bool) -> None:
    """x ← Σ M^k x."""
    if not summation.levels:
        _sum_by_cycles(summation, x, 1.0, backward)
    for level in range(summation.levels):
        _multiply(summation.program, _copy(summation, x, 2), 1, _transposed_power(summation, level, backward), x, True)


@routine
def _sum_by_sweeps(summation: Summation, backward: bool) -> None:
    """With c cycles summed, M^c G Mᵀ^c is left. All of it that involves the leading mode follows from G·left."""
    program, n, state = summation.program, summation.program.rooms, summation.program.state
    work, more, xi = summation.work, _matrix(program, summation.work, 1), summation.xi
    right, left, tail = _vector(summation, int(backward)), _vector(summation, int(not backward)), _vector(summation, 3)
    for i in range(n):
        tail[i] = dot(offset(state, i * program.stride), left, n)
    _sum_by_cycles(summation, tail, xi, backward)
    strength, done, fall = dot(left, tail, n), 1, xi
    while done < summation.matrix_cycles:
        for i in range(n):
            _combine(program, offset(work, i * program.stride), 0.0, offset(state, i * program.stride), 1.0)
        _cycle_columns(program, work, done, backward)
        _transpose(program, work, more)
        _cycle_columns(program, more, done, backward)
        for i in range(n):
            _combine(program, offset(state, i * program.stride), 1.0, offset(more, i * program.stride), 1.0)
        done, fall = 2 * done, fall * fall
    for _ in range(done):
        _cycle_vector(program, tail, backward)
    _combine(program, tail, fall, right, -0.5 * fall * fall * strength)
    for i in range(n):
        for k in range(n):
            state[i * program.stride + k] += right[i] * tail[k] + tail[i] * right[k]


@routine
def sum_matrix(summation: Summation, backward: bool) -> None:
    """S ← Σ M^k S Mᵀ^k, for the rooms' part S of the program's state."""
    program = summation.program
    if not summation.levels:
        _sum_by_sweeps(summation, backward)
    for level in range(summation.levels):
        transposed = _transposed_power(summation, level, backward)
        _multiply(program, program.state, program.rooms, transposed, summation.work, False)
        _multiply(program, transposed, program.rooms, summation.work, program.state, True)
