"""The joint queue-length PGF at each kind of epoch."""

from typing import Any

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells, like
from fastpoll_kernels.epochs import service_start, visit_end, visit_start
from fastpoll_kernels.motion import copy, switch_once, visit_once, weighted
from fastpoll_kernels.net import Kind, Net
from fastpoll_kernels.times import complement_once

EVERY_QUEUE = -1


@routine
def _elapsed(net: Net, k: int, s: Any) -> Any:
    """(1 − LST(s))/s: the arrivals in the past part of time k, times its mean."""
    return complement_once(net, k, fn.secant(like(0.0, s), s, 1.0)).slope


@routine
def _during_visit(net: Net, v: int, u: Any, gate: Any) -> Any:
    """ρ_j·L^(V_j)."""
    j, point = net.queue[v], cells(net.point, gate)
    copy(net, u, point)
    starts, s = service_start(net, v, point, gate)
    return starts * (1.0 - u[j]) * _elapsed(net, j, s)


@routine
def _touches(net: Net, j: int, counted: int) -> bool:
    """Whether a service at j can change the length of the counted queue, other than by arrivals from outside."""
    touches = counted in (j, EVERY_QUEUE)
    for route in range(net.starts[j], net.starts[j + 1]):
        touches |= net.targets[route] == counted
    return touches


@routine
def _any_moment(net: Net, u: Any, counted: int) -> Any:
    """L(z), where z is 1 except at the counted queue.

    In a stretch of switch-overs and of visits that do not touch that queue, it only fills from outside. Such a stretch
    is one divided difference, so the cost is that of the routes into the queue and not of all N visits.
    """
    s = weighted(net, net.rate, u)
    total = like(0.0, s)
    arrivals = fn.secant(total, s, 1 / net.cycle)
    pair = cells(net.pair, arrivals)
    sigma, fresh = arrivals, True
    for k in range(1, net.size + 1):
        v = (max(counted, 0) - k) % net.size
        j = net.queue[v]
        if fresh:
            copy(net, u, pair)
            sigma = arrivals
        switch_once(net, v, pair, sigma)
        fresh = _touches(net, j, counted)
        if not fresh:
            sigma += visit_once(net, v, pair, sigma)
            continue
        total += visit_end(net, v, pair).slope
        if net.flow[j] != 0 and net.mean[j] != 0:
            total += _during_visit(net, v, u, u[j])
    return total


@routine
def joint_pgf(net: Net, epoch: int, v: int, u: Any, gate: Any, counted: int) -> Any:
    """The PGF at z = 1 − u, at an epoch of visit v. `u` is in `net.star`, and is overwritten."""
    j = net.queue[v]
    if epoch == Kind.ANY:
        return _any_moment(net, u, counted)
    if epoch == Kind.VISIT_START:
        return 1.0 - visit_start(net, v, u)
    if epoch == Kind.VISIT_END:
        u[j] = gate
        return 1.0 - visit_end(net, v, u)
    if epoch == Kind.DURING_VISIT:
        return _during_visit(net, v, u, gate) / (net.flow[j] * net.mean[j])
    if epoch == Kind.DURING_SWITCHOVER:
        past = _elapsed(net, net.size + v, weighted(net, net.rate, u)) / net.mean[net.size + v]
        return (1.0 - visit_end(net, v, u)) * past
    ahead = u[j]
    starts, s = service_start(net, v, u, gate)
    return starts * (1.0 - (ahead if epoch == Kind.SERVICE_START else complement_once(net, j, s))) / net.flow[j]
