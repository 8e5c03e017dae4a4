"""The buffer occupancy equations: second moments of the rooms' contents, and from them every mean wait at once.

The factorial covariances F = Cov(X) − diag(E[X]) at the start of a cycle obey F = M F Mᵀ + Q, with M the mean effect of
one cycle, and Q the noise that it adds. See `Flows` for the networks that this is for.
"""

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Scalars, offset
from fastpoll_kernels.means.lyapunov import sum_by_squaring, sum_by_sweeps
from fastpoll_kernels.means.mean_cycle import EXTRA_ROWS, Flows, advance, ends_round, gives_up
from fastpoll_kernels.network.balance import mean_lengths
from fastpoll_kernels.network.net import NONE, Action
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import second_moment, variance
from fastpoll_kernels.status import DONE, TOTAL, Status

_FEW_ROOMS = 12  # up to here, squaring M is quicker than sweeps
_WALK_COLUMNS = 16  # that a cycle takes as long for as a step of a walk does
_BAND = 16  # rows whose scattered entries stay in the cache together
_TRICKLE = 1e-60  # customers in a unit of time, so that a plain queue that no one enters has a wait too
_LEFT_OF_INSTANT = 1e-50  # a wait this short, in units, is made of the stand-in for no switch-over time
_DOMINANT = 0.5  # of a round: after an exhaustive step as long, the room's 0 must not be a difference of giants


@routine
def _settle(flows: Flows, f: Scalars) -> None:
    """`reset_clock` on both sides of a symmetric matrix."""
    n, size, rates = flows.net.rooms, flows.net.rooms + EXTRA_ROWS, flows.rates
    clock = offset(f, n * size)
    for i in range(n):
        row, rate = offset(f, i * size), rates[i]
        with_clock, row[n] = row[n] + rate * clock[n], 0.0
        for k in range(n):
            row[k] = row[k] + rate * clock[k] + rates[k] * with_clock
    for k in range(n + 1):
        clock[k] = 0.0


@routine
def _add_waiting(flows: Flows, step: int, f: Scalars, lengths: Scalars, area: Scalars) -> None:
    """Add the mean area under each room's waiting line during a step and its switch-over, and move the means on."""
    net, balance, rates = flows.net, flows.balance, flows.rates
    j, line, n, size = net.room[step], net.line[step], net.rooms, net.rooms + EXTRA_ROWS
    if net.general and net.action[step] == Action.MOVE:
        lengths[net.operand[step]], lengths[j] = lengths[net.operand[step]] + lengths[j], 0.0
        return
    own, clock, exhaustive = offset(f, j * size), offset(f, n * size), net.action[step] == Action.EXHAUSTIVE
    mean, square = net.times.mean[line], second_moment(net.times, line)
    own_rate, own_share = balance.own_rate[step], balance.own_share[step]
    stretch, present = 1 / (1 - own_rate * mean - own_share), lengths[j]
    services = flows.served[net.first_service[step]] * balance.cycle
    busy, with_clock = mean * stretch, own[n] + rates[j] * clock[n]
    # Pairs of customers of which one sits through the other's busy period: of those present, and of one's children.
    pairs = own[j] + rates[j] * (clock[j] + with_clock) + present * present
    pairs = 0.5 * (pairs + services * own_rate * (own_rate * square + 2 * mean * own_share))
    per_rate = pairs * busy * busy + services * (0.5 * square + busy * (own_rate * square + own_share * mean))
    per_share = pairs * busy * stretch + services * busy * own_rate * mean
    own_area = area[j] + pairs * busy + services * (0.5 * square * rates[j])
    rate = rates[j]
    for i in range(n):
        other, length = rates[i], lengths[i]
        area[i] += busy * (own[i] + rate * clock[i] + other * with_clock + length * present) + other * per_rate
        lengths[i] = length + other * services * mean
    area[j] = own_area if exhaustive else own_area + rates[j] * pairs * busy * busy
    lengths[j] = (rates[j] - own_rate) * services * mean * (not exhaustive)
    for route in range(net.starts[line], net.starts[line + 1]):
        i = net.targets[route]
        if balance.entered[line] and not (exhaustive and i == j):
            area[i] += net.shares[route] * per_share
            lengths[i] += net.shares[route] * services
    if not net.general or net.switchover[step] != NONE:
        k = net.switchover[step]
        switching, half_square = net.times.mean[k], 0.5 * second_moment(net.times, k)
        for i in range(n):
            area[i] += lengths[i] * switching + rates[i] * half_square
            lengths[i] += rates[i] * switching


