"""The sheets of an .xlsx workbook as CSV text, so that one reader serves both. A line's number is its row's."""

import csv
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import fold, show, suggest

Worksheet = Any  # openpyxl's
_NOT_CALCULATED = "#FORMULA, never calculated: open the workbook and save it"  # the reader will show it as a bad cell


def is_workbook(data: bytes) -> bool:
    """Whether a file is a ZIP archive, as a workbook is. Its name is no guide, since files get renamed."""
    return data.startswith(b"PK\x03\x04")


def sheets_as_csv(data: bytes, title: str | None) -> dict[str, str]:
    """The sheet with a title, or else all that are not hidden."""
    import openpyxl

    try:
        _require_small(data)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
            typed, saved = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (False, True)
            )
            return {name: _as_csv(_rows(typed[name], saved[name])) for name in _titles(typed.worksheets, title)}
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


def _titles(sheets: list[Worksheet], title: str | None) -> list[str]:
    if title is None:
        return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in sheets]
    if found := [name for name in titles if fold(name) == fold(title)]:
        return found
    raise ModelError(f"there is no sheet {show(title)}. {suggest(title, titles)}")


def _rows(typed: Worksheet, saved: Worksheet) -> list[list[str]]:
    """A sheet's cells, with the result that was saved for each formula."""
    typed.reset_dimensions()  # some programs record a wrong size, which would cut the sheet short
    saved.reset_dimensions()
    results: Iterator[Any] = enumerate(saved.iter_rows())  # parsed only as far as there are formulas
    rows, width = [], 0
    for number, row in enumerate(typed.iter_rows()):
        cells = [_text(cell.value) for cell in row]
        if formulas := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            calculated = next(values for k, values in results if k == number)
            for k in formulas:
                missing = calculated[k].value is None and calculated[k].data_type == "n"
                cells[k] = _NOT_CALCULATED if missing else _text(calculated[k].value)
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        if cells:
            limits.require_at_most(len(rows) * width, limits.CELLS, typed.title, "cells", "Remove what is not needed.")
    return [cells and cells + [""] * (width - len(cells)) for cells in rows]


def _text(value: object) -> str:
    """A number has no decimal mark here, so that it neither needs nor gives evidence of what `1,234` in text means."""
    if isinstance(value, float) and math.isfinite(value):
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else " ".join(str(value).splitlines())


def _as_csv(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
