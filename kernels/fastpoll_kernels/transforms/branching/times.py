"""1 − LST(s) of a time, and 1 − PGF(1 − u) of a count, without cancellation and for every kind of number."""

import math

from fastpoll_kernels.compiling.compiler import cold, inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import FEW_TERMS, Dual, Secant, Series, Short, where
from fastpoll_kernels.compiling.lanes.binding import Number, are_taped_values, cells, formula, having, like
from fastpoll_kernels.compiling.lanes.elementary import horner
from fastpoll_kernels.compiling.lanes.llvm import select
from fastpoll_kernels.compiling.lanes.polynomials import polynomial
from fastpoll_kernels.compiling.records import Floats, Scalars, offset
from fastpoll_kernels.network.balance import VANISHING_LOAD, is_vanishing
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.times import (
    TABLE_HEAD,
    TAYLOR,
    Family,
    Fit,
    Times,
    is_continuous,
    is_unscaled,
    pole,
    span,
)
from fastpoll_kernels.transforms.context import Context, Mode, in_floats

ENDLESS = 1e105  # over the mean: an argument beyond this stands for infinity
_NEAR_ZERO, _NEAR_TERMS = 0.7, 15  # below this size the closed form of `_one_more` cancels, and so many terms are exact
_LONGEST_CONSTANT = 14  # the degree beyond which the exponential function is cheaper than a constant's series


@formula
def _one_more(x: Number, fewer: Number, count: float) -> Number:
    """1 − count·fewer/x: the complement for the least of one or two uniform times on (0, 1), from that of one fewer."""
    terms = [select(count > 1.5, 2 / math.factorial(k + 3), 1 / math.factorial(k + 2)) for k in range(_NEAR_TERMS)]
    series, fall = x * horner(terms, -x), fewer * count  # type: ignore[arg-type]
    if not isinstance(x, Secant):
        return where(x.size() < _NEAR_ZERO, series, 1.0 - fall / x)
    ends = zip(x.parts[:2], series.parts, fall.parts, strict=False)
    a, b = (where(y.size() < _NEAR_ZERO, small, 1.0 - f / y) for y, small, f in ends)
    b_larger = x.b.size() > x.a.size()
    slope = ((1.0 - where(b_larger, a, b)) * x.slope - fall.slope) / where(b_larger, x.b, x.a)
    return Secant(a, b, where(x.size() < _NEAR_ZERO, series.slope, slope))


@formula
def _without_remainder(complement: Number, x: Number) -> Number:
    """A gamma time has no atom at 0, however slowly its transform falls, and nor has a fitted one."""
    return complement if isinstance(x, Secant) else where(x.size() > ENDLESS, 1.0, complement)


@routine
def unit_complement(x: Number) -> Number:
    """Of the constant 1."""
    return -fn.expm1(-x)


@cold
def _least_of_uniforms(x: Number, count: int) -> Number:
    """Of the least of so many uniform times on (0, 1). For none that is 1, and for two its density is a wedge."""
    total = unit_complement(x)
    for more in range(1, count + 1):
        total = _one_more(x, total, float(more))
    return total


@routine
def _fitted(table: Floats, weights: Scalars, x: Number) -> Number:
    """x·Σ (αs + β)/D(s) at s = x + TILT, with D(s) = s² + bs + c, each term times D(−s)/D(s) of those before it."""
    sections, s = offset(table, Fit.BODY.value), x + table[Fit.TILT.value]
    total, carried = like(0.0, x), like(1.0, x)
    for m in range(0, 2 * int(table[Fit.SECTIONS.value]), 2):
        inverse = 1.0 / (s + sections[m])  # D is divided by in two steps, because its square may overflow
        term = carried * (inverse / (s + inverse * sections[m + 1]))
        raised = term * s
        total += raised * weights[m] + term * weights[m + 1]
        carried -= raised * (2 * sections[m])
    return total * x


