"""The joint PGF of the rooms at the start of a period, as an infinite product."""

import math

from fastpoll_kernels.compiling.compiler import cold, inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import TERMS, Series
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, having, like
from fastpoll_kernels.compiling.lanes.polynomials import polynomial
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.network.solution import Closure
from fastpoll_kernels.transforms.branching.motion import cross, sigma_once, unwind
from fastpoll_kernels.transforms.branching.permanent import with_permanent
from fastpoll_kernels.transforms.branching.rows import PRODUCT, copy, factor, weighted
from fastpoll_kernels.transforms.context import Context, Mode

_STEPS = 2e7  # that any infinite product may take: a fraction of a second
_PATIENCE = 20  # times as many, where the load says that plain iteration will then end
_PLAIN_ROUNDS = 100  # over 1 − ρ: what plain iteration needs
_AGREEMENT, _ROUNDING = 2e-12, 4e-15
_USUAL_ROUNDS = 10  # with a good closure
_SLOW = 25  # rounds, beyond which only rounding may be keeping two totals apart
_MOVED = 0.01  # of what the slowest mode shrinks in a round
_GONE = 1e7  # times by which x must shrink before its square, which a first-order closure omits, cannot matter
_DECIDING_ROUNDS = 200  # in units of the slowest mode's life: only points very near the edge need more
_SAME_POINT = 1e-14  # two ways to the same point differ by the rounding of Σ
_SLOW_MIXING, _LASTING = 0.2, 0.5  # the shares of a mode that outlast a round, from which `_run_up` bewares
_LIFETIMES = 2.0  # of such a mode, for which it is watched
_NEAR, _NEARING = 5e-11, 4.0  # totals are near if within this, which rounding allows, or so many of that mode's steps
_DIVERGED = -1e200  # an x beyond this will not come back
_LINEAR = 1e-6  # over 1 − ξ: an x so small falls to 0 for certain
_ON_THE_CURVE = 1e-12  # what may be left of the faster modes


@routine
def _tail(closure: Closure, r: int, x: Number) -> Number:
    """The logarithm of all the remaining factors: see `closure`."""
    total = polynomial(offset(closure.tail, r * TERMS), closure.degree, x)
    return total + fn.log1p(x / closure.root[r]) * closure.alpha if closure.alpha != 0 else total


@routine
def _most_rounds(ctx: Context) -> int:
    net = ctx.net
    affordable = _STEPS * net.rounds / net.steps
    plain = min(_PLAIN_ROUNDS * net.gates / (1 - ctx.balance.load.real), _PATIENCE * affordable)
    return int(max(affordable, _USUAL_ROUNDS * net.rooms, plain))


@routine
def _tolerance(ctx: Context, rounds: int) -> float:
    """A slow iteration creeps, so its steps must be smaller."""
    tolerance = max(max(_AGREEMENT, ctx.allowance) / max(rounds, _USUAL_ROUNDS), _ROUNDING)
    return tolerance * (ctx.slack if rounds > _SLOW else 1.0)


@inline
def _run_up(ctx: Context) -> tuple[int, float]:
    """How many totals in a row must be near each other before an agreement counts, and how near.

    Two totals may agree by chance where slow modes turn, for which a loose tolerance has no margin. And where work
    returns only every few rounds, so many of them may err alike.
    """
    mixing, loose = ctx.closure.mixing, ctx.allowance > _AGREEMENT
    if ctx.closure.degree == 1 or not mixing > (_SLOW_MIXING if loose else _LASTING):
        return 0, 0.0
    rounds = min(int(_LIFETIMES / max(1 - mixing, 1 / (ctx.net.rooms + 1))), ctx.net.rooms + 1)
    return rounds if mixing > _LASTING else 2, max(_NEAR, _tolerance(ctx, 0) * _NEARING / mixing)


@inline
def _expected_rounds(ctx: Context, slot: int, model: Number) -> int:
    """How many rounds a product will take, so that no totals are formed long before: as many as in the last block."""
    return ctx.scratch.memory[slot]


@variant(_expected_rounds, having(Series))
def _expected_rounds_for_series(ctx: Context, slot: int, model: Number) -> int:
    """The closure's error is the square of the leading mode, times the share that the faster ones have in it."""
    fall = ctx.closure.mixing * (1 - ctx.closure.gap) ** 2
    expected = math.log(_AGREEMENT) / math.log(fall) if ctx.closure.degree > 1 and 0 < fall < 1 else 0.0
    return max(ctx.scratch.memory[slot], int(min(expected, _SLOW)))


@inline
def _to_round_start(ctx: Context, step: int, u: Cells) -> int:
    """Take `u` from the start of a step back to that of the last round to begin before it, and return that round."""
    end = step or ctx.net.steps
    r = ctx.net.round_of[end - 1] if ctx.net.general else 0
    unwind(ctx, ctx.net.round_starts[r], end, u)
    return r


@inline
def coordinate(ctx: Context, r: int, u: Cells) -> Number:
    """The closure's x."""
    return weighted(ctx.net.rooms, offset(ctx.closure.weight, r * ctx.net.rooms), u)


