"""The busy period of an exhaustive step, by Newton's method."""

import math

from fastpoll_kernels.compiling.compiler import cold, inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes import llvm
from fastpoll_kernels.compiling.lanes.algebra import Secant, Series, where
from fastpoll_kernels.compiling.lanes.binding import Cells, Mask, Number, are_taped_values, cells, formula, having, like
from fastpoll_kernels.network.times import second_moment
from fastpoll_kernels.transforms.branching.arrivals import assign, joining
from fastpoll_kernels.transforms.branching.times import complement, complement_once
from fastpoll_kernels.transforms.context import Context, Mode, in_floats

_NEWTON_STEPS = 80
_MOST_PLAIN_STEPS = 500  # of plain iteration, which is slow but leads Newton's method to the right root
_ROUNDING = 1e-16
_OF_ALLOWANCE = 1e-3  # the share of a transform's allowed error that one busy period may have


@formula
def _unsettled(step: Number, x: Number, curvature: float) -> Mask:
    """Where the next Newton step would not be lost in rounding."""
    return step.size() * step.size() * curvature > x.size() * _ROUNDING


@formula
def _still_moving(step: Number, x: Number, last_step: Number, gain_change: Number) -> Mask:
    """The same, with the curvature that the last two steps show."""
    return step.size() * step.size() * gain_change.size() > x.size() * last_step.size() * _ROUNDING


@formula
def _all_settled(step: Number, x: Number, curvature: float) -> bool:
    return llvm.none(_unsettled(step, x, curvature))


@formula
def _none_moving(step: Number, x: Number, last_step: Number, gain_change: Number) -> bool:
    return llvm.none(_still_moving(step, x, last_step, gain_change))


@formula
def _all_attracting(gain: Number) -> bool:
    """Of the roots, only the one inside the unit disc attracts."""
    return llvm.ir.IntType(1)(1) if gain.formal else llvm.none(gain.base.norm() > 1.0)


@formula
def _roots_only(x: Number, step: Number, gain: Number, curvature: float) -> Number:
    if x.formal:
        return x
    return where(llvm.either(_unsettled(step, x, curvature), gain.base.norm() > 1.0), x * math.nan, x)


@formula
def _shared_roots_only(x: Number, step: Number, gain: Number) -> Number:
    if x.formal:
        return x
    return where(llvm.either(step.size() > x.size() * _ROUNDING**0.5, gain.base.norm() > 1.0), x * math.nan, x)


@inline
def _settled(ctx: Context, step: Number, x: Number, curvature: float, steps: int) -> bool:
    return _all_settled(step, x, curvature)


@variant(_settled, having(Series))
def _settled_series(ctx: Context, step: Number, x: Number, curvature: float, steps: int) -> bool:
    return 3 << steps >= ctx.terms  # the guess has three right terms, and each step doubles them


@inline
def own_gain(ctx: Context, step: int, service: Number, route: Number) -> Number:
    """The slope of 1 − B(Σ)P in the line's own u, from a `service` that has slope 1 in Σ."""
    return service.slope * (1.0 - route) * ctx.balance.own_rate[step] + (1.0 - service.a) * ctx.balance.own_share[step]


@routine
def busy_period(ctx: Context, step: int, s: Number, q: Number) -> Number:
    """1 − BP of a lone line with single arrivals: the root of x = 1 − B(s + λx)(1 − q − px), or NaN."""
    line, rate, share = ctx.net.line[step], ctx.balance.own_rate[step], ctx.balance.own_share[step]
    mean, square = ctx.net.times.mean[line], second_moment(ctx.net.times, line)
    stretch = 1 / (1 - rate * mean - share)
    curvature = (rate * (rate * square + 2 * mean * share)).real / max(1.0, _OF_ALLOWANCE * ctx.allowance / _ROUNDING)
    x = (s * mean + q) * stretch
    t = s + x * rate
    if fn.all_within(t, 0.5 * mean.real / (square * stretch).real):  # the second-order term is still the smaller one
        x -= t * (t * (0.5 * square * stretch) + (q + x * share) * (mean * stretch))
    else:
        x = like(0.0, x)
    plain = 0
    while True:
        change = gain = x
        for steps in range(1 - plain, _NEWTON_STEPS):
            service, route = complement(ctx, line, fn.dual(s + x * rate, 1.0)), q + x * share
            gain = own_gain(ctx, step, service, route)
            change = fn.union(service.a, route) - x
            if steps > 0:
                change /= 1.0 - gain
            x += change
            if steps > 0 and _settled(ctx, change, x, curvature, steps):
                if _all_attracting(gain):
                    return x
                break
        if ctx.mode == Mode.FINITENESS or plain > _MOST_PLAIN_STEPS:
            return _roots_only(x, change, gain, curvature)
        x, plain = like(0.0, x), 8 * plain + 8


@variant(busy_period, are_taped_values)
def _taped_busy_period(ctx: Context, step: int, s: Number, q: Number) -> Number:
    """Newton's method stays off the tape. The derivatives follow from the equation itself."""
    floats, line = in_floats(ctx), ctx.net.line[step]
    x = busy_period(floats, step, s.a, q.a)
    argument, route = (
        fn.plus_product(s, x, ctx.balance.own_rate[step]),
        fn.plus_product(q, x, ctx.balance.own_share[step]),
    )
    gain = own_gain(floats, step, complement_once(floats, line, fn.dual(argument.a, 1.0)), route.a)
    return fn.fixed_point(x, fn.union(complement(ctx, line, argument), route), gain)


