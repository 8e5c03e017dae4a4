"""Checks for cells that read well as values, but are not the values that were meant."""

import re
from collections.abc import Sequence

from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import looks_numeric
from fastpoll._files.tables.layout import Area
from fastpoll._files.tables.table import Table
from fastpoll._files.tables.workbooks import NOT_CALCULATED, Worksheet
from fastpoll._model.validation.words import fold, show

_CALCULATE = "Open the workbook in a spreadsheet program, have it recalculate, and save it."
_ZERO = re.compile(r"[+0.:%]+")
_WHOLE = re.compile(r"[+-]?\d+")
_FOR_TEXT = re.compile(r"$|not[aei]|[ck]omm?ent|remar|(?:be|an|op)merk|observa|descri|uwag|pozn|примеч|коммент")


def require_single_headings(table: Table, numeric: Sequence[int], merged: list[Area]) -> None:
    """Refuse a heading that spans several columns of numbers, or has a sub-heading that would pass for a value."""
    header = table.header
    in_header = [x for x in merged if header.line in x.lines]
    # A merged heading has cells below it, which a box of notes beside the table has not.
    headings = [x for x in in_header if any(any(cells) for cells in table.columns[x.columns[0] :][:1])]
    last_line = max((x.lines[-1] for x in headings), default=header.line)
    for k in numeric if table.lines else ():
        spanned = [j for x in in_header if k in x.columns for j in x.columns[1:] if j < len(header.cells)]
        is_wide = any(any(map(looks_numeric, table.columns[j])) for j in spanned)
        is_deep = table.lines[0] <= last_line and looks_numeric(table.columns[k][0])
        if is_wide or is_deep or _has_sub_headings(table, k):
            raise ModelError(
                f"line {header.line}: the heading {show(header.cells[k])} spans several columns, or has a sub-heading "
                f"in line {table.lines[0]}. Give each column a heading of its own, in one row, with no merged cells."
            )


def _has_sub_headings(table: Table, k: int) -> bool:
    """Where merges are lost, as in CSV, the next heading is empty, and the row of sub-headings alone has no label."""
    if table.header.cells[k + 1 : k + 2] != [""] or len(table.lines) == 1:
        return False
    if not all(looks_numeric(cells[0]) for cells in table.columns[k : k + 2]):
        return False
    return any(not cells[0].strip() and all(map(str.strip, cells[1:])) for cells in table.columns[:k])


def require_calculated(table: Table, used: Sequence[int], sheet: Worksheet) -> None:
    """A program that writes formulas saves no results with them, or saves 0 and asks for a calculation."""
    for k in used:
        formulas, cells, layout = sheet.formulas.get(k, {}), table.columns[k], sheet.layout
        rows = [row for row, line in enumerate(table.lines) if line in formulas]
        zeros = [row for row in rows if _ZERO.fullmatch(cells[row])]
        if NOT_CALCULATED in cells:
            raise table.error(cells.index(NOT_CALCULATED), k, f"this formula was never calculated. {_CALCULATE}")
        if zeros and layout.asks_calculation and all(_ZERO.fullmatch(cells[row] or "0") for row in rows):
            reason = "the workbook asks to be calculated, and the formulas here have only the placeholder 0."
            raise table.error(zeros[0], k, f"{reason} {_CALCULATE}")
        all_zero = len(zeros) == len(table.lines) > 1
        if stale := zeros if layout.asks_calculation or all_zero else rows if layout.may_be_stale else []:
            table.warn(
                f"{table.place(stale[0], k)}: the formula's saved result, {cells[stale[0]]}, may be out of date, "
                f"because the workbook seems not to have been calculated. {_CALCULATE}"
            )


def warn_of_hidden_rows(table: Table, used: Sequence[int], hidden: set[int]) -> None:
    rows = [row for row, line in enumerate(table.lines) if line in hidden]
    if rows := [row for row in rows if any(table.columns[k][row].strip() for k in used)]:
        table.warn(
            f"{table.places(rows)}: hidden or filtered out, but read like the other rows. "
            "Show all rows, or copy the visible ones to a sheet of their own."
        )


def warn_of_split_numbers(table: Table, numeric: Sequence[int], used: Sequence[int]) -> None:
    """Between commas, `4,5` is two cells. If the row had a cell to spare, the 5 lands unnoticed in the next column."""
    for k in numeric if table.header.delimiter == "," else ():
        if k + 1 < len(table.columns) and k + 1 not in used and (rows := _split_rows(table, k)):
            typed = ",".join(cells[rows[0]] for cells in table.columns[: k + 2])
            table.warn(
                f"{table.place(rows[0], k)}: this is read as {table.columns[k][rows[0]]}, but in {show(typed)} a "
                "decimal comma may have split a number into two cells. If so, separate the cells with semicolons. "
                "If not, write this number with a decimal point."
            )


def _split_rows(table: Table, k: int) -> list[int]:
    """The rows that have a number after column `k`, if a split explains each, and that column seems not meant for it.

    Whole numbers in two columns are common, so there has to be a further sign: the column is for text, the rows differ
    in length, or the numbers are the ends of halves and quarters.
    """
    columns, following = table.columns, table.columns[k + 1]
    numbers = {cell for cell in set(following) if cell[:1].isdecimal() and _WHOLE.fullmatch(cell.replace(".", "", 1))}
    rows = []
    for row, cell in enumerate(following):
        if cell in numbers:
            if not any(columns[j + 1][row].isdecimal() and _WHOLE.fullmatch(columns[j][row]) for j in range(k, -1, -1)):
                return []
            if not _WHOLE.fullmatch(columns[k][row]) and looks_numeric(columns[k][row]):
                return []
            rows.append(row)
    if not rows:
        return []
    has_text = any(cell.strip() and not looks_numeric(cell) for cell in set(following) - numbers)
    is_ragged = any(length != len(columns) for length in table.lengths)
    are_quarters = k + 2 == len(columns) and numbers <= {"5", "25", "50", "75"} and not numbers.isdisjoint({"25", "75"})
    is_for_text = _FOR_TEXT.match(fold(table.header.cells[k + 1]))
    return rows if has_text or is_ragged or are_quarters or is_for_text else []