@cold
def _bounded(ctx: Context, step: int, u: Cells) -> Number:
    """0 where the infinite product converges at a real z > 1, and NaN where it does not.

    It converges if u falls to 0. In heavy traffic that takes too long, but the second fixed point is then known.
    """
    net, closure, failed = ctx.net, ctx.closure, ctx.net.rooms + PRODUCT
    enough = _DECIDING_ROUNDS * (net.gates / closure.gap + net.rooms) if net.gates > 1 else math.inf
    off_the_curve = 1.0
    for rounds in range(1, int(min(_most_rounds(ctx), enough))):
        off_the_curve *= closure.mixing
        r = _to_round_start(ctx, step, u)
        step, x = net.round_starts[r], coordinate(ctx, r, u)
        u[failed] *= 0.0
        if rounds > 2 * net.gates:  # exp saturates, so a diverging lane need not overflow
            u[failed] = fn.nan_unless_above(u[failed], x, _DIVERGED)
        x += u[failed]
        if net.general:
            for k in range(net.permanent.first_room[net.permanent.count]):
                room = net.permanent.rooms[k]
                x += u[room] * 0.0 if ctx.balance.lengths[r * net.rooms + room] != 0 else x * 0.0  # a NaN carries over
        if ctx.scratch.cancel[0]:
            break
        if fn.all_within(x, _LINEAR * closure.gap * min(closure.reach[r], 1.0)) and rounds > 2 * net.gates:
            return x * 0.0
        if closure.alpha != 0 and rounds > _SLOW * _USUAL_ROUNDS + net.rooms and off_the_curve < _ON_THE_CURVE:
            inside = fn.nan_unless_above(x, x, -closure.root[r].real)
            if fn.all_within(inside, 0.5):
                return inside * 0.0
    ctx.scratch.undecided = 1
    return fn.nan_unless_above(x, x, -_LINEAR * closure.gap) * 0.0


@routine
def step_start(ctx: Context, step: int, u: Cells) -> Number:
    """1 − LB times the factor of `u`, or NaN if the infinite product does not settle. Overwrites `u`.

    Round after round, the factors so far are joined with the closed tail, until such totals agree. They must have
    moved in between: customers who only pass gates, or rooms of zero service time, change nothing for a while.
    A first-order closure is exact across any round in which customers only change rooms, so it must wait for longer.
    """
    if ctx.mode == Mode.FINITENESS:
        return _bounded(ctx, step, u)
    net, closure, memory = ctx.net, ctx.closure, ctx.scratch.memory
    last = last_x = like(0.0, u[0])
    slot, agreed, tried = 2 * step + fn.is_secant(last), 0, -1
    (run_up, near), neared = _run_up(ctx), 0
    lead = max(net.gates, run_up)
    first = max(_expected_rounds(ctx, slot, last) - 1 - lead, 1)
    for rounds in range(1, _most_rounds(ctx)):
        r = _to_round_start(ctx, step, u)
        step = net.round_starts[r]
        if ctx.scratch.cancel[0]:
            break
        if rounds < first:
            continue
        x = coordinate(ctx, r, u)
        if not fn.all_within(x, closure.reach[r]):
            continue
        total = factor(ctx, u, _tail(closure, r, x))
        if net.general and net.permanent.count:
            total = with_permanent(ctx, r, u, total)
        followed = tried == rounds - 1
        agreed = agreed + 1 if followed and fn.agree(total, last, _tolerance(ctx, rounds), ctx.terms) else 0
        neared = neared + 1 if run_up and followed and fn.agree(total, last, near, ctx.terms) else 0
        distance = _MOVED * closure.gap if closure.degree > 1 else _GONE
        if agreed > net.rooms or (agreed >= net.gates and neared >= run_up and fn.moved(x, last_x, distance)):
            memory[slot] = rounds if rounds > first + lead or rounds < 2 * _USUAL_ROUNDS else rounds // 2
            return total
        last, last_x, tried = total, last_x if agreed and closure.degree == 1 else x, rounds
    memory[slot] = 0
    return last * math.nan


@routine
def shared_start(ctx: Context, step: int, u: Cells) -> Number:
    """`step_start`, for a caller who goes back in time and may next ask for the same product one step earlier.

    The terms for two routes from neighbouring queues do: the end of one visit is a switch-over before the next.
    """
    net, scratch, zero = ctx.net, ctx.scratch, like(0.0, u[0])
    if ctx.mode != Mode.VALUES or net.starts[net.lines] == 0:
        return step_start(ctx, step, u)
    kept, same = cells(scratch.kept, zero), 0
    while scratch.kept_step == step and same < net.rooms and fn.agree(u[same], kept[same], _SAME_POINT, ctx.terms):
        same += 1
    if same < net.rooms:
        scratch.kept_step = (step - 1) % net.steps
        unwind(ctx, scratch.kept_step, scratch.kept_step + 1, u)
        copy(net, u, kept)
    passed = factor(ctx, u, zero)
    if same < net.rooms:
        copy(net, kept, u)
        kept[net.rooms + PRODUCT] = step_start(ctx, scratch.kept_step, u)
    return fn.union(passed, kept[net.rooms + PRODUCT])


@variant(shared_start, having(Series))
def _series_start(ctx: Context, step: int, u: Cells) -> Number:
    return step_start(ctx, step, u)


@routine
def to_step_start(ctx: Context, period: int, u: Cells) -> int:
    """Take `u` to the start of a period's step. After a gated step, its room stands for those behind the gate."""
    step = (period >> 1) % ctx.net.steps
    if period & 1:
        cross(ctx, step, u, sigma_once(ctx, u))
    return step


@routine
def period_start(ctx: Context, period: int, u: Cells) -> Number:
    """`step_start` for any period."""
    return step_start(ctx, to_step_start(ctx, period, u), u)