@variant(busy_period, having(Secant))
def _busy_period_secant(ctx: Context, step: int, s: Number, q: Number) -> Number:
    """Both ends by Newton's method, and the slope from the equation itself."""
    a, b = busy_period(ctx, step, s.a, q.a), busy_period(ctx, step, s.b, q.b)
    rate, route = ctx.balance.own_rate[step], q.b + b * ctx.balance.own_share[step]
    service = complement_once(ctx, ctx.net.line[step], fn.secant(s.a + a * rate, s.b + b * rate, 1.0))
    slope = service.slope * (1.0 - route) * s.slope + (1.0 - service.a) * q.slope
    return fn.secant(a, b, slope / (1.0 - own_gain(ctx, step, service, route)))


# With several lines or with batches, the unknown is the argument t = ω + Σ of the services. Given t, the lines' values
# follow one from another, so this too is the root of one equation: t = s + G(t).


@cold
def _feedback(ctx: Context, step: int, lines: int, u: Cells, t: Number, side: float) -> Number:
    """G(t): what the step's first so many lines add to Σ. Leaves their values in `scratch.group`."""
    net, first, x = ctx.net, ctx.net.line[step], cells(ctx.scratch.group, t)
    for k in range(lines):
        x[k] = 0.0
    for turn in range(lines * net.passes - 1, -1, -1):
        line, onward, stay = first + turn % lines, like(0.0, t), net.rate[0] * 0.0
        if not ctx.balance.entered[line]:
            continue
        for route in range(net.starts[line], net.starts[line + 1]):
            target = net.targets[route]
            if target == line:
                stay = net.shares[route]
            elif first <= target < first + lines:
                onward += x[target - first] * net.shares[route]
            else:
                onward += fn.seen_by(u[target], t, side) * net.shares[route]
        service = complement_once(ctx, line, t)
        value = fn.union(service, onward)
        if stay != 0:
            leaves = service * stay + (1 - stay)
            value /= fn.nan_unless_above(leaves, leaves, 0.0) if ctx.mode == Mode.FINITENESS else leaves
        x[line - first] = value
    total = like(0.0, t)
    for k in range(lines):
        total += joining(ctx, 2 * step, u, first + k, x[k], side)
    return total


@inline
def _shared_settled(ctx: Context, change: Number, t: Number, last: Number, gain_change: Number, steps: int) -> bool:
    return steps > 1 and _none_moving(change, t, last, gain_change)


@variant(_shared_settled, having(Series))
def _shared_settled_series(
    ctx: Context, change: Number, t: Number, last: Number, gain_change: Number, steps: int
) -> bool:
    return 1 << steps >= ctx.terms


@routine
def _shared_root(ctx: Context, step: int, lines: int, u: Cells, s: Number, side: float) -> tuple[Number, Number]:
    """t or NaN, and how far that is from the point of the last `_feedback`."""
    plain = 0
    while True:
        t = change = gain = s
        for steps in range(1 - plain, _NEWTON_STEPS):
            feedback, last, last_gain = _feedback(ctx, step, lines, u, fn.dual(t, 1.0), side), change, gain
            change, gain = s + feedback.a - t, feedback.slope
            if ctx.net.streams.slotted:  # a logarithm may have changed its branch
                change = fn.principal(change)
            if steps > 0:
                change /= 1.0 - gain
            t += change
            if steps > 0 and _shared_settled(ctx, change, t, last, gain - last_gain, steps):
                if _all_attracting(gain):
                    return t, change
                break
        if ctx.mode == Mode.FINITENESS or plain > _MOST_PLAIN_STEPS:
            t = _shared_roots_only(t, change, gain)
            return t, change + t * 0.0
        plain = 8 * plain + 8


@routine
def _shared_values(ctx: Context, step: int, lines: int, u: Cells, s: Number) -> None:
    """Leave the lines' values at the root in `scratch.group`."""
    change = _shared_root(ctx, step, lines, u, s, 0.0)[1]
    found, values = cells(ctx.scratch.group, fn.dual(s, 1.0)), cells(ctx.scratch.group, s)
    for k in range(lines):
        values[k] = found[k].a + found[k].slope * change


@variant(_shared_values, having(Secant))
def _shared_values_of_secant(ctx: Context, step: int, lines: int, u: Cells, s: Number) -> None:
    """Both ends by Newton's method, and the slope from the equation itself."""
    a, b = _shared_root(ctx, step, lines, u, s.a, 0.0)[0], _shared_root(ctx, step, lines, u, s.b, 1.0)[0]
    t = s + _feedback(ctx, step, lines, u, fn.secant(a, b, 0.0), 1.0)
    gain = _feedback(ctx, step, lines, u, fn.secant(t.a, t.b, 1.0), 0.0).slope
    _feedback(ctx, step, lines, u, fn.secant(t.a, t.b, t.slope / (1.0 - gain)), 1.0)


@cold
def empty_lines(ctx: Context, step: int, lines: int, u: Cells, s: Number) -> Number:
    """Put a step's first so many lines at their busy-period root, given the step's s. Returns the change in Σ."""
    first, change = ctx.net.line[step], like(0.0, s)
    for line in range(first, first + lines):
        s -= joining(ctx, 2 * step, u, line, u[line], 1.0)
    _shared_values(ctx, step, lines, u, s)
    for k in range(lines):
        change += assign(ctx, u, first + k, u[first + k], cells(ctx.scratch.group, s)[k])
    return change
