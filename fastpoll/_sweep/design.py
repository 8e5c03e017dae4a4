"""The scenarios of a sweep: a grid of every combination of values, or a list of points."""

import math
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._files.points import REMARKS
from fastpoll._model.paths.parameters import is_path
from fastpoll._model.paths.what_ifs import WhatIfs
from fastpoll._model.validation.limits import require_at_most
from fastpoll._model.validation.values import is_list
from fastpoll._model.validation.words import label, show
from fastpoll._sweep import capacity
from fastpoll._sweep.blocks import Block, Shape
from fastpoll._sweep.labels import Labels, as_coordinates, of_index

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

_EXAMPLE = "{'load': [0.5, 0.7, 0.9]}"


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one path as the kernels take them. For a discipline or a table, `words` gives each code's text."""

    path: str
    values: NDArray[np.float64]
    words: dict[float, str]
    is_single: bool = False  # given as float32. Labels keep that type, in which xarray finds 0.7 among them

    def __getitem__(self, index: slice | NDArray[np.intp]) -> "Column":
        return replace(self, values=self.values[index])

    def labels(self) -> NDArray[Any]:
        """A new array of the values as people read them."""
        if not self.words:
            return self.values.astype(np.float32 if self.is_single else np.float64)
        codes, places = np.unique(self.values, return_inverse=True)
        return np.array([self.words[code] for code in codes.tolist()], object)[places]


@dataclass(frozen=True, eq=False)
class Design:
    """Columns that are `crossed` into a grid, or else read side by side as points."""

    columns: tuple[Column, ...]
    crossed: bool
    labels: Labels = field(default_factory=dict)  # of the points. A part of the design has none

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(column.path for column in self.columns) if self.crossed else ("point",)

    @property
    def shape(self) -> Shape:
        return tuple(len(column.values) for column in (self.columns if self.crossed else self.columns[:1]))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, block: Block | tuple[NDArray[np.intp], ...]) -> "Design":
        """A part of the design. It pickles as no more than its own values."""
        parts: tuple[Any, ...] = block if self.crossed else block * len(self.columns)
        return Design(tuple(column[part] for column, part in zip(self.columns, parts, strict=True)), self.crossed)

    def sample(self, size: int) -> "Design":
        """Points drawn from all over the design, the same ones each time."""
        drawn = np.random.default_rng(0).integers(self.size, size=size)
        return Design(self[np.unravel_index(drawn, self.shape)].columns, crossed=False)

    def rows(self) -> NDArray[np.float64]:
        """A row of parameter values for each scenario, in C order."""
        width = len(self.columns)
        rows = np.empty((*self.shape, width))
        for k, column in enumerate(self.columns):
            later = width - 1 - k if self.crossed else 0
            rows[..., k] = column.values.reshape(-1, *(1,) * later)
        return rows.reshape(-1, width)


class DesignArguments:
    """The `grid` or `points` argument. Its form and size are checked without reading any of its values."""

    def __init__(self, grid: Any, points: Any) -> None:
        if (grid is None) == (points is None):
            raise ModelError(
                f"Give either grid, for every combination of values, or points, for values side by side: "
                f"for example, grid={_EXAMPLE}."
            )
        self.crossed = points is None
        self._place = "grid" if self.crossed else "points"
        given = self._items(grid if self.crossed else points)
        remarks = [] if self.crossed else [(name, values) for name, values in given if REMARKS.find(name)]
        items = [(path, values) for path, values in given if self.crossed or not REMARKS.find(path)]
        if not items:
            raise ModelError(f"{self._place}: there is no path to vary. Give at least one, as in {_EXAMPLE}.")
        self._labels = of_index(points.index) if _is_frame(points) else []
        if "point" in dict(remarks):
            self._labels = [(name, values) for name, values in self._labels if name != "point"]
        self._labels += remarks
        self.paths = [path for path, _ in items]
        self.what_ifs = [path for path, values in items if isinstance(values, WhatIfs)]
        self._values = [values for _, values in items]
        lengths = [self._length(path, values) for path, values in items]
        if self.crossed:
            require_at_most(len(items), capacity.GRID_PATHS, "grid", "paths", "Sample them with points instead.")
        else:
            self._require_equal([*items, *remarks], lengths[0])
        self.size = math.prod(lengths) if self.crossed else lengths[0]
        self.value_count = sum(lengths)
        remedy = "Use fewer values, or sample them with points."
        require_at_most(self.size, capacity.SCENARIOS, self._place, "scenarios", remedy)
        for path, length in zip(self.paths, lengths, strict=True):
            require_at_most(length, capacity.VALUES, self._at(path), "values", "Split the sweep.")

    def design(self, plan: "Plan") -> Design:
        columns = []
        for path, values in zip(self.paths, self._values, strict=True):
            codes = plan.encode(path, values)
            words: dict[float, str] = dict(enumerate(plan.words(path)))
            column = Column(path, codes, words, not words and _is_single(values))
            if column.values.ndim != 1:
                raise self._not_flat(path, values)
            columns.append(column)
        # An index that is called `load` sets no load, so its coordinate must not look as if it did.
        taken = {"queue", "status", *plan.variables, *(name for name, _ in self._labels if is_path(plan.model, name))}
        return Design(tuple(columns), self.crossed, as_coordinates(self._labels, taken))

    def _at(self, path: object) -> str:
        return f"{self._place}[{show(path)}]"

    def _items(self, table: Any) -> list[tuple[Any, Any]]:
        if _is_frame(table):
            if self.crossed:
                raise ModelError("grid: a DataFrame is a list of points. Pass it as points, or give grid a dict.")
        elif not isinstance(table, Mapping):
            raise ModelError(f"{self._place}: {show(table)} is not a dict. Give values by path, as in {_EXAMPLE}.")
        items = list(table.items())
        for path, times in Counter(path for path, _ in items).most_common(1):
            if times > 1:
                raise ModelError(f"{self._place}: {label(path)} is the heading of {times} columns. Keep one.")
        return items

    def _length(self, path: object, values: Any) -> int:
        if not is_list(values) or (getattr(values, "ndim", 1) != 1 and path != "visits"):
            raise self._not_flat(path, values)
        try:
            length = len(values)
        except OverflowError:  # a huge range
            length = -((values.start - values.stop) // values.step)
        if not length:
            raise ModelError(f"{self._at(path)}: the list is empty. Give at least one value.")
        return length

    def _not_flat(self, path: object, values: Any) -> ModelError:
        return ModelError(
            f"{self._at(path)}: {show(values)} is not a flat list of values. Give a list or an array of one "
            "dimension; to fix a parameter at one value, use Network.replace."
        )

    def _require_equal(self, items: list[tuple[Any, Any]], first: int) -> None:
        for path, values in items:
            if (length := self._length(path, values)) != first:
                raise ModelError(
                    f"{self._at(path)}: its length is {length:,}, but that of {show(self.paths[0])} is {first:,}. "
                    "Give each path a value for every point, or use grid for every combination."
                )


def _is_frame(table: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(table, pandas.DataFrame)


def _is_single(values: Any) -> bool:
    if hasattr(values, "dtype"):
        return bool(np.asarray(values).dtype == np.float32)
    return all(isinstance(value, np.float32) for value in values)
