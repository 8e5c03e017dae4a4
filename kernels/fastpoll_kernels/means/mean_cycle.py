"""M, the mean effect of a cycle on the rooms' contents, applied to many vectors at once without forming it.

A step changes every room, but all in proportion to λ. So the contents are kept as X = Y + λT with a clock T, and a
step touches only a few rows. Two further rows carry its noise: in the total service time, and in the number of
customers routed.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Scalars, offset
from fastpoll_kernels.network.net import NONE, Action, Net
from fastpoll_kernels.network.solution import Balance, Scratch
from fastpoll_kernels.status import DONE, TOTAL

EXTRA_ROWS = 3
_MATRICES = 4
_STRIP = 2 * WIDTH  # columns that stay in the cache through many cycles


class Flows(NamedTuple):
    """A network in which each step has one room, and all arrivals are single and at fixed rates."""

    net: Net
    balance: Balance
    rates: Scalars  # by room
    served: Scalars  # by service
    scratch: Scratch


def matrix_capacity(n: int) -> int:
    """Of `Scratch.matrices`."""
    size = n + EXTRA_ROWS
    return (_MATRICES * size + _STRIP) * size + 8


@inline
def gives_up(flows: Flows, columns: int) -> bool:
    """Count the work of one cycle on so many columns. Returns whether the call is cancelled."""
    flows.scratch.progress[DONE] += columns
    flows.scratch.progress[TOTAL] = max(flows.scratch.progress[TOTAL], flows.scratch.progress[DONE])
    return flows.scratch.cancel[0] != 0


@inline
def advance(flows: Flows, step: int, x: Scalars, row: int, column: int, width: int) -> None:
    """Apply a step to each of `width` vectors. `row` and `column` are the strides."""
    net, balance = flows.net, flows.balance
    room, line, n = net.room[step], net.line[step], net.rooms
    own, clock, work, routed = room * row, n * row, (n + 1) * row, (n + 2) * row
    rate, mean = flows.rates[room], net.times.mean[line]
    if net.general and net.action[step] == Action.MOVE:
        for c in range(0, width * column, column):
            x[net.operand[step] * row + c] += x[own + c] + rate * x[clock + c]
            x[own + c] = -rate * x[clock + c]
        return
    own_rate, own_share, emptied = (
        balance.own_rate[step],
        balance.own_share[step],
        net.action[step] == Action.EXHAUSTIVE,
    )
    stretch = 1 / (1 - own_rate * mean - own_share) if emptied else 1.0
    first_route, end_route = net.starts[line], net.starts[line + 1]
    routes = end_route > first_route and balance.entered[line] != 0
    for k in range(width):
        c = k * column
        now, duration, moved = x[clock + c], x[work + c], x[routed + c]
        services = x[own + c] + rate * now
        if emptied:
            services = (services + own_rate * duration + own_share * moved) * stretch
        end = now + (services * mean + duration)
        x[own + c], x[clock + c], x[work + c] = -rate * (end if emptied else now), end, 0.0
        x[routed + c] = (moved + services) * (1.0 * routes)
    if routes:
        for route in range(first_route, end_route):
            target, share = net.targets[route] * row, net.shares[route]
            if not (emptied and target == own):
                for k in range(width):
                    x[target + k * column] += share * x[routed + k * column]
        for k in range(width):
            x[routed + k * column] = 0.0


@inline
def reset_clock(flows: Flows, x: Scalars, row: int, width: int) -> None:
    clock = flows.net.rooms * row
    for i in range(flows.net.lines):
        rate = flows.rates[i]
        for k in range(width):
            x[i * row + k] += rate * x[clock + k]
    for k in range(width):
        x[clock + k] = 0.0


@inline
def ends_round(net: Net, step: int) -> bool:
    """The clock is reset after each round, so that its differences keep their digits."""
    return step + 1 == (net.round_starts[net.round_of[step] + 1] if net.general else net.steps)


@routine
def cycles(flows: Flows, x: Scalars, row: int, width: int, count: int) -> None:
    """x ← M^count·x, for the first `width` columns."""
    for _ in range(count):
        for step in range(flows.net.steps):
            advance(flows, step, x, row, 1, width)
            if ends_round(flows.net, step):
                reset_clock(flows, x, row, width)


@routine
def _cycles_of_strip(flows: Flows, strip: Scalars, count: int) -> None:
    """The lanes of one complex number hold a whole row."""
    cycles(flows, cells(strip, fn.line(0.0, 0.0, 1.0)), 1, 1, count)


@variant(_cycles_of_strip, lambda flows, strip, count: "complex" in strip.name)
def _cycles_of_strip_with_derivatives(flows: Flows, strip: Scalars, count: int) -> None:
    cycles(flows, strip, _STRIP, _STRIP, count)


@routine
def cycles_of_transpose(flows: Flows, x: Scalars, out: Scalars, count: int) -> None:
    """out ← M^count·xᵀ, a strip of columns at a time."""
    n, size = flows.net.rooms, flows.net.rooms + EXTRA_ROWS
    strip = offset(flows.scratch.matrices, (_MATRICES * size * size + 7) // 8 * 8)
    for k in range(size * _STRIP):
        strip[k] = 0.0
    for first in range(0, n, _STRIP):
        columns = min(_STRIP, n - first)
        if gives_up(flows, columns * count):
            return
        for i in range(n):
            for k in range(columns):
                strip[i * _STRIP + k] = x[(first + k) * size + i]
        _cycles_of_strip(flows, strip, count)
        for i in range(n):
            for k in range(columns):
                out[i * size + first + k] = strip[i * _STRIP + k]


@routine
def fill_up(flows: Flows, x: Scalars, count: int) -> None:
    """The mean contents, so many cycles after the network was empty."""
    net = flows.net
    for i in range(net.rooms + EXTRA_ROWS):
        x[i] = 0.0
    for _ in range(count):
        for step in range(net.steps):
            advance(flows, step, x, 1, 1, 1)
            if not net.general or net.switchover[step] != NONE:
                x[net.rooms] += net.times.mean[net.switchover[step]]
            if ends_round(net, step):
                reset_clock(flows, x, 1, 1)
