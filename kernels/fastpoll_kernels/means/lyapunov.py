"""Σ M^k x and Σ M^k S Mᵀ^k, with M the matrix of the mean cycle or its transpose. The second solves F = M F Mᵀ + S.

The work is planned once, from M alone, so the terms may have any sign and size. Every sum then stops at the same place,
which also makes the errors of a value and of its derivatives cancel as they should. A large network that mixes well is
summed by sweeps, in O(N(N + routes)): some cycles, and then the geometric series of M's leading mode. Any other is
summed by powers of M, each of which doubles the number of cycles (Smith's method).
"""

import math
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import cold, inline, routine
from fastpoll_kernels.compiling.records import Scalar, Scalars, offset
from fastpoll_kernels.means.rows import add_row, clear, dot, multiply, transpose
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.mean_cycle import EXTRA_VARIABLES, ONE
from fastpoll_kernels.network.moves import Moves, read, run_forward, run_transposed
from fastpoll_kernels.network.solution import Scratch
from fastpoll_kernels.status import DONE, TOTAL, Status

SCALE, _RIGHT, _LEFT, _TERM, _TAIL, VECTORS = range(6)  # the rows that come before two matrices to work in
MOST_LEVELS = 64  # M to the power of 2^64 is negligible at any load below 1

_NEGLIGIBLE = 1e-15
_LEFT_OUT = 1e-6  # of the faster modes, in a power of M that acts twice: the sum is then right to 1e-12
_SPARSE = 4  # with fewer entries in M for each move, powers are quicker than even a few cycles
_CYCLES_PER_PRODUCT = 16  # sweeps pay while their plan's cycles cost less than so many products of matrices
_NO_MODE = 0.5  # a change of direction in one cycle
_ROUNDED_ONE = 1e-13  # how far above 1 rounding may put the ξ of a stable network
_STRIP = 128  # columns that stay in the cache through many cycles
_GOLDEN = 0.6180339887  # its multiples follow no symmetry of a network


class Sums(NamedTuple):
    """Every matrix has a row for each variable of the moves."""

    moves: Moves
    rooms: int
    stride: int
    memory: Scalars  # its row SCALE holds a typical content of each room, in which sizes are measured
    scratch: Scratch


class Schedule(NamedTuple):
    """Either so many of Mᵀ, Mᵀ², Mᵀ⁴ and so on in `scratch.powers`, or cycles and the leading eigenvalue ξ."""

    status: int
    levels: int
    vector_cycles: int
    matrix_cycles: int
    xi: Scalar


@routine
def _row(sums: Sums, k: int) -> Scalars:
    return offset(sums.memory, k * sums.stride)


@routine
def _matrix_length(sums: Sums) -> int:
    return (sums.rooms + EXTRA_VARIABLES) * sums.stride


@routine
def _power(sums: Sums, level: int) -> Scalars:
    return offset(sums.scratch.powers, level * _matrix_length(sums))


@cold
def _add(sums: Sums, x: Scalars, factor: Scalar, y: Scalars, adds: bool) -> None:
    add_row(x, factor, y, sums.rooms, adds)


@cold
def _cycle_vector(sums: Sums, x: Scalars, backward: bool) -> None:
    clear(offset(x, sums.rooms), EXTRA_VARIABLES)
    if backward:
        run_transposed(sums.moves, 0, sums.moves.count, x)
    else:
        run_forward(sums.moves, 0, sums.moves.count, x)


@cold
def _cycle_columns(sums: Sums, x: Scalars, count: int, backward: bool) -> None:
    """x ← M^count·x."""
    n, stride, scratch = sums.rooms, sums.stride, sums.scratch
    words, table, length = sums.moves.words, sums.moves.table, sums.moves.count
    clear(offset(x, n * stride), EXTRA_VARIABLES * stride)
    for first in range(0, n, _STRIP):
        strip, width = offset(x, first), min(_STRIP, n - first)
        for _ in range(count):
            if scratch.cancel[0]:
                return
            scratch.progress[DONE] += width
            for k in range(length):
                move = read(words, length - 1 - k if backward else k)
                if move.adds and move.source == n + ONE:  # that is no part of M
                    continue
                target, source = offset(strip, move.target * stride), offset(strip, move.source * stride)
                if not backward or move.target == move.source:
                    add_row(target, table[move.coefficient], source, width, move.adds)
                    continue
                add_row(source, table[move.coefficient], target, width, True)
                if not move.adds:
                    clear(target, width)