@routine
def _discrete(weights: Floats, n: int, x: Number, memory: Floats) -> Number:
    """Values on a lattice are whole blocks of steps and a few steps more, so that products replace exponentials."""
    step, block, multiples = weights[2 * n], int(weights[2 * n + 1]), offset(weights, 2 * n + 2)
    total = like(0.0, x)
    if step == 0:
        for m in range(n):
            total += unit_complement(x * weights[n + m]) * weights[m]
        return total
    few, one, whole = cells(memory, x), unit_complement(x * step), unit_complement(x * (step * block))
    few[0] = 0.0
    for k in range(1, block):
        few[k] = fn.union(few[k - 1], one)
    m, mass = n - 1, 0.0
    for first in range(int(multiples[m]) // block * block, -1, -block):  # Horner's rule, on complements
        total += whole * (mass - total)
        while m >= 0 and multiples[m] >= first:
            total, mass, m = total + few[int(multiples[m]) - first] * weights[m], mass + weights[m], m - 1
    return total


@routine
def _phase_type(table: Floats, x: Number, memory: Floats) -> Number:
    """x·left·(x − S)⁻¹·right by back-substitution. S is triangular but for 2 × 2 blocks on its diagonal."""
    n = int(table[0])
    left, right, schur = offset(table, TABLE_HEAD), offset(table, TABLE_HEAD + n), offset(table, TABLE_HEAD + 2 * n)
    y, total = cells(memory, x), like(0.0, x)
    for i in range(n - 1, -1, -1):
        row, value = offset(schur, i * n), like(right[i], x)
        block = i + 1 < n and schur[(i + 1) * n + i] != 0
        for m in range(i + 1 + block, n):
            if row[m] != 0:
                value += y[m] * row[m]
        if i > 0 and row[i - 1] != 0:  # the lower row of a block waits for the upper one
            y[i] = value
            continue
        inverse = 1.0 / (x - row[i])
        if block:
            below = inverse * row[n + i]
            y[i + 1] = (y[i + 1] + below * value) / (x - row[n + i + 1] - below * row[i + 1])
            value += y[i + 1] * row[i + 1]
            total += y[i + 1] * left[i + 1]
        y[i] = value * inverse
        total += y[i] * left[i]
    return total * x


@cold
def _closed_form(times: Times, k: int, x: Number, memory: Floats) -> Number:
    family, table = times.family[k], offset(times.tables, times.table_at[k])
    if family == Family.GAMMA:
        return _without_remainder(unit_complement(fn.log1p(x * times.scv[k]) / times.scv[k]), x)
    if family in (Family.UNIFORM, Family.TRIANGULAR):
        low, width = span(times, k)
        if family == Family.UNIFORM:
            return fn.union(_least_of_uniforms(x * low, 0), _least_of_uniforms(x * width, 1))
        rise = times.rise[k]
        below, above = x * (width * rise), x * (width * (1 - rise))
        rising = _least_of_uniforms(below, 1) * 2.0 - _least_of_uniforms(below, 2)  # the two wedges make a uniform
        falling = fn.union(_least_of_uniforms(below, 0), _least_of_uniforms(above, 2))
        return fn.union(_least_of_uniforms(x * low, 0), rising * rise + falling * (1 - rise))
    if family == Family.FITTED:
        delay = table[Fit.DELAY.value]
        rest = _fitted(table, offset(times.weights, times.weights_at[k]), x * (1 - delay))
        return _without_remainder(fn.union(_least_of_uniforms(x * delay, 0), rest), x)
    if family == Family.PHASE_TYPE:
        return _phase_type(table, x, memory)
    return _discrete(offset(table, TABLE_HEAD), int(table[0]), x, memory)


@inline
def repeated(single: Number, count: int) -> Number:
    """The complement of a power, from that of its base. The count is 1 or more."""
    total, bit = single, 1
    while 2 * bit <= count:
        bit *= 2
    while bit > 1:
        bit //= 2
        total *= 2.0 - total
        if count & bit:
            total = fn.union(total, single)
    return total


@inline
def _erlang(x: Number, phases: int) -> Number:
    return repeated(fn.saturate(x * (1.0 / phases)), phases)


@variant(_erlang, having(Dual))
def _erlang_with_slope(x: Number, phases: int) -> Number:
    """The slope is the transform of one phase more, which saves carrying it through the powers."""
    single = fn.saturate(x.a * (1.0 / phases))
    value = repeated(single, phases)
    return fn.chain(x, value, (1.0 - value) * (1.0 - single))


@cold
def _count_complement(ctx: Context, k: int, u: Number) -> Number:
    times = ctx.net.times
    family, mean = times.family[k], times.mean[k]
    if family == Family.POISSON:
        return unit_complement(u * mean)
    if family == Family.GEOMETRIC:
        rest = 1.0 + u * (mean - 1)
        return u * mean / (fn.nan_unless_above(rest, rest, 0.0) if ctx.mode == Mode.FINITENESS else rest)
    table, tabled = offset(times.tables, times.table_at[k]), family == Family.DISCRETE
    n, reached = int(table[0]) if tabled else 1, 0
    total = power = like(0.0, u)
    for m in range(TABLE_HEAD, TABLE_HEAD + n):
        value = int(mean.real * (table[m + n] if tabled else 1.0) + 0.5)
        if value > reached:
            power, reached = fn.union(power, repeated(u, value - reached)), value
        total += power * (table[m] if tabled else 1.0)
    return total


@inline
def count_complement(ctx: Context, k: int, u: Number) -> Number:
    """1 − E[(1 − u)^K] for count k, which is NONE for one customer."""
    return u if k == NONE else _count_complement(ctx, k, u)


@inline
def count_as_factor(ctx: Context, k: int, u: Number) -> Number:
    """`count_complement` where it only multiplies a PGF, so that its size cannot make that diverge."""
    if ctx.mode == Mode.FINITENESS:
        return (count_complement(ctx, k, u) if ctx.net.times.family[k] == Family.GEOMETRIC else u) * 0.0
    return count_complement(ctx, k, u)


@routine
def _is_absent(ctx: Context, k: int) -> bool:
    """Whether time k is a service that, in the limit of light traffic, no one waits for."""
    net = ctx.net
    if not (k < net.lines and is_vanishing(ctx.balance)):
        return False
    if net.general:
        for part in range(net.streams.parts):
            if net.streams.size[part] != NONE or net.streams.parts > net.streams.count:  # his own batch is there
                return False
        return (ctx.balance.flow[k] * ctx.balance.unit).real < VANISHING_LOAD**0.5
    return True


@cold
def _in_mode(ctx: Context, k: int, s: Number) -> Number:
    """The argument that makes a transform give what a special mode asks for."""
    times = ctx.net.times
    mean = times.mean[k].real
    if ctx.mode == Mode.ATOMS:
        return like(100 * ENDLESS / mean, s) if is_continuous(times, k) else s
    if _is_absent(ctx, k) or mean == 0:
        return s * 0.0
    # The size of a mere factor does not matter, and its overflow must not pass for divergence.
    is_factor = k >= ctx.net.lines or (ctx.net.general and ctx.net.open_ends[k] != ctx.net.starts[k + 1])
    narrowed = min(ctx.slack, 1.0) if times.family[k] == Family.FITTED else 1.0  # see `tails._ends_with_a_fit`
    return fn.nan_unless_above(s * (not is_factor), s, -narrowed * pole(times, k) / mean)


@inline
def _scaled_complement(ctx: Context, k: int, s: Number) -> Number:
    times = ctx.net.times
    if ctx.mode != Mode.VALUES:
        s = _in_mode(ctx, k, s)
    x, family = s * times.mean[k], times.family[k]
    if family == Family.EXPONENTIAL:
        return fn.saturate(x)
    if family == Family.ERLANG:
        return _erlang(x, int(1 / times.scv[k].real + 0.5))
    if family == Family.HYPEREXPONENTIAL:
        table = offset(times.tables, times.table_at[k])
        n, total = int(table[0]), like(0.0, x)
        for m in range(TABLE_HEAD, TABLE_HEAD + n):
            total += fn.saturate(x * table[m + n]) * table[m]
        return total
    size, reach = fn.largest(x), offset(times.taylor_reach, k * TAYLOR)
    if size <= reach[_LONGEST_CONSTANT if family == Family.CONSTANT else TAYLOR - 2]:
        degree = 2
        while size > reach[degree]:
            degree += 2
        return polynomial(offset(times.taylor, k * TAYLOR), degree, x)
    return unit_complement(x) if family == Family.CONSTANT else _closed_form(times, k, x, ctx.scratch.phases)


@variant(_scaled_complement, having(Short))
def _scaled_complement_of_short_series(ctx: Context, k: int, s: Number) -> Number:
    return polynomial(offset(ctx.net.times.taylor, k * TAYLOR), FEW_TERMS - 1, s * ctx.net.times.mean[k])


@variant(_scaled_complement, having(Series))
def _scaled_complement_of_series(ctx: Context, k: int, s: Number) -> Number:
    return polynomial(offset(ctx.net.times.taylor, k * TAYLOR), ctx.terms - 1, s * ctx.net.times.mean[k])


@cold
def _whole_complement(ctx: Context, k: int, s: Number) -> Number:
    """Of a time that is a count."""
    return _count_complement(ctx, k, unit_complement(_in_mode(ctx, k, s) if ctx.mode != Mode.VALUES else s))


@inline
def _step_by_step(ctx: Context, k: int, s: Number) -> Number:
    if is_unscaled(ctx.net.times, k):
        return _whole_complement(ctx, k, s)
    return _scaled_complement(ctx, k, s)


@inline
def _complement(ctx: Context, k: int, s: Number) -> Number:
    return _step_by_step(ctx, k, s)


@cold
def _with_taped_shape(ctx: Context, k: int, s: Number) -> Number:
    return _step_by_step(ctx, k, s)


@variant(_complement, are_taped_values)
def _taped_complement(ctx: Context, k: int, s: Number) -> Number:
    """Unless its shape is a parameter, a time's transform is a function of s times the mean, and takes one node."""
    times = ctx.net.times
    has_shape = times.scv[k] != times.scv[k].real or times.rise[k] != times.rise[k].real
    if has_shape or times.mean[k].real == 0 or (is_unscaled(ctx.net.times, k)):
        return _with_taped_shape(ctx, k, s)
    return fn.of_product(s, times.mean[k], complement_once(in_floats(ctx), k, fn.dual(s.a, 1.0)))


@inline
def complement(ctx: Context, k: int, s: Number) -> Number:
    """1 − E[exp(−sT)] for time k."""
    return _complement(ctx, k, s)


@cold
def complement_once(ctx: Context, k: int, s: Number) -> Number:
    """`complement` outside the hot loop, where one copy of the code serves all callers."""
    return _complement(ctx, k, s)


@variant(complement, lambda *kinds: having(Secant)(*kinds) and not having(Short)(*kinds))
def _complement_of_secant(ctx: Context, k: int, s: Number) -> Number:
    return complement_once(ctx, k, s)


@routine
def spanned(ctx: Context, k: int, past: Number, rest: Number) -> Number:
    """E ∫ exp(−past·t − rest·(T − t)) dt over time k. In slots, the sum over its slots, each left out in turn."""
    if ctx.net.general and ctx.net.streams.slotted:
        ends = fn.secant(past, past + fn.principal(rest - past), 1.0)
        return complement_once(ctx, k, ends).slope / unit_complement(ends).slope
    return complement_once(ctx, k, fn.secant(past, rest, 1.0)).slope


@routine
def per_slot(ctx: Context, s: Number) -> Number:
    """What turns a rate s into its effect 1 − exp(−s) over one slot. In continuous time that is 1."""
    if ctx.net.general and ctx.net.streams.slotted:
        return unit_complement(fn.secant(like(0.0, s), s, 1.0)).slope
    return like(1.0, s)
