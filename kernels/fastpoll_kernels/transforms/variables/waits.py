"""The wait of one tagged customer, going back from the step that serves him.

In his room, `star` holds what those behind him contribute, and `ahead` what those in front of him do. He may have
joined it in any period since it was last emptied. Let F be the transform of the time that a customer would have who
joined at a given moment, v = z_behind − z_ahead, Λ the slope of Σ between those two, and X the term of those who are
routed to him in a period. Then those who arrive from outside in it have the term

    (F(end) − F(start) + vX)·Λ/(ω − Λv)

so the paper's sum over periods telescopes for as long as Λ stays the same. In a plain network it does throughout, which
leaves two infinite products, and one for each route into the queue. Other periods get the paper's own term.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.inversion.points import Mass
from fastpoll_kernels.network.net import NONE, Action, Net, is_shared, lines_served, position, route_share
from fastpoll_kernels.network.rates import mean_rate, rate_place
from fastpoll_kernels.transforms.branching.arrivals import during, joining
from fastpoll_kernels.transforms.branching.busy_periods import empty_lines
from fastpoll_kernels.transforms.branching.motion import one_service, sigma_once
from fastpoll_kernels.transforms.branching.products import period_start, shared_start, to_step_start
from fastpoll_kernels.transforms.branching.rows import LOG, PRODUCT, copy, factor, routing
from fastpoll_kernels.transforms.branching.services import service_starts
from fastpoll_kernels.transforms.branching.times import complement_once, count_as_factor, per_slot, spanned
from fastpoll_kernels.transforms.context import Context, Mode
from fastpoll_kernels.transforms.query import (
    Kind,
    Question,
    counts_arrivals,
    counts_routed,
    is_at_visit,
    is_chosen,
    wants,
    while_waiting,
)
from fastpoll_kernels.transforms.variables.periods import Clock, go_back, start_clock

# ω − Λv may vanish in the right half-plane once the work that joins ahead of him comes as fast as time passes. Only
# rates by position allow that in a stable network. This margin keeps the cancellation near there to one digit.
_SAFE_LOAD = 0.9
_NOT_COUNTED, _TELESCOPED, _DIRECT = 0, 1, 2


class Tagged(NamedTuple):
    line: int
    ahead: Number
    omega: Number
    star: Cells


@routine
def _as_he_finds_it(ctx: Context, tagged: Tagged) -> Cells:
    """The paper's B^G: all who are in his line when he joins it are ahead of him."""
    u = cells(ctx.scratch.point, tagged.ahead)
    copy(ctx.net, tagged.star, u)
    u[tagged.line] = tagged.ahead
    return u


@routine
def _passed(ctx: Context, question: Question, tagged: Tagged, clock: Clock) -> Number:
    """Π R*."""
    return 1.0 - factor(ctx, tagged.star, tagged.omega * (question.points.shift - clock.delay))


@routine
def _edge(ctx: Context, question: Question, tagged: Tagged, clock: Clock, period: int, joined: bool) -> Number:
    """1 − F at the start of a period. If he has not `joined` yet, he is behind the gate that closes there."""
    if not wants(question, clock.delay):
        return like(1.0, tagged.ahead)
    n, star, u = ctx.net.rooms, tagged.star, _as_he_finds_it(ctx, tagged)
    if not joined:
        u[tagged.line] = star[tagged.line]
    u[n + PRODUCT], u[n + LOG] = star[n + PRODUCT], star[n + LOG] + tagged.omega * (question.points.shift - clock.delay)
    return shared_start(ctx, to_step_start(ctx, period, u), u)


@routine
def _joining_rate(ctx: Context, tagged: Tagged, period: int) -> Number:
    """Λ. In slots, it is the slope of the chance that a slot brings no one who is marked, relative to that chance."""
    if ctx.net.general:
        ends = fn.secant(tagged.star[tagged.line], tagged.ahead, 1.0)
        terms = joining(ctx, period, tagged.star, tagged.line, ends, 1.0)
        return terms.slope * per_slot(ctx, terms.b - terms.a)
    return like(ctx.net.rate[tagged.line], tagged.ahead)


