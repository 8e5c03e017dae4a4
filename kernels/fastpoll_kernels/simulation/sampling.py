"""Random numbers, random choices and random times for the simulator.

A choice is made from a table in Walker's alias form. A time is a walk through stages: a table gives the first stage,
and each stage takes a time and names the table that gives the next one. Only a phase-type time has several.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fastpoll_kernels.compiling.compiler import cold, inline, routine

NONE = -1  # no table, no stage, no queue or no customer

# A table is named by the position of its first entry, and every entry holds the table's size.
ENTRY = np.dtype([("cut", "f8"), ("below", "i8"), ("above", "i8"), ("size", "i8")], align=True)

# A plain stage takes scale * gamma(shape) if it has a shape, a geometric number if it has only a scale, and otherwise
# low + width * uniform.
# `before` is the table of the previous stage, when the walk is seen backwards.
STAGE = np.dtype(
    [(name, "f8") for name in ("low", "width", "shape", "scale")]
    + [(name, "i8") for name in ("form", "after", "before")],
    align=True,
)


class Form(IntEnum):
    """What a stage takes."""

    PLAIN = 0
    WEDGE = 1  # low + width * sqrt(uniform). The density rises from `low`, in either direction
    LOGNORMAL = 2  # scale * exp(shape * normal)
    WEIBULL = 3  # scale * exponential ** shape


class Source(NamedTuple):
    """All that a draw needs."""

    bits: Any  # the generator's four words
    entries: Any
    stages: Any


@inline
def _rotated(word: Any, places: int) -> Any:
    return (word << np.uint64(places)) | (word >> np.uint64(64 - places))


@inline
def uniform(bits: Any) -> float:
    """A number strictly between 0 and 1, from Blackman and Vigna's xoshiro256++."""
    a, b, c, d = bits[0], bits[1], bits[2], bits[3]
    word = _rotated(a + d, 23) + a
    c ^= a
    d ^= b
    bits[0], bits[1], bits[2], bits[3] = a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotated(d, 45)
    return float((np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52)


@inline
def exponential(bits: Any) -> float:
    return -math.log(uniform(bits))


@routine
def _normal(bits: Any) -> float:
    while True:
        x, y = 2 * uniform(bits) - 1, 2 * uniform(bits) - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@routine
def _any_gamma(bits: Any, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    factor = 1.0
    if shape < 1:
        factor, shape = math.exp(-exponential(bits) / shape), shape + 1
    centre = shape - 1 / 3
    while True:
        x = _normal(bits)
        root = 1 + x / math.sqrt(9 * centre)
        if root > 0:
            cube, u = root * root * root, uniform(bits)
            if u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + centre * (1 - cube + math.log(cube)):
                return factor * centre * cube


@inline
def gamma(bits: Any, shape: float) -> float:
    if shape > 8 or shape != int(shape):
        return _any_gamma(bits, shape)
    product = uniform(bits)
    while shape > 1:
        product, shape = product * uniform(bits), shape - 1
    return -math.log(product)


@routine
def _failures(bits: Any, scale: float) -> float:
    """The trials before the first success, where each fails with probability exp(-1 / scale)."""
    return np.floor(scale * exponential(bits))


@cold
def _formed(bits: Any, stage: Any, biased: bool) -> float:
    """The time of a stage that is not plain. If `biased`, a value is as much likelier as it is longer."""
    low, width, shape, scale = stage["low"], stage["width"], stage["shape"], stage["scale"]
    if stage["form"] == Form.LOGNORMAL.value:
        return scale * math.exp(shape * (_normal(bits) + (shape if biased else 0.0)))
    if stage["form"] == Form.WEIBULL.value:
        return scale * (_any_gamma(bits, 1 + shape) if biased else exponential(bits)) ** shape
    while True:
        length = low + width * math.sqrt(uniform(bits))
        if not biased or uniform(bits) * max(low, low + width) <= length:
            return length


@inline
def choose(source: Source, table: int) -> Any:
    size = source.entries[table]["size"]
    if size == 1:
        return source.entries[table]["below"]
    position = uniform(source.bits) * size
    entry = source.entries[table + int(position)]
    below, above = entry["below"], entry["above"]
    return above + (below - above) * (position - int(position) < entry["cut"])  # a branch here would be unpredictable


@inline
def _walk(source: Source, table: int, forwards: bool) -> float:
    """The time from a table to the end of the walk, or back to its start if not `forwards`."""
    total = 0.0
    while table != NONE:
        index = choose(source, table)
        if index == NONE:
            break
        stage = source.stages[index]
        if stage["form"] != Form.PLAIN.value:
            total += _formed(source.bits, stage, False)
        elif stage["shape"] > 0:
            total += stage["scale"] * gamma(source.bits, stage["shape"])
        elif stage["scale"] > 0:
            total += 1 + _failures(source.bits, stage["scale"])
        elif stage["width"] > 0:
            total += stage["low"] + stage["width"] * uniform(source.bits)
        else:
            total += stage["low"]
        table = stage["after"] if forwards else stage["before"]
    return total


@inline
def draw(source: Source, table: int) -> float:
    """A time or a count."""
    return _walk(source, table, True)


@routine
def split(source: Source, occupancy: int) -> tuple[float, float]:
    """The past and the rest of a time, seen at a random moment. `occupancy` picks a stage by the time spent in it."""
    stage = source.stages[choose(source, occupancy)]
    if stage["form"] != Form.PLAIN.value:
        length = _formed(source.bits, stage, True)
    elif stage["shape"] > 0:
        length = stage["scale"] * gamma(source.bits, stage["shape"] + 1)
    elif stage["scale"] > 0:
        length = 1 + _failures(source.bits, stage["scale"]) + _failures(source.bits, stage["scale"])
    else:
        low, width = stage["low"], stage["width"]
        length = math.sqrt(low * low + width * (2 * low + width) * uniform(source.bits))
    past = length * uniform(source.bits)
    return past + _walk(source, stage["before"], False), length - past + draw(source, stage["after"])
