"""The buffer occupancy equations: second moments of the queue lengths, and from them every mean wait at once.

The factorial covariances F = Cov(X) − diag(E[X]) at the start of a cycle obey F = M F Mᵀ + Q, with M the mean effect of
one cycle, and Q the noise that it adds. A visit changes every queue, but all in proportion to λ. So the lengths are
kept as X = Y + λT with a clock T, and a visit touches only a few rows. Two further rows carry its noise: in the total
service time, and in the number of customers routed.
"""

from typing import Any

from fastpoll_kernels.balance import mean_lengths, own_load
from fastpoll_kernels.closure import leading_mode, weigh
from fastpoll_kernels.compiler import inline, kernel, routine, variant
from fastpoll_kernels.lanes import functions as fn
from fastpoll_kernels.lanes.binding import STEP, cells
from fastpoll_kernels.lanes.llvm import WIDTH
from fastpoll_kernels.net import Net
from fastpoll_kernels.records import offset
from fastpoll_kernels.status import Status
from fastpoll_kernels.times import second_moment

EXTRA_ROWS = 3
_MATRICES = 4
_STRIP = 2 * WIDTH  # columns that stay in the cache through many cycles
_FEW_QUEUES = 12


def matrix_room(n: int) -> int:
    """Of `Net.matrices`."""
    size = n + EXTRA_ROWS
    return (_MATRICES * size + _STRIP) * size + 8


@inline
def _advance(net: Net, rates: Any, v: int, x: Any, row: int, column: int, width: int) -> None:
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
def _reset_clock(net: Net, rates: Any, x: Any, row: int, width: int) -> None:
    clock = net.size * row
    for i in range(net.size):
        for k in range(width):
            x[i * row + k] += rates[i] * x[clock + k]
    for k in range(width):
        x[clock + k] = 0.0


@routine
def _settle(net: Net, rates: Any, f: Any) -> None:
    """`_reset_clock` on both sides of a symmetric matrix."""
    n, size = net.size, net.size + EXTRA_ROWS
    _reset_clock(net, rates, f, size, size)
    for i in range(n):
        _reset_clock(net, rates, offset(f, i * size), 1, 1)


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
        _advance(net, rates, v, f, size, 1, size)
        _advance(net, rates, v, f, 1, size, n + 1)
        if net.exhaustive[v] and (flows[j] * net.mean[j]).real > 0.5:  # its 0 must not be a difference of giants
            _settle(net, rates, f)
            for k in range(n):
                f[j * size + k] = f[k * size + j] = 0.0
            for k in range(size):
                f[n * size + k] = 0.0
        f[n * size + n] += net.mean[n + v] * net.mean[n + v] * net.scv[n + v]
    _settle(net, rates, f)


@routine
def _cycles(net: Net, rates: Any, x: Any, row: int, width: int, count: int) -> None:
    """x ← M^count·x, for the first `width` columns."""
    for _ in range(count):
        for v in range(net.size):
            _advance(net, rates, v, x, row, 1, width)
        _reset_clock(net, rates, x, row, width)


@routine
def _cycles_of_strip(net: Net, rates: Any, strip: Any, count: int) -> None:
    """The lanes of one complex number hold a whole row."""
    _cycles(net, rates, cells(strip, fn.line(0.0, 0.0, 1.0)), 1, 1, count)


@variant(_cycles_of_strip, lambda net, rates, strip, count: "complex" in strip.name)
def _cycles_of_strip_with_derivatives(net: Net, rates: Any, strip: Any, count: int) -> None:
    _cycles(net, rates, strip, _STRIP, _STRIP, count)


@routine
def _cycles_of_transpose(net: Net, rates: Any, x: Any, out: Any, count: int) -> None:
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
def _multiply(n: int, size: int, a: Any, b: Any, out: Any) -> None:
    """out ← a·bᵀ."""
    for i in range(n):
        for k in range(0, n, 3):  # the extra rows take the overshoot
            left, right = offset(a, i * size), offset(b, k * size)
            first = second = third = a[0] * 0.0
            for m in range(n):
                first += left[m] * right[m]
                second += left[m] * right[size + m]
                third += left[m] * right[2 * size + m]
            out[i * size + k], out[i * size + k + 1], out[i * size + k + 2] = first, second, third


@routine
def _transpose(n: int, size: int, a: Any, out: Any) -> None:
    for i in range(n):
        for k in range(n):
            out[k * size + i] = a[i * size + k]


