"""The rows of a CSV file. A stray quote joins rows or cells into one cell, and is refused where that loses a value."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import looks_numeric
from fastpoll._files.tables.table import Header, Row
from fastpoll._model.validation.words import show

_REMEDY = 'Remove it, or close it. A quote that belongs to a cell is doubled, in quotes: "6"" pipe".'


def rows_of(text: str, delimiter: str, check: Callable[[range, list[str]], None] | None = None) -> Iterator[Row]:
    """The rows that are not blank, each with its first line. `check` sees the lines and the cells of each."""
    # With one more line, a quote that is still open at the end spans two lines, like any other open quote.
    reader = csv.reader(chain(io.StringIO(text), "\n"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            following = reader.line_num + 1
            if check:
                check(range(line, following), cells)
            if "".join(cells).strip():
                yield line, cells
            line = following
    except csv.Error as error:
        raise ModelError(f"line {line}: this is not valid CSV ({error}). Check the quotes.") from None


class QuoteCheck:
    """Tells a stray quote from a note of several lines, by whether the lines would be rows without it."""

    def __init__(self, text: str, header: Header, delimiter: str, numeric: Sequence[int]) -> None:
        self._text, self._header, self._delimiter, self._numeric = text, header, delimiter, numeric
        mark = re.escape(delimiter)
        self._separator = re.compile(f"{mark} *")
        self._cell = re.compile(rf'(?:^|{mark}) *+(?:"((?:[^"]|"")*+)"(?={mark}|$)|([^{mark}]*))')

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.removesuffix("\n").split("\n")

    def __call__(self, lines: range, cells: list[str]) -> None:
        is_short = len(cells) < len(self._header.cells)
        if (len(lines) == 1 and not is_short) or lines.start < self._header.line or not cells:
            return
        typed = self._lines[lines.start - 1 : lines.stop - 1]
        first = self._split(typed[0])
        if is_short and first.count('"') > 1:
            reason = "joins several cells into one"
        elif len(lines) > 1 and self._hides_values(typed, cells):
            reason = f"is not closed in its row, and joins all up to line {min(lines[-1], len(self._lines))} into one"
        else:
            return
        raise ModelError(f"line {lines.start}: a quote in {show(typed[0])} {reason}. {_REMEDY}")

    def _hides_values(self, typed: list[str], cells: list[str]) -> bool:
        # In valid CSV, a line of a note may start with a number. There, only a line with all the cells counts as a row.
        least = len(cells) if self._is_valid(typed) and len(cells) == len(self._header.cells) else 0
        readings = ((self._split(line), self._split_outside_quotes(line)) for line in typed)
        rows = sum(any(len(x) >= least and self._is_row(x) for x in pair) for pair in readings)
        if self._is_row(cells):
            return rows > 1
        return rows > 0 or any(cell == '"' for k, cell in enumerate(self._split(typed[0])) if k in self._numeric)

    def _is_valid(self, typed: list[str]) -> bool:
        try:
            return bool(list(csv.reader(typed, delimiter=self._delimiter, skipinitialspace=True, strict=True)))
        except csv.Error:
            return False

    def _split(self, line: str) -> list[str]:
        return [cell.strip() for cell in self._separator.split(line.strip(" "))]

    def _split_outside_quotes(self, line: str) -> list[str]:
        return [quoted or plain for quoted, plain in self._cell.findall(line)]

    def _is_row(self, cells: list[str]) -> bool:
        if not self._numeric:
            return len(cells) == len(self._header.cells) and any(cells)
        return any(looks_numeric(cells[k]) for k in self._numeric if k < len(cells))
