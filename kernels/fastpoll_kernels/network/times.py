"""The distributions of a network's times and counts, as tables."""

import math
from enum import IntEnum

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import TERMS
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalar, Scalars, offset

TAYLOR = 32  # coefficients kept for each time
TABLE_HEAD = 2 + TAYLOR
LONGEST_BLOCK = 128  # of the multiples of a discrete time's step
FIT_ORDERS = TERMS + 1  # moments kept for a fitted time. Higher ones of a lognormal time overflow
FIT_TERMS = 13  # of a polynomial in scv, which is then exact to rounding over a band
NO_DECAY = 1e-200  # the pole of a heavy tail, whose transform is finite at 0 but nowhere left of it
_EDGE = 1 + 1e-12  # of a band, with room for rounding
_FIT_REACH = 5e-3  # within it a fit agrees with the Taylor series to rounding, so either may be taken
_ROUNDED_ZERO = 4e-15  # of the mean: a lower end this small was 0 before it was scaled
_TRUNCATION = 3e-17  # of a Taylor series, relative to its first term: a quarter of the rounding error


class Family(IntEnum):
    """How a transform is evaluated. But for the first two, a time is its mean times a variable of mean 1."""

    GEOMETRIC = -2
    POISSON = -1
    CONSTANT = 0
    EXPONENTIAL = 1
    ERLANG = 2
    GAMMA = 3
    UNIFORM = 4
    TRIANGULAR = 5
    # The table of each of these holds a count n, the pole, TAYLOR coefficients, and then:
    HYPEREXPONENTIAL = 6  # n probabilities, n means
    DISCRETE = 7  # n probabilities, n ascending values; their common step or 0, a block length, and n multiples
    PHASE_TYPE = 8  # n left and n right weights, and the generator's real Schur form by rows
    FITTED = 9  # lognormal and Weibull times, whose table `Fit` describes


_OF_ATOMS = (Family.CONSTANT.value, Family.DISCRETE.value)
_TABLED = (Family.HYPEREXPONENTIAL.value, Family.DISCRETE.value, Family.PHASE_TYPE.value, Family.FITTED.value)


class Fit(IntEnum):
    """The places in the table of a time DELAY + (1 − DELAY)·Y, where (1 − LST(s))/s of Y is a rational function.

    That is a sum over sections, in the variable s + TILT, as `transforms.times._fitted` evaluates it. The table's body
    holds each section's b and c, and then polynomials in (scv − CENTRE)/RADIUS, highest power first: for each
    section's α and β, and for the logarithms of the time's moments from order 0 up.
    """

    SECTIONS = 0
    POLE = 1  # of a light tail: how far left of 0 the fit holds
    CENTRE = 2
    RADIUS = 3
    LOWEST = 4  # the limits on the family's scv
    HIGHEST = 5
    DELAY = 6
    TILT = 7
    BODY = 8


class Times(Record):
    count: int
    family: Ints
    mean: Scalars
    scv: Scalars
    rise: Scalars  # of a triangular time: the share of its range that lies below its mode
    table_at: Ints
    tables: Floats

    # From `expand`.
    taylor: Scalars  # of 1 − LST
    taylor_reach: Floats  # up to where each degree is exact to rounding
    weights_at: Ints
    weights: Scalars  # of each fitted time: α and β by section


@inline
def is_unscaled(times: Times, k: int) -> bool:
    """Whether time k is a count whose shape changes with its mean."""
    return times.general and (times.family[k] == Family.GEOMETRIC or times.family[k] == Family.POISSON)


@routine
def has_table(times: Times, k: int) -> bool:
    return times.family[k] in _TABLED


@routine
def span(times: Times, k: int) -> tuple[Scalar, Scalar]:
    """The shortest value of a uniform or triangular time and the width of its range, over its mean."""
    if times.family[k] == Family.TRIANGULAR:
        rise = times.rise[k]
        width = fn.square_root(18 * times.scv[k] / (1 - rise * (1 - rise)))
        low = 1 - width * (1 + rise) / 3
    else:
        width = 2 * fn.square_root(3 * times.scv[k])
        low = 1 - width / 2
    return low - low.real if low.real < _ROUNDED_ZERO else low, width


@routine
def variance(times: Times, k: int) -> Scalar:
    mean = times.mean[k]
    if is_unscaled(times, k):
        return mean * (mean - 1) if times.family[k] == Family.GEOMETRIC else mean
    return mean * mean * times.scv[k]


@routine
def second_moment(times: Times, k: int) -> Scalar:
    return times.mean[k] * times.mean[k] + variance(times, k)


@routine
def chance_of_none(times: Times, k: int) -> Scalar:
    """That count k is 0. A negative k stands for the count 1."""
    zero = times.mean[0] * 0.0
    if k < 0 or times.family[k] == Family.GEOMETRIC:
        return zero
    if times.family[k] == Family.POISSON:
        return fn.exponential(-times.mean[k])
    if times.family[k] == Family.CONSTANT:
        return zero + 1.0 * (times.mean[k].real == 0)
    table = times.table_at[k] + TABLE_HEAD
    return zero + times.tables[table] * (times.tables[table + int(times.tables[times.table_at[k]])] == 0)


@routine
def is_continuous(times: Times, k: int) -> bool:
    return not is_unscaled(times, k) and times.family[k] not in _OF_ATOMS and times.mean[k] != 0


