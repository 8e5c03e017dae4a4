"""Samples that a model file keeps in another file: `{ type = "discrete", file = "weld.csv", column = "min" }`."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._files.cells import CellError, NumberReader, unwrap
from fastpoll._files.sheets import Header, Sheet, read_columns, read_sheet
from fastpoll._files.text import ENCODING_REMEDY, naming_file
from fastpoll._model.description import tables_in
from fastpoll._model.distributions import Discrete
from fastpoll._model.distributions.forms import is_table_of
from fastpoll._model.validation import limits
from fastpoll._model.validation.names import name_in_table
from fastpoll._model.validation.values import magnitude, magnitudes
from fastpoll._model.validation.words import Vocabulary, fold, inside, show, suggest

_KEYS = Vocabulary("type", "file", "column", "sheet")
_FOOT = 20  # the last rows, among which a spreadsheet may have its totals
_SUMMARIES = frozenset(["total", "grand total", "sum", "average", "avg", "mean", "median", "count", "std", "stdev"])


def fill_in_samples(description: object, folder: Path, encoding: str | None) -> None:
    """Replace each reference to a file of samples by the samples. A relative name starts from `folder`."""
    read = cache(read_samples)
    tables: list[tuple[str, Any]] = list(tables_in(description, "", limits.NESTING))
    for place, table in tables:
        if is_table_of(Discrete, table) and any(_KEYS.find(key) == "file" for key in table):
            try:
                file, column, sheet = _reference(table)
                values = read(folder / Path(file).expanduser(), column, sheet, encoding)
            except ModelError as error:
                raise inside(place.removeprefix("."), error) from None
            except RuntimeError:
                raise ModelError(f"{place[1:]}.file: no home folder is known for {show(file)}. Write it out.") from None
            table.clear()
            table.update(type="discrete", values=values)


def _reference(table: dict[str, Any]) -> tuple[str, str, str | None]:
    keys = {key: name_in_table(value) for key, value in _KEYS.table(table, ("column",)).items()}
    for key, value in keys.items():
        if not isinstance(value, str) or not value.strip():
            raise ModelError(f"{key}: {show(value)} is not a name. Give the {key}'s name, in quotes.")
    return keys["file"], keys["column"], keys.get("sheet")


def read_samples(path: Path, column: str, title: str | None, encoding: str | None) -> NDArray[np.float64]:
    """The numbers under a heading, without the empty cells."""
    with naming_file(f"file: {path}"):
        sheet = read_sheet(path, encoding, lambda heading: fold(heading) == fold(column), [column], title)
        header, position = _find_column(sheet, column)
        lines, columns = read_columns(sheet.text, header, starts_with_data=position == 0)
        rows = [k for k, cell in enumerate(columns[position]) if unwrap(cell)]
        limits.require_at_most(len(rows), limits.SAMPLES, f"column {column!r}", "samples", "Use fewer.")
        if not rows:
            raise ModelError(f"column {column!r}: there are no numbers below the heading. Add the samples there.")
        for cells in columns[:position]:
            for k in (k for k in rows[-_FOOT:] if fold(cells[k]).rstrip(" :") in _SUMMARIES):
                raise ModelError(f"line {lines[k]}: the row {show(cells[k])} is a summary, not a sample. Remove it.")
        cells = [columns[position][k] for k in rows]
        try:
            values = NumberReader([cells], header.delimiter).read(cells)
        except CellError as error:
            raise ModelError(f"line {lines[rows[error.row]]}, column {column!r}: {error}") from None
        for extreme in values.argmin(), values.argmax():
            magnitude(values[extreme], f"line {lines[rows[extreme]]}, column {column!r}")
        return magnitudes(values, f"column {column!r}", limits.SAMPLES)


def _find_column(sheet: Sheet, column: str) -> tuple[Header, int]:
    header = sheet.header
    if header is None:
        raise ModelError(f"there is no header. Put the heading {show(column)} above the samples.")
    found = [k for k, heading in enumerate(header.cells) if fold(heading) == fold(column)]
    if not found:
        doubt = f" The file is not UTF-8. {ENCODING_REMEDY}" if sheet.guessed and not column.isascii() else ""
        remedy = suggest(column, filter(None, header.cells))
        raise ModelError(f"line {header.line}: no column has the heading {show(column)}. {remedy}{doubt}")
    if len(found) > 1:
        raise ModelError(
            f"line {header.line}: columns {found[0] + 1} and {found[1] + 1} both have the heading {show(column)}. "
            "Rename one."
        )
    return header, found[0]
