"""The distributions of a network's times and counts, as tables."""

import math
from enum import IntEnum

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalar, Scalars, offset

TAYLOR = 32  # coefficients kept for each time
TABLE_HEAD = 2 + TAYLOR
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
    # The table of each of these holds a count n, the pole, TAYLOR coefficients, and then:
    HYPEREXPONENTIAL = 5  # n probabilities, n means
    DISCRETE = 6  # n probabilities, n ascending values
    PHASE_TYPE = 7  # n left and n right weights, and the generator's real Schur form by rows


class Times(Record):
    count: int
    family: Ints
    mean: Scalars
    scv: Scalars
    table_at: Ints
    tables: Floats

    # From `expand`.
    taylor: Scalars  # of 1 − LST
    taylor_reach: Floats  # up to where each degree is exact to rounding


@routine
def half_width(times: Times, k: int) -> Scalar:
    """Of a uniform time, over its mean."""
    return fn.square_root(3 * times.scv[k])


@routine
def variance(times: Times, k: int) -> Scalar:
    mean = times.mean[k]
    if times.general and times.family[k] < Family.CONSTANT:
        return mean * (mean - 1) if times.family[k] == Family.GEOMETRIC else mean
    return mean * mean * times.scv[k]


@routine
def second_moment(times: Times, k: int) -> Scalar:
    return times.mean[k] * times.mean[k] + variance(times, k)


@routine
def is_continuous(times: Times, k: int) -> bool:
    return times.family[k] > Family.CONSTANT and times.family[k] != Family.DISCRETE and times.mean[k] != 0


@routine
def pole(times: Times, k: int) -> float:
    """The decay rate of time k, times its mean."""
    family = times.family[k]
    if times.general and family == Family.GEOMETRIC:
        return -times.mean[k].real * math.log1p(-1 / times.mean[k].real)
    if family >= Family.HYPEREXPONENTIAL:
        return times.tables[times.table_at[k] + 1]
    return math.inf if family in (Family.UNIFORM, Family.POISSON) else 1 / times.scv[k].real


@routine
def expand(times: Times, k: int) -> None:
    """Tabulate the Taylor series of time k. It depends on the shape alone, and serves wherever |s| is small."""
    series, reach = offset(times.taylor, k * TAYLOR), offset(times.taylor_reach, k * TAYLOR)
    family, width = times.family[k], half_width(times, k)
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
            moment *= 1 + (order - 1) * times.scv[k]
        tabled = family >= Family.HYPEREXPONENTIAL
        series[order] = times.tables[times.table_at[k] + 2 + order] if tabled else moment * sign
    if family in (Family.EXPONENTIAL, Family.ERLANG, Family.HYPEREXPONENTIAL):
        return
    limit = 2 / (1 + times.scv[k].real)  # beyond this the terms cancel
    for order in range(TAYLOR - 1, 1, -1):
        limit = min(limit, (_TRUNCATION / order / abs(series[order].real)) ** (1 / (order - 1)))
        reach[order - 1] = limit


@routine
def corners(times: Times, k: int) -> int:
    """How many constants time k is made of: its values, its two ends, or the 1 of which it is a multiple."""
    if times.family[k] == Family.DISCRETE:
        return int(times.tables[times.table_at[k]])
    return 2 if times.family[k] == Family.UNIFORM else int(times.family[k] <= Family.CONSTANT)


@routine
def corner(times: Times, k: int, m: int) -> float:
    if times.family[k] == Family.DISCRETE:
        return times.mean[k] * times.tables[times.table_at[k] + TABLE_HEAD + corners(times, k) + m]
    if times.family[k] == Family.UNIFORM:
        share = 1 + (2 * m - 1) * half_width(times, k)
        return times.mean[k] * share * (share > _ROUNDED_ZERO)
    return times.mean[k] if times.family[k] == Family.CONSTANT else 1.0