@routine
def _walk(solution: Solution, flows: Flows, first: int, end: int, waiting: bool) -> None:
    """Carry F through some steps and their switch-overs. If `waiting`, also the means and the areas."""
    net, times, f = solution.net, solution.net.times, solution.scratch.matrices
    n, size = net.rooms, net.rooms + EXTRA_ROWS
    work, routed = n + 1, n + 2
    for step in range(first, end):
        if n > _FEW_ROOMS and gives_up(flows, _WALK_COLUMNS):
            return
        j, line, load = net.room[step], net.line[step], 0.0
        if waiting:
            _add_waiting(flows, step, f, _lengths(solution), solution.scratch.waits)
            if step + 1 == net.steps:  # no one needs F after the cycle
                return
        if not net.general or net.action[step] != Action.MOVE:
            served = flows.served[net.first_service[step]]
            f[work * size + work] = served * flows.balance.cycle * second_moment(times, line)
            f[work * size + routed] = f[routed * size + work] = served * flows.balance.cycle * times.mean[line]
            load = (served * times.mean[line]).real
        advance(flows, step, f, size, 1, size)
        for band in range(0, n + 1, _BAND):
            advance(flows, step, offset(f, band * size), 1, size, min(_BAND, n + 1 - band))
        if net.action[step] == Action.EXHAUSTIVE and load * net.rounds > _DOMINANT:
            _settle(flows, f)
            for k in range(n):
                f[j * size + k] = f[k * size + j] = 0.0
            for k in range(size):
                f[n * size + k] = 0.0
        if not net.general or net.switchover[step] != NONE:
            k = net.switchover[step]
            f[n * size + n] += variance(times, k)
        if step + 1 == end or ends_round(net, step):
            _settle(flows, f)


@routine
def _lengths(solution: Solution) -> Scalars:
    return offset(solution.scratch.vectors, 2 * solution.net.rooms)


@routine
def _flows(solution: Solution) -> Flows:
    net, balance, vectors = solution.net, solution.balance, solution.scratch.vectors
    if net.general:
        return Flows(net, balance, net.rate, balance.served, solution.scratch)
    return Flows(net, balance, vectors, offset(vectors, net.rooms), solution.scratch)


@routine
def _solve(solution: Solution, flows: Flows) -> bool:
    """F and the mean contents when the cycle begins."""
    net, balance, scratch, lengths = solution.net, solution.balance, solution.scratch, _lengths(solution)
    n = net.rooms
    for j in range(n):
        scratch.waits[j], lengths[j] = 0.0, balance.lengths[j]
    if not net.general:
        unentered = False
        for j in range(n):
            trickle, unentered = _TRICKLE / balance.unit * (not balance.entered[j]), unentered or not balance.entered[j]
            flows.rates[j], flows.served[j] = net.rate[j] + trickle, balance.flow[j] + trickle
        if unentered:
            mean_lengths(net, balance, flows.rates, flows.served, lengths)
    size = n + EXTRA_ROWS
    for i in range(size):
        if scratch.cancel[0]:  # to touch so much memory for the first time may take seconds
            return False
        for k in range(i * size, (i + 1) * size):
            scratch.matrices[k] = 0.0
    scratch.progress[DONE], scratch.progress[TOTAL] = 0, 2 * _WALK_COLUMNS * net.steps
    _walk(solution, flows, 0, net.steps, False)
    if n > _FEW_ROOMS:
        return sum_by_sweeps(solution, flows, lengths)
    return sum_by_squaring(solution, flows, lengths, 1)


@kernel
def mean_waits(solution: Solution) -> int:
    """Fill in `scratch.waits`, by line. In a general network, a line that no one enters gets NaN."""
    net, balance, waits, flows = solution.net, solution.balance, solution.scratch.waits, _flows(solution)
    if not _solve(solution, flows):
        return Status.NOT_CONVERGED.value
    _walk(solution, flows, 0, net.steps, True)
    for room in range(net.lines, net.rooms):
        waits[net.room_line[room]] += waits[room]
    for line in range(net.lines):
        flow = balance.flow[line] if net.general else flows.served[line]
        wait = waits[line] / flow / balance.cycle if flow != 0 else flow * np.nan  # Little's law
        vanishes = balance.instant and wait.real < _LEFT_OF_INSTANT * balance.unit
        waits[line] = wait - wait.real if vanishes else wait  # it keeps its derivative
    return Status.OK.value


@kernel
def covariance(
    solution: Solution, steps: NDArray[np.int64], means: NDArray[np.float64], out: NDArray[np.float64]
) -> int:
    """At the starts of some steps: the mean queue lengths at each, and the sum of their covariances."""
    net, balance, flows, lengths = solution.net, solution.balance, _flows(solution), _lengths(solution)
    if not _solve(solution, flows):
        return Status.NOT_CONVERGED.value
    for s in range(len(steps) * (not balance.instant)):
        _walk(solution, flows, steps[s - 1] if s else 0, steps[s], True)
        for i in range(net.rooms):
            if not balance.entered[net.room_line[i]]:
                continue
            queue = net.line_queue[net.room_line[i]]
            row = offset(solution.scratch.matrices, i * (net.rooms + EXTRA_ROWS))
            means[s, queue] += lengths[i]
            out[queue, queue] += lengths[i] + row[i]
            for k in range(i):
                other = net.line_queue[net.room_line[k]]
                out[queue, other] += row[k] * balance.entered[net.room_line[k]]
                out[other, queue] += row[k] * balance.entered[net.room_line[k]]
    return Status.OK.value
