"""A sweep's dataset as rows, one for each scenario and queue. Only a block of them is in memory at once."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from fastpoll._cli.input.designs import GivenDesign
from fastpoll._cli.output.tables import csv_cell, json_record, json_text, print_table, rounded
from fastpoll._cli.output.workbooks import write_workbook

if TYPE_CHECKING:
    import xarray as xr

_BLOCK = 50_000  # rows
_CHANGE = "_change_%"  # after the name of a metric

Form = Callable[[Any], Any]  # how a cell is written


class SweepRows:
    """The columns are the points' labels, the parameters, the queue, the metrics and the status.

    The rows of the `unchanged` model come first, if it is given, and each metric is then followed by its change.
    """

    def __init__(self, result: "xr.Dataset", design: GivenDesign, unchanged: "SweepRows | None" = None) -> None:
        self._result, self._design, self._unchanged = result.transpose(..., "queue"), design, unchanged
        self._metrics = [str(name) for name in result.data_vars if name != "status"]
        self._given = design.labels | design.values
        self._compared = [name for name in self._metrics if unchanged and not name.endswith("_error")]
        numbers = [x for name in self._metrics for x in [name, name + _CHANGE][: 1 + (name in self._compared)]]
        self._header = [*self._given, "queue", *numbers, "status"]
        flags = result["status"].attrs
        self._words = dict(zip(map(int, flags["flag_values"]), flags["flag_meanings"].split(), strict=True))

    def write_csv(self, file: TextIO) -> None:
        file.write(",".join(map(csv_cell, self._header)) + "\n")
        file.writelines(",".join(row) + "\n" for row in self._rows(csv_cell, csv_cell))

    def write_workbook(self, path: Path) -> None:
        write_workbook(path, self._header, self._rows(lambda label: label, float))

    def print_json(self) -> None:
        for k, row in enumerate(self._rows(lambda label: label, float)):
            sys.stdout.write((",\n  " if k else "[\n  ") + json_text(json_record(self._header, row)))
        print("\n]")

    def print_table(self) -> None:
        def label(value: str | float) -> str:
            return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.12g}"

        words = {k for k, values in enumerate(self._given.values()) if values.dtype.kind in "UO"}
        left = {*words, len(self._given), len(self._header) - 1}
        print_table(self._header, lambda: self._rows(label, rounded, _percent), left)

    def failures(self) -> str:
        """How many rows have each status other than `ok`, in words, if there are any."""
        counts: Counter[str] = Counter()
        for block in self._blocks():
            codes, sizes = np.unique(self._result["status"].variable[block].values, return_counts=True)
            counts.update({self._words[code]: size for code, size in zip(codes.tolist(), sizes.tolist(), strict=True)})
        found = ", ".join(f"{size:,} {word.replace('_', ' ')}" for word, size in counts.items() if word != "ok")
        return found and f"of {counts.total():,} results, {found}"

    def _blocks(self) -> Iterator[tuple[int | slice, ...]]:
        """Indices that cover the dataset in order."""
        shape = self._result["status"].shape
        axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= _BLOCK)
        step = _BLOCK // math.prod(shape[axis + 1 :])
        for leading in np.ndindex(shape[:axis]):
            for start in range(0, shape[axis], step):
                yield (*leading, slice(start, start + step))

    def _rows(self, label: Form, number: Form, percent: Form | None = None) -> Iterator[tuple[Any, ...]]:
        bases = {name: self._unchanged._result[name].values[0] for name in self._compared if self._unchanged}
        for part in filter(None, (self._unchanged, self)):
            yield from part._own_rows(bases, label, number, percent or number)

    def _own_rows(self, bases: dict[str, Any], label: Form, number: Form, percent: Form) -> Iterator[tuple[Any, ...]]:
        """`bases` has the values, by queue, with which some metrics are compared."""
        shape, done = self._result["status"].shape, 0
        names = np.asarray(self._result["queue"].values)
        for block in self._blocks():
            codes = self._result["status"].variable[block].values.ravel().tolist()
            *places, queues = np.unravel_index(np.arange(done, done + len(codes)), shape)
            parameters = [
                _labelled(values, places[k if self._design.is_grid else 0], label)
                for k, values in enumerate(self._given.values())
            ]
            numbers = []
            for name in self._metrics:
                values = self._result[name].variable[block].values.ravel()
                numbers.append(map(number, values.tolist()))
                if name in bases:
                    numbers.append(map(percent, _change(values, bases[name][queues]).tolist()))
            statuses = map(self._words.__getitem__, codes)
            yield from zip(*parameters, _labelled(names, queues, label), *numbers, statuses, strict=True)
            done += len(codes)


def _labelled(values: NDArray[Any], places: NDArray[np.intp], label: Form) -> list[Any]:
    """The label of the value at each place. Each is formatted once."""
    distinct, which = np.unique(places, return_inverse=True)
    return np.array([label(value) for value in values[distinct].tolist()], object)[which].tolist()


def _change(values: NDArray[Any], bases: NDArray[Any]) -> NDArray[Any]:
    """In percent. There is none from 0 to another value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values == bases, 0.0, 100 * (values / np.where(bases == 0, np.nan, bases) - 1))


def _percent(change: float) -> str:
    return "-" if math.isnan(change) else f"{change:+z.1f}"
