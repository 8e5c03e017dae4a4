"""The scenarios of a sweep, from `--vary` or `--points`."""

import math
import os
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._cli.input import assignments, inputs, what_ifs
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._files.points import REMARKS, read_points
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import BOUNDS
from fastpoll._model.paths.parameters import KEYWORDS, keyword, resolve, spell
from fastpoll._model.paths.tables import table_text
from fastpoll._model.paths.what_ifs import Factor, WhatIfs
from fastpoll._model.validation import limits
from fastpoll._model.validation.durations import checked_unit
from fastpoll._model.validation.quantities import Quantity, quantity_of, without_percentage
from fastpoll._model.validation.values import real
from fastpoll._model.validation.words import show

_FORMS = "Write PATH=START:STOP:COUNT or PATH=A,B,C, as in load=0.1:0.9:9."
_TABLE = re.compile(r"""(?:'[^']*'|"[^"]*"|\\.|[^,])+""")  # up to a comma that is not part of a quoted name
_NAMING = ("scenario", "name", "label", "case", "description", "run", "point", "id", "index")
_UNCHANGED = "unchanged"


class GivenDesign(NamedTuple):
    """Values by parameter path: the columns of a file of points, or else the axes of a grid."""

    swept: dict[str, Any]  # as the sweep takes them
    values: dict[str, NDArray[Any]]  # as its rows show them
    labels: dict[str, NDArray[Any]]  # the file's columns that are for people, such as `scenario`
    file: str | None

    @property
    def is_grid(self) -> bool:
        return self.file is None

    @property
    def size(self) -> int:
        lengths = [len(column) for column in self.values.values()]
        return math.prod(lengths) if self.is_grid else lengths[0]

    @property
    def name_column(self) -> str | None:
        """The heading of the labels that most likely name the points."""
        ranks = {heading: _NAMING.index(word) for heading in self.labels if (word := REMARKS.find(heading)) in _NAMING}
        return min(self.labels, key=lambda heading: ranks.get(heading, len(_NAMING)), default=None)


def unchanged(net: System, other: GivenDesign) -> GivenDesign:
    """One point with the same columns, which changes nothing."""
    labels = {heading: np.array([_UNCHANGED * (heading == other.name_column)], object) for heading in other.labels}
    points = _design(net, {path: np.array([None]) for path in other.values}, labels, "")
    return points._replace(swept={"load": WhatIfs([""])})  # of the paths, some would be warned of again


def _design(
    net: System, columns: dict[str, NDArray[Any]], labels: dict[str, NDArray[Any]], file: str | None
) -> GivenDesign:
    swept = {path: what_ifs.as_swept(net, path, cells) for path, cells in columns.items()}
    return GivenDesign(swept, what_ifs.as_shown(net, columns), labels, file)


def design(
    model: System, vary: list[str] | None, points: str | None, encoding: str | None, unit: str | None
) -> GivenDesign:
    if points is not None:
        if vary:
            raise ModelError("--vary and --points cannot be combined. Add a column to the file of points instead.")
        encoding = inputs.encoding_of(os.path.expanduser(points), encoding)
        return _design(model, *read_points(points, model, encoding, checked_unit(unit, "--unit")), points)
    if unit is not None:
        raise ModelError("--unit converts the durations in a file of points, but there is no --points. Remove it.")
    if not vary:
        raise ModelError("There is nothing to sweep. Add --vary, as in --vary load=0.1:0.9:9, or --points FILE.")
    grid: dict[str, NDArray[Any]] = {}
    for text in vary:
        path, values = _axis(model, text)
        if grid.setdefault(path, values) is not values:
            raise ModelError(f"--vary {path}: this parameter is given twice. Put all its values in one comma list.")
    return _design(model, grid, {}, None)


def _axis(model: Model, text: str) -> tuple[str, NDArray[Any]]:
    given, values = assignments.split(model, text)
    if not given or not values:
        raise ModelError(f"--vary: {show(text)} needs a parameter and its values. {_FORMS}")
    field, path = resolve(model, given)[0].field, spell(model, given)
    place, items = f"--vary {path}", [item.strip() for item in values.removesuffix(",").split(",")]
    if field == "visits":
        return path, np.array(list(dict.fromkeys(table_text(model, table) for table in _TABLE.findall(values) or [""])))
    if field in KEYWORDS:
        return path, np.array(list(dict.fromkeys(keyword(field, item, place) for item in items)))
    quantity = quantity_of(field, model.slotted)
    if ":" not in values:
        is_bound = field.removesuffix(".mean") in BOUNDS
        numbers = [math.inf if is_bound and x.lower() in ("none", "inf") else _value(x, quantity, place) for x in items]
        return path, _column(dict.fromkeys(numbers))
    if len(parts := values.split(":")) != 3:
        raise ModelError(f"{place}: {show(values)} is not a range. {_FORMS}")
    ends = [_value(end, quantity, place) for end in parts[:2]]
    start, stop = (end.times if isinstance(end, Factor) else end for end in ends)
    if type(ends[0]) is not type(ends[1]):
        raise ModelError(f"{place}: only one end of {show(values)} is a factor. Write both so, as in x0.8:x1.2:5.")
    try:
        count = inputs.count(parts[2], place)
    except ModelError:
        raise ModelError(
            f"{place}: {show(parts[2])} is not a count. A range ends with its number of values, not a step. {_FORMS}"
        ) from None
    limits.require_at_most(count, limits.POINTS, place, "values", "Use fewer.")
    if (count == 1) != (start == stop):
        raise ModelError(f"{place}: {show(values)} is not a range. Give two different ends and a count of 2 or more.")
    spaced = _evenly_spaced(start, stop, count)
    return path, _column(map(Factor, spaced.tolist())) if isinstance(ends[0], Factor) else spaced


def _column(values: Iterable[float | Factor]) -> NDArray[Any]:
    cells = np.fromiter(values, object)
    return cells if any(isinstance(cell, Factor) for cell in cells) else cells.astype(float)


def _value(text: str, quantity: Quantity, place: str) -> float | Factor:
    if factor := what_ifs.factor_in(text, place):
        return factor
    number = real(without_percentage(text, quantity, place), place)
    if not abs(number) <= limits.LARGEST:
        raise ModelError(f"{place}: {show(text)} is not a finite number up to {limits.LARGEST:g}. Give one.")
    return number


def _evenly_spaced(start: float, stop: float, count: int) -> NDArray[np.float64]:
    """Like `linspace`, but in exact decimals where they fit, so that 0.3 is not 0.30000000000000004."""
    first = Fraction(repr(start))
    step = (Fraction(repr(stop)) - first) / max(count - 1, 1)
    scale = math.lcm(first.denominator, step.denominator)
    if scale >= 2**53 or max(abs(start), abs(stop)) * scale >= 2**53:
        return np.linspace(start, stop, count)
    return (int(first * scale) + int(step * scale) * np.arange(count)) / scale
