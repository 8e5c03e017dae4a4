"""A network that starts with given customers: the infinite product, stopped after so many cycles."""

import math

from fastpoll_kernels.compiling.compiler import kernel, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number, cells, like
from fastpoll_kernels.compiling.records import Ints, Record, Scalar, taking
from fastpoll_kernels.inversion.description import Description
from fastpoll_kernels.inversion.points import Points
from fastpoll_kernels.network.balance import fill_own_loads
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import expand
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.transforms.branching.motion import unwind
from fastpoll_kernels.transforms.branching.rows import factor, multiply
from fastpoll_kernels.transforms.branching.times import repeated
from fastpoll_kernels.transforms.context import Context, Mode
from fastpoll_kernels.transforms.describing.entry import describe_query
from fastpoll_kernels.transforms.entry import evaluate, expand_at_zero, weighted_sum
from fastpoll_kernels.transforms.query import Kind, Query, Question, wants, while_waiting
from fastpoll_kernels.transforms.variables.lengths import count_chosen
from fastpoll_kernels.transforms.variables.periods import go_back, start_clock

_NOISE = 2e-16  # that each cycle adds to the transform, independently of the others


class TransientQuery(Record):
    query: Query  # its kind is ANY for a number of customers, and CYCLE for a time
    start: Ints  # the customers in each room
    steps: int  # of one of the server's cycles
    before: int  # the cycles before the moment of the count, or before the time begins
    timed: int  # the cycles that the time spans


@variant(weighted_sum, taking(TransientQuery))
def _from_the_start(
    ctx: Context, question: Question, transient: TransientQuery, omega: Number, weight: Scalar
) -> Number:
    net, u = ctx.net, cells(ctx.scratch.star, omega)
    clock = start_clock(ctx, u)
    if question.query.kind == Kind.ANY:
        count_chosen(question.query, u, omega)
    for cycle in range(transient.timed + transient.before):
        ctx.scratch.progress[DONE], ctx.scratch.progress[TOTAL] = cycle, transient.timed + transient.before
        if ctx.scratch.cancel[0]:
            return omega * math.nan
        if cycle >= transient.timed:
            unwind(ctx, 0, transient.steps, u)
            continue
        for period in range(2 * transient.steps - 1, -1, -1):
            clock = go_back(while_waiting(ctx, question), period, omega, u, clock)
    if not wants(question, clock.delay):
        return like(0.0, omega)
    for room in range(net.rooms):
        if transient.start[room]:
            multiply(net, u, repeated(u[room] * (ctx.mode != Mode.FINITENESS), transient.start[room]))
    return 1.0 - factor(ctx, u, omega * (question.points.shift - clock.delay))


@kernel
def set_up(solution: Solution) -> None:
    """What needs no steady state."""
    fill_own_loads(solution.net, solution.balance, solution.scratch)
    for k in range(solution.net.lines + solution.net.switchovers):
        expand(solution.net.times, k)


@kernel
def transform(transient: TransientQuery, points: Points) -> int:
    return evaluate(transient, transient.query, points)


@kernel
def moments(transient: TransientQuery, points: Points) -> int:
    return expand_at_zero(transient, transient.query, points, fn.variable(1.0))


@kernel
def describe(transient: TransientQuery, law: Description) -> int:
    describe_query(transient.query, law)
    law.noise += _NOISE * (transient.before + transient.timed) ** 0.5
    return Status.OK.value
