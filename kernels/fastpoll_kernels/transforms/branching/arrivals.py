"""Σ(z), the rate of marked arrivals.

Single Poisson arrivals add λ(1 − z). A stream of batches adds λ(1 − ΠK(z)), or in slots −log(1 − λ(1 − ΠK(z))). Callers
keep Σ at the usual rates as a running sum, and `during` corrects it where rates depend on the server's position.
"""

from fastpoll_kernels.compiling.compiler import cold, inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.network.net import Net, has_streams, position
from fastpoll_kernels.network.rates import has_exceptions, rate_place
from fastpoll_kernels.transforms.branching.rows import FACTOR_CELLS, weighted
from fastpoll_kernels.transforms.branching.times import count_complement
from fastpoll_kernels.transforms.context import Context

_NOT_QUITE = 1 - 2.0**-52  # keeps the logarithm finite where a marked batch is certain


@inline
def _part_cell(net: Net, part: int) -> int:
    return net.rooms + FACTOR_CELLS + part


@inline
def _term_cell(net: Net, stream: int) -> int:
    return net.rooms + FACTOR_CELLS + net.streams.parts + stream


@routine
def _term(net: Net, marked: Number, rate: Scalar) -> Number:
    return -fn.log1p(marked * (-rate * _NOT_QUITE)) if net.streams.slotted else marked * rate


@routine
def _cached_term(net: Net, u: Cells, stream: int, rate: Scalar) -> Number:
    first = net.streams.first_part[stream]
    marked = u[_part_cell(net, first)]
    for part in range(first + 1, net.streams.first_part[stream + 1]):
        marked = fn.union(marked, u[_part_cell(net, part)])
    return _term(net, marked, rate)


@cold
def _all_streams(ctx: Context, u: Cells) -> Number:
    net, streams, total = ctx.net, ctx.net.streams, like(0.0, u[0])
    for part in range(streams.parts):
        u[_part_cell(net, part)] = count_complement(ctx, streams.size[part], u[streams.line[part]])
    for stream in range(streams.count):
        u[_term_cell(net, stream)] = term = _cached_term(net, u, stream, streams.rate[stream])
        total += term
    return total


@inline
def sigma(ctx: Context, u: Cells) -> Number:
    """Σ(z) at the usual rates. This also renews the row's cache."""
    total = weighted(ctx.net.lines, ctx.net.rate, u)
    if ctx.net.general and ctx.net.streams.count:
        total += _all_streams(ctx, u)
    return total


@cold
def renew(ctx: Context, u: Cells, room: int) -> Number:
    """Bring the cache up to date with one room. Returns the change in the streams' part of Σ."""
    net, streams, change = ctx.net, ctx.net.streams, like(0.0, u[0])
    for join in range(streams.first_join[room], streams.first_join[room + 1]):
        part = streams.joins[join]
        stream = streams.stream[part]
        u[_part_cell(net, part)] = count_complement(ctx, streams.size[part], u[room])
        term = _cached_term(net, u, stream, streams.rate[stream])
        change += term - u[_term_cell(net, stream)]
        u[_term_cell(net, stream)] = term
    return change


@inline
def assign(ctx: Context, u: Cells, room: int, old: Number, new: Number) -> Number:
    """Give a room a new value. Returns the change in Σ."""
    u[room] = new
    change = (new - old) * ctx.net.rate[room]
    if ctx.net.general and has_streams(ctx.net, room):
        change += renew(ctx, u, room)
    return change


@cold
def _by_position(net: Net, where: int, u: Cells) -> Number:
    streams, change = net.streams, like(0.0, u[0])
    for exception in range(streams.first_exception[where], streams.first_exception[where + 1]):
        stream = streams.excepted[exception]
        change += _cached_term(net, u, stream, streams.rate[streams.count + exception]) - u[_term_cell(net, stream)]
    return change


@inline
def during(net: Net, period: int, u: Cells, s: Number) -> Number:
    """Σ at the rates of a period, from s at the usual ones."""
    if net.general and has_exceptions(net, position(net, period)):
        return s + _by_position(net, position(net, period), u)
    return s


@routine
def joining(ctx: Context, period: int, u: Cells, line: int, x: Number, side: float) -> Number:
    """The terms of a period's Σ in which a line occurs, if it had the value x. For `side`, see `fn.seen_by`."""
    net, total = ctx.net, x * ctx.net.rate[line]
    if net.general:
        streams = net.streams
        for join in range(streams.first_join[line], streams.first_join[line + 1]):
            own = streams.joins[join]
            stream, marked = streams.stream[own], count_complement(ctx, streams.size[own], x)
            for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
                if part != own:
                    marked = fn.union(marked, fn.seen_by(u[_part_cell(net, part)], x, side))
            total += _term(net, marked, streams.rate[rate_place(net, position(net, period), stream)])
    return total