@routine
def _per_omega(ctx: Context, x: Number, omega: Number) -> Number:
    x = fn.per(x, omega, ctx.balance.unit)
    return x / per_slot(ctx, omega) if ctx.net.general else x


@routine
def _coefficient(ctx: Context, question: Question, tagged: Tagged, period: int, lead: Number, own: bool) -> Number:
    """Λ/(1 − Λ·lead), where `lead` is v/ω. Only in his own busy period is a zero of the denominator a pole."""
    rate = _joining_rate(ctx, tagged, period)
    idle = 1.0 - lead * rate
    if ctx.mode == Mode.FINITENESS and own:
        idle = fn.nan_unless_above(idle, idle, 0.0)
    return (rate if question.imagined == NONE else like(1.0, rate)) / idle


@routine
def direct_rate(ctx: Context, question: Question, tagged: Tagged, clock: Clock, period: int) -> tuple[Number, Number]:
    """The rate of tagged arrivals in a period, and Σ for its part after such an arrival."""
    behind = during(ctx.net, period, tagged.star, clock.sigma)
    rate = _joining_rate(ctx, tagged, period) if question.imagined == NONE else like(1.0, behind)
    if ctx.net.general and ctx.net.streams.slotted:
        rate *= fn.expm1(-behind) + 1.0
    return rate, behind


@routine
def _during_switchover(ctx: Context, question: Question, tagged: Tagged, clock: Clock, period: int) -> Number:
    """W^(R), times the rate of such arrivals."""
    if not wants(question, clock.delay):
        return like(0.0, tagged.ahead)
    u, (rate, rest) = _as_he_finds_it(ctx, tagged), direct_rate(ctx, question, tagged, clock, period)
    rate *= spanned(
        ctx, ctx.net.switchover[period >> 1], during(ctx.net, period, u, sigma_once(ctx, u)), rest + tagged.omega
    )
    return rate * (1.0 - period_start(ctx, period, u)) * _passed(ctx, question, tagged, clock) / ctx.balance.cycle


@routine
def _among_overhead(ctx: Context, question: Question, tagged: Tagged, clock: Clock, step: int) -> Number:
    """X for overhead customers, who join in random order."""
    if not wants(question, clock.delay):
        return like(0.0, tagged.ahead)
    place = count_as_factor(ctx, ctx.net.operand[step], fn.secant(tagged.star[tagged.line], tagged.ahead, 1.0)).slope
    found = 1.0 - period_start(ctx, 2 * step, _as_he_finds_it(ctx, tagged))
    return place * found * _passed(ctx, question, tagged, clock) / ctx.balance.cycle


@inline
def _routed_share(ctx: Context, question: Question, tagged: Tagged, step: int, k: int) -> Scalar:
    """How likely the k-th line of a step is to send a customer to his."""
    if ctx.balance.served[ctx.net.first_service[step] + k] == 0:
        return ctx.balance.cycle * 0.0
    if question.imagined != NONE and question.query.kind == Kind.ROUTED_WAIT:
        return ctx.balance.cycle * 0.0 + 1.0
    return route_share(ctx.net, ctx.net.line[step] + k, tagged.line)


@routine
def _during_services(
    ctx: Context, question: Question, tagged: Tagged, clock: Clock, step: int, routed: Number, direct: bool
) -> Number:
    """`routed` times X, which is γ·WC^(B). If `direct`, also W^(V) times the rate of such arrivals."""
    net, star, total = ctx.net, tagged.star, like(0.0, tagged.ahead)
    room, first, needed = net.room[step], net.line[step], direct
    for k in range(lines_served(net, step)):
        needed |= _routed_share(ctx, question, tagged, step, k) != 0
    if not (needed and wants(question, clock.delay)):
        return total
    u, (rate, rest) = _as_he_finds_it(ctx, tagged), direct_rate(ctx, question, tagged, clock, 2 * step)
    gate, rest = u[room], rest + tagged.omega
    if net.action[step] == Action.GATED:
        u[room] = one_service(while_waiting(ctx, question), first, star, rest)
    starts, past = service_starts(ctx, step, u, gate)
    for k in range(lines_served(net, step)):
        if ctx.balance.served[net.first_service[step] + k] == 0:
            continue
        term = (1.0 - complement_once(ctx, first + k, past)) * routed * _routed_share(ctx, question, tagged, step, k)
        if direct:
            term += rate * spanned(ctx, first + k, past, rest) * (1.0 - routing(net, first + k, star))
        total += starts[k] * term
    return total * _passed(ctx, question, tagged, clock)


