"""Which row is the header, and in a CSV file which delimiter it has."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import looks_numeric, unwrap
from fastpoll._files.tables.delimited import rows_of
from fastpoll._files.tables.table import Header, Row

IsWanted = Callable[[str], bool]  # whether a heading is one that the caller looks for
_Scored = tuple[tuple[int, ...], Header]
_DELIMITERS = "\t,;| "
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_HEADER_ROWS = 50  # how far down the header is looked for
_HEAD = 4_000_000  # characters, which hold that many rows of the widest table


def header_of_text(text: str, is_wanted: IsWanted) -> Header | None:
    """The row and the delimiter that give the most wanted headings, or else the last row above the numbers."""
    declared = _DECLARED.match(text)
    delimiters = declared[1] if declared and declared[1] != '"' else _DELIMITERS
    return _best(
        chain.from_iterable(
            _scored(rows_of(text[:_HEAD], mark), mark, is_wanted, only_wanted=mark == " " and not declared)
            for mark in delimiters
        )
    )


def header_of_rows(rows: Iterable[Row], is_wanted: IsWanted) -> Header | None:
    """The same for the rows of a workbook."""
    return _best(_scored(rows, None, is_wanted, only_wanted=False))


def _best(candidates: Iterable[_Scored]) -> Header | None:
    return max(candidates, key=lambda candidate: candidate[0], default=((), None))[1]


def _scored(rows: Iterable[Row], delimiter: str | None, is_wanted: IsWanted, *, only_wanted: bool) -> Iterator[_Scored]:
    headers = []
    with suppress(ModelError):  # a wrong delimiter may misread the quotes
        for line, cells in islice(rows, _HEADER_ROWS):
            headers.append(Header(delimiter, line, _headings(cells, delimiter, is_wanted)))
    numeric = [any(map(looks_numeric, header.cells)) for header in headers]
    for k, header in enumerate(headers):
        filled = [cell for cell in header.cells if cell]
        found = len(wanted := list(filter(is_wanted, filled)))
        if only_wanted and (found < len(filled) or len(filled) == 1):
            continue  # a title that mentions a heading is not a header, and a lone column's cells may hold spaces
        leads = not numeric[k] and numeric[k + 1 : k + 2] == [True]
        width = len(header.cells) if found or leads or k == 0 else 0
        distinct = len(set(wanted))  # where names are numbers, a row of values may repeat them
        yield (distinct, leads, found > 0 and found == len(filled), width), header


def _headings(cells: list[str], delimiter: str | None, is_wanted: IsWanted) -> list[str]:
    """A row's cells as headings, without the `#` that NumPy writes in front of them."""
    first, *rest = map(unwrap, cells)
    if first == "#" and delimiter == " ":
        return rest
    return [first if is_wanted(first) else first.lstrip("# "), *rest]
