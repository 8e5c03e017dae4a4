"""Samples that a model file keeps in another file: `{ type = "discrete", file = "weld.csv", column = "min" }`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import unwrap
from fastpoll._files.tables.labels import row_named_as_summary
from fastpoll._files.tables.numbers import NumberReader
from fastpoll._files.tables.sheets import Sheet, read_sheet, read_table
from fastpoll._files.tables.summaries import find_summary
from fastpoll._files.tables.table import Header, Table
from fastpoll._files.text import naming_file
from fastpoll._model.validation import limits
from fastpoll._model.validation.durations import SECONDS_IN, is_duration
from fastpoll._model.validation.quantities import Quantity
from fastpoll._model.validation.values import magnitude, magnitudes
from fastpoll._model.validation.words import fold, show, suggest


def read_samples(
    path: Path, column: str, title: str | None, unit: str | None, encoding: str | None
) -> NDArray[np.float64]:
    """The numbers under a heading, without the empty cells and the totals."""
    with naming_file(f"file: {path}"):
        sheet = read_sheet(path, encoding, lambda heading: fold(heading) == fold(column), [column], title)
        header, position = _find_column(sheet, column)
        table = read_table(sheet, header, [position], are_samples=True)
        table = table.only([row for row, cell in enumerate(table.columns[position]) if unwrap(cell)])
        limits.require_at_most(len(table.lines), limits.SAMPLES, f"column {column!r}", "samples", "Use fewer.")
        if not table.lines:
            raise ModelError(f"column {column!r}: there are no numbers below the heading. Add the samples there.")
        values = NumberReader(table, [position], unit, "the key unit").read(position, Quantity.TIME)
        for extreme in int(values.argmin()), int(values.argmax()):
            magnitude(values[extreme], table.place(extreme, position))
        values = magnitudes(values, f"column {column!r}", limits.SAMPLES)
        # Durations are rounded to seconds, so only in seconds does it show whether a statistic was rounded too.
        scale = SECONDS_IN[unit] if unit and is_duration(unwrap(table.columns[position][0])) else 1
        return np.delete(values, _summary_rows(table, position, values * scale))


def _summary_rows(table: Table, position: int, values: NDArray[np.float64]) -> list[int]:
    """The rows to leave out. Those that may be true samples stay, with a warning."""
    for cells in table.columns[:position]:
        if (row := row_named_as_summary(cells)) is not None:
            raise ModelError(
                f"line {table.lines[row]}: the row {show(cells[row])} is a summary, not a sample. Remove it."
            )
    summary = find_summary(table, position, values)
    if summary:
        place = f"{table.places(summary.rows)}, column {table.header.cells[position]!r}"
        table.warn(
            f"{place}: left out as {summary.what} of the other rows. Remove what is not a sample; "
            "move a true sample further up, among the others."
            if summary.is_certain
            else f"{place}: this may be {summary.what} of the other rows, but is counted with the samples. "
            "Remove a total or a statistic; move a true sample further up, among the others."
        )
    return list(summary.rows) if summary and summary.is_certain else []


def _find_column(sheet: Sheet, column: str) -> tuple[Header, int]:
    header = sheet.header
    if header is None:
        raise ModelError(f"there is no header. Put the heading {show(column)} above the samples.")
    found = [k for k, heading in enumerate(header.cells) if fold(heading) == fold(column)]
    if not found:
        remedy = suggest(column, filter(None, header.cells)) + sheet.encoding_advice(column)
        raise ModelError(f"line {header.line}: no column has the heading {show(column)}. {remedy}")
    if len(found) > 1:
        raise ModelError(
            f"line {header.line}: columns {found[0] + 1} and {found[1] + 1} both have the heading {show(column)}. "
            "Rename one."
        )
    return header, found[0]
