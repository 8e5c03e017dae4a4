"""1 − LST(s) of a time, and 1 − PGF(1 − u) of a count, without cancellation and for every kind of number."""

from fastpoll_kernels.compiling.compiler import inline, rare, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import FEW_TERMS, Dual, Secant, Series, Short, where
from fastpoll_kernels.compiling.lanes.binding import Number, cells, formula, having, like
from fastpoll_kernels.compiling.lanes.elementary import EXPREL, horner
from fastpoll_kernels.compiling.records import Floats, offset
from fastpoll_kernels.network.balance import VANISHING_LOAD, is_vanishing
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.times import TABLE_HEAD, TAYLOR, Family, Times, half_width, is_continuous, pole
from fastpoll_kernels.transforms.context import Context, Mode

ENDLESS = 1e105  # over the mean: an argument beyond this stands for infinity
_NEAR_ZERO = 0.4  # below this, 13 terms of the uniform's series are exact, and its closed form cancels
_LONGEST_CONSTANT = 14  # the degree beyond which the exponential function is cheaper than a constant's series


@inline
def _taylor(times: Times, k: int, x: Number, degree: int) -> Number:
    series = offset(times.taylor, k * TAYLOR)
    total = x * series[degree]
    for order in range(degree - 1, 0, -1):
        total = (total + series[order]) * x
    return total


@variant(_taylor, having(Secant))
@variant(_taylor, having(Dual))
def _taylor_with_slope(times: Times, k: int, x: Number, degree: int) -> Number:
    series = offset(times.taylor, k * TAYLOR)
    value, slope = like(series[degree], x.a), like(0.0, x.a)
    for order in range(degree - 1, -1, -1):
        value, slope = value * x.a + series[order], slope * x.b + value
    return fn.chain(x, value, slope)


@formula
def _standard_uniform(x: Number) -> Number:
    """1 − (1 − exp(−x))/x, the complement for a time uniform on (0, 1)."""
    series = x * horner(EXPREL[1:14], -x)
    if not isinstance(x, Secant):
        return where(x.size() < _NEAR_ZERO, series, 1.0 + (-x).expm1() / x)
    fall = (-Secant(x.a, x.b, 1.0)).expm1()
    ends = zip(x.parts[:2], series.parts, fall.parts, strict=False)
    a, b = (where(y.size() < _NEAR_ZERO, small, 1.0 + f / y) for y, small, f in ends)
    b_larger = x.b.size() > x.a.size()
    slope = (fall.slope + 1.0 - where(b_larger, a, b)) / where(b_larger, x.b, x.a)
    return Secant(a, b, where(x.size() < _NEAR_ZERO, series.slope, slope * x.slope))


@formula
def _without_remainder(complement: Number, x: Number) -> Number:
    """A Gamma time has no atom at 0, however slowly its transform falls."""
    return complement if isinstance(x, Secant) else where(x.size() > ENDLESS, 1.0, complement)


@routine
def unit_complement(x: Number) -> Number:
    """Of the constant 1."""
    return -fn.expm1(-x)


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


@rare
def _closed_form(times: Times, k: int, x: Number, memory: Floats) -> Number:
    family, table = times.family[k], offset(times.tables, times.table_at[k])
    if family == Family.GAMMA:
        return _without_remainder(unit_complement(fn.log1p(x * times.scv[k]) / times.scv[k]), x)
    if family == Family.UNIFORM:
        width = half_width(times, k)
        return fn.union(unit_complement(x * (1 - width)), _standard_uniform(x * (2 * width)))
    if family == Family.PHASE_TYPE:
        return _phase_type(table, x, memory)
    n, total = int(table[0]), like(0.0, x)
    for m in range(TABLE_HEAD, TABLE_HEAD + n):
        total += unit_complement(x * table[m + n]) * table[m]
    return total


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


@rare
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


@rare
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
    return fn.nan_unless_above(s * (not is_factor), s, -pole(times, k) / mean)


@inline
def _scaled_complement(ctx: Context, k: int, s: Number) -> Number:
    times = ctx.net.times
    if ctx.mode != Mode.VALUES:
        s = _in_mode(ctx, k, s)
    x, family = s * times.mean[k], times.family[k]
    if family == Family.EXPONENTIAL:
        return fn.saturate(x)
    if family == Family.ERLANG:
        phases = int(1 / times.scv[k].real + 0.5)
        return repeated(fn.saturate(x * (1.0 / phases)), phases)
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
        return _taylor(times, k, x, degree)
    return unit_complement(x) if family == Family.CONSTANT else _closed_form(times, k, x, ctx.scratch.phases)


@variant(_scaled_complement, having(Short))
def _scaled_complement_of_short_series(ctx: Context, k: int, s: Number) -> Number:
    return _taylor(ctx.net.times, k, s * ctx.net.times.mean[k], FEW_TERMS - 1)


@variant(_scaled_complement, having(Series))
def _scaled_complement_of_series(ctx: Context, k: int, s: Number) -> Number:
    return _taylor(ctx.net.times, k, s * ctx.net.times.mean[k], ctx.terms - 1)


@rare
def _whole_complement(ctx: Context, k: int, s: Number) -> Number:
    """Of a time that is a count."""
    return _count_complement(ctx, k, unit_complement(_in_mode(ctx, k, s) if ctx.mode != Mode.VALUES else s))


@inline
def _complement(ctx: Context, k: int, s: Number) -> Number:
    if ctx.net.general and ctx.net.times.family[k] < Family.CONSTANT:
        return _whole_complement(ctx, k, s)
    return _scaled_complement(ctx, k, s)


@inline
def complement(ctx: Context, k: int, s: Number) -> Number:
    """1 − E[exp(−sT)] for time k."""
    return _complement(ctx, k, s)


@rare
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