@routine
def _size(sums: Sums, x: Scalars) -> float:
    size, scale = 0.0, _row(sums, SCALE)
    for i in range(sums.rooms):
        size = max(size, size_of(x[i]) / scale[i].real)
    return size


@cold
def _plan_sweeps(sums: Sums, most_cycles: int) -> Schedule:
    """Power iteration, until all but the leading mode have died out."""
    n, scale, right, left, last = (
        sums.rooms,
        _row(sums, SCALE),
        _row(sums, _RIGHT),
        _row(sums, _LEFT),
        _row(sums, _TERM),
    )
    for i in range(n):
        left[i] = 0.5 + 0.5 * (i * _GOLDEN % 1)
        right[i] = left[i] * scale[i]
    zero = scale[0] * 0.0
    matrix_cycles, shrunk, rounding = 0, 1.0, _NEGLIGIBLE * (2 + 0.4 * math.sqrt(n))
    for cycles in range(1, most_cycles):
        if sums.scratch.cancel[0]:
            break
        _add(sums, last, zero + 1.0, right, False)
        _cycle_vector(sums, right, False)
        _cycle_vector(sums, left, True)
        growth = zero + _NEGLIGIBLE**2
        for i in range(n):
            growth += (right[i] if right[i].real >= 0 else -right[i]) / (n * scale[i].real)
        _add(sums, right, 1 / growth, right, False)
        _add(sums, left, 1 / growth, left, False)
        _add(sums, last, zero - 1.0, right, True)
        change, shrunk = _size(sums, last), shrunk * growth.real
        if not matrix_cycles and change * shrunk <= _LEFT_OUT:
            matrix_cycles = cycles
        size = _size(sums, right)
        if matrix_cycles and (change <= rounding * size or change * shrunk <= _NEGLIGIBLE):
            xi, overlap = zero, dot(left, right, n)
            if change < _NO_MODE * size and overlap.real > 0:
                _add(sums, left, 1 / overlap, left, False)
                _add(sums, last, zero + 1.0, right, False)
                _cycle_vector(sums, last, False)
                xi = dot(left, last, n)
            if xi.real < 1 + _ROUNDED_ONE:
                return Schedule(Status.OK.value, 0, cycles, matrix_cycles, xi - max(xi.real - (1 - _NEGLIGIBLE), 0.0))
            break
    return Schedule(Status.NOT_CONVERGED.value, 0, 0, 0, zero)


@inline
def is_negligible(power: Scalars, n: int, stride: int, scale: Scalars) -> bool:
    """Whether the square of a transposed power is."""
    for i in range(n):
        image = 0.0
        for k in range(n):
            image += size_of(power[k * stride + i]) * scale[k].real
        if not image <= math.sqrt(_NEGLIGIBLE) * scale[i].real:
            return False
    return True


@routine
def _plan_powers(sums: Sums) -> Schedule:
    n, scratch, zero = sums.rooms, sums.scratch, sums.memory[0] * 0.0
    for level in range(MOST_LEVELS):
        if scratch.powers_capacity < (level + 1) * _matrix_length(sums):
            scratch.powers_needed = min(2 * level + 12, MOST_LEVELS) * _matrix_length(sums)
            return Schedule(Status.NEEDS_MEMORY.value, 0, 0, 0, zero)
        power = _power(sums, level)
        if level:
            multiply(power, _power(sums, level - 1), _power(sums, level - 1), n, sums.stride, False, scratch.cancel)
        else:
            clear(power, n * sums.stride)
            for i in range(n):
                power[i * sums.stride + i] = 1.0
            _cycle_columns(sums, power, 1, True)
        if scratch.cancel[0]:
            break
        if is_negligible(power, n, sums.stride, _row(sums, SCALE)):
            return Schedule(Status.OK.value, level + 1, 0, 0, zero)
    return Schedule(Status.NOT_CONVERGED.value, 0, 0, 0, zero)


