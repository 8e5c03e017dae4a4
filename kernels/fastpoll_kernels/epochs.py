"""The joint queue-length PGFs at the starts and ends of visits and services."""

import math
from typing import Any

from fastpoll_kernels.compiling.compiler import rare, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells, like
from fastpoll_kernels.motion import PRODUCT, copy, factor, own_gain, routing, unwind, visit_once, weighted
from fastpoll_kernels.net import Net
from fastpoll_kernels.times import complement_once

_STEPS = 2e7  # visits that any infinite product may take
_WELL_APART = 20.0  # the most by which a plain quotient may magnify errors
_AGREEMENT, _ROUNDING = 2e-12, 4e-15


@routine
def _tail(net: Net, x: Any) -> Any:
    """The logarithm of all the remaining factors: see `closure`."""
    total = x * net.tail[net.degree]
    for order in range(net.degree - 1, 0, -1):
        total = (total + net.tail[order]) * x
    return total + fn.log1p(x / net.root) * net.alpha if net.alpha != 0 else total


@routine
def _most_cycles(net: Net) -> int:
    """Enough for plain iteration, which needs a multiple of 1/(1 − ρ), if that ends within seconds."""
    plain = min(100 / (1 - net.load.real), 20 * _STEPS / net.size)
    return int(max(_STEPS / net.size, 10 * net.size, plain))


@routine
def _tolerance(net: Net, cycle: int) -> float:
    """A slow iteration creeps, so its steps must be smaller. Slack is for totals that only rounding keeps apart."""
    return max(_AGREEMENT / max(cycle, 10), _ROUNDING) * (net.slack if cycle > 25 else 1.0)


@rare
def _bounded(net: Net, v: int, u: Any) -> Any:
    """0 where the infinite product converges at a real z > 1, and NaN where it does not.

    It converges if u falls to 0. In heavy traffic that takes too long, but the second fixed point is then known.
    """
    for cycle in range(1, _most_cycles(net)):
        unwind(net, v if cycle == 1 and v > 0 else net.size, u)
        u[net.size + PRODUCT] *= 0.0
        x = weighted(net, net.weight, u)
        if cycle > 2:  # exp saturates, so a diverging lane need not overflow
            u[net.size + PRODUCT] = fn.nan_unless_above(u[net.size + PRODUCT], x, -1e200)
        x += u[net.size + PRODUCT]
        if fn.all_within(x, 1e-6 * net.gap * min(net.reach, 1.0)) and cycle > 2:
            return x * 0.0
        if net.alpha != 0 and cycle > 250 + net.size and fn.all_within(fn.nan_unless_above(x, x, -net.root.real), 0.5):
            return fn.nan_unless_above(x, x, -net.root.real) * 0.0
    return fn.nan_unless_above(x, x, -1e-6 * net.gap) * 0.0


@routine
def visit_start(net: Net, v: int, u: Any) -> Any:
    """1 − LB^(V_v) times the factor of `u`, or NaN if the infinite product does not settle. Overwrites `u`.

    Cycle after cycle, the factors so far are joined with the closed tail, until two such totals agree. They must
    have moved in between: customers who pass through queues of zero service time change nothing for a while.
    """
    if net.guard:
        return _bounded(net, v, u)
    last = last_x = like(0.0, u[0])
    slot = 2 * v + fn.is_secant(last)
    first, last_cycle = max(net.cycles[slot] - 2, 1), -1
    for cycle in range(1, _most_cycles(net)):
        unwind(net, v if cycle == 1 and v > 0 else net.size, u)
        if cycle < first:
            continue
        x = weighted(net, net.weight, u)
        if not fn.all_within(x, net.reach):
            continue
        total = factor(net, u, _tail(net, x))
        if (
            last_cycle == cycle - 1
            and fn.agree(total, last, _tolerance(net, cycle), net.terms)
            and (cycle > net.size + 1 or fn.moved(x, last_x, 0.01 * net.gap))
        ):
            net.cycles[slot] = cycle if cycle > first + 1 or cycle < 20 else cycle // 2
            return total
        last, last_x, last_cycle = total, x, cycle
    net.cycles[slot] = 0
    return last * math.nan


@routine
def visit_end(net: Net, v: int, u: Any) -> Any:
    """1 − LC^(V_v), in which u[j] stands for the customers behind the gate. Overwrites `u`."""
    visit_once(net, v, u, weighted(net, net.rate, u))
    return visit_start(net, v, u)


@routine
def _divided_difference(net: Net, v: int, u: Any, other: Any) -> Any:
    """Of 1 − LB^(V_j), between u[j] and `other`, over E[C].

    The two often coincide, so the slope is carried through the infinite product as a `Secant`, which never divides by
    their distance. Only where that distance is large in every lane is the plain quotient as good, and cheaper.
    """
    j = net.queue[v]
    scale = net.flow[j].real if net.flow[j].real > 0 else 1 / net.unit
    distance, size = u[j] - other, weighted(net, net.weight, u) * net.tail[1]
    if net.slack == 1 and not net.guard and fn.exceeds(distance * (_WELL_APART * scale * net.cycle), size):
        point = cells(net.pair, other)
        copy(net, u, point)
        first = visit_start(net, v, point)
        copy(net, u, point)
        point[j] = other
        return (first - visit_start(net, v, point)) / distance / net.cycle
    seed = fn.secant(other, u[j], 1 / (scale * net.cycle))
    pair = cells(net.pair, seed)
    copy(net, u, pair)
    pair[j] = seed
    return visit_start(net, v, pair).slope * scale


@routine
def service_start(net: Net, v: int, u: Any, gate: Any) -> tuple[Any, Any]:
    """γ_j·LB^(B_j)/z_j by Eisenberg's relation, and Σ_j(z). Overwrites `u`.

    The relation is a divided difference of LB^(V_j), between z_j and what a customer turns into.
    """
    j = net.queue[v]
    ahead = u[j]
    if not net.exhaustive[v]:
        u[j] = gate
    s = weighted(net, net.rate, u)
    visit_once(net, v, u, s)
    starts = _divided_difference(net, v, u, ahead)
    if net.own_rate[v] != 0 or net.own_share[v] != 0:  # the visit goes on until the queue is empty
        service = complement_once(net, j, fn.secant(s, weighted(net, net.rate, u), 1.0))
        rest = 1.0 - own_gain(net, v, service, routing(net, j, u))
        starts /= fn.nan_unless_above(rest, rest, 0.0) if net.guard else rest
    return starts, s
