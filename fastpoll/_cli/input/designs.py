"""The scenarios of a sweep, from `--vary` or `--points`."""

import math
import os
import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._cli.input import assignments, inputs
from fastpoll._errors import ModelError
from fastpoll._files.points import read_points
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import BOUNDS
from fastpoll._model.paths.parameters import KEYWORDS, keyword, resolve, spell
from fastpoll._model.paths.tables import table_text
from fastpoll._model.validation import limits
from fastpoll._model.validation.durations import checked_unit
from fastpoll._model.validation.quantities import Quantity, quantity_of, without_percentage
from fastpoll._model.validation.values import real
from fastpoll._model.validation.words import show

_FORMS = "Write PATH=START:STOP:COUNT or PATH=A,B,C, as in load=0.1:0.9:9."
_TABLE = re.compile(r"""(?:'[^']*'|"[^"]*"|\\.|[^,])+""")  # up to a comma that is not part of a quoted name


class Design(NamedTuple):
    """Values by parameter path: the columns of a file of points, or else the axes of a grid."""

    values: dict[str, NDArray[Any]]
    labels: dict[str, NDArray[Any]]  # the file's columns that are for people, such as `scenario`
    file: str | None

    @property
    def is_grid(self) -> bool:
        return self.file is None


def design(model: Model, vary: list[str] | None, points: str | None, encoding: str | None, unit: str | None) -> Design:
    if points is not None:
        if vary:
            raise ModelError("--vary and --points cannot be combined. Add a column to the file of points instead.")
        encoding = inputs.encoding_of(os.path.expanduser(points), encoding)
        return Design(*read_points(points, model, encoding, checked_unit(unit, "--unit")), points)
    if unit is not None:
        raise ModelError("--unit converts the durations in a file of points, but there is no --points. Remove it.")
    if not vary:
        raise ModelError("There is nothing to sweep. Add --vary, as in --vary load=0.1:0.9:9, or --points FILE.")
    grid: dict[str, NDArray[Any]] = {}
    for text in vary:
        path, values = _axis(model, text)
        if grid.setdefault(path, values) is not values:
            raise ModelError(f"--vary {path}: this parameter is given twice. Put all its values in one comma list.")
    return Design(grid, {}, None)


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
        numbers = [
            math.inf if is_bound and x.lower() in ("none", "inf") else _finite(x, quantity, place) for x in items
        ]
        return path, np.array(list(dict.fromkeys(numbers)))
    if len(parts := values.split(":")) != 3:
        raise ModelError(f"{place}: {show(values)} is not a range. {_FORMS}")
    start, stop = _finite(parts[0], quantity, place), _finite(parts[1], quantity, place)
    try:
        count = inputs.count(parts[2], place)
    except ModelError:
        raise ModelError(
            f"{place}: {show(parts[2])} is not a count. A range ends with its number of values, not a step. {_FORMS}"
        ) from None
    limits.require_at_most(count, limits.POINTS, place, "values", "Use fewer.")
    if (count == 1) != (start == stop):
        raise ModelError(f"{place}: {show(values)} is not a range. Give two different ends and a count of 2 or more.")
    return path, _evenly_spaced(start, stop, count)


def _finite(text: str, quantity: Quantity, place: str) -> float:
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
