"""The points of a sweep, from a CSV file or a workbook."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import EMPTY_CELL, unwrap
from fastpoll._files.tables.numbers import NumberReader
from fastpoll._files.tables.sheets import Sheet, read_sheet, read_table
from fastpoll._files.tables.summaries import find_summary
from fastpoll._files.tables.table import Header, Table
from fastpoll._files.text import naming_file
from fastpoll._model.model import Model
from fastpoll._model.paths.parameters import is_path, is_textual, keyword, resolve, spell
from fastpoll._model.paths.tables import table_text
from fastpoll._model.validation import limits
from fastpoll._model.validation.quantities import quantity_of
from fastpoll._model.validation.words import Vocabulary, show

_LONGEST_TYPED = 10_000  # rows. A longer design comes from a program, and is spared the search for totals
_NUMBERS = re.compile(r"[\d\s.,;|eE%+-]*")
REMARKS = Vocabulary(  # headings of columns that are for people; any other might be a misspelt path
    *("case", "comment", "comments", "description", "id", "index", "label", "name"),
    *("note", "notes", "point", "remark", "remarks", "run", "scenario"),
)


def read_points(
    path: str | os.PathLike[str], model: Model, encoding: str | None = None, unit: str | None = None
) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    """A column for each parameter path in the header, spelt as the network spells it: floats, or else text. And the
    columns that are for people, as text. Durations are converted to `unit`.

    Whether the numbers make a valid network is left to the sweep, which judges each point by itself.
    """
    with naming_file(path):
        sheet = read_sheet(path, encoding, partial(is_path, model), model.names)
        header = sheet.header
        if header is None:
            raise ModelError("there is no header. Start with a row of parameter paths, such as 'load'.")
        paths = _paths(sheet, header, model)
        targets = {k: resolve(model, name)[0] for k, name in paths.items()}
        numeric = [k for k in paths if not is_textual(targets[k])]
        table = read_table(sheet, header, numeric, [k for k in paths if k not in numeric])
        for k, heading in enumerate(header.cells):
            if not heading:
                _require_unused(table.columns[k], k, table.lines)
        numbers = NumberReader(table, numeric, unit, "--unit")
        columns: dict[int, NDArray[Any]] = {}
        for k, name in paths.items():
            if k in numeric:
                columns[k] = numbers.read(k, quantity_of(targets[k].field, model.slotted))
            else:
                columns[k] = _texts(
                    table, k, partial(_table, model) if name == "visits" else partial(_keyword, targets[k].field)
                )
        _warn_of_summary(table, {k: columns[k] for k in numeric})
        return {name: columns[k] for k, name in paths.items()}, _remarks(header, table.columns)


def _warn_of_summary(table: Table, columns: dict[int, NDArray[np.float64]]) -> None:
    """In a design, a value is often the sum or the mean of others. So a row must also stand out, and it is kept."""
    for k, values in columns.items() if len(table.lines) <= _LONGEST_TYPED else ():
        summary = find_summary(table, k, values) if np.abs(values).max() <= limits.LARGEST else None
        if summary and summary.stands_out and summary.is_certain:
            table.warn(
                f"{table.places(summary.rows)}, column {table.header.cells[k]!r}: this seems to be {summary.what} of "
                "the other rows, but is swept like them. Remove a row that is not a point."
            )
            return


def _remarks(header: Header, columns: list[list[str]]) -> dict[str, NDArray[Any]]:
    """Under their headings. Of two with the same heading, the first is kept."""
    found: dict[str, NDArray[Any]] = {}
    for heading, cells in zip(header.cells, columns, strict=True):
        if REMARKS.find(heading) and heading not in found:
            found[heading] = np.array([str(unwrap(cell)) for cell in cells], object)
    return found


def _paths(sheet: Sheet, header: Header, model: Model) -> dict[int, str]:
    """The path of each column that has a heading."""
    if _NUMBERS.fullmatch("".join(header.cells)):
        raise ModelError(f"line {header.line}: there is no header. Start with a row of paths, such as 'load'.")
    columns: dict[str, int] = {}
    for k, cell in enumerate(header.cells):
        if cell and not REMARKS.find(cell):
            place = f"line {header.line}, column {k + 1}"
            try:
                resolve(model, cell)
            except ModelError as error:
                raise ModelError(f"{place}: {error}{sheet.encoding_advice(cell)}") from None
            name = spell(model, cell)
            if columns.setdefault(name, k) != k:
                raise ModelError(f"{place}: {name!r} is also the heading of column {columns[name] + 1}. Remove one.")
    if not columns:
        raise ModelError(f"line {header.line}: no heading is a parameter path. Add a column such as 'load'.")
    return {k: name for name, k in columns.items()}


def _require_unused(cells: list[str], column: int, lines: Sequence[int]) -> None:
    """A column with no heading must be empty, or hold the row numbers that pandas and R write first."""
    if column == 0 and all(cell.strip().isdecimal() for cell in cells) and len(set(cells)) == len(cells):
        return
    for line, cell in zip(lines, cells, strict=True):
        if cell.strip():
            raise ModelError(
                f"line {line}, column {column + 1}: {show(cell)} has no heading. "
                "Give the column a parameter path, or remove it."
            )


def _texts(table: Table, column: int, read: Callable[[str], str]) -> NDArray[np.str_]:
    """A column of text, in which each distinct cell is read once."""
    cells, spelt = table.columns[column], {}
    for cell in dict.fromkeys(cells):
        try:
            if not unwrap(cell):
                raise ModelError(EMPTY_CELL)
            spelt[cell] = read(cell)
        except ModelError as error:
            raise table.error(cells.index(cell), column, str(error).removeprefix("visits: ")) from None
    return np.array([spelt[cell] for cell in cells], np.str_)


def _keyword(field: str, cell: str) -> str:
    return keyword(field, unwrap(cell))


def _table(model: Model, cell: str) -> str:
    with suppress(ModelError):  # a quote at the start holds a name together, or is a spreadsheet's mark for text
        return table_text(model, cell)
    return table_text(model, unwrap(cell))
