"""The laws of motion, backward in time, on complements u = 1 − z.

The paper's B*, P* and R* are these same steps, started from u = 0 with ω added to Σ.
"""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, like
from fastpoll_kernels.network.net import NONE, Action, is_shared, lines_served
from fastpoll_kernels.network.times import Family
from fastpoll_kernels.transforms.branching.arrivals import assign, during, sigma
from fastpoll_kernels.transforms.branching.busy_periods import busy_period, empty_lines
from fastpoll_kernels.transforms.branching.rows import LOG, multiply, routing
from fastpoll_kernels.transforms.branching.times import complement, complement_once, count_as_factor
from fastpoll_kernels.transforms.context import Context


@inline
def _offspring(ctx: Context, step: int, u: Cells, s: Number) -> Number:
    """1 − B*: what one customer of a step turns into. `s` and `u` leave out an exhaustive line itself."""
    net, line = ctx.net, ctx.net.line[step]
    if ctx.balance.own_rate[step] != 0 or ctx.balance.own_share[step] != 0:
        return busy_period(ctx, step, s, routing(net, line, u))
    service = complement(ctx, line, s)
    return fn.union(service, routing(net, line, u)) if net.starts[line + 1] > net.starts[line] else service


@inline
def _cross(ctx: Context, step: int, u: Cells, s: Number) -> Number:
    net, room, action = ctx.net, ctx.net.room[step], ctx.net.action[step]
    old = u[room]
    if net.general:
        if action == Action.MOVE:
            return assign(ctx, u, room, old, u[net.operand[step]])
        if action == Action.ADD:
            multiply(net, u, count_as_factor(ctx, net.operand[step], old))
            return like(0.0, s)
        s = during(net, 2 * step, u, s)
        if is_shared(net, step):
            return empty_lines(ctx, step, lines_served(net, step), u, s)
    if action == Action.EXHAUSTIVE:
        u[room] = 0.0
        s -= old * net.rate[room]
    new = _offspring(ctx, step, u, s) if ctx.balance.entered[net.line[step]] else like(0.0, s)
    return assign(ctx, u, room, old, new)


@inline
def _switch(ctx: Context, step: int, u: Cells, s: Number) -> None:
    net, k = ctx.net, ctx.net.switchover[step]
    if net.general and k == NONE:
        return
    s = during(net, 2 * step + 1, u, s)
    if net.times.family[k] == Family.CONSTANT:  # these cost one addition
        u[net.rooms + LOG] -= s * net.times.mean[k]
    else:
        multiply(net, u, complement(ctx, k, s))


@routine
def unwind(ctx: Context, first: int, end: int, u: Cells) -> None:
    """Take `u` from the start of step `end` back to the start of step `first`. This is the hot loop."""
    s = sigma(ctx, u)
    for step in range(end - 1, first - 1, -1):
        _switch(ctx, step, u, s)
        s += _cross(ctx, step, u, s)


@routine
def cross(ctx: Context, step: int, u: Cells, s: Number) -> Number:
    """Take `u` from the end of a step to its start, given s = Σ(u) at the usual rates. Returns the change in Σ."""
    return _cross(ctx, step, u, s)


@routine
def switch(ctx: Context, step: int, u: Cells, s: Number) -> None:
    """Multiply the factor of `u` by R(s), or R*, for the switch-over after a step."""
    _switch(ctx, step, u, s)


@routine
def sigma_once(ctx: Context, u: Cells) -> Number:
    """`sigma` outside the hot loop."""
    return sigma(ctx, u)


@routine
def one_service(ctx: Context, line: int, u: Cells, s: Number) -> Number:
    """1 − B(s)P(z)."""
    if not ctx.balance.entered[line]:
        return like(0.0, s)
    return fn.union(complement_once(ctx, line, s), routing(ctx.net, line, u))
