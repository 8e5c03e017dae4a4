"""The wait of one tagged customer, going back from the step that serves him.

He may have joined his room in any period since it was last emptied. Let F be the transform of the time that a customer
would have who joined at a given moment, v = z_behind − z_ahead, Λ the slope of Σ between those two, and X the term of
those who are routed to him in a period. Then those who arrive from outside in it have the term

    (F(end) − F(start) + vX)·Λ/(ω − Λv)

so the paper's sum over periods telescopes for as long as Λ stays the same. In a plain network it does throughout, which
leaves two infinite products, and one for each route into the queue. Other periods get the paper's own term.
"""

from enum import IntEnum

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, like
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.inversion.points import Mass
from fastpoll_kernels.network.net import NONE, Action, Net, lines_served, position, route_share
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
    is_conditional,
    wants,
    while_waiting,
)
from fastpoll_kernels.transforms.variables.orders import is_in_order, order_rate
from fastpoll_kernels.transforms.variables.periods import Clock, go_back, start_clock
from fastpoll_kernels.transforms.variables.tagged import Tagged, first_source, window_of

# ω − Λv may vanish in the right half-plane once the work that joins ahead of him comes as fast as time passes. Only
# rates by position allow that in a stable network. This margin keeps the cancellation near there to one digit.
_SAFE_LOAD = 0.9


class Treatment(IntEnum):
    """How to sum over those who arrive from outside in a period."""

    NOT_COUNTED = 0
    TELESCOPED = 1
    DIRECT = 2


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
def _direct_rate(ctx: Context, question: Question, tagged: Tagged, clock: Clock, period: int) -> tuple[Number, Number]:
    """The rate of tagged arrivals in a period, and Σ for its part after such an arrival."""
    behind = during(ctx.net, period, tagged.star, clock.sigma)
    if ctx.net.general and question.query.kind == Kind.ORDER:
        return order_rate(ctx, tagged, question.query.stream, period), behind
    rate = _joining_rate(ctx, tagged, period) if question.imagined == NONE else like(1.0, behind)
    if ctx.net.general and ctx.net.streams.slotted:
        rate *= fn.expm1(-behind) + 1.0
    return rate, behind


@routine
def _during_switchover(ctx: Context, question: Question, tagged: Tagged, clock: Clock, period: int) -> Number:
    """W^(R), times the rate of such arrivals."""
    if not wants(question, clock.delay):
        return like(0.0, tagged.ahead)
    u, (rate, rest) = _as_he_finds_it(ctx, tagged), _direct_rate(ctx, question, tagged, clock, period)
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
def _routed_share(ctx: Context, question: Question, line: int, step: int, k: int) -> Scalar:
    """How likely the k-th line of a step is to send a customer to his line."""
    if ctx.balance.served[ctx.net.first_service[step] + k] == 0:
        return ctx.balance.cycle * 0.0
    if question.imagined != NONE and question.query.kind == Kind.ROUTED_WAIT:
        return ctx.balance.cycle * 0.0 + 1.0
    return route_share(ctx.net, ctx.net.line[step] + k, line)


@routine
def _during_services(
    ctx: Context, question: Question, tagged: Tagged, clock: Clock, step: int, routed: Number, direct: bool
) -> Number:
    """`routed` times X, which is γ·WC^(B). If `direct`, also W^(V) times the rate of such arrivals."""
    net, star, total = ctx.net, tagged.star, like(0.0, tagged.ahead)
    room, first = net.room[step], net.line[step]
    if not wants(question, clock.delay):
        return total
    u, (rate, rest) = _as_he_finds_it(ctx, tagged), _direct_rate(ctx, question, tagged, clock, 2 * step)
    gate, rest = u[room], rest + tagged.omega
    if net.action[step] == Action.GATED:
        u[room] = one_service(while_waiting(ctx, question), first, star, rest)
    starts, past = service_starts(ctx, step, u, gate)
    for k in range(lines_served(net, step)):
        if ctx.balance.served[net.first_service[step] + k] == 0:
            continue
        share = _routed_share(ctx, question, tagged.line, step, k)
        term = (1.0 - complement_once(ctx, first + k, past)) * routed * share
        if direct:
            term += rate * spanned(ctx, first + k, past, rest) * (1.0 - routing(net, first + k, star))
        total += starts[k] * term
    return total * _passed(ctx, question, tagged, clock)


