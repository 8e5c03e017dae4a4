"""A guess at the median wait, where most customers come from queues that the server has only just left.

They wait for a small part of a cycle, so the usual guess would cost a sum whose period is far too long.
"""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.network.net import route_share
from fastpoll_kernels.transforms.query import EVERY, Kind, Query, share_of_time

_FAR_OFF = 0.4  # of the usual guess: a median below this lies outside the times that its period serves
_STEP = 0.8  # by which the guess is lowered until it fits
_MOST_STEPS = 40
_LONGER = 1.7  # customers come mostly from long visits, and so wait longer than mean visits would have it


@routine
def _rough_cdf(query: Query, t: float) -> float:
    """As if waits were uniform over a cycle from outside, and exponential on each route, with the server's mean way."""
    net, balance, line = query.solution.net, query.solution.balance, query.queue
    t /= _LONGER * balance.cycle
    total, way = net.rate[line] * min(t, 1.0), 0.5 * share_of_time(net, balance, 2 * line)
    for back in range(1, net.steps + 1):
        source = (line - back) % net.steps
        visit, flow = share_of_time(net, balance, 2 * source), balance.flow[source] * route_share(net, source, line)
        way += share_of_time(net, balance, 2 * source + 1) + visit
        if flow > 0:
            total -= flow * math.expm1(-t / (way - 0.5 * visit))
    return total / balance.flow[line]


@routine
def guess_median(query: Query, usual: float) -> float:
    """The `usual` guess, unless that is far too long. Only one queue's waits in a plain network are looked at."""
    net, balance, t = query.solution.net, query.solution.balance, _FAR_OFF * usual
    if net.general or balance.instant or query.kind != Kind.WAIT or query.served or query.queue == EVERY:
        return usual
    if not (balance.flow[query.queue] > net.rate[query.queue] and _rough_cdf(query, t) > 0.5):
        return usual
    for _ in range(_MOST_STEPS):
        if not _rough_cdf(query, _STEP * t) > 0.5:
            break
        t *= _STEP
    return t
