"""Columns of numbers as people write them: decimal commas, grouped thousands, percentages and durations."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import EITHER, EMPTY_CELL, GROUPED, PLAIN, StoredNumber, bare, decimal_mark, unwrap
from fastpoll._files.tables.table import Table
from fastpoll._model.validation.durations import in_unit, is_duration
from fastpoll._model.validation.quantities import Quantity, from_percent, is_plain_share
from fastpoll._model.validation.values import ambiguous_percentage, stray_underscore
from fastpoll._model.validation.words import fold, show


class NumberReader:
    """Reads the `numeric` columns of a table. Their unambiguous numbers say what a cell such as `1,234` means.

    Durations are converted to `unit`, which the user gives as `unit_option`.
    """

    def __init__(self, table: Table, numeric: Sequence[int], unit: str | None, unit_option: str) -> None:
        self._table, self._numeric, self._unit, self._unit_option = table, numeric, unit, unit_option

    @cached_property
    def _marks(self) -> set[str]:
        return _decimal_marks(self._table.columns[k] for k in self._numeric)

    def only(self, rows: Sequence[int]) -> "NumberReader":
        """For some of the rows. All of them still say what a mark means."""
        reader = NumberReader(self._table.only(rows), self._numeric, self._unit, self._unit_option)
        vars(reader)["_marks"] = self._marks
        return reader

    def read(self, column: int, quantity: Quantity) -> NDArray[np.float64]:
        """A column as finite numbers."""
        cells = self._table.columns[column]
        values = self._plain(cells)
        if values is None:
            values = np.empty(len(cells))
            for row, cell in enumerate(cells):
                try:
                    values[row] = self._number(cell, quantity)
                except ModelError as error:
                    raise self._table.error(row, column, error) from None
            self._warn_of_bare_numbers(column, values)
        return values if self._marks or quantity is Quantity.SHARE else self._with_thousands(column, values)

    def _is_decimal(self, mark: str) -> bool | None:
        """Whether the mark in `1,234` or `1.234` is decimal; None if the file does not tell."""
        marks, usual = self._marks, {",": ".", None: ".", ";": ","}.get(self._table.header.delimiter)
        if marks == {mark} or (not marks and mark == "." and usual != ","):
            return True
        return False if len(marks) == 1 and mark != usual else None

    def _plain(self, cells: list[str]) -> NDArray[np.float64] | None:
        """The quick way, for a column in which Python can read every cell."""
        joined = "\n".join(cells)
        if "_" in joined or not all(self._is_decimal(mark) for mark in ".," if mark in joined):
            return None
        try:
            plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def _number(self, cell: str, quantity: Quantity) -> float:
        text = bare(cell)
        if quantity is Quantity.TIME and is_duration(unwrap(cell)):
            value = in_unit(unwrap(cell), self._unit, self._unit_option)
        else:
            value = float(text) if isinstance(cell, StoredNumber) else self._typed(text, cell)
        if not math.isfinite(value):
            raise ModelError(f"{show(cell)} is not a finite number. Give a plain number, such as 0.5.")
        if "%" not in fold(cell):
            return value
        if not is_plain_share(text, quantity):
            raise ModelError(ambiguous_percentage(str(cell)))
        return float(Decimal(text).scaleb(-2)) if isinstance(cell, StoredNumber) else from_percent(value)

    def _typed(self, text: str, cell: str) -> float:
        """The number in a cell's bare text, or NaN."""
        if EITHER.fullmatch(text):
            decimal, whole = self._is_decimal(text[-4]), text[:-4] + text[-3:]
            if decimal is None:
                raise ModelError(f"{_either(cell)} Write {text}0 or {whole}.")
            text = text if decimal else whole
        elif grouped := GROUPED.fullmatch(text):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or ''}"
        if not text:
            raise ModelError(EMPTY_CELL)
        if "_" in text and PLAIN.fullmatch(text.replace("_", "")):
            raise ModelError(stray_underscore(cell))
        return float(text.replace(",", ".")) if PLAIN.fullmatch(text) else math.nan

    def _with_thousands(self, column: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Where no number of these columns shows its decimal mark, the point in `1.234` was taken for one.

        Two signs can speak against that: the column's other numbers, and decimal commas in the table's other columns.
        Both together settle it, and one gives a warning.
        """
        table, cells = self._table, self._table.columns[column]
        if "." not in "".join(cells):
            return values
        is_dotted = np.array(
            ["." in x and type(x) is not StoredNumber and bool(EITHER.fullmatch(bare(x))) for x in cells]
        )
        if not is_dotted.any():
            return values
        dotted, others = np.abs(values[is_dotted]), np.abs(values[~is_dotted & (values != 0)])
        # On a logarithmic scale, the others are nearer to a thousand times the dotted numbers than to those.
        fits_thousands = len(others) > 0 and np.median(others) > math.sqrt(1000) * np.median(dotted)
        has_commas = _decimal_marks(table.columns) == {","}
        if fits_thousands and has_commas:
            return np.where(is_dotted, np.rint(values * 1000), values)
        # Whoever writes 1.200 for a fraction also writes 45.000, not 45.
        is_padded = len(others) > 0 and any(bare(cells[row]).endswith("0") for row in np.flatnonzero(is_dotted))
        if fits_thousands or has_commas or is_padded:
            row = int(is_dotted.argmax())
            text = bare(cells[row])
            table.warn(
                f"{table.place(row, column)}: {_either(cells[row])} It is read as {values[row]:g}. "
                f"Write {text}0 to confirm that, or else leave out the points, as in {text.replace('.', '')}."
            )
        return values

    def _warn_of_bare_numbers(self, column: int, values: NDArray[np.float64]) -> None:
        """Among durations, a number may be one that lost its format, and spreadsheets count those in days."""
        if self._unit in (None, "days"):
            return
        are_durations = np.array([is_duration(unwrap(cell)) for cell in self._table.columns[column]])
        if are_durations.any() and len(rows := np.flatnonzero(~are_durations & (values != 0))):
            self._table.warn(
                f"{self._table.place(rows[0], column)}: the plain number {values[rows[0]]:g} stands among durations, "
                f"and is read as {self._unit}. Write it as a duration too."
            )


def _either(cell: str) -> str:
    return f"{show(cell)} is ambiguous, because {bare(cell)[-4]!r} may be a decimal mark or may group thousands."


def _decimal_marks(columns: Iterable[Sequence[str]]) -> set[str]:
    marks = set()
    for cells in columns:
        for mark in ".,":
            if mark not in marks and any(mark in cell and decimal_mark(cell) == mark for cell in cells):
                marks.add(mark)
    return marks
