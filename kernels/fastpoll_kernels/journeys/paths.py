"""The time in the system: all paths of one tagged customer, swept back together from his exit.

A particle is the state of `tagged` for one path from some line on. At every service that may have sent him to that
line it has a child, and in every period it yields a term for his having come from outside just then. Children and terms
are merged alike, and only merged terms cost an infinite product.

Right of the imaginary axis, no factor of a term exceeds 1. So a term that is already faint needs no product, and the
sweep ends once all particles are. At high frequencies that happens within a few cycles.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.inversion.points import Mass
from fastpoll_kernels.journeys.journey import Journey
from fastpoll_kernels.journeys.particles import (
    AHEAD,
    FRONT,
    MIXED,
    ROUTES,
    SIGMA,
    TOTAL,
    Rule,
    bury,
    enliven,
    finish,
    offer,
    release,
    reset,
    row_of,
    take,
)
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.net import NONE, Action, lines_served, position, route_share
from fastpoll_kernels.network.rates import mean_rate
from fastpoll_kernels.network.traffic import leaving
from fastpoll_kernels.transforms.branching.arrivals import assign, during
from fastpoll_kernels.transforms.branching.busy_periods import empty_lines
from fastpoll_kernels.transforms.branching.motion import cross, one_service, sigma_once, switch
from fastpoll_kernels.transforms.branching.products import period_start
from fastpoll_kernels.transforms.branching.rows import clear, copy, factor, routing
from fastpoll_kernels.transforms.branching.services import service_starts
from fastpoll_kernels.transforms.branching.times import complement_once, count_as_factor, spanned, unit_complement
from fastpoll_kernels.transforms.context import Context, allowing
from fastpoll_kernels.transforms.query import Question, is_chosen, share_of_time, while_waiting
from fastpoll_kernels.transforms.variables.orders import mean_order_rate, order_rate
from fastpoll_kernels.transforms.variables.periods import Clock
from fastpoll_kernels.transforms.variables.waits import Tagged, direct_rate

LEAST = 1e-12  # the probability below which paths are dropped: their long times then change a mean by about 1e-10
_PRODUCT_ROUNDS = 10
_ROUGHEST = 1e-3  # the most by which the product of a light term may be wrong, beside its size
_NEVER = 1 << 60


class Sweep(NamedTuple):
    question: Question
    journey: Journey
    omega: Number
    threshold: float  # 0 if nothing is to be merged or dropped
    numbers: bool  # or else the work is only counted
    faint: float  # a term below this, for each unit of the customers' rate, is left out


@inline
def _rule(ctx: Context, sweep: Sweep, importance: float, extras: int) -> Rule:
    return Rule(sweep.threshold, min(sweep.threshold, LEAST), importance, ctx.net.rooms, extras + 0, sweep.numbers)


@routine
def _as_he_joins(ctx: Context, sweep: Sweep, parent: int, slot: int, scale: Number) -> Cells:
    """Fill a slot with what a particle finds when he joins his line, and with his transform so far times `scale`."""
    particles, n = sweep.journey.particles, sweep.journey.particles.row
    star, u = row_of(particles, parent, scale), row_of(particles, slot, scale)
    copy(ctx.net, star, u)
    u[particles.line[parent]] = star[n + AHEAD]
    u[n + TOTAL] = star[n + TOTAL] * (1.0 - factor(ctx, star, like(0.0, scale))) * scale
    return u


@routine
def _serve_him(ctx: Context, sweep: Sweep, slot: int, step: int, k: int) -> None:
    """From the state at the end of his service in a step's k-th line, with AHEAD for those behind him, to its start."""
    net, waiting, n = ctx.net, while_waiting(ctx, sweep.question), sweep.journey.particles.row
    u, line, room = row_of(sweep.journey.particles, slot, sweep.omega), net.line[step] + k, net.room[step]
    s, behind = sigma_once(ctx, u), u[n + AHEAD]
    u[n + TOTAL] *= 1.0 - complement_once(waiting, line, during(net, 2 * step, u, s) + sweep.omega)
    if net.general and k > 0:
        s += empty_lines(waiting, step, k, u, during(net, 2 * step, u, s) + sweep.omega)
    u[n + AHEAD] = one_service(waiting, line, u, during(net, 2 * step, u, s) + sweep.omega)
    u[n + SIGMA] = s + assign(ctx, u, room, u[room], behind) if net.action[step] == Action.GATED else s


@routine
def _importance(ctx: Context, sweep: Sweep, step: int, k: int) -> float:
    """How many services of a step's k-th line one of the chosen customers has."""
    line, served = ctx.net.line[step] + k, ctx.balance.served[ctx.net.first_service[step] + k]
    if sweep.question.imagined != NONE:
        return size_of(sweep.journey.flows[line]) / sweep.journey.rate
    if served == 0 or sweep.journey.flows[line] == 0:
        return 0.0
    return size_of(served / ctx.balance.flow[line] * sweep.journey.flows[line]) / sweep.journey.rate


