"""Mean arrival rates, which may depend on where the server is."""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.network.net import NONE, Net

ELSEWHERE = NONE  # a position at which every stream has its usual rate


@inline
def has_exceptions(net: Net, position: int) -> bool:
    return net.general and net.streams.first_exception[position + 1] > net.streams.first_exception[position]


@routine
def rate_place(net: Net, position: int, stream: int) -> int:
    """Where in `Streams.rate` a stream's rate at a position stands."""
    streams = net.streams
    if position != ELSEWHERE:
        for exception in range(streams.first_exception[position], streams.first_exception[position + 1]):
            if streams.excepted[exception] == stream:
                return streams.count + exception
    return stream


@routine
def mean_size(net: Net, part: int) -> Scalar:
    size = net.streams.size[part]
    return net.times.mean[size] if size != NONE else net.rate[0] * 0.0 + 1.0


@routine
def mean_rate(net: Net, position: int, room: int) -> Scalar:
    """The rate at which customers from outside join a room."""
    rate = net.rate[room]
    if net.general:
        streams = net.streams
        for join in range(streams.first_join[room], streams.first_join[room + 1]):
            part = streams.joins[join]
            rate += streams.rate[rate_place(net, position, streams.stream[part])] * mean_size(net, part)
    return rate
