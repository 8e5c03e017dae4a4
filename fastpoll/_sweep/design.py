"""The scenarios of a sweep: a grid of every combination of values, or a list of points."""

import math
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.limits import require_at_most
from fastpoll._model.paths import is_textual
from fastpoll._model.values import is_list
from fastpoll._model.words import label, show
from fastpoll._sweep import capacity
from fastpoll._sweep.blocks import Block, Shape

if TYPE_CHECKING:
    from fastpoll._sweep.plan import Plan

_EXAMPLE = "{'load': [0.5, 0.7, 0.9]}"


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one path as the kernels take them. For a discipline or a table, `words` gives each code's text."""

    path: str
    values: NDArray[np.float64]
    words: dict[float, str]

    def __getitem__(self, index: slice | NDArray[np.intp]) -> "Column":
        return replace(self, values=self.values[index])

    def labels(self) -> NDArray[Any]:
        """A new array of the values as people read them."""
        if not self.words:
            return self.values.copy()
        codes, places = np.unique(self.values, return_inverse=True)
        return np.array([self.words[code] for code in codes.tolist()], object)[places]


@dataclass(frozen=True, eq=False)
class Design:
    """Columns that are `crossed` into a grid, or else read side by side as points."""

    columns: tuple[Column, ...]
    crossed: bool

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


class Request:
    """The `grid` or `points` argument. Its form and size are checked without reading any of its values."""

    def __init__(self, grid: Any, points: Any) -> None:
        if (grid is None) == (points is None):
            raise ModelError(
                f"Give either grid, for every combination of values, or points, for values side by side: "
                f"for example, grid={_EXAMPLE}."
            )
        self.crossed = points is None
        self._place = "grid" if self.crossed else "points"
        items = self._items(grid if self.crossed else points)
        self.paths = [path for path, _ in items]
        self._values = [values for _, values in items]
        lengths = [self._length(path, values) for path, values in items]
        if self.crossed:
            require_at_most(len(items), capacity.GRID_PATHS, "grid", "paths", "Sample them with points instead.")
        else:
            self._require_equal(lengths)
        self.size = math.prod(lengths) if self.crossed else lengths[0]
        self.value_count = sum(lengths)
        remedy = "Use fewer values, or sample them with points."
        require_at_most(self.size, capacity.SCENARIOS, self._place, "scenarios", remedy)
        for path, length in zip(self.paths, lengths, strict=True):
            require_at_most(length, capacity.VALUES, self._at(path), "values", "Split the sweep.")

    def design(self, plan: "Plan") -> Design:
        columns = []
        for path, targets, values in zip(self.paths, plan.targets, self._values, strict=True):
            codes = plan.encode(path, values)
            column = Column(path, codes, dict(enumerate(plan.words(path))) if is_textual(targets[0]) else {})
            if column.values.ndim != 1:
                raise self._not_flat(path, values)
            columns.append(column)
        return Design(tuple(columns), self.crossed)

    def _at(self, path: object) -> str:
        return f"{self._place}[{show(path)}]"

    def _items(self, table: Any) -> list[tuple[Any, Any]]:
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(table, pandas.DataFrame):
            if self.crossed:
                raise ModelError("grid: a DataFrame is a list of points. Pass it as points, or give grid a dict.")
        elif not isinstance(table, Mapping):
            raise ModelError(f"{self._place}: {show(table)} is not a dict. Give values by path, as in {_EXAMPLE}.")
        items = list(table.items())
        if not items:
            raise ModelError(f"{self._place}: there is no path to vary. Give at least one, as in {_EXAMPLE}.")
        path, times = Counter(path for path, _ in items).most_common(1)[0]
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

    def _require_equal(self, lengths: list[int]) -> None:
        for path, length in zip(self.paths, lengths, strict=True):
            if length != lengths[0]:
                raise ModelError(
                    f"{self._at(path)}: its length is {length:,}, but that of {show(self.paths[0])} is {lengths[0]:,}. "
                    "Give each path a value for every point, or use grid for every combination."
                )
