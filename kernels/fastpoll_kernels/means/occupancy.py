"""The buffer occupancy equations in the steady state: every mean wait at once, and the covariances of the lengths.

The factorial covariances F = Cov(X) − diag(E[X]) at the start of a cycle obey F = M F Mᵀ + Q, with M the mean effect of
one cycle, and Q the noise that it adds. One walk through the cycle finds Q, and a second the areas under the waiting
lines, from which Little's law gives the waits.
"""

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import cold, kernel, routine, variant
from fastpoll_kernels.compiling.records import Scalar, Scalars, offset
from fastpoll_kernels.means.few_queues import find_few_waits
from fastpoll_kernels.means.lyapunov import SCALE, VECTORS, Schedule, Sums, plan_sums, sum_matrix, sum_vector
from fastpoll_kernels.means.pairs import AREAS, EXTRA_ROWS, MEANS, SERVED, STEP_COLUMNS, row_at, walk
from fastpoll_kernels.means.rows import BLOCK, add_row, clear
from fastpoll_kernels.means.tape import Operation, PairTape, State, add, note
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.coefficients import UNIT, Derived, place
from fastpoll_kernels.network.mean_cycle import CLOCK, EXTRA_VARIABLES, ONE
from fastpoll_kernels.network.moves import run_forward
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import DONE, TOTAL, Status

_HEAVY = 0.99  # the load from which the rounding of M costs more than two digits
_LIGHT = 1e-3  # of the load: beside less, `few_queues` could lose three digits in emptying a room
_ROWS_AT_ONCE = 64
_LEFT_OF_INSTANT = 1e-50  # a wait this short, in units, is made of the stand-in for no switch-over time


@routine
def row_stride(rooms: int) -> int:
    """Whole blocks, but never a multiple of eight, with which a column would crowd into a few sets of the cache."""
    blocks = (rooms + EXTRA_VARIABLES + BLOCK - 1) // BLOCK
    return (blocks + 1 if blocks % 8 == 0 else blocks) * BLOCK


@routine
def state_length(rooms: int) -> int:
    return (rooms + EXTRA_VARIABLES + EXTRA_ROWS) * row_stride(rooms)


def matrix_capacity(rooms: int) -> int:
    """Of `Scratch.matrices`: the state, and the memory of the sums."""
    return state_length(rooms) + (VECTORS + 2 * (rooms + EXTRA_VARIABLES)) * row_stride(rooms)


@routine
def state_of(solution: Solution, tape: PairTape | None) -> State:
    rooms = solution.net.rooms
    return State(solution.scratch.matrices, rooms, row_stride(rooms), solution.balance.moves.table, tape)


@routine
def sums_of(solution: Solution) -> Sums:
    rooms, scratch = solution.net.rooms, solution.scratch
    return Sums(
        solution.balance.moves, rooms, row_stride(rooms), offset(scratch.matrices, state_length(rooms)), scratch
    )


@cold
def _sum_means(solution: Solution, state: State, plan: Schedule) -> Scalar:
    """The means as the sums give them, of which those of imagined customers are kept.

    Returns the factor that makes the others right. In heavy traffic the rounding of M scales all sums alike.
    """
    net, balance, means = solution.net, solution.balance, offset(state.numbers, row_at(state, MEANS))
    means[net.rooms + ONE] = 1.0
    run_forward(balance.moves, 0, balance.moves.count, means)
    sum_vector(sums_of(solution), plan, means, False)
    known = found = plan.xi * 0.0
    for room in range(net.rooms):
        if balance.entered[net.room_line[room]]:
            known, found = known + balance.lengths[room], found + means[room]
    return known / found if balance.load.real > _HEAVY and found.real > 0 else found * 0.0 + 1.0


@routine
def _start_means(solution: Solution, state: State, factor: Scalar) -> None:
    net, balance, means = solution.net, solution.balance, offset(state.numbers, row_at(state, MEANS))
    for room in range(net.rooms):
        means[room] = balance.lengths[room] if balance.entered[net.room_line[room]] else means[room] * factor
    means[net.rooms + ONE] = 1.0


@routine
def _seat_pairs(solution: Solution, state: State, present: float) -> None:
    """Permanent customers move independently, so their own covariances are those of a multinomial law."""
    permanent = solution.net.permanent
    for c in range(permanent.count):
        for i in range(permanent.first_room[c], permanent.first_room[c + 1]):
            row = offset(state.numbers, permanent.rooms[i] * state.stride)
            for k in range(permanent.first_room[permanent.count]):
                row[permanent.rooms[k]] = 0.0
            for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
                row[permanent.rooms[k]] = (
                    -0.5 * present * permanent.population[c] * permanent.share[i] * permanent.share[k]
                )


@routine
def find_covariances(solution: Solution, state: State) -> Schedule:
    """Make the state the means and F, when the cycle begins."""
    net, balance, scratch, sums = solution.net, solution.balance, solution.scratch, sums_of(solution)
    scratch.progress[DONE], scratch.progress[TOTAL] = 0, 2 * STEP_COLUMNS * max(net.steps, net.first_service[net.steps])
    scale, imagines = offset(sums.memory, SCALE * sums.stride), False
    for room in range(net.rooms):
        line = net.room_line[room]
        scale[room] = size_of(balance.flow[line]) if balance.entered[line] else 1.0
        imagines |= not balance.entered[line]
    plan = plan_sums(sums)
    if plan.status != Status.OK.value:
        return plan
    for first in range(0, net.rooms + EXTRA_VARIABLES + EXTRA_ROWS, _ROWS_AT_ONCE):
        if scratch.cancel[0]:  # to touch so much memory for the first time may take seconds
            return plan
        rows = min(_ROWS_AT_ONCE, net.rooms + EXTRA_VARIABLES + EXTRA_ROWS - first)
        clear(offset(state.numbers, first * state.stride), rows * state.stride)
    factor = plan.xi * 0.0 + 1.0
    if imagines or balance.load.real > _HEAVY:
        factor = _sum_means(solution, state, plan)
    _start_means(solution, state, factor)
    if net.general:
        _seat_pairs(solution, state, 1.0)
    walk(solution, state, 0, net.steps, False)
    if net.general:
        _seat_pairs(solution, state, 0.0)
    sum_matrix(sums, plan, state.numbers, False)
    if factor != 1:
        for room in range(net.rooms):
            row = offset(state.numbers, room * state.stride)
            add_row(row, factor, row, net.rooms, False)
    if net.general:
        _seat_pairs(solution, state, 1.0)
    _start_means(solution, state, factor * 0.0 + 1.0)
    return plan


