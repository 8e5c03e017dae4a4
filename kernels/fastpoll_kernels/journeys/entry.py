"""The entry points for the time in the system, and the levels at which its paths are merged."""

import math

from fastpoll_kernels.compiling.compiler import cold, kernel, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number
from fastpoll_kernels.compiling.records import Scalar, taking
from fastpoll_kernels.inversion.description import Description
from fastpoll_kernels.inversion.points import Level, Points
from fastpoll_kernels.journeys.entrances import Pass
from fastpoll_kernels.journeys.journey import LEVELS, Journey
from fastpoll_kernels.journeys.paths import sweep_back
from fastpoll_kernels.network.net import lines_served
from fastpoll_kernels.network.traffic import throughputs
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.describing.entry import describe_query, guess_far
from fastpoll_kernels.transforms.entry import evaluate, expand_at_zero, weighted_sum
from fastpoll_kernels.transforms.query import Question, census, entering, is_chosen
from fastpoll_kernels.transforms.variables.tagged import first_source, window_of

_LEAST = 1e-12  # the probability below which paths are dropped: their long times then change a mean by about 1e-10
_DROPPED = 0.01  # or this share of the precision, if that is more
_FINER = 3.0  # the step by which a threshold is lowered
_MORE_WORK = 2.5  # a level takes so many times the work of the last, or else their results could agree by merging alike
_UNMERGED = 1e3  # with no more than so many of the least paths merged or dropped, a level is as good as exact


@routine
def _find_flows(journey: Journey) -> None:
    """Those of the chosen customers, and whether they have any choice of route."""
    solution = journey.query.solution
    net, balance, imagined = solution.net, solution.balance, census(journey.query)[1]
    journey.rate = 0.0
    for line in range(net.lines):
        rate = entering(net, balance, line) if is_chosen(journey.query, line) else balance.cycle * 0.0
        journey.entering[line] = rate + 1.0 * (line == imagined)
        journey.rate += journey.entering[line].real
    solved = throughputs(net, journey.entering, journey.flows, solution.scratch) == Status.OK
    branches = False
    for line in range(net.lines):
        if not solved:  # the flows serve only to weigh particles, so too large ones are safe
            journey.flows[line] = balance.flow[line] * (1.0 * (net.open_ends[line] == net.starts[line + 1]))
        for route in range(net.starts[line], net.starts[line + 1]):
            branches |= journey.flows[line].real > 0 and 0 < net.shares[route].real < 1
    journey.fixed = journey.path_length > 0 or not branches


@routine
def _prepare(journey: Journey) -> None:
    net = journey.query.solution.net
    if not journey.query.is_new:
        return
    journey.query.is_new, journey.levels, journey.finest = 0, 0, 0
    _find_flows(journey)
    for step in range(net.steps):
        for k in range(lines_served(net, step)):
            line, service = net.line[step] + k, net.first_service[step] + k
            window = window_of(net, step, line)
            routed = journey.flows[line].real > 0 and net.starts[net.lines] > 0
            journey.nearest_source[service] = window.nearest
            journey.farthest_source[service] = first_source(net, step, line, window) if routed else -1


@routine
def _least(journey: Journey) -> float:
    return 0.0 if journey.fixed else max(_LEAST, _DROPPED * journey.precision)


@cold
def _sweep(
    ctx: Context, question: Question, journey: Journey, omega: Number, threshold: float, numbers: bool, faint: float
) -> tuple[Number, Scalar, bool]:
    return sweep_back(ctx, Pass(question, journey, omega, threshold, _least(journey), numbers, faint))


@routine
def _plan(ctx: Context, question: Question, journey: Journey, omega: Number) -> None:
    """Find the levels up to the one asked for, by counting their work."""
    points = question.points
    _prepare(journey)
    if (journey.coarsest, journey.precision) != (points.coarsest, points.precision):
        journey.coarsest, journey.precision, journey.levels, journey.finest = points.coarsest, points.precision, 0, 0
    while journey.levels <= points.level and not journey.finest:
        level, least = journey.levels, _least(journey)
        threshold = journey.thresholds[level - 1] / _FINER if level else 0.0 if journey.fixed else journey.coarsest
        while True:
            _, journey.rates[level], finished = _sweep(ctx, question, journey, omega, threshold, False, 0.0)
            unmerged = journey.particles.merged <= _UNMERGED * least or threshold <= least
            if not (finished and level) or unmerged or journey.work >= _MORE_WORK * journey.works[level - 1]:
                break
            threshold /= _FINER
        journey.thresholds[level], journey.works[level] = threshold, journey.work
        journey.levels, journey.exact = level + finished, finished and unmerged
        journey.finest = journey.exact or not finished or journey.levels == LEVELS


@variant(weighted_sum, taking(Journey))
def _journeys(ctx: Context, question: Question, journey: Journey, omega: Number, weight: Scalar) -> Number:
    points, progress = question.points, ctx.scratch.progress
    _plan(ctx, question, journey, omega)
    level = min(points.level, journey.levels - 1)
    last = journey.exact and level == journey.levels - 1
    points.found = Level.MISSING.value if level < points.level else Level.EXACT.value if last else Level.MERGED.value
    if points.found == Level.MISSING or points.count == 0:
        return omega * (math.nan if points.count else 0.0)
    progress[TOTAL] = max(progress[TOTAL], progress[DONE] + int(journey.works[level]) * points.blocks_left)
    # There are fewer terms than units of work, so all faint ones together stay within the precision.
    bounded = not (journey.fixed or fn.any_nan(fn.nan_unless_above(omega, omega, 0.0)))
    faint = journey.precision / journey.works[level] if bounded else 0.0
    total, _, finished = _sweep(ctx, question, journey, omega, journey.thresholds[level], True, faint)
    progress[DONE] += int(journey.works[level])
    return total / journey.rates[level] if finished else total * math.nan


@kernel
def transform(journey: Journey, points: Points) -> int:
    return evaluate(journey, journey.query, points)


@kernel
def moments(journey: Journey, points: Points) -> int:
    return expand_at_zero(journey, journey.query, points, fn.variable(journey.query.solution.balance.load))


@kernel
def low_moments(journey: Journey, points: Points) -> int:
    return expand_at_zero(journey, journey.query, points, fn.short_variable(journey.query.solution.balance.load))


@routine
def _way(journey: Journey) -> float:
    """About how many cycles the server goes round from a customer's first service to his last."""
    net, way = journey.query.solution.net, 0.0
    for stop in range(1, journey.path_length):
        way += (journey.path[stop] - journey.path[stop - 1] - 1) % net.queues + 1
    if not journey.path_length:
        for line in range(net.lines):
            for route in range(net.starts[line], net.starts[line + 1]):
                queues = (net.line_queue[net.targets[route]] - net.line_queue[line] - 1) % net.queues + 1
                way += journey.flows[line] / journey.rate * net.shares[route] * queues
    return way / net.queues


@kernel
def describe(journey: Journey, law: Description) -> int:
    describe_query(journey.query, law)
    _prepare(journey)
    guess_far(journey.query.solution, law)
    cycles = 1 + _way(journey)
    law.typical, law.far = law.typical * cycles, law.far * cycles
    if not journey.fixed:
        law.has_levels = 1
        law.scan = 0.0  # nodes are too costly to take just in case, so ripples are left to the probes
    return Status.OK.value
