"""Rows of results as an .xlsx workbook."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fastpoll._extras import uninterrupted

MOST_ROWS = 2**20 - 1  # of a sheet, below its header
_WIDTHS = 12, 60  # of a column, in letters


def write_workbook(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Numbers are numbers, NaN is an empty cell, and text stays text even if it looks like a formula or a number."""
    with uninterrupted():
        from openpyxl import Workbook
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
        from openpyxl.styles import Font
        from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    for k, heading in enumerate(header, 1):
        sheet.column_dimensions[get_column_letter(k)].width = min(max(len(heading) + 2, _WIDTHS[0]), _WIDTHS[1])

    def cell(value: str | float) -> Any:
        if value == "" or value != value:
            return None
        if not isinstance(value, str) and math.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)))
        text.data_type, text.quotePrefix = "s", True  # the second keeps it text when someone edits it
        return text

    headings = list(map(cell, header))
    for heading in headings:
        heading.font = Font(bold=True)
    sheet.append(headings)
    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(path)
