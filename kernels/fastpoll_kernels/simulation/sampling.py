"""Random numbers, random choices and random times for the simulator.

Each source of chance has random numbers of its own, and a time rises or falls with the one number that it is made from.
So two runs with one seed stay in step where their parameters differ.

A choice is made from a table in Walker's alias form. A time is a walk through stages: a table gives the first stage,
and each stage takes a time and names the table that gives the next one. Only a phase-type time has several.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import cold, inline
from fastpoll_kernels.compiling.records import offset, start_of

Row = Any  # one element of an array of records, which a kernel changes in place
Rows = NDArray[np.void]

NONE = -1  # no table, no stage, no source, no queue or no customer

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE, _ROOT_OF_A_HALF = np.array([1, 0.5**0.5]).view(np.int64).tolist()  # their bits
_ATANH = tuple(2 / k for k in range(19, 0, -2))  # of 2 atanh(s) / s, in s², to the rounding of a double


def record(**fields: tuple[str, ...]) -> np.dtype[np.void]:
    """A type of record, from the names of its fields by their NumPy code."""
    return np.dtype([(name, code) for code, names in fields.items() for name in names], align=True)


# A table is named by the position of its first entry, and every entry holds the table's size.
ENTRY = record(f8=("cut",), i8=("below", "above", "size"))

# `before` is the table of the previous stage, when the walk is seen backwards.
STAGE = record(f8=("low", "width"), i8=("form", "curve", "biased_curve", "after", "before"))

# Source k keeps its draws in `ahead`, from k * AHEAD on. Its cursor is at the end of those when it has none left.
SOURCE = record(u8=("state",), f8=("mean",), i8=("way", "table"), u4=("cursor",))
AHEAD = 64

# A curve is the logarithm of a quantile, at even steps of log(p / (1 - p)). It spans every p that `uniform` can give,
# so no tail is cut off, and cubic interpolation in it is right to about 1e-7.
CURVE_REACH, CURVE_STEPS = 37, 16  # the steps are those in one unit


class Way(IntEnum):
    """How a source draws."""

    CHOICE = 0  # from its table
    WALK = 1  # through the stages of its table. The others are quicker ways to the same numbers
    CONSTANT = 2
    EXPONENTIAL = 3
    CURVE = 4


class Form(IntEnum):
    """What a stage takes."""

    UNIFORM = 0  # low + width * uniform
    EXPONENTIAL = 1  # of mean `width`
    GEOMETRIC = 2  # 1, and the whole part of such an exponential time
    WEDGE = 3  # low + width * sqrt(uniform). The density rises from `low`, in either direction
    CURVE = 4  # width * the quantile


class Tables(NamedTuple):
    entries: Rows
    stages: Rows
    curves: NDArray[np.float64]
    ahead: NDArray[np.float64]


@inline
def _uniform_at(word: Any) -> float:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64((word ^ (word >> np.uint64(31))) >> np.uint64(12) | np.uint64(_ONE)).view(np.float64) - (
        1 - 2.0**-53
    )


@inline
def uniform(source: Row) -> float:
    """A number strictly between 0 and 1, from Steele, Lea and Flood's SplitMix64."""
    source["state"] += _GOLDEN
    return _uniform_at(source["state"])


