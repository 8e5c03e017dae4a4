"""The buffer occupancy equations: second moments of the queue lengths, and from them every mean wait at once.

The factorial covariances F = Cov(X) − diag(E[X]) at the start of a cycle obey F = M F Mᵀ + Q, with M the mean effect of
one cycle, and Q the noise that it adds.
"""

from typing import Any

from fastpoll_kernels.balance import mean_lengths, own_load
from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.lyapunov import sum_by_squaring, sum_by_sweeps
from fastpoll_kernels.mean_cycle import EXTRA_ROWS, advance, reset_clock
from fastpoll_kernels.net import Net
from fastpoll_kernels.status import Status
from fastpoll_kernels.times import second_moment

_FEW_QUEUES = 12
_BAND = 16  # rows whose scattered entries stay in the cache together


@routine
def _settle(net: Net, rates: Any, f: Any) -> None:
    """`reset_clock` on both sides of a symmetric matrix."""
    n, size = net.size, net.size + EXTRA_ROWS
    reset_clock(net, rates, f, size, size)
    for i in range(n):
        reset_clock(net, rates, offset(f, i * size), 1, 1)


@routine
def _add_waiting(net: Net, rates: Any, flows: Any, v: int, f: Any, lengths: Any) -> None:
    """Add the mean area under each queue's waiting line during visit v and its switch-over, and move the means on."""
    j, n, size = net.queue[v], net.size, net.size + EXTRA_ROWS
    own, clock, area = offset(f, j * size), offset(f, n * size), net.waits
    mean, square, own_rate, own_share = net.mean[j], second_moment(net, j), net.own_rate[v], net.own_share[v]
    stretch, services, present = 1 / (1 - own_load(net, v)), flows[j] * net.cycle, lengths[j]
    busy, with_clock = mean * stretch, own[n] + rates[j] * clock[n]
    # Pairs of customers of which one sits through the other's busy period: of those present, and of one's children.
    pairs = own[j] + rates[j] * (clock[j] + with_clock) + present * present
    pairs = 0.5 * (pairs + services * own_rate * (own_rate * square + 2 * mean * own_share))
    per_rate = pairs * busy * busy + services * (0.5 * square + busy * (own_rate * square + own_share * mean))
    per_share = pairs * busy * stretch + services * busy * own_rate * mean
    own_area = area[j] + pairs * busy + services * (0.5 * square * rates[j])
    for i in range(n):
        together = own[i] + rates[j] * clock[i] + rates[i] * with_clock + lengths[i] * present
        area[i] += busy * together + rates[i] * per_rate
        lengths[i] += rates[i] * services * mean
    area[j] = own_area if net.exhaustive[v] else own_area + rates[j] * pairs * busy * busy
    lengths[j] = (rates[j] - own_rate) * services * mean * (1 - net.exhaustive[v])
    for route in range(net.starts[j], net.starts[j + 1]):
        i = net.targets[route]
        if net.flow[j] != 0 and not (net.exhaustive[v] and i == j):
            area[i] += net.shares[route] * per_share
            lengths[i] += net.shares[route] * services
    switching, half_square = net.mean[n + v], 0.5 * second_moment(net, n + v)
    for i in range(n):
        area[i] += lengths[i] * switching + rates[i] * half_square
        lengths[i] += rates[i] * switching


@routine
def _walk(net: Net, rates: Any, flows: Any, f: Any, lengths: Any, visits: int, waiting: bool) -> None:
    """Carry F through the first so many visits and their switch-overs."""
    n, size = net.size, net.size + EXTRA_ROWS
    work, routed = n + 1, n + 2
    for v in range(visits):
        j = net.queue[v]
        if waiting:
            _add_waiting(net, rates, flows, v, f, lengths)
        f[work * size + work] = flows[j] * net.cycle * second_moment(net, j)
        f[work * size + routed] = f[routed * size + work] = flows[j] * net.cycle * net.mean[j]
        advance(net, rates, v, f, size, 1, size)
        for first in range(0, n + 1, _BAND):
            advance(net, rates, v, offset(f, first * size), 1, size, min(_BAND, n + 1 - first))
        if net.exhaustive[v] and (flows[j] * net.mean[j]).real > 0.5:  # its 0 must not be a difference of giants
            _settle(net, rates, f)
            for k in range(n):
                f[j * size + k] = f[k * size + j] = 0.0
            for k in range(size):
                f[n * size + k] = 0.0
        f[n * size + n] += net.mean[n + v] * net.mean[n + v] * net.scv[n + v]
    _settle(net, rates, f)


@routine
def _solve(net: Net, visits: int) -> Status:
    """F and the mean lengths after so many visits. After all of them, `net.waits` holds the mean waits."""
    n, f = net.size, net.matrices
    rates, flows, lengths = net.vectors, offset(net.vectors, n), offset(net.vectors, 2 * n)
    for j in range(n):
        trickle = 1e-60 / net.unit * (net.flow[j] == 0)  # so that a queue that no one enters has a wait too
        rates[j], flows[j], net.waits[j] = net.rate[j] + trickle, net.flow[j] + trickle, 0.0
    mean_lengths(net, rates, flows, lengths)
    for k in range((n + EXTRA_ROWS) ** 2):
        f[k] = 0.0
    _walk(net, rates, flows, f, lengths, n, False)
    if not (sum_by_sweeps(net, rates, f, lengths) if n > _FEW_QUEUES else sum_by_squaring(net, rates, f, lengths, 1)):
        return Status.NOT_CONVERGED
    _walk(net, rates, flows, f, lengths, visits, True)
    for j in range(n):
        wait = net.waits[j] / flows[j] / net.cycle  # Little's law
        net.waits[j] = 0.0 if net.instant and wait.real < 1e-50 * net.unit else wait
    return Status.OK


@kernel
def mean_waits(net: Net) -> int:
    """Fill in `net.waits`."""
    return _solve(net, net.size).value


@kernel
def covariance(net: Net, v: int, out: Any) -> int:
    """The covariances of the queue lengths at the start of visit v."""
    status, n = _solve(net, v), net.size
    for i in range(n):
        for k in range(i + 1):
            value = net.matrices[i * (n + EXTRA_ROWS) + k] + net.vectors[2 * n + i] * (i == k)
            out[i, k] = out[k, i] = 0.0 if net.instant or net.flow[i] == 0 or net.flow[k] == 0 else value
    return status.value