@routine
def pole(times: Times, k: int) -> float:
    """The decay rate of time k, times its mean."""
    family = times.family[k]
    if times.general and family == Family.GEOMETRIC:
        return -times.mean[k].real * math.log1p(-1 / times.mean[k].real)
    if has_table(times, k):
        return times.tables[times.table_at[k] + 1]
    return math.inf if family in (Family.UNIFORM, Family.TRIANGULAR, Family.POISSON) else 1 / times.scv[k].real


@routine
def fastest_pole(times: Times, k: int) -> float:
    """The size of the largest pole of a fitted time, times its mean."""
    table = offset(times.tables, times.table_at[k])
    return math.sqrt(table[Fit.BODY.value + 1]) / (1 - table[Fit.DELAY.value])


@routine
def has_valid_scv(times: Times, k: int) -> bool:
    """Whether the scv of time k, if it is a fitted one, is within its family's limits."""
    table = offset(times.tables, times.table_at[k])
    return times.family[k] != Family.FITTED or table[Fit.LOWEST.value] <= times.scv[k].real <= table[Fit.HIGHEST.value]


@routine
def _reach_before(coefficient: Scalar, order: int) -> float:
    """The size of s up to which a term of a Taylor series can be left out."""
    return (_TRUNCATION / order / abs(coefficient.real)) ** (1 / (order - 1))


@routine
def _in_band(table: Floats, row: int, scv: Scalar) -> Scalar:
    """One of the polynomials in the table of a fitted time. Outside the band it is NaN."""
    terms = offset(table, Fit.BODY.value + 2 * int(table[Fit.SECTIONS.value]) + row * FIT_TERMS)
    place = (scv - table[Fit.CENTRE.value]) / table[Fit.RADIUS.value]
    total = scv * (0.0 if abs(place.real) <= _EDGE else math.nan)
    for m in range(FIT_TERMS):
        total = total * place + terms[m]
    return total


@routine
def _expand_fit(times: Times, k: int) -> None:
    """A heavy tail's series diverges, so a higher degree need not reach further."""
    series, reach = offset(times.taylor, k * TAYLOR), offset(times.taylor_reach, k * TAYLOR)
    table = offset(times.tables, times.table_at[k])
    rows, sign, limit = 2 * int(table[Fit.SECTIONS.value]), -1.0, 0.0
    for row in range(rows):
        times.weights[times.weights_at[k] + row] = _in_band(table, row, times.scv[k])
    series[0] = 0.0
    for order in range(1, TAYLOR):
        sign /= -order
        if order < FIT_ORDERS:
            series[order] = fn.exponential(_in_band(table, rows + order, times.scv[k])) * sign
            if order > 1 and order % 2:  # only even degrees are used
                limit = max(limit, min(_reach_before(series[order], order), _FIT_REACH))
        reach[order - 1] = limit


@routine
def expand(times: Times, k: int) -> None:
    """Tabulate the Taylor series of time k. It depends on the shape alone, and serves wherever |s| is small."""
    family, (low, width) = times.family[k], span(times, k)
    if family == Family.FITTED:
        _expand_fit(times, k)
        return
    series, reach = offset(times.taylor, k * TAYLOR), offset(times.taylor_reach, k * TAYLOR)
    # Sums of all products of so many factors, each of which is the low end; either end; any of the three corners.
    moment = of_one = of_two = of_three = width * 0.0 + 1.0
    sign = -1.0
    series[0] = 0.0
    for order in range(1, TAYLOR):
        sign /= -order
        if family in (Family.UNIFORM, Family.TRIANGULAR):
            of_one *= low
            of_two = of_two * (low + width) + of_one
            of_three = of_three * (low + width * times.rise[k]) + of_two
            moment = (of_two if family == Family.UNIFORM else 2 * of_three / (order + 2)) / (order + 1)
        else:
            moment *= 1 + (order - 1) * times.scv[k]
        series[order] = times.tables[times.table_at[k] + 2 + order] if has_table(times, k) else moment * sign
    if family in (Family.EXPONENTIAL, Family.ERLANG, Family.HYPEREXPONENTIAL):
        return
    limit = 2 / (1 + times.scv[k].real)  # beyond this the terms cancel
    for order in range(TAYLOR - 1, 1, -1):
        limit = min(limit, _reach_before(series[order], order))
        reach[order - 1] = limit


@routine
def corners(times: Times, k: int) -> int:
    """How many constants time k is made of: its values, its ends and mode, or the 1 of which it is a multiple."""
    if times.family[k] == Family.DISCRETE:
        return int(times.tables[times.table_at[k]])
    if times.family[k] == Family.TRIANGULAR:
        return 3
    return 2 if times.family[k] == Family.UNIFORM else int(is_unscaled(times, k) or times.family[k] == Family.CONSTANT)


@routine
def corner(times: Times, k: int, m: int) -> float:
    if times.family[k] == Family.DISCRETE:
        return times.mean[k] * times.tables[times.table_at[k] + TABLE_HEAD + corners(times, k) + m]
    if times.family[k] in (Family.UNIFORM, Family.TRIANGULAR):
        low, width = span(times, k)
        return times.mean[k] * (low + width * (times.rise[k] if m == 2 else m))
    return times.mean[k] if times.family[k] == Family.CONSTANT else 1.0
