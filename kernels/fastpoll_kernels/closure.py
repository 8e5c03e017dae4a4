"""The closed form of the infinite product's tail, which makes its cost independent of the load.

With f one cycle's map of u, and g the logarithm of its switch-over factors, S = log LB^(V_0) obeys
S(u) = g(u) + S(f(u)). After a few cycles u lies on a curve K(x), on which f acts as a map φ of one variable.
K, φ and g are expanded in x, and S(x) = g(x) + S(φ(x)) is solved as a series.

The coordinate x weighs u by the mean queue lengths, which are the gradient of S. So the closure is right to first order
even off the curve. Nothing here needs to be exact: `epochs.visit_start` iterates until its totals agree, and with
a poor closure that is plain iteration. All the work is in sweeps of the cycle, each O(N + routes).
"""

import math
from typing import Any

from fastpoll_kernels.balance import mean_lengths, own_load
from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import TERMS
from fastpoll_kernels.compiling.lanes.binding import STEP, cells, like
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.motion import LOG, PRODUCT, copy, unwind, weighted
from fastpoll_kernels.net import Net

_MAX_STEPS = 20_000_000
_SPLIT_FROM = 0.6  # the ξ from which the logarithm is split off


def room_needed(size: int) -> int:
    """Of `Net.vectors`."""
    return 5 * size + TERMS


@routine
def _linear_cycle(net: Net, y: Any) -> Any:
    """y ← f′(0)·y. Returns its coordinate x."""
    s = x = y[0] * 0.0
    for j in range(net.size):
        s += net.rate[j] * y[j]
    for v in range(net.size - 1, -1, -1):
        j = net.queue[v]
        old = y[j]
        if net.exhaustive[v]:
            y[j] = 0.0
        new = (s - net.own_rate[v] * old) * net.mean[j]
        for route in range(net.starts[j], net.starts[j + 1]):
            new += net.shares[route] * y[net.targets[route]]
        if net.exhaustive[v]:
            new *= 1 / (1 - own_load(net, v))
        y[j] = new = new * (net.flow[j] != 0)
        s += net.rate[j] * (new - old)
        x += net.weight[j] * new
    return x


@routine
def _size(x: Any) -> float:
    return abs(x.real) + abs(x.imag) * (1e-3 / STEP)


@routine
def _replace(net: Net, old: Any, new: Any, scale: Any) -> float:
    """old ← new ← new·scale. Returns the relative change."""
    change, size = 0.0, 1e-300
    for j in range(net.size):
        new[j] *= scale
        change, size = max(change, _size(new[j] - old[j])), max(size, _size(new[j]))
        old[j] = new[j]
    return change / size


