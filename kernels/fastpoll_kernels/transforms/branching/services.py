"""The joint PGF of the rooms at the starts of services, by Eisenberg's relation.

The relation is a divided difference of the PGF at the step's start, between z_j and what a customer turns into. The two
often coincide, so the slope is carried through the infinite product as a `Secant`, which never divides by their
distance.
"""

from fastpoll_kernels.compiling.compiler import cold, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import TERMS
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, like
from fastpoll_kernels.network.net import Action, is_shared, lines_served
from fastpoll_kernels.transforms.branching.arrivals import during
from fastpoll_kernels.transforms.branching.busy_periods import empty_lines, own_gain
from fastpoll_kernels.transforms.branching.motion import cross, one_service, sigma_once
from fastpoll_kernels.transforms.branching.products import coordinate, shared_start, step_start
from fastpoll_kernels.transforms.branching.rows import copy, routing
from fastpoll_kernels.transforms.branching.times import complement_once
from fastpoll_kernels.transforms.context import Context, Mode

_WELL_APART = 20.0  # the most by which a plain quotient may magnify errors


@routine
def _scale(ctx: Context, service: int) -> float:
    """A rate that makes the PGF of a service's starts about 1, as the test of convergence expects."""
    rate = ctx.balance.served[service].real
    return rate if rate > 0 else 1 / ctx.balance.unit


@routine
def _divided_difference(ctx: Context, step: int, u: Cells, other: Number) -> Number:
    """Of 1 − LB, between the value of the step's room and `other`, over E[C].

    Only where their distance is large in every lane is the plain quotient as good as a `Secant`, and cheaper.
    """
    net, room, cycle = ctx.net, ctx.net.room[step], ctx.balance.cycle
    scale, r = _scale(ctx, net.first_service[step]), net.round_of[step]
    distance = u[room] - other
    allowed = distance * (_WELL_APART * scale * cycle)
    likely = coordinate(ctx, r, u) * ctx.closure.tail[r * TERMS + 1]
    if ctx.slack == 1 and ctx.mode == Mode.VALUES and fn.exceeds(allowed, likely):
        point = cells(ctx.scratch.pair, other)
        copy(net, u, point)
        first = shared_start(ctx, step, point)
        if fn.exceeds(allowed, first):
            copy(net, u, point)
            point[room] = other
            return (first - shared_start(ctx, step, point)) / distance / cycle
    seed = fn.secant(other, u[room], 1 / (scale * cycle))
    pair = cells(ctx.scratch.pair, seed)
    copy(net, u, pair)
    pair[room] = seed
    return step_start(ctx, step, pair).slope * scale


@routine
def _positive(ctx: Context, x: Number) -> Number:
    return fn.nan_unless_above(x, x, 0.0) if ctx.mode == Mode.FINITENESS else x


@cold
def _shared_starts(ctx: Context, step: int, u: Cells, starts: Cells) -> None:
    """With several lines the relation is triangular, since a line is served only while the higher ones are empty.

    So solve from the lowest line up, each with the higher ones at their busy-period root.
    """
    net, first, lines = ctx.net, ctx.net.line[step], lines_served(ctx.net, step)
    for k in range(lines - 1, -1, -1):
        starts[k] = 0.0
        if ctx.balance.served[net.first_service[step] + k] == 0:
            continue
        scale, point = _scale(ctx, net.first_service[step] + k), cells(ctx.scratch.pair, u[0])
        copy(net, u, point)
        for m in range(k + 1):  # taking them out of Σ afterwards would leave rounding, which heavy traffic magnifies
            point[first + m] = 0.0
        empty_lines(ctx, step, k + 1, point, during(net, 2 * step, point, sigma_once(ctx, point)))
        seed = fn.secant(point[first + k], u[first + k], 1 / (scale * ctx.balance.cycle))
        pair = cells(ctx.scratch.pair, seed)
        copy(net, u, pair)
        pair[first + k] = seed
        for m in range(k):
            pair[first + m] = 0.0
        s = sigma_once(ctx, pair)
        if k > 0:
            s += empty_lines(ctx, step, k, pair, during(net, 2 * step, pair, s))
        s = during(net, 2 * step, pair, s)
        lower, gain = like(0.0, u[0]), like(0.0, u[0])
        for m in range(lines - 1, k - 1, -1):
            gain = one_service(ctx, first + m, pair, s).slope * (scale * ctx.balance.cycle)
            lower += starts[m] * gain
        starts[k] = (step_start(ctx, step, pair).slope * scale + lower) / _positive(ctx, 1.0 - gain)


@routine
def service_starts(ctx: Context, step: int, u: Cells, gate: Number) -> tuple[Cells, Number]:
    """γ·LB^(B)/z for each line that a step serves, with γ the rate of that service, and Σ(z). Overwrites `u`.

    `gate` is for those who join a gated step's room during it.
    """
    net, room, starts = ctx.net, ctx.net.room[step], cells(ctx.scratch.starts, gate)
    ahead = u[room]
    if net.action[step] == Action.GATED:
        u[room] = gate
    usual = sigma_once(ctx, u)
    s = during(net, 2 * step, u, usual)
    if net.general and is_shared(net, step):
        _shared_starts(ctx, step, u, starts)
        return starts, s
    if ctx.balance.own_rate[step] != 0:
        u[room] = 0.0
        usual = sigma_once(ctx, u)
    emptied = during(net, 2 * step, u, usual) + cross(ctx, step, u, usual)
    starts[0] = _divided_difference(ctx, step, u, ahead)
    if ctx.balance.own_rate[step] != 0 or ctx.balance.own_share[step] != 0:  # it goes on until the room is empty
        service = complement_once(ctx, room, fn.secant(s, emptied, 1.0))
        starts[0] /= _positive(ctx, 1.0 - own_gain(ctx, step, service, routing(net, room, u)))
    return starts, s
