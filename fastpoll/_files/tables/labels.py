"""How far the other cells of a row set it off from the rows of values, as the label of a total does."""

import math
from collections import Counter
from collections.abc import Sequence

from fastpoll._files.tables.table import Table
from fastpoll._model.validation.words import fold

FOOT = 20  # the last rows, among which a spreadsheet may have its totals
_NEIGHBOURS = 50  # the rows that a row is compared with
# Rough chances that a true sample has a label of another form than all the others, or alone has none.
_OTHER_FORM, _NO_LABEL = 0.002, 0.02
_CODE = 2  # characters. Longer labels may be names, which are equally long only by chance
_TOTALS = frozenset(["total", "grand total", "sum"])
_SUMMARIES = _TOTALS | {"average", "avg", "mean", "median", "count", "std", "stdev"}
_EXTREMES = frozenset(["min", "max", "minimum", "maximum"])  # only a sign, since min is also a unit and Max a name


def row_named_as_summary(cells: list[str]) -> int | None:
    """A row at the foot with a label such as `total`, unless the word recurs as a rating such as `average` does."""
    for row in range(len(cells))[-FOOT:]:
        word = _word(cells[row])
        if word in _TOTALS or (word in _SUMMARIES and cells.count(cells[row]) == 1):
            return row
    return None


def names_a_total(table: Table, column: int, row: int) -> bool:
    """Whether another cell of the row says so. A word such as `average` may as well be a rating."""
    return any(_word(cells[row]) in _TOTALS for k, cells in enumerate(table.columns) if k != column)


def chance_of_labels(table: Table, column: int, rows: Sequence[int], body: Sequence[int]) -> float:
    """Roughly, the chance that true samples would all break the pattern of the `body` in one of the other columns."""
    chances = [1.0]
    for cells in table.columns[:column] + table.columns[column + 1 :]:
        usual = Counter(_word(cells[row]) for row in body[-_NEIGHBOURS:])
        each = [_chance(label, usual) for label in {_word(cells[row]) for row in rows}]
        if max(each) < 1:  # new labels tend to come together, so many say less than one of another form
            chances.append(max(math.prod(each), min(*each, _NO_LABEL / 2)))
    return min(chances)


def _word(cell: str) -> str:
    return fold(cell).rstrip(" :")


def _chance(label: str, usual: Counter[str]) -> float:
    if label in usual or usual.total() < 2:
        return 1.0
    if not label:
        return _NO_LABEL
    if label in _SUMMARIES or label.rstrip(".") in _EXTREMES or _has_other_form(label, list(usual)):
        return _OTHER_FORM
    # The chance of a new label is about the share of those that were seen once (Good and Turing's estimate).
    return (list(usual.values()).count(1) + 1) / (usual.total() + 1)


def _has_other_form(label: str, usual: list[str]) -> bool:
    if all(any(map(str.isdigit, cell)) for cell in usual):  # numbers, dates or part numbers
        return not any(map(str.isdigit, label))
    are_codes = len(set(map(len, usual))) == 1 and 0 < len(usual[0]) <= _CODE
    return are_codes and (len(label) > len(usual[0]) + 1 or label.isascii() != usual[0].isascii())
