"""The other files that a model file refers to: samples of a time, and a matrix of switch-overs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._files.matrices import read_matrix
from fastpoll._files.samples import read_samples
from fastpoll._model.description import queues_of, tables_in
from fastpoll._model.distributions import Discrete
from fastpoll._model.distributions.forms import is_table_of
from fastpoll._model.validation import limits
from fastpoll._model.validation.durations import checked_unit
from fastpoll._model.validation.names import name_in_table
from fastpoll._model.validation.words import Vocabulary, inside, show, squash

_OF_SAMPLES, _OF_MATRIX = Vocabulary("type", "file", "column", "sheet", "unit"), Vocabulary("file", "sheet", "unit")
_MATRIX = ".switchovers"  # its place


def fill_in_files(description: Any, folder: Path, encoding: str | None) -> list[Path]:
    """Replace each reference to a file by its contents, and return the files. A relative name starts from `folder`."""
    read, files = cache(read_samples), []
    tables: list[tuple[str, Any]] = list(tables_in(description, "", limits.NESTING))
    tables.sort(key=lambda found: squash(found[0]) == _MATRIX)  # it needs the queues, and so their samples
    for place, table in tables:
        file = next((value for key, value in table.items() if _OF_SAMPLES.find(key) == "file"), None)
        if "file" in map(_OF_SAMPLES.find, table) and is_table_of(Discrete, table):
            with _within(place):
                keys = _reference(_OF_SAMPLES.table(table, ("column",)), folder)
                values = read(keys["file"], keys["column"], keys.get("sheet"), keys["unit"], encoding)
            contents: dict[str, Any] = {"type": "discrete", "values": values}
        elif isinstance(file, str) and squash(place) == _MATRIX:  # the row of a queue called so is no text
            queues = queues_of(description)
            with _within(place):
                keys = _reference(_OF_MATRIX.table(table), folder)
                contents = read_matrix(keys["file"], queues, keys.get("sheet"), keys["unit"], encoding)
        else:
            continue
        files.append(keys["file"])
        table.clear()
        table.update(contents)
    return files


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise inside(place.removeprefix("."), error) from None


def _reference(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    keys = {key: name_in_table(value) for key, value in table.items()}
    for key, value in keys.items():
        if not isinstance(value, str) or not value.strip():
            raise ModelError(f"{key}: {show(value)} is not a name. Give the {key}'s name, in quotes.")
    try:
        file = folder / Path(keys["file"]).expanduser()
    except RuntimeError:
        raise ModelError(f"file: no home folder is known for {show(keys['file'])}. Write it out.") from None
    return keys | {"file": file, "unit": checked_unit(keys.get("unit"), "unit")}
