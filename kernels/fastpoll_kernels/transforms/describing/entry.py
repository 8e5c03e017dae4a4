"""The description of a query's law, which is all that inversion learns of the network."""

import math

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.inversion.description import MIDDLE, Description, add_constant, begin_constants, end_constants
from fastpoll_kernels.network.balance import is_vanishing
from fastpoll_kernels.network.net import position
from fastpoll_kernels.network.rates import mean_rate
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import Family, corner, corners, fastest_pole, pole
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms.describing.ripples import find_probes
from fastpoll_kernels.transforms.describing.short_waits import guess_median
from fastpoll_kernels.transforms.query import Kind, Query, census, is_chosen, is_count, is_of_a_customer

_OF_A_CYCLE = (Kind.CYCLE, Kind.VISIT, Kind.INTERVISIT, Kind.VISIT_START, Kind.VISIT_END)
_AT_RANDOM_MOMENTS = (Kind.EXTERNAL_WAIT, Kind.VISIT_WAIT, Kind.SWITCHOVER_WAIT)
_FROM_ENTRANCE = (Kind.JOURNEY, Kind.ORDER)
_NOISE, _BUSY_NOISE = 1e-15, 3e-16  # of a transform; and what a busy period adds, over 1 less its own load
_NOBODY = 1e-15  # customers
_OVERFLOWING = 100.0  # exp of a few such exponents overflows, and no network diverges as late as this
_FAR = 2.5  # the 99th percentile over the mean cycle, if nothing more is known
_FAR_MEAN, _FAR_STD, _FAR_SCALE = 0.95, 0.9, 2.4  # they fit that percentile to a tenth, at any variance
_LEAST_GUESS = 1e-3  # of the unit


@routine
def _matters(query: Query, k: int) -> bool:
    """Whether time k can add to the variable."""
    net, balance = query.solution.net, query.solution.balance
    if k >= net.lines:
        return net.uses[k - net.lines] > 0 and not balance.instant
    return balance.entered[k] > 0 or (query.served > 0 and is_chosen(query, k))


@routine
def _find_constants(query: Query, law: Description) -> None:
    net, times = query.solution.net, query.solution.net.times
    # A constant switch-over shifts whole terms, unless some term is for the arrivals during it alone.
    journey = query.kind in _FROM_ENTRANCE
    split = journey or query.kind == Kind.SWITCHOVER_WAIT or (net.general and net.streams.exceptions > 0)
    for k in range(net.lines + net.switchovers):
        if times.mean[k] > 0 and _matters(query, k):
            shifts = k >= net.lines and times.family[k] == Family.CONSTANT
            law.has_shifts |= shifts and not journey
            for m in range(corners(times, k)):
                add_constant(law, corner(times, k, m), split or not shifts)


@routine
def _find_scales(query: Query, law: Description) -> None:
    net, balance = query.solution.net, query.solution.balance
    load, cycle = balance.load, balance.cycle / net.rounds
    law.unit, law.gap, law.longest = balance.unit, 1 - load, cycle * (1 - load)
    busiest = flow = 0.0
    for step in range(net.steps):
        line = net.line[step]
        work = mean_rate(net, position(net, 2 * step), line) * net.times.mean[line]
        busy = balance.own_rate[step] * net.times.mean[line] + balance.own_share[step]
        busiest = max(busiest, min(work, load), busy, balance.own_load[step])
    law.noise = _NOISE + _BUSY_NOISE / (1 - busiest)
    law.most_decay = math.inf
    for line in range(net.lines):
        law.longest = max(law.longest, net.times.mean[line])
        flow += balance.flow[line] * is_chosen(query, line)
        if query.served and is_chosen(query, line) and (balance.entered[line] or census(query)[1] == line):
            law.most_decay = min(law.most_decay, pole(net.times, line) / net.times.mean[line])
    busy_period = (balance.unit - cycle) * load / (1 - load)
    law.typical = cycle + busy_period * balance.instant + _LEAST_GUESS * balance.unit
    law.far, law.middle = _FAR * law.typical, MIDDLE
    if is_count(query.kind):
        law.unit, law.longest, law.typical = query.count_unit, 1.0, query.count_unit + law.typical * flow


@routine
def _find_fits(query: Query, law: Description) -> None:
    net, times = query.solution.net, query.solution.net.times
    # The wait of a customer from outside starts with the rest of some time, which smooths what is added to it.
    smoothed = is_of_a_customer(query.kind) and not query.served and not net.general
    smoothed &= query.kind in _AT_RANDOM_MOMENTS or net.starts[net.lines] == 0
    law.fitted, law.finest_fit = 0, math.inf
    for k in range(net.lines + net.switchovers):
        if times.family[k] == Family.FITTED and times.mean[k] > 0 and _matters(query, k):
            finest = times.mean[k] / (1.0 if smoothed else fastest_pole(times, k))
            law.fitted, law.finest_fit = 1, min(law.finest_fit, finest)


@routine
def _overflow(query: Query) -> float:
    """Where all times are bounded: the decay rate from which a failure is the overflow of a service's transform."""
    net, times, longest = query.solution.net, query.solution.net.times, 0.0
    for k in range(times.count):
        if times.mean[k] > 0 and (k >= net.lines + net.switchovers or _matters(query, k)):
            if pole(times, k) < math.inf or times.family[k] == Family.POISSON:
                return math.inf
            longest = max(longest, times.mean[k] * (k < net.lines))
    return math.inf if is_count(query.kind) else _OVERFLOWING / longest


@routine
def describe_query(query: Query, law: Description) -> None:
    net, balance = query.solution.net, query.solution.balance
    _find_scales(query, law)
    _find_fits(query, law)
    law.overflow = _overflow(query)
    law.has_levels, law.counts = 0, is_count(query.kind)
    law.whole = law.counts or (net.general and net.streams.slotted > 0)
    # With no switch-overs nearly all cycles are empty, and in the limit of light traffic the queues are.
    vanishes = balance.instant > 0 and query.kind in _OF_A_CYCLE
    vanishes |= law.counts > 0 and balance.load > 0 and is_vanishing(balance) and law.typical < 1 + _NOBODY
    law.least_decay = math.inf if vanishes else 0.0
    begin_constants(law)
    if law.whole:
        add_constant(law, 1.0, True)
    else:
        _find_constants(query, law)
    end_constants(law)
    if not law.counts:
        find_probes(query.solution, law)
    outside = query.kind in _FROM_ENTRANCE or (not net.general and query.kind in _AT_RANDOM_MOMENTS)
    law.may_have_atoms = law.rough and not law.whole and not (outside and not (balance.instant or net.forced))


@routine
def guess_far(solution: Solution, law: Description) -> None:
    """The 99th percentile of the rest of a cycle, if cycles had a Gamma law with the variance in the closure."""
    closure, cycle = solution.closure, solution.balance.cycle / solution.net.rounds
    if closure.degree > 1:
        logarithm = closure.alpha / closure.root[0]
        scale = cycle * (2 * closure.tail[2] - logarithm / closure.root[0]) / (closure.tail[1] + logarithm) ** 2
        if 0 < scale < math.inf:
            mean = cycle + scale
            law.far = _FAR_MEAN * mean + _FAR_STD * math.sqrt(mean * scale) + _FAR_SCALE * scale


@kernel
def describe(query: Query, law: Description) -> int:
    describe_query(query, law)
    guess_far(query.solution, law)
    law.middle = guess_median(query, MIDDLE * law.far) / law.far
    return Status.OK.value