@routine
def leading_mode(net: Net, mode: Any, y: Any, goal: float) -> tuple[Any, float, int]:
    """The direction in which the curve leaves 0, by power iteration: ξ, the rate of convergence, and the sweeps."""
    for j in range(net.size):
        mode[j] = y[j] = 1.0
    xi, shrunk, floor = net.cycle * 0.0, 1.0, 4e-16 * (4 + math.sqrt(net.size))
    for sweeps in range(1, _MAX_STEPS // net.size):
        xi = _linear_cycle(net, y)
        if not xi.real > 1e-3:
            break
        change = _replace(net, mode, y, 1 / xi)
        shrunk *= min(xi.real, 1.0)
        if change <= floor or change * shrunk <= goal:
            return xi, change ** (1 / sweeps), sweeps
    return xi, 1.0, 0


@routine
def _image(net: Net, curve: Any, terms: int) -> tuple[Any, Any]:
    """f(K), whose factor is exp(g), and φ, as series."""
    net.terms = terms
    image = cells(net.point, curve[0])
    copy(net, curve, image)
    unwind(net, net.size, image)
    return image, weighted(net, net.weight, image)


@routine
def _raise_order(net: Net, curve: Any, order: int, xi: Any, tolerance: float, sweeps: int) -> bool:
    """Add a term to the curve, from f(K(x)) = K(φ(x)). Fails near a resonance with a faster mode."""
    n = net.size
    mode, known, y, trial, powers = (
        net.vectors, offset(net.vectors, n), offset(net.vectors, 2 * n), offset(net.vectors, 3 * n),
        offset(net.vectors, 4 * n),
    )  # fmt: skip
    image, phi = _image(net, curve, order + 1)
    power, shrink = phi, 1 / xi
    for m in range(1, order):
        powers[m] = fn.term(power, order)
        power, shrink = power * phi, shrink / xi
    for j in range(n):
        known[j], y[j], trial[j] = fn.term(image[j], order), 0.0, 0.0
        for m in range(1, order):
            known[j] -= fn.term(curve[j], m) * powers[m]
    for _ in range(sweeps):
        along = _linear_cycle(net, trial)
        for j in range(n):
            trial[j] += known[j] - mode[j] * along
        if _replace(net, y, trial, shrink) <= tolerance:
            for j in range(n):
                curve[j] += fn.monomial(y[j], order)
            return True
    return False


@routine
def _value(series: Any, degree: int, x: Any) -> tuple[Any, Any]:
    """A truncated series and its derivative at a point."""
    value = slope = x * 0.0
    for order in range(degree, -1, -1):
        value, slope = value * x + fn.term(series, order), slope * x + value
    return value, slope


@routine
def _deflate(series: Any, degree: int, root: Any) -> Any:
    """A truncated series over x − root. From the top down, which is the stable way for a small root."""
    quotient, carry = like(0.0, series), root * 0.0
    for order in range(degree, 0, -1):
        carry = fn.term(series, order) + root * carry
        quotient += fn.monomial(carry, order - 1)
    return quotient


@routine
def _solve(net: Net, right: Any, phi: Any, degree: int) -> None:
    """The T with (T(x) − T(φ))/(x − φ) = right, term by term."""
    x = fn.variable(net.load)
    quotient = power = like(1.0, x)  # (x^k − φ^k)/(x − φ), and φ^(k − 1)
    for order in range(1, degree + 1):
        net.tail[order] = fn.term(right, order - 1) / fn.term(quotient, order - 1)
        right -= quotient * net.tail[order]
        power *= phi
        quotient = quotient * x + power
    net.degree = degree


@routine
def _split_logarithm(net: Net, g: Any, gap: Any, phi: Any, degree: int) -> bool:
    """Near ξ = 1, φ has a second fixed point close to 0, where S has a logarithmic singularity: take that out.

    `g` and `gap` are g/x and (x − φ)/x, of the given degree.
    """
    if not fn.term(gap, 1).real > 0:
        return False
    root = -fn.term(gap, 0) / fn.term(gap, 1)
    step = root
    for _ in range(12):
        value, slope = _value(gap, degree, root)
        if slope == 0:
            return False
        step = value / slope
        root -= step
        if abs(step.real) <= 1e-15 * abs(root.real):
            break
    within = abs(fn.term(g, degree).real) * abs(root.real) ** degree <= abs(fn.term(g, 0).real)
    if not (abs(step.real) <= 1e-15 * -root.real and within):
        return False
    x, rest = fn.variable(net.load), _deflate(gap, degree, root)
    log = fn.per(fn.log1p(-x * rest), x, 1.0)  # log((φ − root)/(x − root))/x
    alpha = -_value(g, degree, root)[0] / _value(log, degree, root)[0]
    if not 0 < -(alpha / root / net.tail[1]).real < 10:
        return False
    _solve(net, _deflate(g + log * alpha, degree, root) / rest, phi, degree)
    net.alpha, net.root = alpha, -root
    return True


@routine
def _set_reach(net: Net) -> None:
    """Where its last terms are large, the closure is no guide, and might round two totals alike."""
    net.reach = math.inf
    for order in range(max(net.degree - 1, 1), net.degree + 1):
        net.reach = min(net.reach, (1e-3 / abs(net.tail[order].real)) ** (1 / order))
    if net.alpha != 0:
        net.reach = min(net.reach, 0.5)


@routine
def weigh(net: Net) -> float:
    """Fill in the weights of the coordinate x. Returns what the mean queue lengths were multiplied by."""
    n = net.size
    mean_lengths(net, net.rate, net.flow, net.weight)
    customers = net.cycle * 0.0
    for j in range(n):
        customers += net.weight[j]
    scale = 1 / customers.real if customers.real > 0 else 1.0
    for j in range(n):
        net.weight[j] *= scale
    return scale


@routine
def close(net: Net) -> None:
    """Fill in the closure."""
    n, scale = net.size, weigh(net)
    net.tail[1], net.degree, net.alpha, net.root, net.gap = -1 / scale, 1, 0.0, 1.0, 1 - net.load.real
    xi, rate, sweeps = leading_mode(net, net.vectors, offset(net.vectors, n), 1e-16)
    if sweeps:
        x = fn.variable(net.load)
        curve = cells(net.star, x)
        for j in range(n):
            curve[j] = x * net.vectors[j]
        typical = 0.08 * xi.real**8  # of x, when the faster modes have died
        order, tolerance, worst = 1, 1e-15 / typical**2, rate**0.25
        while order < TERMS - 3 and tolerance < 0.1 and rate <= worst * xi.real**order:
            if not _raise_order(net, curve, order + 1, xi, tolerance, 4 * sweeps + 10):
                break
            order, tolerance = order + 1, tolerance / typical
        degree = min(2 * order + 2, TERMS - 2)
        image, phi = _image(net, curve, degree + 2)
        g = fn.per(fn.log1p(-image[n + PRODUCT]) + image[n + LOG], x, 1.0)
        first = fn.term(g, 0) / net.tail[1]  # 1 − ξ, without cancellation
        gap = fn.per(x - phi, x, 1.0)
        gap = (gap - fn.term(gap, 0)) + first
        net.gap = first.real
        if first.real > 0 and not (xi.real > _SPLIT_FROM and _split_logarithm(net, g, gap, phi, degree)):
            _solve(net, g / gap, phi, degree)
        for order in range(2, net.degree + 1):
            if not _size(net.tail[order]) < 1e290:
                net.degree = min(net.degree, order - 1)
    _set_reach(net)
