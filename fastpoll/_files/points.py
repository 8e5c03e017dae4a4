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
from fastpoll._files.cells import EMPTY_CELL, CellError, NumberReader, unwrap
from fastpoll._files.sheets import Header, read_columns, read_sheet
from fastpoll._files.text import ENCODING_REMEDY, naming_file
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import DISCIPLINES
from fastpoll._model.paths.parameters import is_path, is_textual, resolve, spell
from fastpoll._model.paths.tables import table_text
from fastpoll._model.validation.words import Vocabulary, show

_NUMBERS = re.compile(r"[\d\s.,;|eE%+-]*")
REMARKS = Vocabulary(  # headings of columns that are for people; any other might be a misspelt path
    *("case", "comment", "comments", "description", "id", "index", "label", "name"),
    *("note", "notes", "point", "remark", "remarks", "run", "scenario"),
)


def read_points(
    path: str | os.PathLike[str], model: Model, encoding: str | None = None
) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    """A column for each parameter path in the header, spelt as the network spells it: floats, or else text. And the
    columns that are for people, as text.

    Whether the numbers make a valid network is left to the sweep, which judges each point by itself.
    """
    with naming_file(path):
        sheet = read_sheet(path, encoding, partial(is_path, model), model.names)
        header = sheet.header
        if header is None:
            raise ModelError("there is no header. Start with a row of parameter paths, such as 'load'.")
        paths = _paths(header, model, sheet.guessed)
        lines, columns = read_columns(sheet.text, header, starts_with_data=0 in paths)
        for k, cells in enumerate(columns):
            if not header.cells[k]:
                _require_unused(cells, k, lines)
        textual = {k for k, name in paths.items() if is_textual(resolve(model, name)[0])}
        numbers = NumberReader((columns[k] for k in paths if k not in textual), header.delimiter)
        points = {}
        for k, name in paths.items():
            try:
                read_text_cell = partial(_table, model) if name == "visits" else _discipline
                points[name] = _texts(columns[k], read_text_cell) if k in textual else numbers.read(columns[k])
            except CellError as error:
                raise ModelError(f"line {lines[error.row]}, column {name!r}: {error}") from None
        return points, _remarks(header, columns)


def _remarks(header: Header, columns: list[list[str]]) -> dict[str, NDArray[Any]]:
    """Under their headings. Of two with the same heading, the first is kept."""
    found: dict[str, NDArray[Any]] = {}
    for heading, cells in zip(header.cells, columns, strict=True):
        if REMARKS.find(heading) and heading not in found:
            found[heading] = np.array([unwrap(cell) for cell in cells], object)
    return found


def _paths(header: Header, model: Model, guessed: bool) -> dict[int, str]:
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
                doubt = f" The file is not UTF-8. {ENCODING_REMEDY}" if guessed and not cell.isascii() else ""
                raise ModelError(f"{place}: {error}{doubt}") from None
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


def _texts(cells: list[str], read: Callable[[str], str]) -> NDArray[np.str_]:
    """A column of text, in which each distinct cell is read once."""
    spelt = {}
    for cell in dict.fromkeys(cells):
        try:
            spelt[cell] = read(cell)
        except ModelError as error:
            raise CellError(str(error).removeprefix("visits: "), cells.index(cell)) from None
    return np.array([spelt[cell] for cell in cells], np.str_)


def _discipline(cell: str) -> str:
    if found := DISCIPLINES.find(unwrap(cell)):
        return found
    raise ModelError(f"{show(cell)} is not a discipline. {DISCIPLINES.remedy(unwrap(cell), 'discipline')}")


def _table(model: Model, cell: str) -> str:
    if not unwrap(cell):
        raise ModelError(EMPTY_CELL)
    with suppress(ModelError):  # a quote at the start holds a name together, or is a spreadsheet's mark for text
        return table_text(model, cell)
    return table_text(model, unwrap(cell))
