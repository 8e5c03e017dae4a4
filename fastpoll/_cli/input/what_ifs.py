"""Factors and empty cells in a design: what the sweep is given for them, and what its rows then show."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.system import System
from fastpoll._errors import ModelError, warn_inaccurate
from fastpoll._model.model import Model
from fastpoll._model.paths.parameters import is_textual, locate
from fastpoll._model.paths.tables import table_text
from fastpoll._model.paths.values import own_value
from fastpoll._model.paths.what_ifs import TIMES_SIGN, Cell, Factor, WhatIfs
from fastpoll._model.validation.values import nonnegative

Columns = Mapping[str, NDArray[Any]]  # an array of objects holds `Cell`s


def factor_in(text: str, place: str) -> Factor | None:
    """If the text is one."""
    sign = TIMES_SIGN.match(text)
    return Factor(nonnegative(text[sign.end() :], place)) if sign else None


def check_factor(model: Model, path: str, factor: Factor) -> None:
    """Refuse one that has nothing to multiply, and warn of one that has only zeros."""
    if not any(factor.applied(model, locate(model, path), path).values()) and factor.times:
        warn_inaccurate(f"{path}: {factor} has no effect, because the network's own value is 0. Give a plain number.")


def as_swept(net: System, path: str, cells: NDArray[Any]) -> NDArray[Any] | WhatIfs:
    """Plain values wherever those say the same."""
    if cells.dtype != object:
        return cells
    if factor := next((cell for cell in cells if isinstance(cell, Factor)), None):
        check_factor(net, path, factor)
        if None not in cells.tolist() and isinstance(_own(net, path), float):
            return np.array([_shown(net, path, cell) for cell in cells])
    return WhatIfs.of(cells)


def as_shown(net: System, columns: Columns) -> dict[str, NDArray[Any]]:
    """The value that each scenario has, where that is one number or word, and otherwise the factor."""
    shown, times = dict(columns), {path: {t._replace(field=t.key) for t in locate(net, path)} for path in columns}
    for path, cells in columns.items():
        if cells.dtype == object:
            values = {cell: _shown(net, path, cell) for cell in set(cells.tolist())}
            found = [values[cell] for cell in cells]
            if path == "load" or any(times[path] & times[other] for other in columns if other != path):
                for row in (row for row, cell in enumerate(cells) if cell is None):  # another column may move it
                    found[row] = _after(
                        net, path, {other: x[row] for other, x in columns.items() if x[row] is not None}
                    )
            shown[path] = _array(found)
    return shown


def _array(values: Sequence[float | str]) -> NDArray[Any]:
    if all(isinstance(value, float) for value in values):
        return np.array(values)
    return np.array([x if isinstance(x, str) else "" if math.isnan(x) else f"{x:.12g}" for x in values], object)


def _shown(net: System, path: str, cell: Cell) -> float | str:
    if not isinstance(cell, Factor | None):
        return cell
    own = _own(net, path)
    if cell is None:
        return own
    return cell.applied(net, locate(net, path)[:1], path).popitem()[1] if isinstance(own, float) else str(cell)


def _own(net: System, path: str) -> float | str:
    """Empty where the path names several values that differ, or a whole distribution."""
    targets = locate(net, path)
    if targets[0].field == "visits":
        return table_text(net, [visit.queue for visit in net.visits])
    own, *others = {own_value(net, target) for target in targets}
    if others or not isinstance(own, str | int | float):
        return ""
    return str(own).lower() if is_textual(targets[0]) else float(own)


def _after(net: System, path: str, changes: dict[str, Any]) -> float | str:
    try:
        return _own(net._replaced(changes), path)
    except ModelError:
        return math.nan
