"""A network as one small machine of rooms and steps.

A *line* is the customers of one class, at one step of their route, at one queue. They wait in first-come-first-served
*rooms*: room k is the one that line k's customers join, and the later rooms lie behind gates. A cycle is a list of
*steps*, each of which may be followed by a switch-over. *Period* 2k is step k, and period 2k + 1 its switch-over.

A plain network has one line, one room and one step for each queue, and single Poisson arrivals. Kernels compiled for it
lack all that stands under `if net.general`.
"""

from enum import IntEnum

from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalar, Scalars
from fastpoll_kernels.network.times import Times

NONE = -1


class Action(IntEnum):
    """What a step does with its room."""

    GATED = 0  # serve those who are in it now
    EXHAUSTIVE = 1  # serve it and the next rooms until all are empty, always from the first that is not
    MOVE = 2  # a gate closes: all go to the room `operand`
    ADD = 3  # overhead customers join, as many as the count `operand`


class Streams(Record):
    """All arrivals but single customers at a fixed Poisson rate. A batch has a *part* for each of its lines."""

    count: int
    slotted: int
    rate: Scalars  # of each stream, and then of each exception

    parts: int
    first_part: Ints  # of each stream, in compressed rows
    stream: Ints
    line: Ints
    size: Ints  # the count in `Times`, or NONE for one customer

    first_join: Ints  # the parts that join each room, in compressed rows
    joins: Ints

    # Rates by position. Position 2q is a visit to queue q, and 2q + 1 the switch-over after it.
    exceptions: int
    first_exception: Ints  # of each position, in compressed rows
    excepted: Ints  # the stream
    varying: int  # how many streams have any
    varying_first: Ints  # all the streams, those first


class Permanent(Record):
    """The classes whose customers never leave."""

    count: int
    population: Floats
    first_room: Ints  # of each, in compressed rows
    rooms: Ints
    share: Floats  # the long-run probability that a customer is in each of those rooms when the cycle begins


class Net(Record):
    times: Times  # time k is the service of line k. The switch-overs follow, and then the counts
    switchovers: int
    uses: Ints  # how often each switch-over occurs in a cycle

    queues: int
    lines: int
    line_queue: Ints
    line_class: Ints

    # The routes between lines. Those of line j are starts[j]:starts[j + 1].
    starts: Ints
    open_ends: Ints  # where they end if permanent customers are left out
    targets: Ints
    shares: Scalars

    rooms: int
    room_line: Ints
    rate: Scalars  # of single Poisson arrivals
    streams: Streams
    permanent: Permanent
    forced: int  # whether there are overhead or permanent customers

    steps: int
    action: Ints
    room: Ints
    line: Ints  # the room's
    operand: Ints
    switchover: Ints  # its time, or NONE
    step_visit: Ints
    passes: int  # through an exhaustive step's lines in order, until all routes among them are followed

    # A *service* is a step with one of the lines that it serves.
    first_service: Ints  # of each step, in compressed rows

    visits: int
    first_step: Ints
    last_step: Ints
    ordinal: Ints  # which visit to its queue this is, in the table

    # A *round* is a stretch of the cycle that visits every queue. Long tables have many.
    rounds: int
    round_starts: Ints
    round_of: Ints
    gates: int  # the most rounds for which gates can hold a customer


@inline
def lines_served(net: Net, step: int) -> int:
    return net.first_service[step + 1] - net.first_service[step] if net.general else 1


@inline
def position(net: Net, period: int) -> int:
    """Where the server is, for the arrival rates."""
    return 2 * net.line_queue[net.line[period >> 1]] + (period & 1)


@inline
def has_streams(net: Net, room: int) -> bool:
    return net.general and net.streams.first_join[room + 1] > net.streams.first_join[room]


@inline
def is_shared(net: Net, step: int) -> bool:
    """Whether a step is a busy period that several lines share, or that `Streams` feed."""
    return (
        net.general
        and net.action[step] == Action.EXHAUSTIVE
        and (lines_served(net, step) > 1 or has_streams(net, net.room[step]))
    )


@inline
def route_share(net: Net, source: int, target: int) -> Scalar:
    """The probability of going from one line to another."""
    for route in range(net.starts[source], net.starts[source + 1]):
        if net.targets[route] == target:
            return net.shares[route]
    return net.rate[0] * 0.0
