"""Rows of results as a table, CSV or JSON."""

import json
import math
import re
import sys
from collections.abc import Callable, Container, Iterable, Sequence
from enum import StrEnum
from typing import Any

from numpy.typing import NDArray

from fastpoll._cli.output.streams import is_terminal, printable
from fastpoll._extras import uninterrupted

Columns = dict[str, NDArray[Any]]

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NEEDS_QUOTES = re.compile(r'[",;\s]')


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def rounded(number: float, digits: int = 6) -> str:
    """A result for reading, to some significant digits."""
    if isinstance(number, int) or number == 0:
        return str(int(number))
    return "-" if math.isnan(number) else f"{number:#.{digits}g}".removesuffix(".")


def print_table(header: Sequence[str], rows: Callable[[], Iterable[Sequence[str]]], left: Container[int]) -> None:
    """Print aligned columns, which are never cut to fit a terminal. `rows` is called twice: to measure and to print."""
    with uninterrupted():
        from rich.cells import cell_len

    def measured(row: Sequence[str]) -> list[tuple[str, int]]:
        cells = [printable(cell, sys.stdout) for cell in row]
        return [(cell, len(cell) if cell.isascii() else cell_len(cell)) for cell in cells]

    def line(row: Sequence[str]) -> str:
        padded = [(cell, " " * (width - size)) for (cell, size), width in zip(measured(row), widths, strict=True)]
        return "  ".join(cell + gap if k in left else gap + cell for k, (cell, gap) in enumerate(padded)).rstrip()

    widths = [size for _, size in measured(header)]
    for row in rows():
        widths = [max(width, size) for width, (_, size) in zip(widths, measured(row), strict=True)]
    if is_terminal(sys.stdout):
        with uninterrupted():
            from rich.console import Console

        Console().out(line(header), style="bold", highlight=False)
    else:
        print(line(header))
    sys.stdout.writelines(line(row) + "\n" for row in rows())


def csv_cell(value: str | float) -> str:
    """A number at full precision, nothing for NaN, or text that a spreadsheet will not run as a formula."""
    if not isinstance(value, str):
        return repr(value) if value == value else ""
    if value.startswith(_FORMULA_STARTS):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def json_record(keys: Iterable[str], values: Iterable[Any]) -> dict[str, Any]:
    """A row as an object. JSON has no NaN and no infinity, so they become null."""
    pairs = zip(keys, values, strict=True)
    return {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in pairs}


def json_text(value: Any, indent: int | None = None) -> str:
    """JSON in ASCII, which is the same text in every encoding of standard output."""
    return json.dumps(value, indent=indent, allow_nan=False)
