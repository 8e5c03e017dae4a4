"""The joint PGF of the rooms at each kind of epoch."""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, like
from fastpoll_kernels.network.net import NONE, Action, Net, lines_served, position
from fastpoll_kernels.network.rates import has_exceptions
from fastpoll_kernels.transforms.branching.arrivals import during
from fastpoll_kernels.transforms.branching.motion import cross, sigma_once, switch
from fastpoll_kernels.transforms.branching.products import period_start
from fastpoll_kernels.transforms.branching.rows import copy
from fastpoll_kernels.transforms.branching.services import service_starts
from fastpoll_kernels.transforms.branching.times import complement_once, per_slot, spanned, unit_complement
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.query import Kind, Query, is_at_visit, is_chosen, share_of_time


@routine
def count_chosen(query: Query, u: Cells, omega: Number) -> None:
    """Make a cleared row that of exp(−ω·the number of customers asked about)."""
    net, one = query.solution.net, unit_complement(omega)
    for room in range(net.rooms):
        if is_chosen(query, net.room_line[room]):
            u[room] = one


@routine
def _at_services(ctx: Context, kind: int, step: int, u: Cells, gate: Number) -> Number:
    """The PGF at the starts or the ends of a step's services, or during them, times its weight in `census`."""
    net, point, total = ctx.net, cells(ctx.scratch.point, gate), like(0.0, gate)
    copy(net, u, point)
    starts, s = service_starts(ctx, step, point, gate)
    for k in range(lines_served(net, step)):
        line, own = net.line[step] + k, 1.0 - u[net.room[step] + k]
        if kind == Kind.SERVICE_END:
            own = 1.0 - complement_once(ctx, line, s)
        elif kind == Kind.DURING_VISIT:
            own *= spanned(ctx, line, like(0.0, s), s)
        if ctx.balance.served[net.first_service[step] + k] != 0:
            total += starts[k] * own
    return total


@routine
def _at_period(ctx: Context, period: int, u: Cells, during_it: bool) -> Number:
    """The PGF at the start of a period, or during a switch-over and times its share of the time."""
    net, point = ctx.net, cells(ctx.scratch.point, u[0])
    copy(net, u, point)
    weight = like(1.0, u[0])
    if during_it:
        s = during(net, period, point, sigma_once(ctx, point))
        weight = spanned(ctx, net.switchover[period >> 1], like(0.0, s), s) / ctx.balance.cycle
    return (1.0 - period_start(ctx, period, point)) * weight


@routine
def _stream_is_counted(query: Query, stream: int) -> bool:
    streams, counted = query.solution.net.streams, False
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        counted |= is_chosen(query, streams.line[part])
    return counted


@routine
def _touches(net: Net, query: Query, period: int) -> bool:
    """Whether a period does anything to the counted customers but add to them at the usual rates."""
    step, touches = period >> 1, False
    if net.general and has_exceptions(net, position(net, period)):
        where = position(net, period)
        for exception in range(net.streams.first_exception[where], net.streams.first_exception[where + 1]):
            touches |= _stream_is_counted(query, net.streams.excepted[exception])
    if period & 1:
        return touches
    for k in range(max(lines_served(net, step), 1)):
        line, room = net.line[step] + k, net.room[step] + k
        touches |= is_chosen(query, line)
        for route in range(net.starts[line], net.starts[line + 1]):
            touches |= is_chosen(query, net.targets[route])
        if net.general:
            for join in range(net.streams.first_join[room], net.streams.first_join[room + 1]):
                touches |= _stream_is_counted(query, net.streams.stream[net.streams.joins[join]])
    return touches


@routine
def _any_moment(ctx: Context, query: Query, u: Cells) -> Number:
    """L(z), where z is 1 except in the counted lines.

    In a stretch of periods that do not touch those, they only fill from outside. Such a stretch is one divided
    difference, so the cost is that of the routes into the queue and not of all periods.
    """
    net, total = ctx.net, like(0.0, u[0])
    s = sigma_once(ctx, u)
    if net.general and net.streams.slotted:
        s = fn.principal(s)
    arrivals = fn.secant(total, s, 1 / ctx.balance.cycle)
    pair, sigma, end, stretching = cells(ctx.scratch.pair, arrivals), arrivals, 0, False
    while not _touches(net, query, end):
        end += 2
    for back in range(1, 2 * net.steps + 1):
        period = (end - back) % (2 * net.steps)
        step = period >> 1
        if period & 1 and net.switchover[step] == NONE:
            continue
        if not _touches(net, query, period):
            if not stretching:
                copy(net, u, pair)
                sigma_once(ctx, pair)
                sigma, stretching = arrivals, True
            if period & 1:
                switch(ctx, step, pair, sigma)
            else:
                sigma += cross(ctx, step, pair, sigma)
            continue
        if stretching:
            stretch, stretching = period_start(ctx, period + 1, pair).slope, False
            total += stretch / per_slot(ctx, s) if net.general else stretch
        if share_of_time(net, ctx.balance, period) == 0:
            continue
        if period & 1:
            total += _at_period(ctx, period, u, True)
        else:
            total += _at_services(ctx, Kind.DURING_VISIT.value, step, u, u[net.room[step]])
    return total


@routine
def _put_behind_gate(net: Net, step: int, u: Cells, value: Number) -> None:
    """Give a value to the rooms of a step's queue, except those from which it is served."""
    for room in range(net.rooms):
        line = net.room_line[room]
        last = room >= net.lines and (room + 1 == net.rooms or net.room_line[room + 1] != line)
        if net.line_queue[line] == net.line_queue[net.line[step]] and not last:
            u[room] = value


@routine
def joint_pgf(ctx: Context, query: Query, u: Cells, gate: Number, gate_apart: bool) -> Number:
    """The sum of the PGFs at z = 1 − u over the epochs asked for, each times its weight in `census`.

    `u` is in `scratch.star`. If `gate_apart`, those behind the gate of a gated visit have the value `gate`.
    """
    net, kind, total = ctx.net, query.kind, like(0.0, gate)
    if kind == Kind.ANY:
        return _any_moment(ctx, query, u)
    for step in range(net.steps):
        if not is_at_visit(query, step):
            continue
        visit, room = net.step_visit[step], net.room[step]
        if kind == Kind.VISIT_START or kind == Kind.DURING_SWITCHOVER:
            if step == (net.first_step[visit] if kind == Kind.VISIT_START else net.last_step[visit]):
                total += _at_period(ctx, 2 * step + (kind != Kind.VISIT_START), u, kind != Kind.VISIT_START)
            continue
        if not lines_served(net, step):
            continue
        own, apart = u[room], gate_apart and net.action[step] == Action.GATED
        if net.general and apart:
            _put_behind_gate(net, step, u, gate)
        if kind != Kind.VISIT_END:
            u[room] = own
            total += _at_services(ctx, kind, step, u, gate if apart and room < net.lines else own)
        elif step == net.last_step[visit]:
            u[room] = gate if apart else own
            total += _at_period(ctx, 2 * step + 1, u, False)
        if net.general and apart:
            _put_behind_gate(net, step, u, own)
        u[room] = own
    return total
