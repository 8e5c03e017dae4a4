"""The points of a sweep, from a CSV file as spreadsheets export it."""

import csv
import io
import os
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._files.cells import EMPTY_CELL, CellError, NumberReader, looks_numeric, unwrap
from fastpoll._files.text import ENCODING_REMEDY, naming_file, read_text
from fastpoll._model import limits
from fastpoll._model.model import Model
from fastpoll._model.paths import is_path, is_textual, resolve, spell
from fastpoll._model.queue import DISCIPLINES
from fastpoll._model.tables import table_text
from fastpoll._model.words import Vocabulary, show

_DELIMITERS = "\t,;| "
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z#]{2}|N/A)")  # but not a spreadsheet's #DIV/0!, #N/A or ####
_NUMBERS = re.compile(r"[\d\s.,;|eE%+-]*")
_REMARKS = Vocabulary(  # headings of columns that are for people; any other might be a misspelt path
    *("case", "comment", "comments", "description", "id", "index", "label", "name"),
    *("note", "notes", "point", "remark", "remarks", "run", "scenario"),
)
_HEADER_ROWS = 50  # how far down the header is looked for
_HEAD = 4_000_000


class _Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]


def read_points(path: str | os.PathLike[str], model: Model, encoding: str | None = None) -> dict[str, NDArray[Any]]:
    """A column for each parameter path in the header, spelt as the network spells it: floats, or else text.

    Whether the numbers make a valid network is left to the sweep, which judges each point by itself.
    """
    with naming_file(path):
        text, guessed = read_text(path, encoding, limits.POINTS_BYTES, model.names)
        header = _find_header(text, model)
        paths = _paths(header, model, guessed)
        lines, columns = _body(text, header, starts_with_path=0 in paths)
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
        return points


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num}: this is not valid CSV ({error}). Check the quotes.") from None


def _find_header(text: str, model: Model) -> _Header:
    """The row and the delimiter that give the most paths, or else the last row above the numbers."""
    declared = _DECLARED.match(text)
    best: tuple[tuple[int, ...], _Header] | None = None
    for delimiter in declared[1] if declared and declared[1] != '"' else _DELIMITERS:
        rows = []
        with suppress(ModelError):  # a wrong delimiter may misread the quotes
            for line, cells in islice(_records(text[:_HEAD], delimiter), _HEADER_ROWS):
                rows.append(_Header(delimiter, line, _headings(cells, delimiter, model)))
        numeric = [any(map(looks_numeric, row.cells)) for row in rows]
        for k, row in enumerate(rows):
            filled = [cell for cell in row.cells if cell]
            found = sum(is_path(model, cell) for cell in filled)
            if delimiter == " " and not declared and (found < len(filled) or len(filled) == 1):
                continue  # a title that mentions a path is not a header, and the cells of a lone column may hold spaces
            leads = not numeric[k] and numeric[k + 1 : k + 2] == [True]
            score = (found, leads, found > 0 and found == len(filled), len(row.cells) if found or leads else 0)
            if best is None or score > best[0]:
                best = score, row
    if best is None:
        raise ModelError("there is no header. Start with a row of parameter paths, such as 'load'.")
    return best[1]


def _headings(cells: list[str], delimiter: str, model: Model) -> list[str]:
    """A row's cells as headings, without the `#` that NumPy writes in front of them."""
    first, *rest = map(unwrap, cells)
    if first == "#" and delimiter == " ":
        return rest
    return [first if is_path(model, first) else first.lstrip("# "), *rest]


def _paths(header: _Header, model: Model, guessed: bool) -> dict[int, str]:
    """The path of each column that has a heading."""
    if _NUMBERS.fullmatch("".join(header.cells)):
        raise ModelError(f"line {header.line}: there is no header. Start with a row of paths, such as 'load'.")
    columns: dict[str, int] = {}
    for k, cell in enumerate(header.cells):
        if cell and not _REMARKS.find(cell):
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


def _body(text: str, header: _Header, *, starts_with_path: bool) -> tuple[Sequence[int], list[list[str]]]:
    """The line number of each point, and the cells of each column."""
    width, lines = len(header.cells), array("q")
    flat: list[str] = []
    for line, cells in _records(text, header.delimiter):
        if line <= header.line:
            continue
        if _COMMENT.match(cells[0]) and (starts_with_path or not "".join(cells[1:]).strip()):
            continue  # in a column of labels, "#1" starts a point
        if cells[0].strip() == header.cells[0] and [unwrap(cell) for cell in cells] == header.cells:
            continue  # files that were joined repeat the header
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise ModelError(
                    f"line {line}: {show(cells)} has {len(cells)} cells, but the header has {width}. Remove the rest; "
                    "if numbers have decimal commas, separate the cells with semicolons."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        flat += cells
        lines.append(line)
        if len(lines) > limits.POINTS:
            limits.require_at_most(len(lines), limits.POINTS, f"line {line}", "points", "Split the file.")
    if not lines:
        raise ModelError(f"line {header.line}: there are no rows below the header. Add a row for each point.")
    return lines, [flat[k::width] for k in range(width)]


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
            raise CellError(str(error), cells.index(cell)) from None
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
