"""Totals and statistics that are plain numbers, found by their values and by how their rows stand out.

A true sample may equal a statistic of the others, follow a blank row or have an odd label. Each of these signs is
given a rough chance of that, and the product of the chances decides.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._files.tables.labels import FOOT, chance_of_labels, names_a_total
from fastpoll._files.tables.table import Table

Values = NDArray[np.float64]
_MOST_DECIMALS = 9  # a value that has more was not rounded
_SUM_ROUNDING = 0.03  # the largest share by which rounding is believed to have moved a sum
_NEIGHBOURS = 200  # the values from which their spacing is judged
_STATISTICS = 10  # that are looked for
_UNLIKELY, _BEYOND_CHANCE = 0.02, 0.001  # below the first, rows are worth a warning; below the second, they are certain
_AFTER_BLANK = 0.03  # the chance that true samples follow the only blank row
_PLAINLY_MARKED = 0.005  # below this chance of its looks, a footer may also hold figures that are not recognised
_LEAST_OUTLIER = 0.1  # a sum is also far above its terms, but a heavy tail gives such samples at least this often


class SummaryRows(NamedTuple):
    """Rows that seem to summarise the others. `what` names their statistics, and `chance` is that of true samples."""

    rows: Sequence[int]
    what: str
    stands_out: bool
    chance: float

    @property
    def is_certain(self) -> bool:
        return self.chance < _BEYOND_CHANCE


class _Match(NamedTuple):
    statistic: str
    chance: float
    is_total: bool = False  # the sum or the mean, which is worth a warning even if it is likely to be chance


def find_summary(table: Table, column: int, values: Values) -> SummaryRows | None:
    """The rows that are likeliest to summarise a column, if any may."""
    footers = (_footer(table, column, values, start) for start in range(max(len(values) - FOOT, 2), len(values)))
    found = [_top_total(table, column, values), _subtotals(table, column, values), *footers]
    return min(filter(None, found), key=lambda summary: summary.chance, default=None)


def _footer(table: Table, column: int, values: Values, start: int) -> SummaryRows | None:
    rows, lines = range(start, len(values)), table.lines
    is_apart = lines[start] - lines[start - 1] > 1 and lines[start - 1] - lines[0] == start - 1
    by_looks = chance_of_labels(table, column, rows, range(start)) * (_AFTER_BLANK if is_apart else 1)
    stands_out = by_looks <= _AFTER_BLANK
    if not stands_out and len(rows) > _STATISTICS:
        return None
    matches = list(_matches(values[:start], values[start:]))
    found = [match for match in matches if match]
    unexplained = len(rows) - len(found)
    chance = by_looks * math.prod(match.chance for match in found) * 2**unexplained
    if {"minimum", "maximum"} <= {match.statistic for match in found}:
        chance /= _STATISTICS / 2  # these two come as a pair
    if by_looks >= _AFTER_BLANK:
        chance *= len(rows) ** 2  # without labels, a longer footer has more ways to match
    what = ", ".join(f"the {match.statistic}" for match in found) or "a summary"
    if stands_out:
        if unexplained <= len(found) and (by_looks < _PLAINLY_MARKED or not unexplained):
            is_suspect = chance < _UNLIKELY or all(match.is_total for match in found)
            return SummaryRows(rows, what, True, chance) if is_suspect else None
        is_suspect = chance < _BEYOND_CHANCE or names_a_total(table, column, start)
        return SummaryRows(rows, what, True, _UNLIKELY) if is_suspect else None
    if unexplained:
        return None
    if chance < _BEYOND_CHANCE and start > 2 and (len(found) > 1 or found[0].statistic == "sum"):
        return SummaryRows(rows, what, False, chance)
    is_suspect = all(match.is_total for match in found) or chance < _UNLIKELY / _STATISTICS
    return SummaryRows(rows, what, False, max(chance, _BEYOND_CHANCE)) if is_suspect else None


def _top_total(table: Table, column: int, values: Values) -> SummaryRows | None:
    """A sum in the first row, where it stays in view."""
    if len(values) < 4 or not _is_sum(values[0], values[1:]):
        return None
    by_looks = chance_of_labels(table, column, [0], range(1, len(values)))
    return SummaryRows([0], "the sum", by_looks <= _AFTER_BLANK, by_looks * _chance_of_sum(values[0], values[1:]))


def _subtotals(table: Table, column: int, values: Values) -> SummaryRows | None:
    """Groups of two or more that each end in their sum, and perhaps the sum of all after them."""
    rows: list[int] = []
    total, count = 0.0, 0
    for row, value in enumerate(values.tolist()):
        if count > 1 and total > 0 and math.isclose(value, total):
            rows.append(row)
            total, count = 0.0, 0
        else:
            total, count = total + value, count + 1
    if len(rows) < 2 or count > 1 or (count == 1 and not math.isclose(total, values[rows].sum())):
        return None
    rows += [len(values) - 1] if count else []
    body = np.delete(np.arange(len(values)), rows)[-_NEIGHBOURS:]
    by_looks = chance_of_labels(table, column, rows[-FOOT:], body.tolist())
    chance = by_looks * math.prod(_chance(values[row], values[body]) for row in rows[-FOOT:])
    return SummaryRows(rows, "subtotals", by_looks <= _AFTER_BLANK, chance)


def _matches(body: Values, footer: Values) -> Iterator[_Match | None]:
    """For each value of the footer, a statistic of the body that it equals as far as it is written, each once."""
    least, most, variance = body.min(), body.max(), body.var(ddof=1)
    statistics = {
        "mean": body.mean(),
        "minimum": least,
        "maximum": most,
        "standard deviation": math.sqrt(variance),
        "median": np.median(body),
        "count": len(body),
        "population's standard deviation": math.sqrt(variance * (1 - 1 / len(body))),
        "variance": variance,
        "range": most - least,
    }
    has_sum = False
    for value in footer.tolist():
        rounding = 10.0 ** -_decimals(value) / 2
        exact = [name for name, x in statistics.items() if math.isclose(value, x)]
        rounded = [name for name, x in statistics.items() if abs(value - x) <= rounding * (1 + 1e-9) and value > 0]
        if not has_sum and _is_sum(value, body):
            has_sum = True
            yield _Match("sum", _chance_of_sum(value, body), True)
        elif exact or rounded:
            del statistics[name := (exact or rounded)[0]]
            chance = max(_chance(value, body), 0 if exact else 2 * rounding / max(most - least, 2 * rounding))
            if name == "mean" and least < most and (exact or chance < _UNLIKELY):
                yield _Match(name, chance, True)
            else:
                yield _Match(name, min(chance * _STATISTICS, 1.0))  # any other statistic would have done as well
        else:
            yield None


def _chance_of_sum(value: float, terms: Values) -> float:
    return _chance(value, terms) * max((terms.max() / value) ** 2, _LEAST_OUTLIER)


def _is_sum(value: float, terms: Values) -> bool:
    """A spreadsheet adds the unrounded terms, so their rounding errors add up like a random walk."""
    total = float(terms.sum())
    if not (value > terms.max() and math.isclose(value, total, rel_tol=_SUM_ROUNDING)):
        return False
    rounding = 10.0 ** -max(map(_decimals, terms[-_NEIGHBOURS:].tolist()))
    return math.isclose(value, total, abs_tol=max(rounding * math.sqrt(len(terms)), 10.0 ** -_decimals(value) / 2))


def _decimals(value: float) -> int:
    return next(
        (k for k in range(_MOST_DECIMALS) if math.isclose(round(value, k), value, rel_tol=1e-13)), _MOST_DECIMALS
    )


def _chance(value: float, others: Values) -> float:
    """Roughly, the chance that a true sample has this value: one over the number of values that it could have."""
    near = others[-_NEIGHBOURS:].tolist()
    steps = [round(x * 10**_MOST_DECIMALS) for x in (value, *near) if abs(x) < 1e200]
    least = min(steps, default=0)
    spacing = math.gcd(*(x - least for x in steps))
    if not spacing:
        return 1.0
    return max(spacing / (max(steps) - least + spacing), (near.count(value) - 1) / len(near))
