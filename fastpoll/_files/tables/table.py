"""The cells below a header, as text."""

from collections.abc import Sequence
from typing import NamedTuple

from fastpoll._errors import ModelError, warn_inaccurate

Row = tuple[int, list[str]]  # a line number, which in a workbook is the row's, and the cells
_LINES_SHOWN = 5


class Header(NamedTuple):
    """`delimiter` is None in a workbook."""

    delimiter: str | None
    line: int
    cells: list[str]


class Table(NamedTuple):
    """Each row has a line number, and a `length`: how many cells it had before it was fitted to the header."""

    file: str
    header: Header
    lines: Sequence[int]
    lengths: Sequence[int]
    columns: list[list[str]]

    def only(self, rows: Sequence[int]) -> "Table":
        """The table with some of its rows, in their order."""
        if len(rows) == len(self.lines):
            return self
        return self._replace(
            lines=[self.lines[k] for k in rows],
            lengths=[self.lengths[k] for k in rows],
            columns=[[cells[k] for k in rows] for cells in self.columns],
        )

    def place(self, row: int, column: int) -> str:
        return f"line {self.lines[row]}, column {self.header.cells[column]!r}"

    def places(self, rows: Sequence[int]) -> str:
        """The first few lines of some rows."""
        more = f" and {len(rows) - _LINES_SHOWN:,} more" if len(rows) > _LINES_SHOWN else ""
        shown = ", ".join(str(self.lines[k]) for k in rows[:_LINES_SHOWN])
        return f"{'line' if len(rows) == 1 else 'lines'} {shown}{more}"

    def error(self, row: int, column: int, reason: object) -> ModelError:
        """The refusal of a cell. The file's name is put in front of it further up."""
        return ModelError(f"{self.place(row, column)}: {reason}")

    def warn(self, message: str) -> None:
        warn_inaccurate(f"{self.file}: {message}")
