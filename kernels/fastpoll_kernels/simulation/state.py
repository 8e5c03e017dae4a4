"""The memory of a simulation, in the model's own words.

A *line* holds the customers of one class and step at one queue. A *stream* brings arrivals from outside: those of a
queue, an order or a class. A *regime* is a set of arrival rates, which holds while the server is in certain places. A
*group* is a random number of customers who join one line together: a batch, a part of an order, the overhead of a
visit, or a permanent class at the start.

In a basic network no one counts the customers. They come singly, have no classes, and are served in order behind at
most one gate. So a stream draws an arrival only when the one before is served, and only routed customers take memory.
Such a network runs with None for its `Extras`. Numba then drops each branch that needs them. The random numbers are the
same either way, and so is the run.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.simulation.sampling import Row, Rows, Tables, record

__all__ = ["Row", "Rows"]

Bits = NDArray[np.uint64]

UNLIMITED = 2**62
STARTING, MOVING, ARRIVING, SERVING, LEAVING, STUCK = range(6)  # what the server is doing
FCFS, LCFS, RANDOM, SHORTEST = range(4)


class Sample(IntEnum):
    """What a run can log. A sample's label is this number times the run's `stride`, plus that of its owner."""

    WAIT = 0  # by line
    SOJOURN = 1
    JOURNEY = 2  # the time in the system, by the line of entry
    LOSS = 3  # 1 or 0, for each who comes to a line
    ORDER = 4  # by order
    CYCLE = 5  # by queue
    VISIT = 6
    INTERVISIT = 7
    LENGTH = 8  # by queue, and then for the network. Its weight is the time for which it held


PERIODS = 1 << Sample.CYCLE | 1 << Sample.VISIT | 1 << Sample.INTERVISIT

# A field that is named after a random number is the position of its source. The positions that every service uses are
# unsigned, which spares them Numba's allowance for negative indices.
VISIT = record(
    u4=("queue",),
    i8=(
        "exhaustive",  # whether those who come during the visit may be served in it
        "decrementing",
        "switchover",  # NONE if it takes no time
        "occupancy",  # the table that `split` needs for the switch-over
        "first_setup",  # the range of those that override it. It is empty unless the server skips empty queues
        "end_setup",
        "always",  # whether the server stops here even if the queue is empty
    ),
    f8=("hazard",),  # of any arrival during the switch-over
)

QUEUE = record(
    i8=(
        "length",  # without one in service
        "closings",  # how often its own gate has closed
        "gates",
        "globally",  # whether the gate that counts is the one that closes as a cycle begins
        "most_services",  # in a visit, if that is constant
        "limit",  # NONE unless it is random
        "time_limit",
        "capacity",
        "order",  # of service
        "overhead",  # a group, or NONE
        "first_line",  # its lines follow each other, by priority
        "last_line",
        "first_mark",
        "last_mark",
        "visit_regime",
        "switchover_regime",
    ),
    f8=("visited", "left"),  # when the last visit began and ended, if those are watched
)

LINE = record(
    u4=("queue", "service"),
    i8=(
        "route",  # the next line. NONE if all leave
        "draws",  # those of a random order of service
        "head",  # of the customers in the order of arrival
        "tail",
        "ranked",  # the top of the heap of those who may be served, where the order is another
        "counted",  # whether its customers count towards the lengths that are logged
        "came",
        "lost",
    ),
    f8=(
        "work",  # about how much of the server's time a customer here still needs
        "onward_work",  # the mean of that for the line that he goes on to
        "rank",  # the last that was given, or that was served if the order is random
        "busy",
    ),
)

# Stream k brings group k.
STREAM = record(
    u4=("gap",),  # the time between arrivals
    i8=("occupancy",),  # its table for `split`, or NONE if they have no memory
    f8=(
        "next",  # the time of its next arrival
        "spacing",  # a factor of its gaps, which are drawn with mean 1 if they have no memory
        "rate",
        "mean_gap",
        "load",  # the work that it brings in a unit of time, or 0 if that depends on the regime
    ),
)

# Every line is a linked list of these, and so are the unused ones.
CUSTOMER = record(
    f8=("arrived", "entered", "rank"),  # at his line, and in the network. The lowest rank is served first
    i8=("ready",),  # the closing of the gate that lets him through
    i4=(
        "next",  # in a heap, this and `child` are the two below him
        "child",
        "line",  # NONE unless he is waiting
        "entrance",  # the line at which he entered
        "order",
        "left",  # those of an order who are still inside form a ring
        "right",
    ),
)

GROUP = record(u4=("line", "count"), i8=("order", "next"))  # `next` is the group that comes with it, if any
SETUP = record(i8=("queue", "switchover"))  # to that queue. Those from one queue follow each other, in its order
MARK = record(i8=("word",), u8=("bits",))  # some of the visits to one queue, as bits of one word of the stops
COUNTER = record(i8=("level",), f8=("changed",))  # the number in the lines that are counted, and since when

# What is noted at the end of each part of a run. `measuring.surprise` explains the controls.
PART = record(f8=("duration", "shocks", "weighted_shocks", "waiting"), i8=("served", "logged"))

RUN = record(
    u4=("position", "logged"),  # the server's in the table, and how many samples the log holds
    f8=(
        # The clock restarts now and then, so that waits keep their digits.
        "origin",
        "now",
        "far",  # a time at which it must
        # The controls
        "load",  # of all streams
        "backlog",  # the work that has probably arrived and is not yet done
        "shocks",
        "weighted_shocks",
        # Arrivals
        "moment",  # at which the group joins
        "mean_gap",  # between arrivals, if the server were to find no one for ever
        # The server
        "gate",  # he serves those who arrived by this time
        "time_left",  # in this visit
    ),
    i8=(
        "slotted",
        "ticks",  # visits and services since the clock restarted
        # Arrivals
        "regime",
        "group",  # the one that is joining, or NONE
        "pending",  # how many of it have yet to join, or NONE if its size has not been drawn
        "order",  # that it belongs to, or NONE, also once some of that are lost
        "companion",  # a customer of the same order who has joined, or NONE
        # An empty network
        "skips",  # whether to skip its cycles
        "idling",  # the source of the random numbers for that
        "skip_steps",  # the most switch-overs that a try at that draws
        "by_arrivals",  # the table that picks a switch-over by its mean number of arrivals
        "by_time",  # the one that picks it by its mean length, or NONE if there is only one regime
        # The server
        "skip_empty",
        "activity",
        "previous",  # his position at his last stop
        "cycle",  # the number of cycles that have begun
        "closing",  # he serves those who are ready at this closing of the gate
        "allowance",  # the services that the limit leaves him in this visit
        "enough",  # he leaves when the queue is down to this length
        "line",  # the one that he served last in this visit, or else the first
        "serving",  # the line whose service is under way, or NONE
        "routed",  # the line that the customer in service will join, or NONE
        "held",  # that customer
        # Customers
        "present",
        "unused",
        # Measurements
        "watch",  # a bit for each kind of sample
        "stride",
        "served",  # in this part
        "part",
        "part_length",  # in services, and visits too if their periods are watched
        "part_left",
    ),
)


class World(NamedTuple):
    """What every run has."""

    runs: Rows  # one
    visits: Rows
    queues: Rows
    lines: Rows
    streams: Rows
    customers: Rows
    sources: Rows
    tables: Tables
    setups: Rows
    parts: Rows
    values: NDArray[np.float64]  # the log
    labels: NDArray[np.int32]


class Extras(NamedTuple):
    """What only the other features and the other measurements need."""

    groups: Rows
    winners: NDArray[np.uint32]  # a tournament of the streams: node k has the earlier of those of nodes 2k and 2k + 1
    varying: NDArray[np.int64]  # the streams whose rates depend on the regime
    spacings: NDArray[np.float64]  # by regime, for each of those
    marks: Rows
    stops: Bits  # a bit for each visit, which is clear only if nothing would happen there
    occupied: Bits  # a bit for each line that has a customer, and one more that is always set
    counters: Rows  # for each queue, and then for the network
    weights: NDArray[np.float64]  # of the lengths in the log
