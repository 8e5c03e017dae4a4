"""The terms of a time in the system: a particle at his first service, with the wait of one who came from outside.

These cost infinite products, so particles are merged once more, and more coarsely, before they get one.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number, cells, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.journeys.journey import Journey
from fastpoll_kernels.journeys.particles import (
    AHEAD,
    TOTAL,
    WHOLE_KEY,
    Particles,
    Rule,
    absorb,
    finish,
    offer,
    release,
    row_of,
    take,
)
from fastpoll_kernels.network.net import NONE, Action, lines_served, position
from fastpoll_kernels.network.rates import mean_rate
from fastpoll_kernels.transforms.branching.arrivals import during
from fastpoll_kernels.transforms.branching.motion import one_service, sigma_once
from fastpoll_kernels.transforms.branching.rows import copy
from fastpoll_kernels.transforms.context import Context, Mode, allowing
from fastpoll_kernels.transforms.query import Question, while_waiting
from fastpoll_kernels.transforms.variables.periods import Clock
from fastpoll_kernels.transforms.variables.tagged import Tagged
from fastpoll_kernels.transforms.variables.waits import lead_of, since_joining

_COARSER = 3.0  # than the threshold of the particles, which cost far less than terms
_TERM_WORK = 40  # cycles, in the products of one term
_ROUGHEST = 1e-3  # the most by which the products of a light term may be wrong, beside its size
_MARGIN = 0.1  # of 1 − ρ: so near 0, the denominator of a telescoped sum would cost a digit more than the load does


class Pass(NamedTuple):
    """One sweep back over all journeys."""

    question: Question
    journey: Journey
    omega: Number
    threshold: float  # the probability below which paths are merged, or 0
    least: float  # and below which they are dropped
    numbers: bool  # or else the work is only counted
    faint: float  # a term below this, for each unit of the customers' rate, is left out


@inline
def is_below(x: Number, bound: float) -> bool:
    """In every lane. A series never is."""
    return fn.exceeds(like(bound, x), x)


@routine
def _entering(ctx: Context, sweep: Pass, step: int, k: int) -> Scalar:
    """The rate at which the chosen customers enter a step's k-th line, shared out among that line's services."""
    net, line = ctx.net, ctx.net.line[step] + k
    rate = sweep.journey.entering[line]
    if rate == 0 or not net.general:
        return rate
    if sweep.question.imagined == NONE:
        return rate * ctx.balance.served[net.first_service[step] + k] / ctx.balance.flow[line]
    services = 0
    for other in range(net.steps):
        services += net.line[other] <= line < net.line[other] + lines_served(net, other)
    return rate / services


@routine
def _telescopes(ctx: Context, line: int, lead: Number) -> bool:
    """Whether Λ·v/ω stays clear of 1. For one wait it does by itself, but v grows with all that follows."""
    net, rate = ctx.net, ctx.net.rate[line].real
    if net.general:
        for period in range(2 * net.steps):
            rate = max(rate, mean_rate(net, position(net, period), line).real)
    return ctx.mode != Mode.FINITENESS and fn.is_inside(lead * rate, 1 - _MARGIN * (1 - ctx.balance.load.real))


@routine
def _term(ctx: Context, sweep: Pass, slot: int, step: int, k: int, goes_on: bool) -> Number:
    """That of a particle, which is then released."""
    net, journey, particles, line = ctx.net, sweep.journey, sweep.journey.particles, ctx.net.line[step] + k
    row, term = row_of(particles, slot, sweep.omega), like(0.0, sweep.omega)
    importance = _entering(ctx, sweep, step, k).real / journey.rate
    if sweep.numbers and not is_below(row[particles.row + TOTAL] * importance, sweep.faint):
        star, ahead = cells(ctx.scratch.star, term), row[particles.row + AHEAD]
        copy(net, row, star)
        clock = Clock(sigma_once(ctx, star), ctx.balance.cycle * 0.0)
        if net.action[step] == Action.EXHAUSTIVE:  # a telescoped sum needs this to hold exactly, merged or not
            waiting, rest = while_waiting(ctx, sweep.question), during(net, 2 * step, star, clock.sigma) + sweep.omega
            ahead = one_service(waiting, line, star, rest)
        telescopes = not goes_on or _telescopes(ctx, line, lead_of(ctx, line, ahead, sweep.omega, star))
        allowance = min(journey.precision / (importance * particles.chance[slot].real), _ROUGHEST)
        tagged = Tagged(line, step, ahead, sweep.omega, star, goes_on, telescopes)
        wait = since_joining(allowing(ctx, 0.0 if journey.fixed else allowance), sweep.question, tagged, clock)
        term = row[particles.row + TOTAL] * wait
    release(particles, slot)
    journey.work += _TERM_WORK * net.gates * (net.steps / net.rounds + net.starts[net.lines])
    return term


@routine
def _offer_copies(ctx: Context, sweep: Pass, count: int, rule: Rule) -> None:
    """Of those in `lot` whose path may begin here."""
    particles, n, common = sweep.journey.particles, sweep.journey.particles.row, 0
    for place in range(count):
        original = particles.lot[place]
        common = min(common, particles.common[original])
        if particles.left[original] == 0:
            slot = take(particles)
            particles.chance[slot] = particles.chance[original]
            if sweep.numbers:
                source, target = row_of(particles, original, sweep.omega), row_of(particles, slot, sweep.omega)
                copy(ctx.net, source, target)
                target[n + TOTAL], target[n + AHEAD] = source[n + TOTAL], source[n + AHEAD]
            offer(particles, slot, common, rule, sweep.omega)
            common = WHOLE_KEY
            sweep.journey.work += ctx.net.rooms


@routine
def enter(ctx: Context, sweep: Pass, step: int, k: int, count: int, goes_on: bool) -> tuple[Number, Scalar]:
    """The terms of the particles in `lot`, for having come from outside to a step's k-th line; and their rate."""
    journey, particles, service = sweep.journey, sweep.journey.particles, ctx.net.first_service[step] + k
    total, entering = like(0.0, sweep.omega), _entering(ctx, sweep, step, k)
    rate = entering * 0.0
    if entering.real == 0:
        return total, rate
    rule = Rule(_COARSER * sweep.threshold, 0.0, entering.real / journey.rate, ctx.net.rooms, sweep.numbers)
    _offer_copies(ctx, sweep, count, rule)
    for place in range(finish(particles, rule, sweep.omega)):
        slot = particles.fresh[place]
        rate += entering * particles.chance[slot]
        if goes_on and not _is_heavy(particles, slot, rule):
            slot = _join_pending(journey, service, slot, rule, sweep.omega)
        if slot != NONE and not particles.overflowed:
            total += _term(ctx, sweep, slot, step, k, goes_on)
    return total, rate


@inline
def _is_heavy(particles: Particles, slot: int, rule: Rule) -> bool:
    return bool(rule.importance * particles.chance[slot].real >= rule.threshold)


@routine
def _join_pending(journey: Journey, service: int, slot: int, rule: Rule, kind: Number) -> int:
    """A light particle waits for more from the cycles before. Returns them once they are heavy enough, or NONE."""
    pending = journey.pending[service]
    if pending == NONE:
        journey.pending[service] = slot
        return NONE
    absorb(journey.particles, pending, slot, rule, kind)
    if not _is_heavy(journey.particles, pending, rule):
        return NONE
    journey.pending[service] = NONE
    return pending


@routine
def pending_terms(ctx: Context, sweep: Pass) -> Number:
    """Those of the particles that still wait when a sweep ends."""
    net, total = ctx.net, like(0.0, sweep.omega)
    for step in range(net.steps):
        for k in range(lines_served(net, step)):
            slot = sweep.journey.pending[net.first_service[step] + k]
            if slot != NONE:
                total += _term(ctx, sweep, slot, step, k, True)
    return total