@routine
def _bring_to_life(ctx: Context, sweep: Sweep, rule: Rule, step: int, k: int, now: int) -> int:
    particles = sweep.journey.particles
    count = finish(particles, rule, sweep.omega)
    for place in range(count):
        slot = particles.fresh[place]
        particles.line[slot], particles.room[slot] = ctx.net.line[step] + k, ctx.net.room[step] + k
        particles.born[slot] = now
        if sweep.numbers:
            _serve_him(ctx, sweep, slot, step, k)
    enliven(particles, count)
    sweep.journey.work += count * ctx.net.rooms
    return count


@routine
def _leave(ctx: Context, sweep: Sweep, step: int, k: int, age: int, now: int) -> int:
    """The particle of those whose last service is in a step's k-th line. Returns 1 if there are any."""
    net, journey, particles, line = ctx.net, sweep.journey, sweep.journey.particles, ctx.net.line[step] + k
    rule, chance = _rule(ctx, sweep, _importance(ctx, sweep, step, k), AHEAD + 1), leaving(net, line)
    left = journey.path_length - 1
    if chance == 0 or rule.importance == 0 or (left >= 0 and journey.path[left] != net.line_queue[line]):
        return 0
    slot = take(particles)
    particles.chance[slot], particles.exit[slot], particles.left[slot] = chance, age, max(left, 0)
    if sweep.numbers:
        u = row_of(particles, slot, sweep.omega)
        clear(net, u)
        u[particles.row + TOTAL], u[particles.row + AHEAD] = chance, 0.0
    kept = Rule(rule.least, rule.least, rule.importance, rule.rooms, rule.extras, rule.numbers)
    offer(particles, slot, 0, kept, sweep.omega)
    return _bring_to_life(ctx, sweep, kept, step, k, now)


@routine
def _have_children(ctx: Context, sweep: Sweep, step: int, k: int, since: int, now: int) -> int:
    """Those of the particles born from `since` on, for having come from a step's k-th line. Returns their number."""
    net, journey, particles, line = ctx.net, sweep.journey, sweep.journey.particles, ctx.net.line[step] + k
    rule, common = _rule(ctx, sweep, _importance(ctx, sweep, step, k), AHEAD + 1), 0
    for place in range(particles.alive_count * (rule.importance > 0)):
        parent = particles.alive[place]
        common, left = min(common, particles.common[parent]), particles.left[parent] - 1
        if particles.room[parent] != particles.line[parent] or not since <= particles.born[parent] < now:
            continue
        share = route_share(net, line, particles.line[parent])
        if share == 0 or (journey.path_length and (left < 0 or journey.path[left] != net.line_queue[line])):
            continue
        slot = take(particles)
        particles.chance[slot], particles.exit[slot] = particles.chance[parent] * share, particles.exit[parent]
        particles.left[slot] = max(left, 0)
        if sweep.numbers:
            u = _as_he_joins(ctx, sweep, parent, slot, like(share, sweep.omega))
            gated = net.action[step] == Action.GATED
            u[particles.row + AHEAD] = (
                row_of(particles, parent, sweep.omega)[particles.row + FRONT] if gated else u[line]
            )
        offer(particles, slot, common, rule, sweep.omega)
        common = MIXED
        journey.work += net.rooms
    return _bring_to_life(ctx, sweep, rule, step, k, now)


@routine
def _mean_arrivals(ctx: Context, sweep: Sweep, parent: int, period: int, age: int) -> Scalar:
    """The rate of the chosen customers who come from outside in a period, to have a particle's time."""
    net, particles, step = ctx.net, sweep.journey.particles, period >> 1
    line, rate = particles.line[parent], ctx.balance.cycle * 0.0
    if particles.room[parent] != line or particles.left[parent] or not is_chosen(sweep.question.query, line):
        return rate
    if sweep.question.imagined != NONE:
        return share_of_time(net, ctx.balance, period) * (line == sweep.question.imagined)
    if net.general:
        if net.action[step] == Action.ADD and not period & 1:
            overhead = net.room[step] == line and sweep.journey.order == NONE
            return net.times.mean[net.operand[step]] / ctx.balance.cycle * overhead
        if sweep.journey.order != NONE:
            rate = mean_order_rate(net, sweep.journey.order, line, period, age - particles.exit[parent])
            return rate * share_of_time(net, ctx.balance, period)
    return mean_rate(net, position(net, period), line) * share_of_time(net, ctx.balance, period)


