"""A table with a header, from a CSV file as spreadsheets export it, or from a workbook."""

import csv
import io
import os
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from fastpoll._errors import ModelError
from fastpoll._files.cells import looks_numeric, unwrap
from fastpoll._files.text import decode, read_bytes
from fastpoll._files.workbooks import is_workbook, sheets_as_csv
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import show

IsWanted = Callable[[str], bool]  # whether a heading is one that the caller looks for
_DELIMITERS = "\t,;| "
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z#]{2}|N/A)")  # but not a spreadsheet's #DIV/0!, #N/A or ####
_HEADER_ROWS = 50  # how far down the header is looked for
_HEAD = 4_000_000  # characters, which hold that many rows of the widest table


class Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A table as CSV text. It is `guessed` if it is in a code page that nobody named."""

    text: str
    header: Header | None
    guessed: bool = False


def read_sheet(
    path: str | os.PathLike[str],
    encoding: str | None,
    is_wanted: IsWanted,
    names: Iterable[str],
    title: str | None = None,
) -> Sheet:
    """The table in a file. Of a workbook, it is the sheet with that `title`, or else the one with a wanted heading.

    `names` that the headings may hold help to tell a text file's code page.
    """
    data = read_bytes(path, limits.POINTS_BYTES)
    if not is_workbook(data):
        if title is not None:
            raise ModelError(f"the sheet {show(title)} is asked for, but this is not a workbook. Remove the key sheet.")
        text, guessed = decode(data, encoding, names)
        return Sheet(text, _find_header(text, is_wanted, _DELIMITERS), guessed)
    sheets = {
        name: Sheet(text, _find_header(text, is_wanted, ",")) for name, text in sheets_as_csv(data, title).items()
    }
    filled = {name: sheet.header for name, sheet in sheets.items() if sheet.header}
    fitting = [name for name, header in filled.items() if any(map(is_wanted, header.cells))]
    if len(fitting) > 1:
        raise ModelError(
            f"the sheets {show(fitting)[1:-1]} all have such a table. Hide or remove all but one; "
            "for samples, you can name one with the key sheet instead."
        )
    return next((sheets[name] for name in (*fitting, *filled)), Sheet("", None))


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num}: this is not valid CSV ({error}). Check the quotes.") from None


def _find_header(text: str, is_wanted: IsWanted, delimiters: str) -> Header | None:
    """The row and the delimiter that give the most wanted headings, or else the last row above the numbers."""
    declared = _DECLARED.match(text) if len(delimiters) > 1 else None
    best: tuple[tuple[int, ...], Header] | None = None
    for delimiter in declared[1] if declared and declared[1] != '"' else delimiters:
        rows = []
        with suppress(ModelError):  # a wrong delimiter may misread the quotes
            for line, cells in islice(_records(text[:_HEAD], delimiter), _HEADER_ROWS):
                rows.append(Header(delimiter, line, _headings(cells, delimiter, is_wanted)))
        numeric = [any(map(looks_numeric, row.cells)) for row in rows]
        for k, row in enumerate(rows):
            filled = [cell for cell in row.cells if cell]
            found = sum(map(is_wanted, filled))
            if delimiter == " " and not declared and (found < len(filled) or len(filled) == 1):
                continue  # a title that mentions a heading is not a header, and a lone column's cells may hold spaces
            leads = not numeric[k] and numeric[k + 1 : k + 2] == [True]
            score = (
                found,
                leads,
                found > 0 and found == len(filled),
                len(row.cells) if found or leads or k == 0 else 0,
            )
            if best is None or score > best[0]:
                best = score, row
    return None if best is None else best[1]


def _headings(cells: list[str], delimiter: str, is_wanted: IsWanted) -> list[str]:
    """A row's cells as headings, without the `#` that NumPy writes in front of them."""
    first, *rest = map(unwrap, cells)
    if first == "#" and delimiter == " ":
        return rest
    return [first if is_wanted(first) else first.lstrip("# "), *rest]


def read_columns(text: str, header: Header, *, starts_with_data: bool) -> tuple[Sequence[int], list[list[str]]]:
    """The line number of each row below the header, and the cells of each column."""
    width, lines = len(header.cells), array("q")
    flat: list[str] = []
    for line, cells in _records(text, header.delimiter):
        if line <= header.line:
            continue
        if _COMMENT.match(cells[0]) and (starts_with_data or not "".join(cells[1:]).strip()):
            continue  # in a column of labels, "#1" starts a row
        if cells[0].strip() == header.cells[0] and [unwrap(cell) for cell in cells] == header.cells:
            continue  # files that were joined repeat the header
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise ModelError(
                    f"line {line}: {show(cells)} has {len(cells)} cells, but the header has {width}. Remove the rest; "
                    "if numbers have decimal commas, separate the cells with semicolons."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        flat += cells
        lines.append(line)
        if len(lines) > limits.POINTS:
            limits.require_at_most(len(lines), limits.POINTS, f"line {line}", "rows", "Split the file.")
    if not lines:
        raise ModelError(f"line {header.line}: there are no rows below the header. Add the values there.")
    return lines, [flat[k::width] for k in range(width)]
