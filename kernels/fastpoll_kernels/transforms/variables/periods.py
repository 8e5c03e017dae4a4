"""The transforms of stretches of the server's time: cycles, visits and intervisit times."""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.times import Family
from fastpoll_kernels.transforms.branching.motion import cross, sigma_once, switch
from fastpoll_kernels.transforms.branching.products import period_start
from fastpoll_kernels.transforms.branching.rows import LOG, clear
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.query import Kind, Question, is_at_visit, wants, while_waiting


class Clock(NamedTuple):
    """Going back from the end of a time, the row `star` collects the B*, and its factor the R*."""

    sigma: Number  # Σ over `star`
    delay: Scalar  # from constant switch-overs: exp(−ω·delay) is left out of the factor


@routine
def start_clock(ctx: Context, star: Cells) -> Clock:
    clear(ctx.net, star)
    return Clock(sigma_once(ctx, star), ctx.balance.cycle * 0.0)


@routine
def go_back(ctx: Context, period: int, omega: Number, star: Cells, clock: Clock) -> Clock:
    """Across one period that adds to the time."""
    net, step = ctx.net, (period >> 1) % ctx.net.steps
    if not period & 1:
        return Clock(clock.sigma + cross(ctx, step, star, clock.sigma + omega), clock.delay)
    k = net.switchover[step]
    if net.general and k == NONE:
        return clock
    constant = net.times.family[k] == Family.CONSTANT
    switch(ctx, step, star, clock.sigma if constant else clock.sigma + omega)
    return Clock(clock.sigma, clock.delay + net.times.mean[k] * constant)


@routine
def _next_visit(ctx: Context, visit: int) -> int:
    """The period with which the next visit to the same queue begins, counted on into the next cycle."""
    net, later = ctx.net, visit + 1
    queue = net.line_queue[net.line[net.last_step[visit]]]
    while net.line_queue[net.line[net.last_step[later % net.visits]]] != queue:
        later += 1
    return 2 * (net.first_step[later % net.visits] + later // net.visits * net.steps)


@routine
def stretches(ctx: Context, question: Question, omega: Number) -> Number:
    """The sum of the cycle, visit or intervisit LSTs over the visits asked for."""
    net, kind, total = ctx.net, question.query.kind, like(0.0, omega)
    for visit in range(net.visits):
        if not is_at_visit(question.query, net.last_step[visit]):
            continue
        leaves = 2 * net.last_step[visit] + 1
        first = leaves if kind == Kind.INTERVISIT else 2 * net.first_step[visit]
        end = leaves if kind == Kind.VISIT else _next_visit(ctx, visit)
        star = cells(ctx.scratch.star, omega)
        clock = start_clock(ctx, star)
        for period in range(end - 1, first - 1, -1):
            clock = go_back(while_waiting(ctx, question), period, omega, star, clock)
        if wants(question, clock.delay):
            star[net.rooms + LOG] += omega * (question.points.shift - clock.delay)
            total += 1.0 - period_start(ctx, first, star)
    return total
