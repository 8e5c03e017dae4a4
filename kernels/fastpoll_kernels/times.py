"""1 − LST(s) of a service or switch-over time, computed without cancellation, for every kind of number."""

import math
from typing import Any

from fastpoll_kernels.balance import VANISHING_LOAD
from fastpoll_kernels.compiling.compiler import inline, rare, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import Dual, Secant, Series, where
from fastpoll_kernels.compiling.lanes.binding import cells, formula, having, like
from fastpoll_kernels.compiling.lanes.elementary import EXPREL, horner
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.net import TABLE_HEAD, TAYLOR, Family, Net

ENDLESS = 1e105  # over the mean: an argument beyond this stands for infinity


@routine
def half_width(net: Net, k: int) -> Any:
    """Of a uniform time, over its mean."""
    return fn.square_root(3 * net.scv[k])


@routine
def second_moment(net: Net, k: int) -> Any:
    return net.mean[k] * net.mean[k] * (1 + net.scv[k])


@routine
def pole(net: Net, k: int) -> float:
    """The decay rate of time k, times its mean."""
    if net.family[k] >= Family.HYPEREXPONENTIAL:
        return net.tables[net.table_at[k] + 1]
    return math.inf if net.family[k] == Family.UNIFORM else 1 / net.scv[k].real


@routine
def expand(net: Net, k: int) -> None:
    """Tabulate the Taylor series of time k. It depends on the shape alone, and serves wherever |s| is small."""
    series, reach, family = offset(net.taylor, k * TAYLOR), offset(net.taylor_reach, k * TAYLOR), net.family[k]
    width = half_width(net, k)
    moment = power = spread = width * 0.0 + 1.0
    sign = -1.0
    series[0] = 0.0
    for order in range(1, TAYLOR):
        sign /= -order
        if family == Family.UNIFORM:
            power *= 1 - width
            spread = spread * (1 + width) + power
            moment = spread / (order + 1)
        else:
            moment *= 1 + (order - 1) * net.scv[k]
        series[order] = net.tables[net.table_at[k] + 2 + order] if family >= Family.HYPEREXPONENTIAL else moment * sign
    if family in (Family.EXPONENTIAL, Family.ERLANG, Family.HYPEREXPONENTIAL):
        return
    limit = 2 / (1 + net.scv[k].real)  # beyond this the terms cancel
    for order in range(TAYLOR - 1, 1, -1):
        limit = min(limit, (3e-17 / order / abs(series[order].real)) ** (1 / (order - 1)))
        reach[order - 1] = limit


@inline
def _taylor(net: Net, k: int, x: Any, degree: int) -> Any:
    series = offset(net.taylor, k * TAYLOR)
    total = x * series[degree]
    for order in range(degree - 1, 0, -1):
        total = (total + series[order]) * x
    return total


@variant(_taylor, having(Secant))
@variant(_taylor, having(Dual))
def _taylor_with_slope(net: Net, k: int, x: Any, degree: int) -> Any:
    series = offset(net.taylor, k * TAYLOR)
    value, slope = like(series[degree], x.a), like(0.0, x.a)
    for order in range(degree - 1, -1, -1):
        value, slope = value * x.a + series[order], slope * x.b + value
    return fn.chain(x, value, slope)


@formula
def _standard_uniform(x: Any) -> Any:
    """1 − (1 − exp(−x))/x, the complement for a time uniform on (0, 1)."""
    series = x * horner(EXPREL[1:14], -x)
    if not isinstance(x, Secant):
        return where(x.size() < 0.4, series, 1.0 + (-x).expm1() / x)
    fall = (-Secant(x.a, x.b, 1.0)).expm1()
    a, b = (where(y.size() < 0.4, small, 1.0 + f / y) for y, small, f in zip(x.parts[:2], series.parts, fall.parts))  # noqa: B905
    b_larger = x.b.size() > x.a.size()
    slope = (fall.slope + 1.0 - where(b_larger, a, b)) / where(b_larger, x.b, x.a)
    return Secant(a, b, where(x.size() < 0.4, series.slope, slope * x.slope))