@routine
def _fill_term(ctx: Context, sweep: Sweep, parent: int, slot: int, period: int, age: int) -> None:
    """AHEAD is for those behind a gate, SIGMA for the arrivals after his own, and ROUTES for the one in service."""
    net, particles, step, n = ctx.net, sweep.journey.particles, period >> 1, sweep.journey.particles.row
    star = row_of(particles, parent, sweep.omega)
    tagged = Tagged(particles.line[parent], star[n + AHEAD], sweep.omega, star)
    rate, behind = direct_rate(ctx, sweep.question, tagged, Clock(star[n + SIGMA], ctx.balance.cycle), period)
    if net.general:
        if net.action[step] == Action.ADD and not period & 1:
            rate = count_as_factor(ctx, net.operand[step], fn.secant(star[tagged.line], tagged.ahead, 1.0)).slope
        elif sweep.journey.order != NONE:
            rate = order_rate(ctx, tagged, sweep.journey.order, period, age - particles.exit[parent])
        if net.streams.slotted:  # logarithms on different branches cannot be averaged
            behind = unit_complement(behind)
    u = _as_he_joins(ctx, sweep, parent, slot, rate)
    u[n + AHEAD], u[n + SIGMA] = u[net.room[step]], behind
    if net.action[step] == Action.GATED and not period & 1:
        u[net.room[step]] = star[n + FRONT]
    for k in range(lines_served(net, step) * (1 - (period & 1))):
        u[n + ROUTES + k] = routing(net, net.line[step] + k, star)


@routine
def _close_term(ctx: Context, sweep: Sweep, slot: int, period: int) -> Number:
    """A term with the steady state that he finds, as in `tagged`."""
    net, step, n = ctx.net, period >> 1, sweep.journey.particles.row
    u = row_of(sweep.journey.particles, slot, sweep.omega)
    rest, total = u[n + SIGMA], like(0.0, sweep.omega)
    rest = sweep.omega + (-fn.log1p(-rest) if net.general and net.streams.slotted else rest)
    if period & 1 or not lines_served(net, step):
        past = during(net, period, u, sigma_once(ctx, u))
        total = spanned(ctx, net.switchover[step], past, rest) if period & 1 else like(1.0, rest)
        return u[n + TOTAL] * total * (1.0 - period_start(ctx, period, u)) / ctx.balance.cycle
    starts, past = service_starts(ctx, step, u, u[n + AHEAD])
    for k in range(lines_served(net, step)):
        if ctx.balance.served[net.first_service[step] + k] != 0:
            total += starts[k] * spanned(ctx, net.line[step] + k, past, rest) * (1.0 - u[n + ROUTES + k])
    return u[n + TOTAL] * total


@inline
def _is_below(x: Number, bound: float) -> bool:
    """In every lane. A series never is."""
    return fn.exceeds(like(bound, x), x)


@routine
def _all_are_faint(ctx: Context, sweep: Sweep) -> bool:
    particles = sweep.journey.particles
    for place in range(particles.alive_count):
        u = row_of(particles, particles.alive[place], sweep.omega)
        if not _is_below(u[particles.row + TOTAL] * (1.0 - factor(ctx, u, like(0.0, sweep.omega))), sweep.faint):
            return False
    return True


@routine
def _from_outside(ctx: Context, sweep: Sweep, period: int, age: int) -> tuple[Number, Scalar]:
    """The terms of those who enter in a period, and their rate."""
    net, journey, particles, step = ctx.net, sweep.journey, sweep.journey.particles, period >> 1
    # They come at a random moment, so only an idle server or a visit's start can make their time an atom.
    atoms = ctx.balance.instant > 0 if period & 1 else net.action[step] == Action.ADD
    numbers = sweep.numbers and (sweep.question.mass != Mass.ATOMS or atoms)
    extras = ROUTES + lines_served(net, step) * (1 - (period & 1))
    rule, common = Rule(sweep.threshold, 0.0, 1 / journey.rate, net.rooms, extras, numbers), 0
    for place in range(particles.alive_count):
        parent = particles.alive[place]
        common = min(common, particles.common[parent])
        chance = particles.chance[parent] * _mean_arrivals(ctx, sweep, parent, period, age)
        if chance != 0:
            slot = take(particles)
            particles.chance[slot] = chance
            if numbers:
                _fill_term(ctx, sweep, parent, slot, period, age)
            offer(particles, slot, common, rule, sweep.omega)
            common = MIXED
            journey.work += net.rooms
    total, rate = like(0.0, sweep.omega), ctx.balance.cycle * 0.0
    adds = net.action[step] == Action.ADD and not period & 1
    share = size_of(1 / ctx.balance.cycle if adds else share_of_time(net, ctx.balance, period)) / journey.rate
    for place in range(finish(particles, rule, sweep.omega)):
        slot = particles.fresh[place]
        rate += particles.chance[slot]
        if numbers and not _is_below(row_of(particles, slot, sweep.omega)[particles.row + TOTAL] * share, sweep.faint):
            allowance = min(journey.precision * journey.rate / size_of(particles.chance[slot]), _ROUGHEST)
            total += _close_term(allowing(ctx, allowance * (not journey.fixed)), sweep, slot, period)
        release(particles, slot)
        journey.work += _PRODUCT_ROUNDS * net.gates * (net.steps / net.rounds + net.starts[net.lines])
    return total, rate


