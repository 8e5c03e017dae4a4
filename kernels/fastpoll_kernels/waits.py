"""The transforms of waiting, cycle, visit and intervisit times."""

from typing import Any

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells, like
from fastpoll_kernels.epochs import service_start, visit_end, visit_start
from fastpoll_kernels.motion import LOG, clear, copy, factor, routing, switch_once, visit_once, weighted
from fastpoll_kernels.net import Family, Kind, Mass, Net, Part, Query
from fastpoll_kernels.times import ENDLESS, complement_once

# Going back from the tagged customer's visit, `star` collects the B*, and its factor the R*. The way holds Σ over
# `star`, and the delay from constant switch-overs: exp(−ω·delay) is left out of the factor.
Way = tuple[Any, Any]


@routine
def _set_out(net: Net, star: Any) -> Way:
    clear(net, star)
    return star[0], net.cycle * 0.0


@routine
def felt_by(query: Query, k: int, omega: Any) -> Any:
    """The ω that time k is weighed with. To leave only the atoms, a continuous time gets an infinite one."""
    net = query.net
    if query.mass == Mass.ATOMS and net.family[k] not in (Family.CONSTANT, Family.DISCRETE) and net.mean[k] != 0:
        return like(100 * ENDLESS / net.mean[k].real, omega)
    return omega


@routine
def _switch_back(query: Query, v: int, omega: Any, star: Any, way: Way) -> Way:
    """Multiply by R*."""
    net, (s, delay) = query.net, way
    constant = net.family[net.size + v] == Family.CONSTANT
    switch_once(net, v, star, s if constant else s + felt_by(query, net.size + v, omega))
    return s, delay + net.mean[net.size + v] * constant


@routine
def _visit_back(query: Query, v: int, omega: Any, star: Any, way: Way) -> Way:
    """Add B* to `star`."""
    s, delay = way
    return s + visit_once(query.net, v, star, s + felt_by(query, v, omega)), delay


@routine
def _wanted(query: Query, way: Way) -> bool:
    """Whether the query is for the terms with the way's delay."""
    shift = 0.0 if query.net.instant else way[1].real
    if query.part == Part.LIST and (query.pieces == 0 or query.shifts[query.pieces - 1] != shift):
        query.shifts[query.pieces] = shift
        query.pieces += 1
    return query.part == Part.WHOLE or (query.part == Part.SHIFTED and shift == query.shift)


@routine
def _switching(query: Query, omega: Any, star: Any, way: Way) -> Any:
    """Π R*."""
    return 1.0 - factor(query.net, star, omega * (query.shift - way[1]))


@routine
def _ahead(net: Net, i: int, j: int, star: Any, own: Any) -> Any:
    """The paper's B^G: what each customer adds to a wait at i that starts during the visit to j."""
    u = cells(net.point, own)
    copy(net, star, u)
    if j != i or net.exhaustive[i]:
        u[i] = own
    return u


@routine
def _routed(query: Query, j: int, omega: Any, star: Any, own: Any, way: Way) -> Any:
    """γ_j·WC^(B_j)."""
    net, i = query.net, query.queue
    if not _wanted(query, way):
        return like(0.0, own)
    starts, s = service_start(net, j, _ahead(net, i, j, star, own), own if j == i else like(0.0, own))
    return starts * (1.0 - complement_once(net, j, s)) * _switching(query, omega, star, way)


@routine
def _during_visit(query: Query, j: int, omega: Any, star: Any, own: Any, way: Way) -> Any:
    """W^(V_j)."""
    net, i, zero = query.net, query.queue, like(0.0, own)
    starts, past = service_start(net, j, _ahead(net, i, j, star, own), own if j == i else zero)
    if not net.exhaustive[j]:
        star[j] = zero
    residual = complement_once(net, j, fn.secant(past, omega + weighted(net, net.rate, star), 1.0)).slope
    rest = (1.0 - routing(net, j, star)) * _switching(query, omega, star, way)
    return starts * residual * rest / (net.flow[j] * net.mean[j])


@routine
def _during_switchover(query: Query, j: int, omega: Any, star: Any, own: Any, way: Way) -> Any:
    """W^(R_j), where `way` has not yet crossed that switch-over."""
    net = query.net
    u = _ahead(net, query.queue, -1, star, own)
    residual = complement_once(net, net.size + j, fn.secant(weighted(net, net.rate, u), omega + way[0], 1.0)).slope
    return (1.0 - visit_end(net, j, u)) * residual * _switching(query, omega, star, way) / net.mean[net.size + j]


@routine
def _own_service(query: Query, omega: Any) -> Any:
    net, i = query.net, query.queue
    return complement_once(net, i, felt_by(query, i, omega)) if net.flow[i] != 0 else like(0.0, omega)


