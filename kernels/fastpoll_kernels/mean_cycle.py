"""M, the mean effect of a cycle on the queue lengths, applied without forming it.

A visit changes every queue, but all in proportion to λ. So the lengths are kept as X = Y + λT with a clock T, and a
visit touches only a few rows. Two further rows carry its noise: in the total service time, and in the number of
customers routed.
"""

from typing import Any

from fastpoll_kernels.balance import own_load
from fastpoll_kernels.compiling.compiler import inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.net import Net

EXTRA_ROWS = 3
_MATRICES = 4
_STRIP = 2 * WIDTH  # columns that stay in the cache through many cycles


def matrix_room(n: int) -> int:
    """Of `Net.matrices`."""
    size = n + EXTRA_ROWS
    return (_MATRICES * size + _STRIP) * size + 8


@inline
def advance(net: Net, rates: Any, v: int, x: Any, row: int, column: int, width: int) -> None:
    """Apply visit v to each of `width` vectors. `row` and `column` are the strides."""
    j, n = net.queue[v], net.size
    own, clock, work, routed = j * row, n * row, (n + 1) * row, (n + 2) * row
    rate, mean, own_rate, own_share = rates[j], net.mean[j], net.own_rate[v], net.own_share[v]
    stretch, emptied = 1 / (1 - own_load(net, v)), 1.0 * net.exhaustive[v]
    for k in range(width):
        c = k * column
        services = (x[own + c] + rate * x[clock + c] + own_rate * x[work + c] + own_share * x[routed + c]) * stretch
        duration = services * mean + x[work + c]
        x[own + c] = -rate * (x[clock + c] + duration * emptied)
        x[clock + c] += duration
        x[routed + c] += services
    for route in range(net.starts[j], net.starts[j + 1]):
        target, share = net.targets[route] * row, net.shares[route]
        if net.flow[j] != 0 and not (emptied and target == own):
            for k in range(width):
                x[target + k * column] += share * x[routed + k * column]
    for k in range(width):
        x[work + k * column] = x[routed + k * column] = 0.0


@inline
def reset_clock(net: Net, rates: Any, x: Any, row: int, width: int) -> None:
    clock = net.size * row
    for i in range(net.size):
        for k in range(width):
            x[i * row + k] += rates[i] * x[clock + k]
    for k in range(width):
        x[clock + k] = 0.0


@routine
def cycles(net: Net, rates: Any, x: Any, row: int, width: int, count: int) -> None:
    """x ← M^count·x, for the first `width` columns."""
    for _ in range(count):
        for v in range(net.size):
            advance(net, rates, v, x, row, 1, width)
        reset_clock(net, rates, x, row, width)


@routine
def _cycles_of_strip(net: Net, rates: Any, strip: Any, count: int) -> None:
    """The lanes of one complex number hold a whole row."""
    cycles(net, rates, cells(strip, fn.line(0.0, 0.0, 1.0)), 1, 1, count)


@variant(_cycles_of_strip, lambda net, rates, strip, count: "complex" in strip.name)
def _cycles_of_strip_with_derivatives(net: Net, rates: Any, strip: Any, count: int) -> None:
    cycles(net, rates, strip, _STRIP, _STRIP, count)


@routine
def cycles_of_transpose(net: Net, rates: Any, x: Any, out: Any, count: int) -> None:
    """out ← M^count·xᵀ, a strip of columns at a time."""
    n, size = net.size, net.size + EXTRA_ROWS
    strip = offset(net.matrices, (_MATRICES * size * size + 7) // 8 * 8)
    for k in range(size * _STRIP):
        strip[k] = 0.0
    for first in range(0, n, _STRIP):
        columns = min(_STRIP, n - first)
        for i in range(n):
            for k in range(columns):
                strip[i * _STRIP + k] = x[(first + k) * size + i]
        _cycles_of_strip(net, rates, strip, count)
        for i in range(n):
            for k in range(columns):
                out[i * size + first + k] = strip[i * _STRIP + k]


@routine
def fill_up(net: Net, rates: Any, x: Any, count: int) -> None:
    """The mean lengths, so many cycles after the network was empty."""
    for i in range(net.size + EXTRA_ROWS):
        x[i] = 0.0
    for _ in range(count):
        for v in range(net.size):
            advance(net, rates, v, x, 1, 1, 1)
            x[net.size] += net.mean[net.size + v]
        reset_clock(net, rates, x, 1, 1)