@routine
def _cross_all(ctx: Context, sweep: Sweep, period: int, now: int) -> None:
    """Take the particles born before `now` across a period. A gated step leaves its room's new value in FRONT."""
    net, particles, step, n = ctx.net, sweep.journey.particles, period >> 1, sweep.journey.particles.row
    waiting, gated = while_waiting(ctx, sweep.question), net.action[step] == Action.GATED
    for place in range(particles.alive_count * sweep.numbers):
        u = row_of(particles, particles.alive[place], sweep.omega)
        s = u[n + SIGMA]
        if period & 1:
            switch(waiting, step, u, s + sweep.omega)
        elif not gated:
            u[n + SIGMA] = s + cross(waiting, step, u, s + sweep.omega)
        elif now == _NEVER:
            u[n + FRONT] = one_service(waiting, net.line[step], u, during(net, period, u, s) + sweep.omega)
        elif particles.born[particles.alive[place]] < now:
            u[n + SIGMA] = s + assign(ctx, u, net.room[step], u[net.room[step]], u[n + FRONT])
    sweep.journey.work += particles.alive_count


@routine
def _back_one_period(
    ctx: Context, sweep: Sweep, period: int, age: int, now: int, exits: bool
) -> tuple[Number, Scalar, int]:
    """Returns the terms of those who enter in it and their rate, and the next number for a generation."""
    net, particles, step = ctx.net, sweep.journey.particles, period >> 1
    action, room, lines = net.action[step], net.room[step], lines_served(net, step) * (1 - (period & 1))
    busy, first = lines > 0 and action == Action.EXHAUSTIVE, now
    total, rate = like(0.0, sweep.omega), ctx.balance.cycle * 0.0
    if busy:
        bury(particles, room, room + lines, now)
    if lines:
        _cross_all(ctx, sweep, period, _NEVER)
    if not busy and (period & 1 or action != Action.MOVE):
        total, rate = _from_outside(ctx, sweep, period, age)
    since = 0
    while lines and not particles.overflowed:  # in a busy period he may have come back any number of times
        born = 0
        for k in range(lines):
            born += _have_children(ctx, sweep, step, k, since, now)
            born += _leave(ctx, sweep, step, k, age, now) if exits and since == 0 else 0
        since, now = now, now + 1
        if not (busy and born) or sweep.journey.work > sweep.journey.most_work or ctx.scratch.cancel[0]:
            break
    if busy:
        total, rate = _from_outside(ctx, sweep, period, age)
        return total, rate, now
    _cross_all(ctx, sweep, period, first)
    if not period & 1 and action != Action.ADD:
        bury(particles, room, room + (room < net.lines), first)
        for place in range(particles.alive_count * (action == Action.MOVE)):
            if particles.room[particles.alive[place]] == net.operand[step]:
                particles.room[particles.alive[place]] = room
    return total, rate, now


@routine
def sweep_back(ctx: Context, sweep: Sweep) -> tuple[Number, Scalar, bool]:
    """The sum of the transforms of all journeys, each times its rate; that rate; and whether the sweep was finished.

    The rate is complete only if nothing is faint.

    The exits of each round are taken by themselves, so that merged particles are about equally far from theirs.
    """
    net, journey, particles = ctx.net, sweep.journey, sweep.journey.particles
    total, rate, now = like(0.0, sweep.omega), ctx.balance.cycle * 0.0, 1
    reset(particles)
    journey.work = 0.0
    for r in range(net.rounds):
        end, length, age = 2 * net.round_starts[r + 1], 2 * (net.round_starts[r + 1] - net.round_starts[r]), 0
        while age < length or particles.alive_count:
            age += 1
            period = (end - age) % (2 * net.steps)
            if not (period & 1 and net.switchover[period >> 1] == NONE):
                terms, more, now = _back_one_period(ctx, sweep, period, age, now, age <= length)
                total, rate = total + terms, rate + more
            if particles.overflowed or journey.work > journey.most_work or ctx.scratch.cancel[0]:
                return total, rate, False
            if sweep.faint > 0 and age >= length and _all_are_faint(ctx, sweep):
                reset(particles)
    return total, rate, True