@inline
def _logarithm(x: float) -> float:
    """Of a positive number. Unlike the library's, a loop of these is compiled to vector instructions."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_OF_A_HALF) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)  # within a factor of √2 from 1
    s = (fraction - 1) / (fraction + 1)
    square, series = s * s, 0.0
    for coefficient in _ATANH:
        series = series * square + coefficient
    return np.int32(exponent) * math.log(2) + s * series


@inline
def exponential(source: Row) -> float:
    return -_logarithm(uniform(source))


@inline
def _place_on_curve(tail: float) -> float:
    return (_logarithm((1 - tail) / tail) + CURVE_REACH) * CURVE_STEPS


@inline
def _on_curve(curves: NDArray[np.float64], curve: int, place: float) -> float:
    near, x = offset(start_of(curves), curve + int(place) - 1), place - int(place)
    a, b, c, d = near[0], near[1], near[2], near[3]
    second, third = (a - 2 * b + c) * 0.5, (d - a + 3 * (b - c)) * (1 / 6)
    return math.exp(b + x * (c - b + (x - 1) * (second + (x + 1) * third)))


@inline
def _time(tables: Tables, source: Row, stage: Row) -> float:
    low, width, form = stage["low"], stage["width"], stage["form"]
    if form == Form.CURVE.value:
        return width * _on_curve(tables.curves, stage["curve"], _place_on_curve(uniform(source)))
    if form == Form.UNIFORM.value:
        return low + width * (1 - uniform(source)) if width else low
    if form == Form.WEDGE.value:
        return low + width * math.sqrt(uniform(source))
    time = width * exponential(source)
    return time if form == Form.EXPONENTIAL.value else 1 + np.floor(time)


@inline
def choose(tables: Tables, source: Row, table: int) -> Any:
    size = tables.entries[table]["size"]
    if size == 1:
        return tables.entries[table]["below"]
    position = uniform(source) * size
    entry = tables.entries[table + int(position)]
    below, above = entry["below"], entry["above"]
    return above + (below - above) * (position - int(position) < entry["cut"])  # a branch here would be unpredictable


@inline
def _walk(tables: Tables, source: Row, table: int, forwards: bool) -> float:
    """The time from a table to the end of the walk, or back to its start if not `forwards`."""
    total = 0.0
    while table != NONE:
        index = choose(tables, source, table)
        if index == NONE:
            break
        stage = tables.stages[index]
        total += _time(tables, source, stage)
        table = stage["after"] if forwards else stage["before"]
    return total


@cold
def _draw_ahead(tables: Tables, source: Row) -> None:
    first = source["cursor"] = source["cursor"] - AHEAD
    ahead, state = offset(start_of(tables.ahead), first), source["state"]
    way, mean, table = source["way"], source["mean"], source["table"]
    if way == Way.CONSTANT.value:
        for k in range(AHEAD):
            ahead[k] = mean
    elif way == Way.EXPONENTIAL.value:
        for k in range(AHEAD):
            ahead[k] = -mean * _logarithm(_uniform_at(state + np.uint64(k + 1) * _GOLDEN))
        source["state"] = state + np.uint64(AHEAD) * _GOLDEN
    elif way == Way.CURVE.value:
        for k in range(AHEAD):
            ahead[k] = _place_on_curve(_uniform_at(state + np.uint64(k + 1) * _GOLDEN))
        source["state"], curve = (
            state + np.uint64(AHEAD) * _GOLDEN,
            tables.stages[choose(tables, source, table)]["curve"],
        )
        for k in range(AHEAD):
            ahead[k] = mean * _on_curve(tables.curves, curve, ahead[k])
    else:
        for k in range(AHEAD):
            ahead[k] = choose(tables, source, table) if way == Way.CHOICE.value else _walk(tables, source, table, True)


@inline
def draw(tables: Tables, source: Row) -> float:
    """A time, a count or a choice. They are made many at once, so that no decision of the server waits for one."""
    if source["cursor"] & AHEAD - 1 == 0:
        _draw_ahead(tables, source)
    cursor = source["cursor"]
    source["cursor"] = cursor + 1
    return tables.ahead[cursor]


@cold
def walk(tables: Tables, source: Row, table: int, forwards: bool) -> float:
    """For callers that are seldom run."""
    return _walk(tables, source, table, forwards)


@cold
def split(tables: Tables, source: Row, occupancy: int) -> tuple[float, float]:
    """The past and the rest of a time, seen at a random moment. `occupancy` picks a stage by the time spent in it.

    In that stage, a time is as much likelier than usual as it is longer.
    """
    stage = tables.stages[choose(tables, source, occupancy)]
    low, width, form = stage["low"], stage["width"], stage["form"]
    if form == Form.CURVE.value:
        length = width * _on_curve(tables.curves, stage["biased_curve"], _place_on_curve(uniform(source)))
    elif form == Form.UNIFORM.value:
        length = math.sqrt(low * low + width * (2 * low + width) * uniform(source))
    else:
        length = _time(tables, source, stage)
        if form == Form.WEDGE.value:
            while uniform(source) * max(low, low + width) > length:
                length = low + width * math.sqrt(uniform(source))
        else:
            again = width * exponential(source)
            length += again if form == Form.EXPONENTIAL.value else np.floor(again)
    past = length * uniform(source)
    before, after = walk(tables, source, stage["before"], False), walk(tables, source, stage["after"], True)
    return before + past, length - past + after
