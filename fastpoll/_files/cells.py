"""Numbers as spreadsheets write them: decimal commas, grouped thousands and percentages."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError
from fastpoll._model.validation.words import fold, show

EMPTY_CELL = "the cell is empty. Give it a value, or remove the row."
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # the mark may be decimal, or may group thousands
_PLAIN = re.compile(r"[+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:e[+-]?\d++)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?")


class CellError(ModelError):
    """A cell is not a number. `row` counts within its column."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class NumberReader:
    """Reads the columns of one file. Its unambiguous numbers say what a cell such as `1,234` means."""

    def __init__(self, columns: Iterable[Sequence[str]], delimiter: str) -> None:
        self._columns, self._delimiter = list(columns), delimiter

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = set()
        for cells in self._columns:
            for mark in ".,":
                if mark not in marks and any(mark in cell and _decimal_mark(_bare(cell)) == mark for cell in cells):
                    marks.add(mark)
        return marks

    def _is_decimal(self, mark: str) -> bool | None:
        """Whether the mark in `1,234` or `1.234` is decimal; None if the file does not tell."""
        marks, usual = self._decimal_marks, {",": ".", ";": ","}.get(self._delimiter)
        if marks == {mark} or (not marks and mark == "." and usual != ","):
            return True
        return False if len(marks) == 1 and mark != usual else None

    def read(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """A column as finite numbers."""
        joined = "\n".join(cells)
        if all(self._is_decimal(mark) for mark in ".," if mark in joined):
            try:
                plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
                values = np.fromiter(map(float, plain), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass  # the loop below reads the rarer forms, and finds the row at fault
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = self._number(cell)
            except ModelError as error:
                raise CellError(str(error), row) from None
        return values

    def _number(self, cell: str) -> float:
        text = _bare(cell)
        if _EITHER.fullmatch(text):
            decimal, whole = self._is_decimal(text[-4]), text[:-4] + text[-3:]
            if decimal is None:
                raise ModelError(
                    f"{show(cell)} is ambiguous, because {text[-4]!r} may be a decimal mark or may group thousands. "
                    f"Write {text}0 or {whole}."
                )
            text = text if decimal else whole
        elif grouped := _GROUPED.fullmatch(text):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or ''}"
        if not text:
            raise ModelError(EMPTY_CELL)
        if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            raise ModelError(f"{show(cell)} is not a finite number. Give a plain number, such as 0.5.")
        return float(f"{value / 100:.15g}") if "%" in fold(cell) else value


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number in some reading."""
    return bool(_PLAIN.fullmatch(text := _bare(cell)) or _GROUPED.fullmatch(text))


def unwrap(cell: str) -> str:
    """A cell without the spaces around it, or the marks by which a spreadsheet keeps it as text."""
    cell = cell.strip().strip("\u200b\u200e\u200f\ufeff")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def _bare(cell: str) -> str:
    return fold(unwrap(cell)).replace("−", "-").removesuffix("%").rstrip()


def _decimal_mark(text: str) -> str | None:
    if _EITHER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped[3] or {".": ",", ",": "."}.get(grouped[2])
    return ("," if "," in text else ".") if _PLAIN.fullmatch(text) else None
