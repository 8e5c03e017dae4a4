"""An order whose customers leave after one service is complete when the last of them does. He is the tagged one."""

import numpy as np

from fastpoll_kernels.compiling.compiler import routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import Series
from fastpoll_kernels.compiling.lanes.binding import Number, having, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.network.net import NONE, Action, Net, lines_served, position
from fastpoll_kernels.network.rates import rate_place
from fastpoll_kernels.network.times import TABLE_HEAD, Family
from fastpoll_kernels.transforms.branching.times import count_complement
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.variables.waits import Tagged


@routine
def _chance_of_none(net: Net, k: int) -> Scalar:
    times, zero = net.times, net.rate[0] * 0.0
    if k == NONE or times.family[k] == Family.GEOMETRIC:
        return zero
    if times.family[k] == Family.POISSON:
        return np.exp(-times.mean[k])
    if times.family[k] == Family.CONSTANT:
        return zero + (times.mean[k].real == 0)
    table = times.table_at[k] + TABLE_HEAD
    return zero + times.tables[table] * (times.tables[table + int(times.tables[times.table_at[k]])] == 0)


@routine
def _is_served_within(net: Net, room: int, period: int, periods: int) -> bool:
    """Whether a customer who joins a room during a period is served before so many more have begun."""
    first = period + (2 if net.action[period >> 1] != Action.EXHAUSTIVE and not period & 1 else period & 1)
    for later in range(first, period + periods, 2):
        step = (later >> 1) % net.steps
        if net.action[step] == Action.MOVE and net.room[step] == room:
            room = net.operand[step]
        elif net.room[step] <= room < net.room[step] + lines_served(net, step):
            return True
    return False


@routine
def mean_order_rate(net: Net, stream: int, line: int, period: int, periods: int) -> Scalar:
    """Of the orders that come in a period, and whose last customer is served in a line so many periods later."""
    streams = net.streams
    rate = streams.rate[rate_place(net, position(net, period), stream)]
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        if streams.line[part] == line:
            rate *= 1 - _chance_of_none(net, streams.size[part])
        elif not _is_served_within(net, streams.line[part], period, periods):
            rate *= _chance_of_none(net, streams.size[part])
    return rate


@routine
def _other_batches(ctx: Context, tagged: Tagged, stream: int, period: int) -> Number:
    """What the other streams bring in his slot. Those that are listed earlier are ahead of him."""
    net, streams, total = ctx.net, ctx.net.streams, like(1.0, tagged.ahead)
    for other in range(streams.count):
        marked = like(0.0, total)
        for part in range(streams.first_part[other], streams.first_part[other + 1] * (other != stream)):
            ahead = streams.line[part] == tagged.line and other < stream
            value = tagged.ahead if ahead else tagged.star[streams.line[part]]
            marked = fn.union(marked, count_complement(ctx, streams.size[part], value))
        total *= 1.0 - marked * streams.rate[rate_place(net, position(net, period), other)]
    return total


@routine
def order_rate(ctx: Context, tagged: Tagged, stream: int, period: int, periods: int) -> Number:
    """`mean_order_rate`, with what the order's other customers add to the time."""
    net, streams = ctx.net, ctx.net.streams
    rate = like(streams.rate[rate_place(net, position(net, period), stream)], tagged.ahead)
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        line = streams.line[part]
        if line == tagged.line:  # (K(a) − K(0))/a, with a the value of one who is ahead
            rate *= _all_but_one(ctx, streams.size[part], tagged.ahead)
        elif _is_served_within(net, line, period, periods):
            rate *= 1.0 - count_complement(ctx, streams.size[part], tagged.star[line])
        else:
            rate *= _chance_of_none(net, streams.size[part])
    return rate * _other_batches(ctx, tagged, stream, period) if streams.slotted else rate


@routine
def _all_but_one(ctx: Context, k: int, ahead: Number) -> Number:
    return count_complement(ctx, k, fn.secant(like(1.0, ahead), ahead, 1.0)).slope


@variant(_all_but_one, having(Series))
def _all_but_one_of_series(ctx: Context, k: int, ahead: Number) -> Number:
    """A series can be expanded only about 0, and here nothing is divided by 0."""
    return (1.0 - count_complement(ctx, k, ahead) - _chance_of_none(ctx.net, k)) / (1.0 - ahead)