@routine
def _treatment(ctx: Context, question: Question, tagged: Tagged, period: int, own: bool) -> Treatment:
    net, query, line = ctx.net, question.query, tagged.line
    rate = mean_rate(net, position(net, period), line)
    if not counts_arrivals(query, period) or (rate == 0 and question.imagined == NONE):
        return Treatment.NOT_COUNTED
    if question.mass == Mass.ATOMS:  # they come at a random moment, so only an idle server can make their wait an atom
        idle = ctx.balance.instant and period & 1 and (net.general or query.kind == Kind.JOURNEY)
        return Treatment.DIRECT if idle else Treatment.NOT_COUNTED
    if not tagged.telescopes:
        return Treatment.DIRECT
    if net.general:
        shares_visit = lines_served(net, tagged.step) > 1
        joining_load = rate * net.times.mean[line] + ctx.balance.own_load[tagged.step] * shares_visit
        if (own and shares_visit) or (net.streams.exceptions and not joining_load.real < _SAFE_LOAD):
            return Treatment.DIRECT
    return Treatment.TELESCOPED


@routine
def _is_special(net: Net, line: int, period: int) -> bool:
    """Whether some stream joins a line at a rate of its own in a period."""
    streams, special = net.streams, False
    for join in range(streams.first_join[line], streams.first_join[line + 1]):
        special |= rate_place(net, position(net, period), streams.stream[streams.joins[join]]) >= streams.count
    return special


@routine
def _shares_a_stream(net: Net, line: int, step: int) -> bool:
    """Whether a step empties another room that the same orders join."""
    streams, room, shared = net.streams, net.room[step], False
    for join in range(streams.first_join[line], streams.first_join[line + 1]):
        stream = streams.stream[streams.joins[join]]
        for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
            shared |= streams.line[part] != line and room <= streams.line[part] < room + max(lines_served(net, step), 1)
    return shared and net.action[step] != Action.ADD


@routine
def lead_of(ctx: Context, line: int, ahead: Number, omega: Number, star: Cells) -> Number:
    """v/ω."""
    return _per_omega(ctx, ahead - star[line], omega)


@inline
def _takes_no_time(net: Net, period: int) -> bool:
    step = period >> 1
    return net.general and (net.switchover[step] == NONE if period & 1 else lines_served(net, step) == 0)


@inline
def _brings_overhead(net: Net, period: int, line: int) -> bool:
    return not period & 1 and net.action[period >> 1] == Action.ADD and net.room[period >> 1] == line


@inline
def _slope_changes(net: Net, line: int, period: int) -> tuple[bool, bool]:
    """Whether Λ may differ between a period and the next, and between it and the one before."""
    if not net.general:
        return False, False
    partner = not period & 1 and _shares_a_stream(net, line, period >> 1)
    if _takes_no_time(net, period):
        return False, partner
    special, busy = _is_special(net, line, period), _is_busy_period(net, period)
    return special or (partner and busy), special or (partner and not busy)


@inline
def _is_busy_period(net: Net, period: int) -> bool:
    """Those who arrive during one are worth what they are at its start."""
    return not period & 1 and net.action[period >> 1] == Action.EXHAUSTIVE


@routine
def _terms_of_period(
    ctx: Context, question: Question, tagged: Tagged, clock: Clock, period: int, treatment: Treatment, share: Number
) -> Number:
    """All that does not telescope: of those who are asked about, and `share` times X for the telescoped sum."""
    query, step, real = question.query, period >> 1, question.imagined == NONE
    if ctx.net.general and _brings_overhead(ctx.net, period, tagged.line):
        counted = real and counts_arrivals(query, period) and not is_conditional(query.kind) and query.stream == NONE
        if counted or treatment == Treatment.TELESCOPED:
            return _among_overhead(ctx, question, tagged, clock, step) * (share + counted)
    elif period & 1:
        if treatment == Treatment.DIRECT:
            return _during_switchover(ctx, question, tagged, clock, period)
    else:
        counted = counts_routed(query, step) and (real or query.kind == Kind.ROUTED_WAIT)
        if counted or treatment != Treatment.NOT_COUNTED:
            return _during_services(ctx, question, tagged, clock, step, share + counted, treatment == Treatment.DIRECT)
    return like(0.0, share)


