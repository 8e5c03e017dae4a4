"""The sheets of an .xlsx workbook, with each cell as the text that one would type for it."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._files.tables.cells import StoredNumber
from fastpoll._files.tables.layout import SheetLayout, read_layout
from fastpoll._files.tables.table import Row
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import fold, show, suggest

NOT_CALCULATED = "#FORMULA!"  # stands for a result that was not saved
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)  # in a number format
_LONGEST_DURATION = timedelta(days=366)  # more in a cell that shows only a time is a date, whose day is not shown


@dataclass(frozen=True)
class Worksheet:
    """The rows that are not blank, and the formulas by column and line."""

    title: str
    rows: list[Row]
    formulas: dict[int, dict[int, str]]
    workbook: bytes

    @cached_property
    def layout(self) -> SheetLayout:
        with _reading(), zipfile.ZipFile(io.BytesIO(self.workbook)) as archive:
            return read_layout(archive, self.title)


def is_workbook(data: bytes) -> bool:
    """Whether a file is a ZIP archive, as a workbook is. Its name is no guide, since files get renamed."""
    return data.startswith(b"PK\x03\x04")


def read_worksheets(data: bytes, title: str | None) -> list[Worksheet]:
    """The sheet with a title, or else all that are not hidden."""
    with uninterrupted():
        import openpyxl

    with _reading():
        _require_small(data)
        typed, saved = (openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (False, True))
        return [_worksheet(typed[name], saved[name], data) for name in _titles(typed.worksheets, title)]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
            yield
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl, in many ways
        raise ModelError(
            f"this is an archive, but not a readable .xlsx workbook ({show(error)}). Save it again as .xlsx or as CSV."
        ) from None


def _require_small(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.require_at_most(size, limits.POINTS_BYTES, "unpacked", "bytes", "Save the one sheet as CSV.")


def _titles(sheets: list[Any], title: str | None) -> list[str]:
    if title is None:
        return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in sheets]
    if found := [name for name in titles if fold(name) == fold(title)]:
        return found
    raise ModelError(f"there is no sheet {show(title)}. {suggest(title, titles)}")


def _worksheet(typed: Any, saved: Any, data: bytes) -> Worksheet:
    """A sheet's cells, with the result that was saved for each formula."""
    typed.reset_dimensions()  # some programs record a wrong size, which would cut the sheet short
    saved.reset_dimensions()
    results: Iterator[Any] = enumerate(saved.iter_rows(), 1)  # parsed only as far as there are formulas
    rows, width = [], 0
    formulas: dict[int, dict[int, str]] = {}
    for line, row in enumerate(typed.iter_rows(), 1):
        cells = [_text(cell) for cell in row]
        if computed := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            calculated = next(values for k, values in results if k == line)
            for k in computed:
                formulas.setdefault(k, {})[line] = str(getattr(row[k].value, "text", row[k].value))  # or an array's
                missing = calculated[k].value is None and calculated[k].data_type == "n"
                cells[k] = NOT_CALCULATED if missing else _text(calculated[k])
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            rows.append((line, cells))
            width = max(width, len(cells))
            limits.require_at_most(line * width, limits.CELLS, typed.title, "cells", "Remove what is not needed.")
    return Worksheet(typed.title, [(line, cells + [""] * (width - len(cells))) for line, cells in rows], formulas, data)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return _number(value, cell.number_format)
    if isinstance(value, datetime):
        return _date(value, cell)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    return _duration(value) if isinstance(value, timedelta) else " ".join(str(value).splitlines()).lstrip(" ")


def _number(value: float, form: str) -> StoredNumber:
    if "%" in form and "%" in _LITERALS.sub("", form):
        sign = "+" if value >= 0 and "+" in form.partition(";")[0] else ""
        return StoredNumber(f"{sign}{Decimal(repr(value)).scaleb(2):f}%")
    text = repr(value)
    return StoredNumber(f"{Decimal(text):f}" if "e-0" in text else text)  # one types 0.00005, not 5e-05


def _date(value: datetime, cell: Any) -> str:
    """In a format such as `h:mm`, a duration of a day or more comes from openpyxl as one of the first dates."""
    with uninterrupted():
        from openpyxl.utils.datetime import to_excel

    elapsed = timedelta(days=to_excel(value, cell.parent.parent.epoch))
    if elapsed < _LONGEST_DURATION and not re.search("[dy]", _LITERALS.sub("", cell.number_format), re.IGNORECASE):
        return _duration(elapsed)
    return str(value).removesuffix(" 00:00:00")


def _duration(value: timedelta) -> str:
    milliseconds = round(abs(value) / timedelta(milliseconds=1))  # a spreadsheet keeps no more
    minutes, rest = divmod(milliseconds, 60_000)
    seconds = f"{rest / 1000:06.3f}".rstrip("0").removesuffix(".")
    return f"{'-' if value < timedelta(0) else ''}{minutes // 60}:{minutes % 60:02}:{seconds}"
