"""The time in the system: all paths of one tagged customer, swept back together from his exit.

A particle is the state of a `Tagged` customer at the start of a service, for one path from there on. At every service
that may have sent him to that line it has a child. If he may have come from outside, it also yields a term.

Right of the imaginary axis, no factor of a term exceeds 1. So a term that is already faint needs no product, and the
sweep ends once all particles are. At high frequencies that happens within a few cycles.
"""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes.binding import Number, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.journeys.entrances import Pass, enter, is_below, pending_terms
from fastpoll_kernels.journeys.particles import (
    AHEAD,
    FRONT,
    SIGMA,
    TOTAL,
    WHOLE_KEY,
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
from fastpoll_kernels.network.net import NONE, Action, lines_served, route_share
from fastpoll_kernels.network.traffic import leaving
from fastpoll_kernels.transforms.branching.arrivals import assign, during
from fastpoll_kernels.transforms.branching.busy_periods import empty_lines
from fastpoll_kernels.transforms.branching.motion import cross, one_service, sigma_once, switch
from fastpoll_kernels.transforms.branching.rows import clear, copy, factor
from fastpoll_kernels.transforms.branching.times import complement_once
from fastpoll_kernels.transforms.context import Context
from fastpoll_kernels.transforms.query import while_waiting

_FOR_EVER = 1 << 60


@routine
def _so_far(ctx: Context, sweep: Pass, slot: int) -> Number:
    """A particle's transform, without what those whom he finds add."""
    u = row_of(sweep.journey.particles, slot, sweep.omega)
    return u[sweep.journey.particles.row + TOTAL] * (1.0 - factor(ctx, u, like(0.0, sweep.omega)))


@routine
def _serve_him(ctx: Context, sweep: Pass, slot: int, step: int, k: int) -> None:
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
def _rule(ctx: Context, sweep: Pass, step: int, k: int, threshold: float) -> Rule:
    """For a step's k-th line. Its importance is how many of those services one of the chosen customers has."""
    line, served = ctx.net.line[step] + k, ctx.balance.served[ctx.net.first_service[step] + k].real
    importance = sweep.journey.flows[line].real / sweep.journey.rate
    if sweep.question.imagined == NONE and importance > 0:
        importance *= served / ctx.balance.flow[line].real
    return Rule(threshold, sweep.least, importance, ctx.net.rooms, sweep.numbers)


@routine
def _offer_exit(ctx: Context, sweep: Pass, rule: Rule, line: int, age: int) -> None:
    """The particle of those whose last service is in a line."""
    net, journey, particles = ctx.net, sweep.journey, sweep.journey.particles
    chance, left = leaving(net, line), journey.path_length - 1
    if chance.real == 0 or (left >= 0 and journey.path[left] != net.line_queue[line]):
        return
    slot = take(particles)
    particles.chance[slot], particles.exit[slot], particles.left[slot] = chance, age, max(left, 0)
    if sweep.numbers:
        u = row_of(particles, slot, sweep.omega)
        clear(net, u)
        u[particles.row + TOTAL], u[particles.row + AHEAD] = chance, 0.0
    offer(particles, slot, 0, rule, sweep.omega)


@routine
def _offer_children(
    ctx: Context, sweep: Pass, rule: Rule, step: int, line: int, age: int, since: int, now: int
) -> None:
    """Those of the generations from `since` up to `now`, for having come from a line that a step serves."""
    net, journey, particles, n = ctx.net, sweep.journey, sweep.journey.particles, sweep.journey.particles.row
    common = 0
    for place in range(particles.alive_count):
        parent = particles.alive[place]
        common, left = min(common, particles.common[parent]), particles.left[parent] - 1
        if age < particles.joins[parent] or not since <= particles.born[parent] < now:
            continue
        share = route_share(net, line, particles.line[parent])
        if share.real == 0 or (journey.path_length and (left < 0 or journey.path[left] != net.line_queue[line])):
            continue
        slot = take(particles)
        particles.chance[slot], particles.exit[slot] = particles.chance[parent] * share, particles.exit[parent]
        particles.left[slot] = max(left, 0)
        if sweep.numbers:  # all who are in the line that he joins are ahead of him
            star, u = row_of(particles, parent, sweep.omega), row_of(particles, slot, sweep.omega)
            copy(net, star, u)
            u[particles.line[parent]], u[n + TOTAL] = star[n + AHEAD], _so_far(ctx, sweep, parent) * share
            u[n + AHEAD] = star[n + FRONT] if net.action[step] == Action.GATED else u[line]
        offer(particles, slot, common, rule, sweep.omega)
        common = WHOLE_KEY
        journey.work += net.rooms


@routine
def _bring_to_life(
    ctx: Context, sweep: Pass, rule: Rule, step: int, k: int, age: int, now: int, goes_on: bool
) -> tuple[Number, Scalar, int]:
    """Serve the particles that were offered. Returns their terms, the rate of those, and how many may have children."""
    net, journey, particles, service = ctx.net, sweep.journey, sweep.journey.particles, ctx.net.first_service[step] + k
    count = finish(particles, rule, sweep.omega)
    if count == 0 or particles.overflowed:
        return like(0.0, sweep.omega), ctx.balance.cycle * 0.0, 0
    for place in range(count):
        particles.lot[place] = slot = particles.fresh[place]
        particles.line[slot], particles.born[slot] = net.line[step] + k, now
        particles.joins[slot] = age + journey.nearest_source[service]
        particles.dies[slot] = age + journey.farthest_source[service]
        if sweep.numbers:
            _serve_him(ctx, sweep, slot, step, k)
    journey.work += count * net.rooms
    total, rate = enter(ctx, sweep, step, k, count, goes_on)
    if journey.farthest_source[service] < 0:
        for place in range(count):
            release(particles, particles.lot[place])
        return total, rate, 0
    enliven(particles, count)
    return total, rate, count


@routine
def _cross_all(ctx: Context, sweep: Pass, period: int) -> None:
    """Take the particles across a period. A gated step only leaves its room's new value in FRONT."""
    net, particles, step, n = ctx.net, sweep.journey.particles, period >> 1, sweep.journey.particles.row
    waiting = while_waiting(ctx, sweep.question)
    for place in range(particles.alive_count):
        u = row_of(particles, particles.alive[place], sweep.omega)
        s = u[n + SIGMA]
        if period & 1:
            switch(waiting, step, u, s + sweep.omega)
        elif net.action[step] == Action.GATED:
            u[n + FRONT] = one_service(waiting, net.line[step], u, during(net, period, u, s) + sweep.omega)
        else:
            u[n + SIGMA] = s + cross(waiting, step, u, s + sweep.omega)


@routine
def _close_gate(ctx: Context, sweep: Pass, room: int, now: int) -> None:
    """Take the generations before `now` the rest of the way across a gated step."""
    particles, n = sweep.journey.particles, sweep.journey.particles.row
    for place in range(particles.alive_count):
        if particles.born[particles.alive[place]] < now:
            u = row_of(particles, particles.alive[place], sweep.omega)
            u[n + SIGMA] += assign(ctx, u, room, u[room], u[n + FRONT])


@inline
def _must_stop(ctx: Context, sweep: Pass) -> bool:
    journey = sweep.journey
    return journey.particles.overflowed > 0 or journey.work > journey.most_work or ctx.scratch.cancel[0] > 0


@routine
def _services(ctx: Context, sweep: Pass, step: int, age: int, now: int, exits: bool) -> tuple[Number, Scalar, int]:
    """All particles who are served in a step. Returns their terms, the rate of those, and the next generation."""
    net, first, since = ctx.net, now, 0
    total, rate = like(0.0, sweep.omega), ctx.balance.cycle * 0.0
    while True:  # in a busy period he may have come back any number of times
        parents = 0
        for turn in range(2 * lines_served(net, step)):
            k, goes_on = turn >> 1, turn & 1 == 0
            rule = _rule(ctx, sweep, step, k, sweep.threshold if goes_on else sweep.least)
            if rule.importance > 0 and goes_on:
                _offer_children(ctx, sweep, rule, step, net.line[step] + k, age, since, now)
            elif rule.importance > 0 and exits and since == 0:
                _offer_exit(ctx, sweep, rule, net.line[step] + k, age)
            terms, more, born = _bring_to_life(ctx, sweep, rule, step, k, age, now, goes_on)
            total, rate, parents = total + terms, rate + more, parents + born
        since, now = now, now + 1
        if net.action[step] == Action.GATED or parents == 0 or _must_stop(ctx, sweep):
            break
    if net.action[step] == Action.GATED and sweep.numbers:
        _close_gate(ctx, sweep, net.room[step], first)
    return total, rate, now


@routine
def _all_are_faint(ctx: Context, sweep: Pass) -> bool:
    particles = sweep.journey.particles
    for place in range(particles.alive_count):
        if not is_below(_so_far(ctx, sweep, particles.alive[place]), sweep.faint):
            return False
    return True


@routine
def sweep_back(ctx: Context, sweep: Pass) -> tuple[Number, Scalar, bool]:
    """The sum of the transforms of all journeys, each times its rate; that rate; and whether the sweep was finished.

    The rate is complete only if nothing is faint.
    The exits of each round are taken by themselves, so that merged particles are about equally far from theirs.
    """
    net, journey, particles = ctx.net, sweep.journey, sweep.journey.particles
    total, rate, now = like(0.0, sweep.omega), ctx.balance.cycle * 0.0, 1
    reset(particles)
    journey.work = 0.0
    for service in range(net.first_service[net.steps]):
        journey.pending[service] = NONE
    for r in range(net.rounds):
        end, length, age = 2 * net.round_starts[r + 1], 2 * (net.round_starts[r + 1] - net.round_starts[r]), 0
        while age < length or particles.alive_count:
            age += 1
            period = (end - age) % (2 * net.steps)
            journey.work += particles.alive_count
            if sweep.numbers:
                _cross_all(ctx, sweep, period)
            if period & 1:
                continue
            if lines_served(net, period >> 1):
                terms, more, now = _services(ctx, sweep, period >> 1, age, now, age <= length)
                total, rate = total + terms, rate + more
            if _must_stop(ctx, sweep):
                return total, rate, False
            bury(particles, _FOR_EVER if sweep.faint > 0 and age >= length and _all_are_faint(ctx, sweep) else age)
    total += pending_terms(ctx, sweep)
    return total, rate, not _must_stop(ctx, sweep)
