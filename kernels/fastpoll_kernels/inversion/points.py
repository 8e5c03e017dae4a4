"""The arguments of one call of a transform. Inversion knows no more of a transform than this, and its `Description`."""

from enum import IntEnum
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Complexes, Floats, Record

LARGEST_OMEGA = 1e112  # over the law's unit: beyond it, a transform has reached its limit
MOST_SHIFTS = 32_768
TILTED_SLACK = 30.0  # left of the axis the factors of a product are large, and so is their rounding


class Part(IntEnum):
    """A transform may be a sum of terms, each delayed by a fixed shift."""

    WHOLE = 0
    SHIFTED = 1  # only the terms with one shift, moved back to 0
    LIST = 2  # none: list the distinct shifts


class Mass(IntEnum):
    """A time is an atom's if no continuous time adds to it."""

    ALL = 0
    ATOMS = 1
    REST = 2


class Level(IntEnum):
    """What a transform that has levels of refinement found of the one asked for."""

    EXACT = 0
    MERGED = 1
    MISSING = 2  # it would take too much work or memory


class View(NamedTuple):
    """Which part of a law is meant, and how closely."""

    mass: int
    part: int
    shift: float
    slack: float  # by how much the transform may relax its tolerance, where rounding keeps it from that
    allowance: float  # an error that it may have in any case
    level: int  # of the transform's refinement
    most_nodes: int  # in one sum


class Points(Record):
    count: int  # a multiple of WIDTH
    omega: Complexes
    values: Complexes

    mass: int
    part: int
    shift: float
    slack: float
    allowance: float
    finiteness: int  # whether to tell only if the transform is finite at real points, by giving NaN where it is not

    level: int  # of refinement. A call without points only says what is `found` of it
    found: int
    coarsest: float  # the probability below which level 0 may merge the parts of a law
    precision: float  # the error that a level may have, apart from its merging
    blocks_left: int  # for the progress that is shown

    shifts: Floats  # in ascending order
    pieces: int  # how many. If there are too many, MOST_SHIFTS


@inline
def of_mass(view: View, mass: int) -> View:
    return View(mass + 0, view.part, view.shift, view.slack, view.allowance, view.level, view.most_nodes)


@inline
def of_part(view: View, part: int, shift: float) -> View:
    return View(view.mass, part + 0, shift, view.slack, view.allowance, view.level, view.most_nodes)


@inline
def with_slack(view: View, slack: float) -> View:
    return View(view.mass, view.part, view.shift, slack, view.allowance, view.level, view.most_nodes)


@inline
def roughly(view: View, allowance: float) -> View:
    """An infinite product that ends early is that of a slightly different law, so inversion does not magnify this."""
    return View(view.mass, view.part, view.shift, view.slack, allowance, view.level, view.most_nodes)


@inline
def at_level(view: View, level: int) -> View:
    return View(view.mass, view.part, view.shift, view.slack, view.allowance, level + 0, view.most_nodes)


@inline
def within(view: View, nodes: int) -> View:
    return View(view.mass, view.part, view.shift, view.slack, view.allowance, view.level, min(view.most_nodes, nodes))


@routine
def note_shift(points: Points, shift: float) -> None:
    place = points.pieces
    while place > 0 and points.shifts[place - 1] > shift:
        place -= 1
    if points.pieces < MOST_SHIFTS and not (place > 0 and points.shifts[place - 1] == shift):
        for k in range(points.pieces, place, -1):
            points.shifts[k] = points.shifts[k - 1]
        points.shifts[place] = shift
        points.pieces += 1