@routine
def since_joining(ctx: Context, question: Question, tagged: Tagged, clock: Clock) -> Number:
    """The sum over all ways of joining his line, each times its rate. `clock` stands at the start of his service.

    A *run* is a row of periods over which the sum telescopes. Each of its two ends is an edge, F times the run's
    coefficient, and two runs that meet share their F.
    """
    net, line, zero, waiting = ctx.net, tagged.line, like(0.0, tagged.ahead), while_waiting(ctx, question)
    ctx.scratch.kept_step = NONE  # another customer's point may be equal by chance, and have other derivatives
    window = window_of(net, tagged.step, line)
    farthest = window.farthest
    if not net.general and net.rate[line] == 0 and question.imagined == NONE:  # all come from other queues
        farthest = first_source(net, tagged.step, line, window)
    if net.general:
        for back in range(1, window.nearest):  # he is behind gates
            clock = go_back(waiting, 2 * tagged.step - back, tagged.omega, tagged.star, clock)
    lead = lead_of(ctx, line, tagged.ahead, tagged.omega, tagged.star)
    edges = terms = coefficient = zero
    period, in_run, run_ends = 0, False, False
    for back in range(window.nearest, farthest + 1):
        period, own = (2 * tagged.step - back) % (2 * net.steps), back == 0
        busy, instant = _is_busy_period(net, period), _takes_no_time(net, period)
        differs_from_next, differs_from_previous = _slope_changes(net, line, period)
        if instant:
            treatment = Treatment.TELESCOPED if in_run else Treatment.NOT_COUNTED
        else:
            treatment = _treatment(ctx, question, tagged, period, own)
        telescoped = treatment == Treatment.TELESCOPED
        has_edge = not instant and (in_run != telescoped or (in_run and (run_ends or differs_from_next)))
        run_ends = differs_from_previous or (instant and run_ends)

        edge = zero
        if has_edge and own and not tagged.goes_on:  # he would find his line empty, and have no time at all
            edge = like(1.0 - wants(question, clock.delay), zero)
        elif has_edge:
            edge = _edge(ctx, question, tagged, clock, period + 1, True)
        if busy and not own:
            clock = go_back(waiting, period, tagged.omega, tagged.star, clock)
        if has_edge:
            in_run, later = telescoped, coefficient
            coefficient = _coefficient(ctx, question, tagged, period, lead, own) if in_run else zero
            edges += edge * (later - coefficient)
        if _has_terms(ctx, question, line, period, treatment):
            terms += _terms_of_period(ctx, question, tagged, clock, period, treatment, coefficient * lead)
        if not busy and (back < farthest or in_run):
            clock = go_back(waiting, period, tagged.omega, tagged.star, clock)
    if in_run:
        edges += _edge(ctx, question, tagged, clock, period, period & 1 == 1) * coefficient
    return _per_omega(ctx, edges, tagged.omega) / ctx.balance.cycle + terms


@inline
def _has_terms(ctx: Context, question: Question, line: int, period: int, treatment: Treatment) -> bool:
    """Whether a period has direct terms, or customers who join his line from elsewhere than outside."""
    net = ctx.net
    found = treatment == Treatment.DIRECT or (net.general and _brings_overhead(net, period, line))
    if not period & 1:
        for k in range(lines_served(net, period >> 1)):
            found |= _routed_share(ctx, question, line, period >> 1, k) != 0
    return found


@routine
def _served_at(ctx: Context, question: Question, omega: Number, step: int, k: int) -> Number:
    """The waits that end in a service of a step's k-th line, times their rate."""
    net, line, waiting, kind = ctx.net, ctx.net.line[step] + k, while_waiting(ctx, question), question.query.kind
    star = cells(ctx.scratch.star, omega)
    clock = start_clock(ctx, star)
    if net.general and k > 0:  # the higher lines are emptied first
        clock = Clock(empty_lines(waiting, step, k, star, omega), clock.delay)
    ahead = one_service(waiting, line, star, during(net, 2 * step, star, clock.sigma) + omega)
    telescopes = not (is_conditional(kind) or kind == Kind.ORDER)
    return since_joining(ctx, question, Tagged(line, step, ahead, omega, star, False, telescopes), clock)


@inline
def _is_wanted(ctx: Context, question: Question, step: int, k: int) -> bool:
    net, query, line = ctx.net, question.query, ctx.net.line[step] + k
    if query.kind == Kind.WAIT and not is_at_visit(query, step):
        return False
    if question.imagined != NONE:
        return line == question.imagined
    chosen = is_in_order(net, query.stream, line) if net.general and query.stream != NONE else is_chosen(query, line)
    return chosen and ctx.balance.served[net.first_service[step] + k] != 0


@routine
def waits(ctx: Context, question: Question, omega: Number) -> Number:
    """The sum of the transforms of the waits asked for, each times its rate."""
    net, total = ctx.net, like(0.0, omega)
    for step in range(net.steps):
        for k in range(lines_served(net, step)):
            if _is_wanted(ctx, question, step, k):
                term = _served_at(ctx, question, omega, step, k)
                if question.query.served:
                    term *= 1.0 - complement_once(while_waiting(ctx, question), net.line[step] + k, omega)
                total += term
    return total
