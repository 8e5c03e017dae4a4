"""A table with a header, from a CSV file as spreadsheets export it, or from a workbook."""

import os
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fastpoll._errors import ModelError
from fastpoll._files.tables import misreadings
from fastpoll._files.tables.cells import is_comment, unwrap
from fastpoll._files.tables.delimited import QuoteCheck, rows_of
from fastpoll._files.tables.formulas import without_totals
from fastpoll._files.tables.headers import IsWanted, header_of_rows, header_of_text
from fastpoll._files.tables.table import Header, Row, Table
from fastpoll._files.tables.workbooks import Worksheet, is_workbook, read_worksheets
from fastpoll._files.text import ENCODING_REMEDY, decode, read_bytes
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import show


class Sheet(NamedTuple):
    """CSV text or a worksheet, and its header. Text is `guessed` if it is in a code page that nobody named."""

    file: str
    contents: str | Worksheet
    header: Header | None
    guessed: bool = False

    def encoding_advice(self, heading: str) -> str:
        """What to add to the refusal of a heading that may have been decoded wrongly."""
        return f" The file is not UTF-8. {ENCODING_REMEDY}" if self.guessed and not heading.isascii() else ""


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
    file, data = os.fspath(path), read_bytes(path, limits.POINTS_BYTES)
    if not is_workbook(data):
        if title is not None:
            raise ModelError(f"the sheet {show(title)} is asked for, but this is not a workbook. Remove the key sheet.")
        text, guessed = decode(data, encoding, names)
        return Sheet(file, text, header_of_text(text, is_wanted), guessed)
    sheets = {x.title: Sheet(file, x, header_of_rows(x.rows, is_wanted)) for x in read_worksheets(data, title)}
    filled = {name: sheet.header for name, sheet in sheets.items() if sheet.header}
    fitting = [name for name, header in filled.items() if any(map(is_wanted, header.cells))]
    if len(fitting) > 1:
        raise ModelError(
            f"the sheets {show(fitting)[1:-1]} all have such a table. Hide or remove all but one; "
            "for samples or switchovers, you can name one with the key sheet instead."
        )
    return next((sheets[name] for name in (*fitting, *filled)), Sheet(file, "", None))


def read_table(
    sheet: Sheet, header: Header, numeric: Sequence[int], textual: Sequence[int] = (), *, are_samples: bool = False
) -> Table:
    """The rows below the header, without a workbook's totals. The caller will read the columns that it names."""
    contents, used = sheet.contents, [*numeric, *textual]
    if isinstance(contents, Worksheet):
        table = _below(header, contents.rows, sheet.file, starts_with_data=0 in used)
        misreadings.require_single_headings(table, numeric, contents.layout.merged)
        table = without_totals(table, numeric, contents, are_samples=are_samples)
        misreadings.require_calculated(table, used, contents)
        misreadings.warn_of_hidden_rows(table, used, contents.layout.hidden)
    else:
        delimiter = header.delimiter or ","
        check = QuoteCheck(contents, header, delimiter, numeric) if '"' in contents else None
        table = _below(header, rows_of(contents, delimiter, check), sheet.file, starts_with_data=0 in used)
        misreadings.require_single_headings(table, numeric, [])
        misreadings.warn_of_split_numbers(table, numeric, used)
    if not table.lines:
        raise ModelError(f"line {header.line}: there are no rows below the header. Add the values there.")
    return table


def _below(header: Header, rows: Iterable[Row], file: str, *, starts_with_data: bool) -> Table:
    width, lines, lengths = len(header.cells), array("q"), array("I")
    flat: list[str] = []
    for line, cells in rows:
        if line <= header.line:
            continue
        if is_comment(cells[0]) and (starts_with_data or not "".join(cells[1:]).strip()):
            continue  # in a column of labels, "#1" starts a row
        if cells[0].strip() == header.cells[0] and [unwrap(cell) for cell in cells] == header.cells:
            continue  # files that were joined repeat the header
        lengths.append(len(cells))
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
    return Table(file, header, lines, lengths, [flat[k::width] for k in range(width)])