@formula
def _without_remainder(complement: Any, x: Any) -> Any:
    """A Gamma time has no atom at 0, however slowly its transform falls."""
    return complement if isinstance(x, Secant) else where(x.size() > ENDLESS, 1.0, complement)


@routine
def _constant(x: Any) -> Any:
    return -fn.expm1(-x)


@routine
def _phase_type(net: Net, table: Any, x: Any) -> Any:
    """x·left·(x − S)⁻¹·right by back-substitution. S is triangular but for 2 × 2 blocks on its diagonal."""
    n = int(table[0])
    left, right, schur = offset(table, TABLE_HEAD), offset(table, TABLE_HEAD + n), offset(table, TABLE_HEAD + 2 * n)
    y, total = cells(net.phases, x), like(0.0, x)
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
def _closed_form(net: Net, k: int, x: Any) -> Any:
    family, table = net.family[k], offset(net.tables, net.table_at[k])
    if family == Family.GAMMA:
        return _without_remainder(_constant(fn.log1p(x * net.scv[k]) / net.scv[k]), x)
    if family == Family.UNIFORM:
        width = half_width(net, k)
        return fn.union(_constant(x * (1 - width)), _standard_uniform(x * (2 * width)))
    if family == Family.PHASE_TYPE:
        return _phase_type(net, table, x)
    n, total = int(table[0]), like(0.0, x)
    for m in range(TABLE_HEAD, TABLE_HEAD + n):
        total += _constant(x * table[m + n]) * table[m]
    return total


@inline
def _erlang(x: Any, phases: int) -> Any:
    single = total = fn.saturate(x * (1.0 / phases))
    bit = 1
    while 2 * bit <= phases:
        bit *= 2
    while bit > 1:
        bit //= 2
        total *= 2.0 - total
        if phases & bit:
            total = fn.union(total, single)
    return total


@rare
def _guarded(net: Net, k: int, x: Any) -> Any:
    if k < net.size and net.load.real < 10 * VANISHING_LOAD:  # in the limit, no one waits for a service
        return x * 0.0
    return fn.nan_unless_above(x, x, -pole(net, k))


@inline
def _complement(net: Net, k: int, s: Any) -> Any:
    x, family = s * net.mean[k], net.family[k]
    if net.guard:
        x = _guarded(net, k, x)
    if family == Family.EXPONENTIAL:
        return fn.saturate(x)
    if family == Family.ERLANG:
        return _erlang(x, int(1 / net.scv[k].real + 0.5))
    if family == Family.HYPEREXPONENTIAL:
        table = offset(net.tables, net.table_at[k])
        n, total = int(table[0]), like(0.0, x)
        for m in range(TABLE_HEAD, TABLE_HEAD + n):
            total += fn.saturate(x * table[m + n]) * table[m]
        return total
    size, reach = fn.largest(x), offset(net.taylor_reach, k * TAYLOR)
    if size <= reach[14 if family == Family.CONSTANT else TAYLOR - 2]:
        degree = 2
        while size > reach[degree]:
            degree += 2
        return _taylor(net, k, x, degree)
    return _constant(x) if family == Family.CONSTANT else _closed_form(net, k, x)


@variant(_complement, having(Series))
def _complement_of_series(net: Net, k: int, s: Any) -> Any:
    return _taylor(net, k, s * net.mean[k], net.terms)


@inline
def complement(net: Net, k: int, s: Any) -> Any:
    """1 − E[exp(−sT)] for time k."""
    return _complement(net, k, s)


@rare
def complement_once(net: Net, k: int, s: Any) -> Any:
    """`complement` outside the hot loop, where one copy of the code serves all callers."""
    return _complement(net, k, s)


@variant(complement, having(Secant))
def _complement_of_secant(net: Net, k: int, s: Any) -> Any:
    return complement_once(net, k, s)
