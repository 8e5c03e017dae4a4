"""What a workbook says about a sheet apart from its cells. openpyxl leaves this out when it reads row by row."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat
from zipfile import ZipFile

from fastpoll._extras import uninterrupted

_TRUE, _FALSE = ("1", "true"), ("0", "false")


class Area(NamedTuple):
    """A rectangle of cells, by line numbers and by columns from 0."""

    lines: range
    columns: range


class SheetLayout(NamedTuple):
    hidden: set[int]  # line numbers
    merged: list[Area]
    totals: list[Area]  # the totals rows of the sheet's tables
    asks_calculation: bool  # when it is opened, as programs that only write formulas have it do
    may_be_stale: bool  # it was saved without being calculated


def area(reference: str) -> Area:
    """The cells of a reference such as `B2:C4`."""
    with uninterrupted():
        from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return Area(range(top or 1, (bottom or 0) + 1), range((left or 1) - 1, right or 0))


def read_layout(archive: ZipFile, title: str) -> SheetLayout:
    book = next(iter(_related(archive, "", "officeDocument").values()), "xl/workbook.xml")
    settings = list(_elements(archive, book, "sheet", "calcPr"))
    key = next(x["id"] for tag, x in settings if tag == "sheet" and x["name"] == title)
    sheet = _related(archive, book, "worksheet")[key]
    calculation = next((x for tag, x in settings if tag == "calcPr"), {})
    asks = calculation.get("fullCalcOnLoad") in _TRUE
    is_manual = calculation.get("calcMode") == "manual" and calculation.get("calcOnSave") in _FALSE

    hidden, merged, line = set(), [], 0
    for tag, x in _elements(archive, sheet, "row", "mergeCell", "sheetCalcPr"):
        if tag == "row":
            line = int(float(x.get("r", line + 1)))
            if x.get("hidden") in _TRUE or float(x.get("ht", 1)) == 0:
                hidden.add(line)
        elif tag == "mergeCell":
            merged.append(area(x["ref"]))
        elif x.get("fullCalcOnLoad") in _TRUE:
            asks = True

    totals = []
    for part in _related(archive, sheet, "table").values():
        for _, x in _elements(archive, part, "table"):
            if count := int(x.get("totalsRowCount", 0)):
                whole = area(x["ref"])
                totals.append(whole._replace(lines=whole.lines[-count:]))
    return SheetLayout(hidden, merged, totals, asks, is_manual or calculation.get("calcCompleted") in _FALSE)


def _related(archive: ZipFile, part: str, kind: str) -> dict[str, str]:
    """The parts of one kind to which a part of the archive refers, by their keys."""
    with uninterrupted():
        from openpyxl.packaging.relationship import get_dependents, get_rels_path

    names, path = set(archive.namelist()), get_rels_path(part)
    links = get_dependents(archive, path) if path in names else []
    return {link.Id: link.target for link in links if link.Type.endswith(f"/{kind}") and link.target in names}


def _elements(archive: ZipFile, part: str, *tags: str) -> Iterator[tuple[str, dict[str, str]]]:
    """The elements with some tags, and their attributes, without namespaces."""
    found = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if (tag := name.rpartition(":")[2]) in tags:
            found.append((tag, {key.rpartition(":")[2]: value for key, value in attributes.items()}))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open(part) as file:
        while chunk := file.read(1 << 16):
            parser.Parse(chunk)
            yield from found
            found.clear()
    parser.Parse(b"", True)
    yield from found