@routine
def make_whole(solution: Solution, state: State) -> None:
    """From F to the numbers of pairs: add the product of the means."""
    net, means = solution.net, row_at(state, MEANS)
    for room in range(net.rooms):
        mean, row = state.numbers[means + room], room * state.stride
        # Either half of the product's derivative may stand for both, since a pair counts on either side.
        note(state.tape, state, Operation.ROW.value, row, mean.real, UNIT, means, True)
        add_row(offset(state.numbers, row), 0.5 * mean, offset(state.numbers, means), net.rooms, True)


@routine
def find_areas(solution: Solution, state: State) -> None:
    """From F, walk through the cycle. That leaves each line's area and services, and the cycle's length."""
    net, areas = solution.net, row_at(state, AREAS)
    make_whole(solution, state)
    walk(solution, state, 0, net.steps, True)
    for room in range(net.lines, net.rooms):
        add(state, areas + net.room_line[room], 1.0, UNIT, areas + room)


@routine
def fill_waits(solution: Solution, state: State, areas: Scalars) -> None:
    """After a walk through the cycle, from each line's area."""
    balance = solution.balance
    for line in range(solution.net.lines):
        wait = areas[line] / state.numbers[row_at(state, SERVED) + line]
        vanishes = balance.instant and wait.real < _LEFT_OF_INSTANT * balance.unit
        solution.scratch.waits[line] = wait - wait.real if vanishes else wait  # it keeps its derivative


@routine
def time_from(solution: Solution, line: int) -> Scalar:
    """The mean time in the system of those who enter a line. It is NaN unless `entrances` has found it."""
    return solution.scratch.waits[solution.net.rooms + line]


@routine
def outcome(solution: Solution, plan: Schedule) -> int:
    return Status.NOT_CONVERGED.value if solution.scratch.cancel[0] else plan.status


@routine
def _has_few_waits(solution: Solution) -> bool:
    """Whether the network is one for `few_queues`, and that has filled in the waits."""
    net, balance = solution.net, solution.balance
    if net.general:
        return False
    if net.rooms > BLOCK or balance.instant or not _LIGHT <= balance.load <= _HEAVY:
        return False
    for line in range(net.lines):
        if not balance.flow[line] * net.times.mean[line] >= _LIGHT * balance.load:
            return False
    return find_few_waits(solution)


@variant(_has_few_waits, lambda solution: "complex" in solution.name)
def _has_derivatives(solution: Solution) -> bool:
    return False


@kernel
def mean_waits(solution: Solution) -> int:
    """Fill in `scratch.waits`, by line. Where no one enters, that is the wait of a customer who came at random."""
    if _has_few_waits(solution):
        return Status.OK.value
    state = state_of(solution, None)
    plan = find_covariances(solution, state)
    if outcome(solution, plan) == Status.OK.value:
        find_areas(solution, state)
        fill_waits(solution, state, offset(state.numbers, row_at(state, AREAS)))
    return outcome(solution, plan)


@routine
def _add_covariances(
    solution: Solution, state: State, means: NDArray[np.float64], s: int, out: NDArray[np.float64]
) -> None:
    """Those of the queues' lengths in the present state, and their means in row s."""
    net, balance, h, stride = solution.net, solution.balance, state.numbers, state.stride
    clock, at = net.rooms + CLOCK, row_at(state, MEANS)
    inflow = offset(state.table, place(net, balance.coefficients, Derived.INFLOW, 0))
    for i in range(net.rooms):
        if not balance.entered[net.room_line[i]]:
            continue
        queue, rate = net.line_queue[net.room_line[i]], inflow[i] if i < net.lines else 0.0
        with_clock = h[i * stride + clock] + h[clock * stride + i] + rate * h[clock * stride + clock]
        mean = h[at + i] + rate * h[at + clock]
        means[s, queue] += mean
        out[queue, queue] += mean
        for k in range(net.rooms):
            if balance.entered[net.room_line[k]]:
                other, half = net.line_queue[net.room_line[k]], h[i * stride + k]
                half += inflow[k] * with_clock if k < net.lines else 0.0
                out[queue, other] += half
                out[other, queue] += half


@kernel
def covariance(
    solution: Solution, steps: NDArray[np.int64], means: NDArray[np.float64], out: NDArray[np.float64]
) -> int:
    """At the starts of some steps: the mean queue lengths at each, and the sum of their covariances."""
    state = state_of(solution, None)
    plan = find_covariances(solution, state)
    for s in range(len(steps)):
        if outcome(solution, plan) != Status.OK.value or solution.balance.instant:
            break
        walk(solution, state, steps[s - 1] if s else 0, steps[s], False)
        _add_covariances(solution, state, means, s, out)
    return outcome(solution, plan)