@routine
def _treatment(ctx: Context, question: Question, line: int, served_at: int, period: int, own: bool) -> int:
    """How to sum over those who arrive from outside in a period."""
    net, query = ctx.net, question.query
    rate = mean_rate(net, position(net, period), line)
    if not counts_arrivals(query, period) or (rate == 0 and question.imagined == NONE):
        return _NOT_COUNTED
    if question.mass == Mass.ATOMS:  # they come at a random moment, so only an idle server can make their wait an atom
        return _DIRECT if net.general and ctx.balance.instant and period & 1 else _NOT_COUNTED
    if query.kind >= Kind.ROUTED_WAIT:
        return _DIRECT
    if net.general:
        shares_visit = lines_served(net, served_at) > 1
        joining_load = rate * net.times.mean[line] + ctx.balance.own_load[served_at] * shares_visit
        if (own and shares_visit) or (net.streams.exceptions and not joining_load.real < _SAFE_LOAD):
            return _DIRECT
    return _TELESCOPED


@routine
def _is_special(net: Net, line: int, period: int) -> bool:
    """Whether some stream joins a line at a rate of its own in a period."""
    streams, special = net.streams, False
    for join in range(streams.first_join[line], streams.first_join[line + 1]):
        special |= rate_place(net, position(net, period), streams.stream[streams.joins[join]]) >= streams.count
    return special


@routine
def shares_a_stream(net: Net, line: int, step: int) -> bool:
    """Whether a step empties another room that the same orders join."""
    streams, room, shared = net.streams, net.room[step], False
    for join in range(streams.first_join[line], streams.first_join[line + 1]):
        stream = streams.stream[streams.joins[join]]
        for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
            shared |= streams.line[part] != line and room <= streams.line[part] < room + max(lines_served(net, step), 1)
    return shared and net.action[step] != Action.ADD


@inline
def _empties(net: Net, step: int, line: int) -> bool:
    return net.action[step] != Action.ADD and net.room[step] <= line < net.room[step] + max(lines_served(net, step), 1)


@routine
def _first_source(ctx: Context, question: Question, line: int, leaves: int) -> int:
    """The earliest step in a cycle that sends customers to a line, if they come in no other way; or NONE."""
    net = ctx.net
    if net.general or net.rate[line] != 0 or question.imagined != NONE:
        return NONE
    for later in range(net.steps):
        step = (leaves + later + (net.action[leaves] == Action.EXHAUSTIVE)) % net.steps
        if route_share(net, step, line) != 0:
            return step
    return NONE


