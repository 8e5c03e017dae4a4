"""The laws of motion, backward in time, on complements u = 1 − z.

The paper's B*, P* and R* are these same steps, started from u = 0 with ω added to Σ.

After its N cells, each `u` holds the product of the switch-over factors that it has passed, as (1 − PRODUCT)·exp(LOG).
"""

import math
from typing import Any

from fastpoll_kernels.compiling.compiler import inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes import llvm
from fastpoll_kernels.compiling.lanes.algebra import Secant, Series, where
from fastpoll_kernels.compiling.lanes.binding import formula, having, like
from fastpoll_kernels.net import Family, Net
from fastpoll_kernels.times import complement, complement_once, second_moment

PRODUCT, LOG, FACTOR_CELLS = 0, 1, 2
_NEWTON_STEPS = 80


@inline
def weighted(net: Net, weights: Any, u: Any) -> Any:
    """Σ weights[j]·u[j]. With the arrival rates as weights, the paper's Σ(z)."""
    total = like(0.0, u[0])
    for j in range(net.size):
        if weights[j] != 0:
            total += u[j] * weights[j]
    return total


@inline
def routing(net: Net, j: int, u: Any) -> Any:
    """1 − P_j(z), or 1 − P*."""
    total = like(0.0, u[0])
    for route in range(net.starts[j], net.starts[j + 1]):
        total += u[net.targets[route]] * net.shares[route]
    return total


@inline
def own_gain(net: Net, v: int, service: Any, route: Any) -> Any:
    """The slope of 1 − B(Σ)P in the queue's own u, from a `service` that has slope 1 in Σ."""
    return service.slope * (1.0 - route) * net.own_rate[v] + (1.0 - service.a) * net.own_share[v]


@formula
def _unsettled(step: Any, x: Any, curvature: Any) -> Any:
    return step.size() * step.size() * curvature > x.size() * 1e-16


@inline
def _settled(net: Net, step: Any, x: Any, curvature: float, steps: int) -> bool:
    """Whether the next Newton step would be lost in rounding."""
    return _all_settled(step, x, curvature)


@variant(_settled, having(Series))
def _settled_series(net: Net, step: Any, x: Any, curvature: float, steps: int) -> bool:
    return 3 << steps >= net.terms  # the guess has three right terms, and each step doubles them


@formula
def _all_settled(step: Any, x: Any, curvature: Any) -> Any:
    return llvm.none(_unsettled(step, x, curvature))


@formula
def _all_attracting(gain: Any) -> Any:
    """Of the roots, only the one inside the unit disc attracts."""
    return llvm.ir.IntType(1)(1) if gain.formal else llvm.none(gain.base.norm() > 1.0)


@formula
def _roots_only(x: Any, step: Any, gain: Any, curvature: Any) -> Any:
    if x.formal:
        return x
    return where(llvm.either(_unsettled(step, x, curvature), gain.base.norm() > 1.0), x * math.nan, x)


@routine
def busy_period(net: Net, v: int, s: Any, q: Any) -> Any:
    """1 − BP: the root of x = 1 − B(s + λx)(1 − q − px) by Newton's method, or NaN."""
    j, rate, share = net.queue[v], net.own_rate[v], net.own_share[v]
    mean, square = net.mean[j], second_moment(net, j)
    stretch = 1 / (1 - rate * mean - share)
    curvature = (rate * (rate * square + 2 * mean * share)).real
    x = (s * mean + q) * stretch
    t = s + x * rate
    if fn.all_within(t, 0.5 * mean.real / (square * stretch).real):
        x -= t * (t * (0.5 * square * stretch) + (q + x * share) * (mean * stretch))
    else:
        x = like(0.0, x)
    plain = 0  # steps of plain iteration, which is slow but finds the right root
    while True:
        step = gain = x
        for steps in range(1 - plain, _NEWTON_STEPS):
            service, route = complement(net, j, fn.dual(s + x * rate, 1.0)), q + x * share
            gain = own_gain(net, v, service, route)
            step = fn.union(service.a, route) - x
            if steps > 0:
                step /= 1.0 - gain
            x += step
            if steps > 0 and _settled(net, step, x, curvature, steps):
                if _all_attracting(gain):
                    return x
                break
        if net.guard or plain > 500:
            return _roots_only(x, step, gain, curvature)
        x, plain = like(0.0, x), 8 * plain + 8


