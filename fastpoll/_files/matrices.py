"""The matrix of switch-overs that a model file keeps in another file: `switchovers = { file = "setups.xlsx" }`."""

import re
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path

from fastpoll._errors import ModelError
from fastpoll._files.tables.cells import looks_numeric, unwrap
from fastpoll._files.tables.numbers import NumberReader
from fastpoll._files.tables.sheets import Sheet, read_sheet, read_table
from fastpoll._files.tables.table import Header, Table
from fastpoll._files.text import naming_file
from fastpoll._model.parts.queue import Queue
from fastpoll._model.parts.switchovers import NO_ENTRY
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.quantities import Quantity
from fastpoll._model.validation.values import magnitude
from fastpoll._model.validation.words import fold, show, suggest

_FORM = "Put the queues' names along the top and down the first column: a row is the queue that the server leaves."
_CROSSED_OUT = ("x", "×", "/", "\\", "na", "n/a", "nan", "#n/a", ".", "*")  # on the diagonal, these are no entry too
_COLUMNS_FIRST = re.compile(r"to\W+from\W*")
_TRIANGLE = 4  # queues, from which an exact triangle of entries is hardly chance


def read_matrix(
    path: Path, queues: Sequence[Queue], title: str | None, unit: str | None, encoding: str | None
) -> dict[str, dict[str, float]]:
    """The times by the names of their row and their column, without the empty cells."""
    directory = Directory(names := tuple(str(queue.name) for queue in queues))
    loose = {fold(name) for name in names}

    def find(label: str) -> int | None:
        """An index is no name here, since it looks like a time."""
        return directory.find(unwrap(label)) if fold(unwrap(label)) in loose else None

    with naming_file(f"file: {path}"):
        sheet = read_sheet(path, encoding, lambda heading: find(heading) is not None, names, title)
        header = _header(sheet, find, names)
        columns = _places(header.cells, find, lambda k: f"line {header.line}, column {k + 1}")
        table = read_table(sheet, header, list(columns))
        spare = [k for k in range(len(header.cells)) if k not in columns]
        edge = max(spare, key=lambda k: len({find(cell) for cell in table.columns[k]} - {None}))
        labels = table.columns[edge]
        rows = _places(labels, find, lambda row: f"line {table.lines[row]}")
        if not rows:
            raise ModelError(f"line {table.lines[0]}: no row starts with the name of a queue. {_FORM}")

        other_columns = {
            f"line {header.line}, column {k + 1}": header.cells[k]
            for k in spare
            if k > min(edge, *columns) and k != edge and any(looks_numeric(table.columns[k][row]) for row in rows)
        }
        other_rows = {
            f"line {line}": labels[row]
            for row, line in enumerate(table.lines)
            if row not in rows and any(looks_numeric(table.columns[k][row]) for k in columns)
        }
        for others, found in (other_columns, columns), (other_rows, rows):
            _require_none_misspelt(sheet, others, [name for q, name in enumerate(names) if q not in found.values()])
        if others := other_columns | other_rows:
            shown = show(list(dict.fromkeys(map(unwrap, others.values()))))[1:-1]
            table.warn(f"{next(iter(others))}: the times of {shown} are left out, since the network has no such queue.")

        times = _times(table.only(list(rows)), list(rows.values()), columns, unit)
        _warn_of_direction(table, times, header.cells[edge])
        _warn_of_gaps(table, times, queues, {*rows.values()} & {*columns.values()})
    matrix: dict[str, dict[str, float]] = {}
    for (source, target), time in times.items():
        matrix.setdefault(names[source], {})[names[target]] = time
    return matrix


def _header(sheet: Sheet, find: Callable[[str], int | None], names: Sequence[str]) -> Header:
    """With a cell for the corner, which R and some people leave out."""
    header = sheet.header
    found = [k for k, cell in enumerate(header.cells) if find(cell) is not None] if header else []
    if header is None or not found or any(find(x) is None and looks_numeric(x) for x in header.cells[found[0] :][:3]):
        advice = sheet.encoding_advice("".join(names))
        raise ModelError(f"no row has the names of the queues as headings, such as {show(names[-1])}. {_FORM}{advice}")
    if found[0]:
        return header
    with_corner = header._replace(cells=["", *header.cells])
    starts_with_names = any(find(cell) is not None for cell in read_table(sheet, with_corner, []).columns[0])
    return with_corner if starts_with_names or len(found) == len(header.cells) else header


def _places(labels: Sequence[str], find: Callable[[str], int | None], place: Callable[[int], str]) -> dict[int, int]:
    """The queue of each label that names one."""
    places: dict[int, int] = {}
    for k, label in enumerate(labels):
        if (queue := find(label)) is not None and places.setdefault(queue, k) != k:
            raise ModelError(f"{place(k)}: {show(label)} is also at {place(places[queue])}. Remove one. {_FORM}")
    return {k: queue for queue, k in places.items()}


def _require_none_misspelt(sheet: Sheet, others: dict[str, str], missing: list[str]) -> None:
    """An edge may have other names, such as those of products that the model leaves out, once it has every queue's."""
    for place, label in others.items():
        if not unwrap(label):
            raise ModelError(f"{place}: there are times here, but no name. Add the queue's name, or remove them.")
        if missing:
            advice = sheet.encoding_advice(label)
            raise ModelError(f"{place}: there is no queue {show(unwrap(label))}. {suggest(label, missing)}{advice}")


def _times(table: Table, sources: list[int], columns: dict[int, int], unit: str | None) -> dict[tuple[int, int], float]:
    def is_entry(cell: str, is_diagonal: bool) -> bool:
        return not (NO_ENTRY.fullmatch(unwrap(cell)) or (is_diagonal and fold(unwrap(cell)) in _CROSSED_OUT))

    times, numbers = {}, NumberReader(table, list(columns), unit, "the key unit")
    for k, target in columns.items():
        rows = [row for row, cell in enumerate(table.columns[k]) if is_entry(cell, sources[row] == target)]
        for row, time in zip(rows, numbers.only(rows).read(k, Quantity.TIME).tolist(), strict=True):
            times[sources[row], target] = magnitude(time, table.place(row, k))
    if not times:
        raise ModelError(f"line {table.lines[0]}: the matrix has no times. Fill them in, or remove switchovers.")
    return times


def _warn_of_gaps(table: Table, times: dict[tuple[int, int], float], queues: Sequence[Queue], listed: set[int]) -> None:
    """Of entries that seem to be forgotten, where no time stands in for them."""
    size, is_free = len(queues), [not queue.switchover.mean for queue in queues]
    pairs = combinations(range(size), 2)
    if all(is_free) and (absent := [queue.name for q, queue in enumerate(queues) if q not in listed]):
        table.warn(
            f"a row or a column is missing for {show(absent)[1:-1]}, so those switch-overs take no time. Add it, "
            "with empty cells if that is meant."
        )
    elif any(is_free) and size >= _TRIANGLE and all(((i, j) in times) != ((j, i) in times) for i, j in pairs):
        table.warn(
            "only one direction of each pair has a time, so the other takes the queue's own switchover, which is 0. "
            "If the times are the same both ways, fill in the other half."
        )


def _warn_of_direction(table: Table, times: dict[tuple[int, int], float], corner: str) -> None:
    if _COLUMNS_FIRST.fullmatch(fold(corner)) and any(times.get((j, i)) != time for (i, j), time in times.items()):
        table.warn(
            f"line {table.header.line}: the corner says {show(corner)}, but a row is read as the queue that the server "
            "leaves. If that is right, write 'from/to' there. If not, transpose the matrix."
        )
