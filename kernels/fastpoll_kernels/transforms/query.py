"""The question put to a network: which variable, of whom, and at which moments."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import inline, kernel, routine
from fastpoll_kernels.compiling.records import Record, Scalar, Scalars
from fastpoll_kernels.inversion.points import Mass, Part, Points, note_shift
from fastpoll_kernels.network.net import NONE, Action, Net, lines_served, position, route_share
from fastpoll_kernels.network.rates import mean_rate, rate_place
from fastpoll_kernels.network.solution import Balance, Solution
from fastpoll_kernels.network.times import chance_of_none
from fastpoll_kernels.transforms.context import Context, Mode, in_mode

EVERY = -1  # queue, class or visit


class Kind(IntEnum):
    """The variable that a query is about."""

    WAIT = 0
    INTERNAL_WAIT = 1
    EXTERNAL_WAIT = 2
    ROUTED_WAIT = 3
    VISIT_WAIT = 4
    SWITCHOVER_WAIT = 5
    ORDER = 6  # the time of an order, which is the sojourn of its last customer
    JOURNEY = 7
    CYCLE = 8
    VISIT = 9
    INTERVISIT = 10
    # The number of customers at an epoch.
    ANY = 11
    VISIT_START = 12
    VISIT_END = 13
    SERVICE_START = 14
    SERVICE_END = 15
    DURING_VISIT = 16
    DURING_SWITCHOVER = 17


_CONDITIONAL = (Kind.ROUTED_WAIT.value, Kind.VISIT_WAIT.value, Kind.SWITCHOVER_WAIT.value)
_OF_THE_SERVER = (Kind.CYCLE.value, Kind.VISIT.value, Kind.INTERVISIT.value)
_AT_SERVICES = (Kind.WAIT.value, Kind.SERVICE_START.value, Kind.SERVICE_END.value)
_AT_VISITS = (Kind.VISIT_START.value, Kind.VISIT_END.value)
_DURING = (Kind.DURING_VISIT.value, Kind.DURING_SWITCHOVER.value)
_COUNTS = (Kind.ANY.value, Kind.SERVICE_START.value, Kind.SERVICE_END.value, *_AT_VISITS, *_DURING)
_FROM_OUTSIDE = (Kind.WAIT.value, Kind.EXTERNAL_WAIT.value, Kind.ORDER.value, Kind.JOURNEY.value)


@routine
def is_count(kind: int) -> bool:
    return kind in _COUNTS


@routine
def is_of_the_server(kind: int) -> bool:
    """Whether a variable is a stretch of the server's time."""
    return kind in _OF_THE_SERVER


@routine
def is_of_a_customer(kind: int) -> bool:
    """Whether a variable is a time that a customer spends."""
    return not (is_count(kind) or is_of_the_server(kind))


@routine
def is_conditional(kind: int) -> bool:
    """Whether a wait is only of those who join while the server is at some place."""
    return kind in _CONDITIONAL


class Query(Record):
    solution: Solution
    kind: int
    queue: int  # whose customers, and unless there is a condition, whose visits
    customer_class: int
    other: int  # the queue that a conditional wait or an epoch refers to
    visit: int  # which of the visits to that queue
    served: int  # whether to add the customer's own service to a wait
    count_unit: float  # the scale of a number of customers: 1, but for the vast numbers of an overloaded transient
    is_new: int  # whether the variable or the network has changed since a subject last planned its work
    stream: int  # whose orders are meant, or NONE
    order: int  # the highest moment asked for
    moments: Scalars


class Question(NamedTuple):
    """One evaluation of a query."""

    query: Query
    points: Points
    mass: int
    imagined: int  # the line of an imagined customer, if there are no real ones to ask about, or NONE


@inline
def is_chosen(query: Query, line: int) -> bool:
    """Whether a line's customers are among those asked about."""
    net = query.solution.net
    at_queue = query.queue == EVERY or query.queue == net.line_queue[line]
    return at_queue and (query.customer_class == EVERY or query.customer_class == net.line_class[line])


@inline
def is_at_visit(query: Query, step: int) -> bool:
    """Whether a step belongs to the visits that the query refers to."""
    net = query.solution.net
    visit = net.step_visit[step]
    at_queue = query.other == EVERY or query.other == net.line_queue[net.line[step]]
    return visit != NONE and at_queue and (query.visit == EVERY or query.visit == net.ordinal[visit])


@routine
def counts_arrivals(query: Query, period: int) -> bool:
    """Whether a wait is about those who arrive from outside in a period."""
    if query.kind in _FROM_OUTSIDE:
        return True
    return query.kind == (Kind.SWITCHOVER_WAIT if period & 1 else Kind.VISIT_WAIT) and is_at_visit(query, period >> 1)


@routine
def counts_routed(query: Query, step: int) -> bool:
    """Whether a wait is about those who come from a step's services."""
    if query.kind == Kind.ROUTED_WAIT:
        return is_at_visit(query, step)
    return query.kind == Kind.WAIT or query.kind == Kind.INTERNAL_WAIT