@routine
def since_emptied(
    ctx: Context, question: Question, tagged: Tagged, clock: Clock, served_at: int, leaves: int
) -> Number:
    """The sum over all ways of joining his line, in time to leave its first room at step `leaves`."""
    net, query, line, zero = ctx.net, question.query, tagged.line, like(0.0, tagged.ahead)
    lead = _per_omega(ctx, tagged.ahead - tagged.star[line], tagged.omega)
    waiting, real = while_waiting(ctx, question), question.imagined == NONE
    edges = terms = coefficient = zero
    own = net.action[leaves] == Action.EXHAUSTIVE
    period, telescoping, changed = 2 * leaves - (not own), False, False
    earliest = _first_source(ctx, question, line, leaves)
    while True:
        period %= 2 * net.steps
        step, switching = period >> 1, period & 1
        action = net.action[step]
        last = not (switching or own) and _empties(net, step, line)
        if last and action != Action.GATED:
            break
        if net.general and (net.switchover[step] == NONE if switching else action >= Action.MOVE):
            if not switching and action == Action.ADD and net.room[step] == line:
                counted = real and counts_arrivals(query, period) and query.kind < Kind.ROUTED_WAIT
                if counted or telescoping:
                    terms += _among_overhead(ctx, question, tagged, clock, step) * (coefficient * lead + counted)
            changed |= not switching and shares_a_stream(net, line, step)
            clock, period = go_back(waiting, period, tagged.omega, tagged.star, clock), period - 1
            continue

        treatment = _treatment(ctx, question, line, served_at, period, own)
        busy = not switching and action == Action.EXHAUSTIVE  # arrivals in it are worth what they are at its start
        special = partner = False
        if net.general:
            special, partner = _is_special(net, line, period), not switching and shares_a_stream(net, line, step)
        breaks = telescoping != (treatment == _TELESCOPED) or (
            telescoping and (changed or special or (partner and busy))
        )
        edge = zero
        if breaks and own:  # he would find his line empty
            edge = like(1.0 - wants(question, clock.delay), zero)
        elif breaks:
            edge = _edge(ctx, question, tagged, clock, period + 1, True)
        if busy and not own:
            clock = go_back(waiting, period, tagged.omega, tagged.star, clock)
        if breaks:
            telescoping, later = treatment == _TELESCOPED, coefficient
            coefficient = _coefficient(ctx, question, tagged, period, lead, own) if telescoping else zero
            edges += edge * (later - coefficient)
        changed = special or (partner and not busy)

        counted = counts_routed(query, step) and (real or query.kind == Kind.ROUTED_WAIT)
        if switching and treatment == _DIRECT:
            terms += _during_switchover(ctx, question, tagged, clock, period)
        elif not switching and (counted or treatment != _NOT_COUNTED):
            routed = coefficient * lead + counted
            terms += _during_services(ctx, question, tagged, clock, step, routed, treatment == _DIRECT)
        if period == 2 * earliest:
            break
        if not busy:
            clock = go_back(waiting, period, tagged.omega, tagged.star, clock)
        period, own = period - 1, False
        if last:
            break
    if telescoping:
        edges += _edge(ctx, question, tagged, clock, period + 1, action != Action.GATED) * coefficient
    return _per_omega(ctx, edges, tagged.omega) / ctx.balance.cycle + terms


@routine
def _served_at(ctx: Context, question: Question, omega: Number, step: int, k: int) -> Number:
    """The waits that end in a service of a step's k-th line, times their rate."""
    net, line, waiting = ctx.net, ctx.net.line[step] + k, while_waiting(ctx, question)
    star = cells(ctx.scratch.star, omega)
    clock, leaves = start_clock(ctx, star), step
    if net.general and k > 0:  # the higher lines are emptied first
        clock = Clock(empty_lines(waiting, step, k, star, omega), clock.delay)
    ahead = one_service(waiting, line, star, during(net, 2 * step, star, clock.sigma) + omega)
    if net.general:
        room = line if is_shared(net, step) else net.room[step]
        while room != line:  # back through the gates
            leaves = (leaves - 1) % net.steps
            clock = go_back(waiting, 2 * leaves, omega, star, go_back(waiting, 2 * leaves + 1, omega, star, clock))
            if net.action[leaves] == Action.MOVE and net.operand[leaves] == room:
                room = net.room[leaves]
    return since_emptied(ctx, question, Tagged(line, ahead, omega, star), clock, step, leaves)


@routine
def waits(ctx: Context, question: Question, omega: Number) -> Number:
    """The sum of the transforms of the waits asked for, each times its rate."""
    net, query, total = ctx.net, question.query, like(0.0, omega)
    for step in range(net.steps):
        for k in range(lines_served(net, step)):
            line = net.line[step] + k
            if question.imagined == NONE:
                wanted = is_chosen(query, line) and ctx.balance.served[net.first_service[step] + k] != 0
            else:
                wanted = line == question.imagined
            if wanted and (query.kind != Kind.WAIT or is_at_visit(query, step)):
                term = _served_at(ctx, question, omega, step, k)
                if query.served:
                    term *= 1.0 - complement_once(while_waiting(ctx, question), line, omega)
                total += term
    return total