@variant(busy_period, having(Secant))
def _busy_period_secant(net: Net, v: int, s: Any, q: Any) -> Any:
    """Both ends by Newton's method, and the slope from the equation itself."""
    a, b = busy_period(net, v, s.a, q.a), busy_period(net, v, s.b, q.b)
    rate, route = net.own_rate[v], q.b + b * net.own_share[v]
    service = complement_once(net, net.queue[v], fn.secant(s.a + a * rate, s.b + b * rate, 1.0))
    slope = service.slope * (1.0 - route) * s.slope + (1.0 - service.a) * q.slope
    return fn.secant(a, b, slope / (1.0 - own_gain(net, v, service, route)))


@inline
def offspring(net: Net, v: int, u: Any, s: Any) -> Any:
    """1 − B*: what one customer at visit v turns into. `s` and `u` leave out an exhaustive queue itself."""
    j = net.queue[v]
    if net.own_rate[v] != 0 or net.own_share[v] != 0:
        return busy_period(net, v, s, routing(net, j, u))
    service = complement(net, j, s)
    return fn.union(service, routing(net, j, u)) if net.starts[j + 1] > net.starts[j] else service


@inline
def visit(net: Net, v: int, u: Any, s: Any) -> Any:
    """Take `u` from the end of visit v to its start, given s = Σ(u). Returns the change in Σ."""
    j = net.queue[v]
    old = u[j]
    if net.exhaustive[v]:
        u[j] = 0.0
        s -= old * net.rate[j]
    new = offspring(net, v, u, s) if net.flow[j] != 0 else like(0.0, s)
    u[j] = new
    return (new - old) * net.rate[j]


@inline
def switch(net: Net, v: int, u: Any, s: Any) -> None:
    """Multiply the factor of `u` by R_v(s), or R*. Constant times cost one addition."""
    n = net.size
    if net.family[n + v] == Family.CONSTANT:
        u[n + LOG] -= s * net.mean[n + v]
    else:
        u[n + PRODUCT] = fn.union(u[n + PRODUCT], complement(net, n + v, s))


@routine
def factor(net: Net, u: Any, log: Any) -> Any:
    """1 − exp(log) times the factor of `u`."""
    product = u[net.size + PRODUCT]
    return product * 0.0 if net.guard else fn.union(product, -fn.expm1(u[net.size + LOG] + log))


@routine
def unwind(net: Net, start: int, u: Any) -> None:
    """Take `u` from the start of visit `start` back to the start of visit 0. This is the hot loop."""
    s = weighted(net, net.rate, u)
    for v in range(start - 1, -1, -1):
        switch(net, v, u, s)
        s += visit(net, v, u, s)


@routine
def visit_once(net: Net, v: int, u: Any, s: Any) -> Any:
    """`visit` outside the hot loop."""
    return visit(net, v, u, s)


@routine
def switch_once(net: Net, v: int, u: Any, s: Any) -> None:
    """`switch` outside the hot loop."""
    switch(net, v, u, s)


@routine
def clear(net: Net, u: Any) -> None:
    """z = 1, with a factor of 1."""
    for j in range(net.size + FACTOR_CELLS):
        u[j] = 0.0


@routine
def copy(net: Net, source: Any, target: Any) -> None:
    """The same z, with a factor of 1."""
    for j in range(net.size):
        target[j] = source[j]
    target[net.size + PRODUCT] = target[net.size + LOG] = 0.0