@routine
def conditional_wait(query: Query, omega: Any) -> Any:
    """The wait of a customer who arrives from, or during, a given period."""
    net, i, j = query.net, query.queue, query.other
    star, own = cells(net.star, omega), _own_service(query, omega)
    way = _set_out(net, star)
    steps = (i - j - 1) % net.size + 1
    if query.kind == Kind.SWITCHOVER_WAIT:
        steps -= 1
    elif j == i and net.exhaustive[i]:
        steps = 0
    for k in range(1, steps + 1):
        v = (i - k) % net.size
        way = _visit_back(query, v, omega, star, _switch_back(query, v, omega, star, way))
    if query.kind == Kind.ROUTED_WAIT:
        return _routed(query, j, omega, star, own, way) / net.flow[j]
    if not _wanted(query, way):
        return like(0.0, omega)
    if query.kind == Kind.VISIT_WAIT:
        return _during_visit(query, j, omega, star, own, way)
    return _during_switchover(query, j, omega, star, own, way)


@routine
def _share(net: Net, j: int, i: int) -> Any:
    """p_ji, if anyone takes that route."""
    for route in range(net.starts[j], net.starts[j + 1]):
        if net.targets[route] == i and net.flow[j] != 0:
            return net.shares[route]
    return net.load * 0.0


@routine
def _visit_time(net: Net, i: int, omega: Any) -> Any:
    u = cells(net.point, omega)
    clear(net, u)
    visit_once(net, i, u, omega)
    return visit_start(net, i, u)


@routine
def _round_trip(query: Query, omega: Any, star: Any, way: Way, with_visit: bool) -> Any:
    """1 − the cycle or the intervisit LST, once `way` has crossed every switch-over."""
    net, i = query.net, query.queue
    star[net.size + LOG] += omega * (query.shift - way[1])
    return visit_start(net, i, star) if with_visit else visit_end(net, i, star)


@routine
def period(query: Query, omega: Any) -> Any:
    """The cycle, visit or intervisit time."""
    net, i = query.net, query.queue
    star = cells(net.star, omega)
    way = _set_out(net, star)
    if query.kind == Kind.VISIT:
        return 1.0 - _visit_time(net, i, felt_by(query, i, omega)) if _wanted(query, way) else like(0.0, omega)
    for k in range(1, net.size + 1):
        v = (i - k) % net.size
        way = _switch_back(query, v, omega, star, way)
        if v != i or query.kind == Kind.CYCLE:
            way = _visit_back(query, v, omega, star, way)
    if not _wanted(query, way):
        return like(0.0, omega)
    return 1.0 - _round_trip(query, omega, star, way, query.kind == Kind.CYCLE)


@routine
def waiting_time(query: Query, omega: Any) -> Any:
    """The wait of all, internal or external customers, by the short formula.

    The paper's sum over 2N periods telescopes. With v = 1 − B_i(ω), X = Σ_j γ_j p_ji WC^(B_j), and D the visit LST
    less the cycle LST (gated), or 1 less the intervisit LST (exhaustive):

        W^E = (D/E[C] + vX)/(ω − λv)        W = (λD/E[C] + ωX)/((ω − λv)γ)
    """
    net, i, zero = query.net, query.queue, like(0.0, omega)
    rate, gated = net.rate[i], not net.exhaustive[i]
    external = query.kind == Kind.EXTERNAL_WAIT or net.flow[i].real == 0
    # An arrival from outside comes at a random moment, so its wait has no atoms to take out.
    outside = (external or (query.kind != Kind.INTERNAL_WAIT and rate != 0)) and query.mass != Mass.ATOMS
    star, own = cells(net.star, omega), _own_service(query, omega)
    way = _set_out(net, star)

    near = outside and _wanted(query, way)
    difference = -_visit_time(net, i, omega) if near and gated else zero
    routed, inflow = zero, net.load * 0.0
    for k in range(0, net.size + 1):
        j = (i - k) % net.size
        if k > 0:
            way = _switch_back(query, j, omega, star, way)
        if k > 0 and (j != i or gated):
            way = _visit_back(query, j, omega, star, way)
        share = _share(net, j, i)
        if share != 0 and (j != i or gated == (k > 0)):  # a gate makes those who come back wait a whole cycle
            routed += _routed(query, j, omega, star, own, way) * share
            inflow += net.flow[j] * share
    if not outside:
        return zero if external else routed / (inflow if query.kind == Kind.INTERNAL_WAIT else net.flow[i])
    far = _wanted(query, way)
    if far:
        difference += _round_trip(query, omega, star, way, gated)
    difference = fn.per(difference + (1.0 * near - far), omega, net.unit) / net.cycle
    own = fn.per(own, omega, net.unit)
    idle = 1.0 - own * rate
    if net.guard:
        idle = fn.nan_unless_above(idle, idle, 0.0)
    return (difference + own * routed) / idle if external else (difference * rate + routed) / (idle * net.flow[i])
