"""What the text of one cell may be: a number in some notation, a duration, a comment or a spreadsheet's error."""

import re

from fastpoll._model.validation.durations import is_duration
from fastpoll._model.validation.words import fold

EMPTY_CELL = "the cell is empty. Give it a value, or remove the row."
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # the mark may be decimal, or may group thousands
PLAIN = re.compile(r"[+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:e[+-]?\d++)?")
GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’_])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?")
_ERROR = re.compile(r"#(?:##+$|[¡¿]|[^\W\d]\S*[!?！？]$|[^\W\d]/[^\W\d]\b|error$)", re.IGNORECASE)


class StoredNumber(str):
    """A number that a workbook stores as one. Its point is decimal, and says nothing about the numbers in text."""

    __slots__ = ()


def unwrap(cell: str) -> str:
    """A cell without the spaces around it, or the marks by which a spreadsheet keeps it as text."""
    cell = cell.strip().strip("\u200b\u200e\u200f\ufeff")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def bare(cell: str) -> str:
    """A cell as the patterns of numbers take it, without a percent sign."""
    return fold(unwrap(cell)).replace("−", "-").removesuffix("%").rstrip()


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number or a duration in some reading."""
    return bool(PLAIN.fullmatch(text := bare(cell)) or GROUPED.fullmatch(text)) or is_duration(text)


def decimal_mark(cell: str) -> str | None:
    """The decimal mark of a cell's notation, if the cell alone tells it."""
    if isinstance(cell, StoredNumber) or EITHER.fullmatch(text := bare(cell)):
        return None
    if grouped := GROUPED.fullmatch(text):
        return grouped[3] or {".": ",", ",": "."}.get(grouped[2])
    return ("," if "," in text else ".") if PLAIN.fullmatch(text) else None


def is_comment(cell: str) -> bool:
    """Whether a cell starts a comment. A spreadsheet's errors start with `#` too.

    In every language, those have no space after it, and are in capitals or are one word with a `!` or a `?`:
    `#DIV/0!`, `#NV`, `#Н/Д`, `#¿NOMBRE?`. A column that is too narrow gives `####`.
    """
    if not cell.startswith("#"):
        return False
    text = cell.rstrip()
    in_capitals = text[1:2].isalpha() and text.isupper() and sum(map(str.isupper, text)) > 1
    return not (in_capitals or _ERROR.match(text))
