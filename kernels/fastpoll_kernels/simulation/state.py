"""The memory of a simulation, in the model's own words.

A *line* holds the customers of one class and step at one queue, first come, first served. A *regime* is a set of
arrival rates, which holds while the server is in certain places. A *group* is a random number of customers who join
one line together: a batch, a part of an order, the overhead of a visit, or a permanent class at the start.

A basic network has single Poisson arrivals, no classes, and one gated or exhaustive visit to each queue. It runs with
None for its `Extras`. Numba then drops each branch that needs them, so it pays for neither compiling nor running those.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Row = Any  # one element of an array of records, which a kernel changes in place
Rows = NDArray[np.void]
Bits = NDArray[np.uint64]

UNLIMITED = 2**62
MOVING, ARRIVING, SERVING = range(3)  # what the server is doing

# What a run logs, besides the waits. With DEPARTURES that is each time in the system, labelled by its group, and each
# order's time, labelled by its number after those of the groups. With CYCLES it is each cycle, labelled by its queue.
NOTHING, DEPARTURES, CYCLES = range(3)


def _record(*fields: tuple[str, str]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


VISIT = _record(
    ("queue", "i8"),
    ("exhaustive", "i8"),
    ("switchover", "i8"),  # a table, or NONE if it takes no time
    ("occupancy", "i8"),  # the table that `split` needs for the switch-over
    ("hazard", "f8"),  # of the regime during the switch-over
    ("always", "i8"),  # whether the server stops here even if the queue is empty
)

QUEUE = _record(
    ("length", "i8"),  # without one in service
    ("closings", "i8"),  # how often its own gate has closed
    ("gates", "i8"),
    ("globally", "i8"),  # whether the gate that counts is the one that closes as a cycle begins
    ("limit", "i8"),
    ("overhead", "i8"),  # a group, or NONE
    ("first_line", "i8"),  # its lines follow each other, by priority
    ("last_line", "i8"),
    ("first_mark", "i8"),
    ("last_mark", "i8"),
    ("visit_regime", "i8"),
    ("switchover_regime", "i8"),
    ("visited", "f8"),  # when the last visit began, if cycles are watched
)

LINE = _record(
    ("queue", "i8"),
    ("service", "i8"),  # a table
    ("routes", "i8"),  # the table of the next line
    ("head", "i8"),
    ("tail", "i8"),
    ("counted", "i8"),  # whether its customers count towards the number whose distribution is measured
    ("busy", "f8"),
)

# Every line is a linked list of these, and so are the unused ones.
CUSTOMER = _record(
    ("arrived", "f8"),  # at his line
    ("entered", "f8"),  # the network
    ("ready", "i8"),  # the closing of the gate that lets him through
    ("next", "i4"),
    ("group", "i4"),
    ("left", "i4"),  # those of an order who are still inside form a ring
    ("right", "i4"),
)

# Stream k begins with group k. `count` is a table, and `next` is the group that comes with it, if any.
GROUP = _record(("line", "i8"), ("count", "i8"), ("order", "i8"), ("next", "i8"))

# No one arrives in a time t with probability exp(-hazard t). `entrances` is the table of the next stream to arrive.
REGIME = _record(("hazard", "f8"), ("entrances", "i8"))

# Some of the visits to one queue, as bits of one word of the stops.
MARK = _record(("word", "i8"), ("bits", "u8"))

RUN = _record(
    # The clock restarts now and then, so that waits keep their digits.
    ("origin", "f8"),
    ("now", "f8"),
    ("slotted", "i8"),
    ("rewinds", "i8"),  # whether it does so even while there are customers
    ("ticks", "i8"),  # visits and services since then
    # Arrivals
    ("regime", "i8"),
    ("hazard", "f8"),
    ("entrances", "i8"),
    ("arrival", "f8"),  # the time of the next one from outside
    ("stream", "i8"),  # its stream, if that is known already
    ("group", "i8"),  # the one that is joining, or NONE
    ("pending", "i8"),  # how many of it have yet to join, or NONE if its size has not been drawn
    ("moment", "f8"),  # at which it joins
    ("companion", "i8"),  # a customer of the same order who has joined, or NONE
    # An empty network
    ("skips", "i8"),  # whether to skip its cycles
    ("skip_steps", "i8"),  # the most switch-overs that a try at that draws
    ("by_arrivals", "i8"),  # the table that picks a switch-over by its mean number of arrivals
    ("by_time", "i8"),  # the one that picks it by its mean length, or NONE if there is only one regime
    ("mean_gap", "f8"),  # between arrivals, if the server were to find no one for ever
    # The server
    ("activity", "i8"),
    ("position", "i8"),  # in the table
    ("previous", "i8"),  # his position at his last stop
    ("cycle", "i8"),  # the number of cycles that have begun
    ("closing", "i8"),  # he serves those who are ready at this closing of the gate
    ("allowance", "i8"),  # the services that the limit leaves him in this visit
    ("line", "i8"),  # the one that he served last in this visit, or else the first
    ("serving", "i8"),  # the line whose service is under way, or NONE
    ("routed", "i8"),  # the line that the customer in service will join, or NONE
    ("held", "i8"),  # that customer
    # Customers
    ("present", "i8"),
    ("unused", "i8"),
    # Measurements
    ("served", "i8"),
    ("watch", "i8"),
    ("logged", "i8"),
    ("level", "i8"),  # the number of customers in the lines that are counted
    ("changed", "f8"),  # when that last changed
)


class Population(NamedTuple):
    """Where the customers are."""

    queues: Rows
    lines: Rows
    customers: Rows
    stops: Bits  # a bit for each visit, which is clear only if nothing would happen there


class Extras(NamedTuple):
    """What only the other features and the other measurements need."""

    groups: Rows
    regimes: Rows
    hazards: NDArray[np.float64]  # in slots: by regime, the running sum of the streams' hazards
    marks: Rows
    occupied: Bits  # a bit for each line that has a customer, and one more that is always set
    times: NDArray[np.float64]  # the log
    labels: NDArray[np.int32]
    levels: NDArray[np.float64]  # the time spent at each level
