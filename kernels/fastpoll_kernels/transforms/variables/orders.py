"""An order whose customers leave after one service is complete when the last of them does. He is the tagged one."""

from fastpoll_kernels.compiling.compiler import routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import Series
from fastpoll_kernels.compiling.lanes.binding import Number, having, like
from fastpoll_kernels.network.net import Net, position
from fastpoll_kernels.network.rates import rate_place
from fastpoll_kernels.network.times import chance_of_none
from fastpoll_kernels.transforms.branching.times import count_complement
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.variables.tagged import Tagged, periods_until_served


@routine
def is_in_order(net: Net, stream: int, line: int) -> bool:
    """Whether a stream's orders have customers for a line."""
    streams, found = net.streams, False
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        found |= streams.line[part] == line
    return found


@routine
def _other_batches(ctx: Context, tagged: Tagged, stream: int, period: int) -> Number:
    """What the other streams bring in his slot. Those that are listed earlier are ahead of him."""
    net, streams, total = ctx.net, ctx.net.streams, like(1.0, tagged.ahead)
    for other in range(streams.count):
        if other == stream:
            continue
        marked = like(0.0, total)
        for part in range(streams.first_part[other], streams.first_part[other + 1]):
            ahead = streams.line[part] == tagged.line and other < stream
            value = tagged.ahead if ahead else tagged.star[streams.line[part]]
            marked = fn.union(marked, count_complement(ctx, streams.size[part], value))
        total *= 1.0 - marked * streams.rate[rate_place(net, position(net, period), other)]
    return total


@routine
def order_rate(ctx: Context, tagged: Tagged, stream: int, period: int) -> Number:
    """The rate of the orders of a period whose last customer he is, with what their others add to the time."""
    net, streams = ctx.net, ctx.net.streams
    rate = like(streams.rate[rate_place(net, position(net, period), stream)], tagged.ahead)
    his_turn = periods_until_served(net, tagged.line, period)
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        line = streams.line[part]
        if line == tagged.line:  # (K(a) − K(0))/a, with a the value of one who is ahead
            rate *= _all_but_one(ctx, streams.size[part], tagged.ahead)
        elif periods_until_served(net, line, period) < his_turn:
            rate *= 1.0 - count_complement(ctx, streams.size[part], tagged.star[line])
        else:
            rate *= chance_of_none(net.times, streams.size[part])
    return rate * _other_batches(ctx, tagged, stream, period) if streams.slotted else rate


@routine
def _all_but_one(ctx: Context, k: int, ahead: Number) -> Number:
    return count_complement(ctx, k, fn.secant(like(1.0, ahead), ahead, 1.0)).slope


@variant(_all_but_one, having(Series))
def _all_but_one_of_series(ctx: Context, k: int, ahead: Number) -> Number:
    """A series can be expanded only about 0, and here nothing is divided by 0."""
    return (1.0 - count_complement(ctx, k, ahead) - chance_of_none(ctx.net.times, k)) / (1.0 - ahead)
