"""A variance from two raw moments, and whether rounding has spoilt it."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.network import times
from fastpoll_kernels.network.balance import VANISHING_LOAD, is_vanishing
from fastpoll_kernels.transforms.query import Kind, Query, is_chosen, is_count

ROUNDING = 4e-15  # of a variance, beside the second moment
RESOLVED = 5e-10  # below it, the usual rounding of 1e-15 leaves a standard deviation fewer than six right digits
_VISIBLE = 100 * ROUNDING  # a source of variance this large shows, even if the variable feels only a little of it


@routine
def variance(first: Scalar, second: Scalar) -> Scalar:
    """It is 0 where the moments differ by no more than their rounding."""
    spread = second - first * first
    return spread if spread.real > ROUNDING * second.real else second * 0.0


@routine
def _comes(query: Query, rate: Scalar) -> bool:
    """Whether a rate is more than the stand-in for none."""
    return bool((rate * query.solution.balance.unit).real > VANISHING_LOAD**0.5 * is_vanishing(query.solution.balance))


@routine
def _numbers_vary(query: Query) -> bool:
    """Whether the numbers of services are left to chance: by arrivals, by routes or by counts."""
    net, vary = query.solution.net, False
    for line in range(net.lines):
        vary |= _comes(query, net.rate[line])
        for route in range(net.starts[line], net.starts[line + 1]):
            vary |= 0 < net.shares[route].real < 1 and query.solution.balance.entered[line] > 0
    if net.general:
        for k in range(net.streams.count + net.streams.exceptions):
            vary |= _comes(query, net.streams.rate[k])
    for k in range(net.lines + net.switchovers, net.times.count):
        vary |= times.variance(net.times, k).real > 0
    return vary


@routine
def _least_source(query: Query) -> float:
    """The least variance that any one source of chance adds to the variable, if it adds any."""
    net, balance, least = query.solution.net, query.solution.balance, math.inf
    vary = _numbers_vary(query)
    for line in range(net.lines):
        own = net.line_queue[line] == query.queue
        if query.kind == (Kind.INTERVISIT if own else Kind.VISIT):  # it can matter only through lines that are counted
            continue
        services, spread = (balance.flow[line] * balance.cycle).real, times.variance(net.times, line).real
        comes = _comes(query, balance.flow[line])
        size = 1.0 if is_count(query.kind) else net.times.mean[line].real
        if vary and comes and size > 0:
            least = min(least, services * size * size)  # their number varies, at most as a Poisson one
        if spread > 0 and not is_count(query.kind) and (comes or is_chosen(query, line)):
            least = min(least, spread)
    if query.kind == Kind.VISIT or is_count(query.kind):
        return least
    for k in range(net.switchovers):
        spread = times.variance(net.times, net.lines + k).real
        if spread > 0 and net.uses[k] > 0 and not balance.instant:
            least = min(least, spread)
    return least


@routine
def loses_variance(query: Query, first: float, second: float) -> bool:
    """Whether a variance has too few right digits. One of 0 is right if every source of chance would have shown."""
    spread = variance(first, second)
    return spread < RESOLVED * second and (spread > 0 or _least_source(query) < _VISIBLE * second)