@routine
def plan_sums(sums: Sums) -> Schedule:
    """For the present coefficients."""
    entries = sums.rooms * sums.rooms
    if entries >= _SPARSE * sums.moves.count:
        plan = _plan_sweeps(sums, _CYCLES_PER_PRODUCT * entries // sums.moves.count)
        if plan.status == Status.OK.value:
            sums.scratch.progress[TOTAL] += 3 * sums.rooms * plan.matrix_cycles
            return plan
    return _plan_powers(sums)


@routine
def _sum_by_cycles(sums: Sums, plan: Schedule, x: Scalars, cycles: int, damping: Scalar, backward: bool) -> None:
    """x ← Σ (damping·M)^k x."""
    term, weight = _row(sums, _TERM), damping * 0.0 + 1.0
    _add(sums, term, weight, x, False)
    for cycle in range(1, cycles + 1):
        _cycle_vector(sums, term, backward)
        weight *= damping
        _add(sums, x, weight / (1 - damping * plan.xi) if cycle == cycles else weight, term, True)


@cold
def sum_vector(sums: Sums, plan: Schedule, x: Scalars, backward: bool) -> None:
    """x ← Σ M^k x, for the rooms. The other variables become 0."""
    term, one = _row(sums, _TERM), plan.xi * 0.0 + 1.0
    if not plan.levels:
        _sum_by_cycles(sums, plan, x, plan.vector_cycles, one, backward)
    for level in range(plan.levels):
        _add(sums, term, one, x, False)
        for i in range(sums.rooms):
            row = offset(_power(sums, level), i * sums.stride)
            if backward:
                x[i] += dot(row, term, sums.rooms)
            else:
                _add(sums, x, term[i], row, True)
    clear(offset(x, sums.rooms), EXTRA_VARIABLES)


@cold
def _sum_by_sweeps(sums: Sums, plan: Schedule, s: Scalars, backward: bool) -> None:
    """With c cycles summed, M^c F Mᵀ^c is left. All of it that involves the leading mode follows from F·left."""
    n, stride, work, one = sums.rooms, sums.stride, _row(sums, VECTORS), plan.xi * 0.0 + 1.0
    more, tail = offset(work, _matrix_length(sums)), _row(sums, _TAIL)
    right, left = _row(sums, _LEFT if backward else _RIGHT), _row(sums, _RIGHT if backward else _LEFT)
    transpose(s, more, n, stride)
    for i in range(n):
        row = offset(s, i * stride)
        _add(sums, row, one, offset(more, i * stride), True)
        _add(sums, row, 0.5 * one, row, False)
        tail[i] = dot(row, left, n)
    _sum_by_cycles(sums, plan, tail, plan.matrix_cycles, plan.xi, backward)  # what it leaves out passes M^c again
    strength, done, fall = dot(left, tail, n), 1, plan.xi
    while done < plan.matrix_cycles and not sums.scratch.cancel[0]:
        for i in range(n):
            _add(sums, offset(work, i * stride), one, offset(s, i * stride), False)
        _cycle_columns(sums, work, done, backward)
        transpose(work, more, n, stride)
        _cycle_columns(sums, more, done, backward)
        for i in range(n):
            _add(sums, offset(s, i * stride), one, offset(more, i * stride), True)
        done, fall = 2 * done, fall * fall
    for _ in range(done):
        _cycle_vector(sums, tail, backward)
    _add(sums, tail, 2 * fall, tail, False)
    _add(sums, tail, -fall * fall * strength, right, True)
    for i in range(n):
        _add(sums, offset(s, i * stride), right[i], tail, True)


@routine
def sum_matrix(sums: Sums, plan: Schedule, s: Scalars, backward: bool) -> None:
    """S ← Σ M^k S Mᵀ^k, for the rooms. Only S + Sᵀ counts. The other variables' rows and columns become 0."""
    n, stride, work, cancel = sums.rooms, sums.stride, _row(sums, VECTORS), sums.scratch.cancel
    if not plan.levels:
        _sum_by_sweeps(sums, plan, s, backward)
    for level in range(plan.levels - 1):
        power = _power(sums, level)
        if backward:
            power = offset(work, _matrix_length(sums))
            transpose(_power(sums, level), power, n, stride)
        multiply(work, s, power, n, stride, False, cancel)
        multiply(s, power, work, n, stride, True, cancel)
    for i in range(n):
        for k in range(EXTRA_VARIABLES):
            s[i * stride + n + k] = 0.0
    clear(offset(s, n * stride), EXTRA_VARIABLES * stride)
