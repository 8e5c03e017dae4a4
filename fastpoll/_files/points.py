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
from fastpoll._files.tables.cells import unwrap
from fastpoll._files.tables.labels import names_a_total
from fastpoll._files.tables.numbers import NumberReader
from fastpoll._files.tables.sheets import Sheet, read_sheet, read_table
from fastpoll._files.tables.summaries import find_summary
from fastpoll._files.tables.table import Header, Table
from fastpoll._files.text import naming_file
from fastpoll._model.model import Model
from fastpoll._model.paths.parameters import is_path, is_textual, keyword, resolve, spell
from fastpoll._model.paths.tables import table_text
from fastpoll._model.paths.what_ifs import TIMES_SIGN, Factor
from fastpoll._model.validation import limits
from fastpoll._model.validation.quantities import Quantity, quantity_of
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
    columns that are for people, as text. Durations are converted to `unit`. A column that has factors such as `x0.9`
    or empty cells is an array of objects, with a `Factor` or None for each of those.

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
        _warn_of_short_rows(table, max(paths))
        table, factors = _without_signs(table, numeric)
        numbers = NumberReader(table, numeric, unit, "--unit")
        columns: dict[int, NDArray[Any]] = {}
        for k, name in paths.items():
            if k in numeric:
                columns[k] = _numbers(
                    numbers, table.columns[k], k, quantity_of(targets[k].field, model.slotted), factors[k]
                )
            else:
                columns[k] = _texts(
                    table, k, partial(_table, model) if name == "visits" else partial(_keyword, targets[k].field)
                )
        _warn_of_empty_total(table, columns)
        _warn_of_summary(table, {k: columns[k] for k in numeric if columns[k].dtype != object})
        return {name: columns[k] for k, name in paths.items()}, _remarks(header, table.columns)


def _warn_of_short_rows(table: Table, last: int) -> None:
    """A spreadsheet writes every delimiter, so such a row was typed, or cut off."""
    if min(table.lengths) <= last:
        rows = [row for row, length in enumerate(table.lengths) if length <= last]
        table.warn(
            f"{table.places(rows)}: there are fewer cells than headings, and the missing ones keep the model's own "
            "values. If that is meant, add a delimiter for each."
        )


def _without_signs(table: Table, numeric: Sequence[int]) -> tuple[Table, dict[int, list[int]]]:
    """The table with a bare number for each factor, and by column the rows of those."""
    columns, factors = list(table.columns), {k: list[int]() for k in numeric}
    for k in (k for k in numeric if TIMES_SIGN.search("\n".join(columns[k]))):
        columns[k] = list(columns[k])
        for row, cell in enumerate(map(unwrap, table.columns[k])):
            if sign := TIMES_SIGN.match(cell):
                columns[k][row] = cell[sign.end() :]
                factors[k].append(row)
    return table._replace(columns=columns), factors


def _numbers(reader: NumberReader, cells: list[str], k: int, quantity: Quantity, factors: list[int]) -> NDArray[Any]:
    empty = {cell for cell in set(cells) if not cell[-1:].isdecimal() and not unwrap(cell)}
    if not (empty or factors):
        return reader.read(k, quantity)
    column, plain = np.full(len(cells), None), sorted({*range(len(cells))}.difference(factors))
    plain = [row for row in plain if cells[row] not in empty]
    column[plain] = reader.only(plain).read(k, quantity).tolist()
    for row, times in zip(factors, reader.only(factors).read(k, Quantity.SHARE).tolist(), strict=True):
        column[row] = Factor(times)
    return column


def _warn_of_empty_total(table: Table, columns: dict[int, NDArray[Any]]) -> None:
    """A column of factors has no sum, so only the label gives such a row away."""
    last = len(table.lines) - 1
    if any(column[last] is None for column in columns.values()) and names_a_total(table, min(columns), last):
        table.warn(f"{table.places([last])}: this seems to be a total, but is swept. Remove a row that is not a point.")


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


def _texts(table: Table, column: int, read: Callable[[str], str]) -> NDArray[Any]:
    """A column of text, in which each distinct cell is read once."""
    cells, spelt = table.columns[column], {}
    for cell in dict.fromkeys(cells):
        try:
            spelt[cell] = read(cell) if unwrap(cell) else None
        except ModelError as error:
            raise table.error(cells.index(cell), column, str(error).removeprefix("visits: ")) from None
    return np.array([spelt[cell] for cell in cells], object if None in spelt.values() else np.str_)


def _keyword(field: str, cell: str) -> str:
    return keyword(field, unwrap(cell))


def _table(model: Model, cell: str) -> str:
    with suppress(ModelError):  # a quote at the start holds a name together, or is a spreadsheet's mark for text
        return table_text(model, cell)
    return table_text(model, unwrap(cell))