@routine
def _accumulate(n: int, size: int, f: Any, more: Any, lengths: Any) -> bool:
    """f += more. Returns whether the next such term, about the square of this one, is negligible."""
    negligible = True
    for i in range(n):
        for k in range(n):
            term = more[i * size + k]
            total = f[i * size + k] = f[i * size + k] + term
            scale = 1e-15 * (abs(total.real) + (lengths[i] * lengths[k]).real)
            negligible &= (abs(term.real) <= scale) & (abs(term.imag) <= 1e3 * STEP * scale)
    return negligible


@routine
def _fill_up(net: Net, rates: Any, x: Any, count: int) -> None:
    """The mean lengths, so many cycles after the network was empty."""
    for i in range(net.size + EXTRA_ROWS):
        x[i] = 0.0
    for _ in range(count):
        for v in range(net.size):
            _advance(net, rates, v, x, 1, 1, 1)
            x[net.size] += net.mean[net.size + v]
        _reset_clock(net, rates, x, 1, 1)


@routine
def _dot(n: int, x: Any, y: Any) -> Any:
    total = x[0] * 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@routine
def _sum_by_squaring(net: Net, rates: Any, f: Any, lengths: Any, done: int) -> bool:
    """Double the number of cycles summed in `f`, from `done`, by powers of M (Smith's method).

    In heavy traffic the rounding of M scales the sum. It scales that of the means alike, whose true value is known.
    """
    n, size = net.size, net.size + EXTRA_ROWS
    power, work, more = offset(f, size * size), offset(f, 2 * size * size), offset(f, 3 * size * size)
    for k in range(3 * size * size):
        power[k] = 0.0
    for i in range(n):
        power[i * size + i] = 1.0
    _cycles(net, rates, power, size, n, done)
    heavy, means, added = net.load.real > 0.99, offset(net.vectors, 4 * n), offset(net.vectors, 3 * n)
    _fill_up(net, rates, means, done * heavy)
    for _ in range(64):
        for i in range(n * heavy):
            added[i] = _dot(n, offset(power, i * size), means)
        for i in range(n * heavy):
            means[i] += added[i]
        _multiply(n, size, power, f, work)
        _multiply(n, size, work, power, more)
        if _accumulate(n, size, f, more, lengths) and (
            not heavy or _dot(n, added, added).real <= 1e-18 * _dot(n, means, means).real
        ):
            if heavy and _dot(n, means, means).real > 0:
                scale = _dot(n, lengths, means) / _dot(n, means, means)
                for k in range(n * size):
                    f[k] *= scale
            return True
        _transpose(n, size, power, work)
        _multiply(n, size, power, work, more)
        power, more = more, power
    return False


@routine
def _sum_by_sweeps(net: Net, rates: Any, f: Any, lengths: Any) -> bool:
    """F = Σ M^k Q Mᵀ^k in O(N(N + routes)): cycles until only M's leading mode is left, then its geometric series."""
    n, size = net.size, net.size + EXTRA_ROWS
    work, more, left = offset(f, size * size), offset(f, 2 * size * size), offset(net.vectors, 3 * n)
    right = offset(net.vectors, 4 * n)
    weigh(net)
    xi, _, needed = leading_mode(net, left, right, 1e-14)
    for i in range(size):
        work[i * size] = rates[i] * net.unit + lengths[i] if i < n else 0.0
    _cycles(net, rates, work, size, 1, needed)
    strength = overlap = xi * 0.0
    for i in range(n):
        right[i] = work[i * size]
        overlap += left[i] * right[i]
        for k in range(n):
            strength += left[i] * f[i * size + k] * left[k]
    done, fall = 1, xi * xi
    while done < needed or not needed:
        if done * 4 > n:
            return _sum_by_squaring(net, rates, f, lengths, done)
        _cycles_of_transpose(net, rates, f, work, done)
        _cycles_of_transpose(net, rates, work, more, done)
        if _accumulate(n, size, f, more, lengths):
            return True
        done, fall = 2 * done, fall * fall
    for i in range(n):
        right[i] /= overlap
    _fill_up(net, rates, work, 1)
    gap = _dot(n, left, work) / _dot(n, left, lengths)  # 1 − ξ, without cancellation
    strength *= fall / (gap * (1 + xi))
    for i in range(n):
        for k in range(n):
            f[i * size + k] += strength * right[i] * right[k]
    return True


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
    if not (_sum_by_sweeps(net, rates, f, lengths) if n > _FEW_QUEUES else _sum_by_squaring(net, rates, f, lengths, 1)):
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