@routine
def share_of_time(net: Net, balance: Balance, period: int) -> Scalar:
    step, share = period >> 1, balance.cycle * 0.0
    if period & 1:
        return net.times.mean[net.switchover[step]] / balance.cycle if net.switchover[step] != NONE else share
    for k in range(lines_served(net, step)):
        share += balance.served[net.first_service[step] + k] * net.times.mean[net.line[step] + k]
    return share


@routine
def _rate_of_waits(query: Query, line: int, imagined: bool) -> Scalar:
    """Of those that begin in a line. Imagined customers come at the rate 1 from outside, or after every service."""
    net, balance = query.solution.net, query.solution.balance
    if (query.kind == Kind.EXTERNAL_WAIT or query.kind == Kind.JOURNEY) and not imagined:
        return entering(net, balance, line)
    rate = balance.cycle * 0.0
    for step in range(net.steps):
        for period in (2 * step, 2 * step + 1):
            if counts_arrivals(query, period):
                arriving = 1.0 if imagined else mean_rate(net, position(net, period), line)
                rate += share_of_time(net, balance, period) * arriving
        if counts_routed(query, step) and (query.kind == Kind.ROUTED_WAIT or not imagined):
            for k in range(lines_served(net, step)):
                share = 1.0 if imagined else route_share(net, net.line[step] + k, line)
                rate += balance.served[net.first_service[step] + k] * share
    return rate


@routine
def _rate_of_epochs(query: Query, step: int) -> Scalar:
    net, balance, kind = query.solution.net, query.solution.balance, query.kind
    rate = balance.cycle * 0.0
    if kind in _DURING:
        return share_of_time(net, balance, 2 * step + (kind == Kind.DURING_SWITCHOVER))
    if kind in _AT_SERVICES:
        for k in range(lines_served(net, step)):
            if kind != Kind.WAIT or is_chosen(query, net.line[step] + k):
                rate += balance.served[net.first_service[step] + k]
        return rate
    return rate + (step == net.first_step[net.step_visit[step]])


@routine
def _rate_of_orders(net: Net, balance: Balance, stream: int) -> Scalar:
    """Of those that bring at least one customer."""
    streams, rate, empty = net.streams, balance.cycle * 0.0, balance.cycle * 0.0 + 1.0
    for period in range(2 * net.steps):
        rate += share_of_time(net, balance, period) * streams.rate[rate_place(net, position(net, period), stream)]
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        empty *= chance_of_none(net.times, streams.size[part])
    return rate * (1 - empty)


@routine
def census(query: Query) -> tuple[Scalar, int]:
    """The weight of all that a law averages over, and the line of an imagined customer if one is needed."""
    net, kind = query.solution.net, query.kind
    weight, last = query.solution.balance.cycle * 0.0, NONE
    if kind == Kind.ANY:
        return weight + 1.0, NONE
    if net.general and kind == Kind.ORDER:
        return _rate_of_orders(net, query.solution.balance, query.stream), NONE
    if kind == Kind.WAIT or not is_of_a_customer(kind):
        for step in range(net.steps):
            if is_at_visit(query, step):
                weight += _rate_of_epochs(query, step)
        if kind != Kind.WAIT or weight.real > 0 or query.visit != EVERY:
            return weight, NONE
    for line in range(net.lines):
        if is_chosen(query, line):
            last = line
            if kind != Kind.WAIT:
                weight += _rate_of_waits(query, line, False)
    if weight.real > 0 or last == NONE or kind == Kind.INTERNAL_WAIT:
        return weight, NONE
    return _rate_of_waits(query, last, True), last


@kernel
def occurs(query: Query) -> bool:
    """Whether there is anything to average over."""
    return census(query)[0].real > 0


@routine
def entering(net: Net, balance: Balance, line: int) -> Scalar:
    """The rate at which customers join a line from outside, overhead customers included."""
    if not net.general:
        return net.rate[line]
    rate = balance.cycle * 0.0
    for period in range(2 * net.steps):
        rate += share_of_time(net, balance, period) * mean_rate(net, position(net, period), line)
        if net.action[period >> 1] == Action.ADD and net.room[period >> 1] == line and not period & 1:
            rate += net.times.mean[net.operand[period >> 1]] / balance.cycle
    return rate


@kernel
def find_entering(solution: Solution, out: NDArray[np.float64]) -> None:
    for line in range(solution.net.lines):
        out[line] = entering(solution.net, solution.balance, line)


@routine
def wants(question: Question, delay: Scalar) -> bool:
    """Whether the terms with this delay from constant switch-overs are asked for."""
    points = question.points
    shift = 0.0 if question.query.solution.balance.instant else delay.real
    if points.part == Part.LIST:
        note_shift(points, shift)
    return points.part == Part.WHOLE or (points.part == Part.SHIFTED and shift == points.shift)


@inline
def while_waiting(ctx: Context, question: Question) -> Context:
    """The context for the times that add to the variable."""
    return in_mode(ctx, Mode.ATOMS.value if question.mass == Mass.ATOMS else ctx.mode)
