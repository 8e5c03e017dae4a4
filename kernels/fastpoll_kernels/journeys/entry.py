"""The entry points for the time in the system, and the levels at which its paths are merged."""

import math

from fastpoll_kernels.compiling.compiler import kernel, rare, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number
from fastpoll_kernels.compiling.records import Scalar, offset
from fastpoll_kernels.inversion.description import Description
from fastpoll_kernels.inversion.points import Level, Points
from fastpoll_kernels.journeys.journey import LEVELS, Journey
from fastpoll_kernels.journeys.paths import LEAST, Sweep, sweep_back
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.traffic import throughputs
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.describing.entry import describe_query, guess_far
from fastpoll_kernels.transforms.entry import evaluate, expand_at_zero, weighted_sum
from fastpoll_kernels.transforms.query import Question, census, entering, is_chosen

_COARSEST = (
    2e-3  # a coarser threshold would save little work, and its result would only overstate the error of the next
)
_FINER = 3.0  # the step by which a threshold is lowered
_MORE_WORK = 2.5  # a level takes so many times the work of the last, or else their results could agree by merging alike
_UNMERGED = 1e3 * LEAST  # with no more than this merged or dropped, a level is as good as exact
_VISITS_TO_TIME = 0.6  # the share of a cycle that a visit to a queue takes, as a first guess


@routine
def _find_flows(journey: Journey) -> None:
    """Those of the chosen customers, and whether they have any choice of route."""
    solution = journey.query.solution
    net, balance, rates = solution.net, solution.balance, offset(journey.flows, solution.net.lines)
    journey.rate, imagined = 0.0, census(journey.query)[1]
    for line in range(net.lines):
        rates[line] = entering(net, balance, line) * is_chosen(journey.query, line) + (line == imagined)
    if net.general and journey.order != NONE:
        for line in range(net.lines):
            ordered = False
            for join in range(net.streams.first_join[line], net.streams.first_join[line + 1]):
                ordered |= net.streams.stream[net.streams.joins[join]] == journey.order
            rates[line] *= ordered
    solved = throughputs(net, rates, journey.flows, solution.scratch) == Status.OK
    branches = False
    for line in range(net.lines):
        journey.rate += size_of(rates[line])
        if not solved:  # the flows serve only to weigh particles, so too large ones are safe
            journey.flows[line] = balance.flow[line] * (net.open_ends[line] == net.starts[line + 1])
        for route in range(net.starts[line], net.starts[line + 1] * (journey.flows[line] != 0)):
            branches |= net.shares[route] != 0 and net.shares[route] != 1
    journey.fixed = journey.path_length > 0 or not branches


@rare
def _sweep(
    ctx: Context, question: Question, journey: Journey, omega: Number, threshold: float, numbers: bool, faint: float
) -> tuple[Number, Scalar, bool]:
    return sweep_back(ctx, Sweep(question, journey, omega, threshold, numbers, faint))


@routine
def _plan(ctx: Context, question: Question, journey: Journey, omega: Number) -> None:
    """Find the levels up to the one asked for, by counting their work."""
    if journey.levels == 0:
        _find_flows(journey)
        journey.finest = journey.exact = 0
    while journey.levels <= question.points.level and not journey.finest:
        level = journey.levels
        threshold = journey.thresholds[level - 1] / _FINER if level else _COARSEST * (not journey.fixed)
        while True:
            _, journey.rates[level], finished = _sweep(ctx, question, journey, omega, threshold, False, 0.0)
            unmerged = journey.particles.merged <= _UNMERGED or threshold <= LEAST
            if not (finished and level) or unmerged or journey.work >= _MORE_WORK * journey.works[level - 1]:
                break
            threshold /= _FINER
        journey.thresholds[level], journey.works[level] = threshold, journey.work
        journey.levels, journey.exact = level + finished, finished and unmerged
        journey.finest = journey.exact or not finished or journey.levels == LEVELS


@variant(weighted_sum, lambda ctx, question, subject, omega, weight: "Journey" in subject.name)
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
    faint = bounded * journey.precision / journey.works[level]
    total, _, finished = _sweep(ctx, question, journey, omega, journey.thresholds[level], True, faint)
    progress[DONE] += int(journey.works[level])
    return total / journey.rates[level] if finished else total * math.nan


@kernel
def transform(journey: Journey, points: Points) -> int:
    return evaluate(journey, journey.query, points)


@kernel
def moments(journey: Journey, points: Points) -> int:
    return expand_at_zero(journey, journey.query, points, fn.variable(journey.rate))


@kernel
def low_moments(journey: Journey, points: Points) -> int:
    return expand_at_zero(journey, journey.query, points, fn.short_variable(journey.rate))


@kernel
def describe(journey: Journey, law: Description) -> int:
    describe_query(journey.query, law)
    _find_flows(journey)
    visits = 0.0
    for line in range(journey.query.solution.net.lines):
        visits += journey.flows[line] / journey.rate
    guess_far(journey.query.solution, law)
    cycles = max(_VISITS_TO_TIME * (journey.path_length or visits), 1.0)
    law.typical, law.far = law.typical * cycles, law.far * cycles
    if not journey.fixed:
        law.has_levels, law.noise = 1, max(law.noise, 10 * journey.precision)
        law.scan = 0.0  # nodes are too costly to take just in case, so ripples are left to the probes
    return Status.OK.value
