"""The totals that a workbook itself shows to be totals: a table's totals row, and formulas over a column."""

import re
from collections.abc import Sequence
from itertools import groupby

from fastpoll._files.tables.layout import Area, area
from fastpoll._files.tables.table import Table
from fastpoll._files.tables.workbooks import Worksheet
from fastpoll._model.validation.words import fold

_TEXT = re.compile(r'"[^"]*"')
_CELL = r"\$?[A-Z]{1,3}\$?\d+"
_REFERENCE = re.compile(rf"(?<![\w.$])(?:('(?:[^']|'')+'|[\w.]+)!)?({_CELL}(?::{_CELL})?)(?![\w(\[])")
_RUNNING = re.compile(r"\$\d+:\$?[A-Z]+\d")  # as in B$2:B7, a range that grows as its formula is filled down
_COLUMN_NAME = re.compile(r"\[([^\[\]]+)\]")  # as in Table1[minutes]
_SUM_OR_COUNT = re.compile(r"=(?:SUM|SUBTOTAL|COUNTA?)\([^()]*\)", re.IGNORECASE)
_THIS_ROW = re.compile(r"\[@|\[#This Row\]", re.IGNORECASE)


def without_totals(table: Table, numeric: Sequence[int], sheet: Worksheet, *, are_samples: bool) -> Table:
    """The table without the rows that summarise its numeric columns.

    A formula other than a sum or a count may be meant as a value: an average in place of a lost sample, or the centre
    of a design. It stays, with a warning, unless it is next to a sum or a count, or is at either end of the samples.
    """
    declared = {line for x in sheet.layout.totals if any(k in x.columns for k in numeric) for line in x.lines}
    table = table.only([row for row, line in enumerate(table.lines) if line not in declared])
    over = {k: _summarising_lines(sheet, k, table.header.cells[k]) for k in numeric}
    if not any(over.values()):
        return table

    def formulas(row: int) -> list[str]:
        """The row's summarising formulas, if all its numbers are such."""
        line, filled = table.lines[row], [k for k in numeric if table.columns[k][row].strip()]
        return [sheet.formulas[k][line] for k in filled] if all(line in over[k] for k in filled) else []

    rows = [row for row in range(len(table.lines)) if any(table.columns[k][row].strip() for k in numeric)]
    left_out: set[int] = set()
    for is_summary, group in groupby(rows, lambda row: bool(formulas(row))):
        block = list(group)
        if not is_summary or block == rows:
            continue
        has_sum = any(_SUM_OR_COUNT.fullmatch(formula) for row in block for formula in formulas(row))
        is_at_end = block[0] == rows[0] or block[-1] == rows[-1]
        if has_sum or (is_at_end and are_samples):
            left_out.update(block)
        if not (has_sum and is_at_end):
            fate = "left out" if block[0] in left_out else "read as a value"
            table.warn(
                f"{table.places(block)}: a formula that summarises other rows is {fate}. "
                "Remove it if it is no value, and otherwise replace it by its result."
            )
    return table.only([row for row in range(len(table.lines)) if row not in left_out])


def _summarising_lines(sheet: Worksheet, column: int, heading: str) -> set[int]:
    found: set[int] = set()
    for line, formula in sheet.formulas.get(column, {}).items():
        formula = _TEXT.sub("", formula)
        areas = [
            area(cells)
            for title, cells in _REFERENCE.findall(formula)
            if title.strip("'").replace("''", "'") in ("", sheet.title) and not _RUNNING.search(cells)
        ]
        names_column = fold(heading) in map(fold, _COLUMN_NAME.findall(formula))
        if _THIS_ROW.search(formula):
            continue
        if names_column or _summarises(formula, areas, line, column, found):
            found.add(line)
    return found


def _summarises(formula: str, areas: list[Area], line: int, column: int, totals: set[int]) -> bool:
    """Whether a formula takes several cells of its own column, or another total, or counts the rows above."""
    own = [x.lines for x in areas if column in x.columns and line not in x.lines]
    if any(len(lines) > 1 for lines in own):
        return True
    if any(line in x.lines for x in areas):
        return False  # it computes a value from its own row
    is_sum = len(set(own)) > 1 and not re.search(r"[-*^$]", formula)  # =2*B3-B2 and =B3+$B$2 continue a series
    is_count = formula.upper().startswith(("=COUNT", "=ROWS")) and any(x.lines.stop <= line for x in areas)
    return is_sum or is_count or any(lines.start in totals for lines in own)
