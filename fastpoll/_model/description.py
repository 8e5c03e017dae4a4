"""The dict form of a network, as model files hold it."""

from collections.abc import Iterator, Mapping
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._model.model import AnyModel
from fastpoll._model.parts.queue import Queue, listed_queues, queue_from_dict
from fastpoll._model.validation.names import NAME_KEY
from fastpoll._model.validation.values import is_list
from fastpoll._model.validation.words import Vocabulary, fold, label, show

_KEYS = Vocabulary("load", "queues", "routing", "visits", "switchovers", "arrivals", "classes", "slotted", "skip_empty")
# Without a heading, these can land in a table.
_LOOSE_KEYS = Vocabulary("load", "visits", "switchovers", "slotted", "skip_empty")
_DEEPEST = 4  # the deepest table that a file has a reason to end with is classes[k].routing.QUEUE


def build(kind: type[AnyModel], description: object) -> tuple[AnyModel, Any]:
    """A network from its dict form, and the load that it asks for, if any."""
    if not isinstance(description, dict | Mapping):
        raise ModelError(f"{show(description)} is not a network. Give a table with the key 'queues'.")
    parts = _KEYS.table(description, ("queues",))
    options = {key: x for key, x in parts.items() if key not in ("load", "queues", "routing") and x is not None}
    try:
        return kind(queues_of(parts), parts.get("routing"), **options), parts.get("load")
    except ModelError:
        _require_keys_at_top(parts)
        raise


def queues_of(description: Mapping[str, Any]) -> list[Queue]:
    """Those of the dict form."""
    tables = listed_queues(_KEYS.table(description, ("queues",))["queues"])
    return [queue_from_dict(table, k) for k, table in enumerate(tables)]


def _require_keys_at_top(parts: dict[str, Any]) -> None:
    """Find a key of the whole network that was added at the end of a TOML file, and so belongs to its last table."""
    tables = [table for _, table in tables_in(parts["queues"], "queues", 1)]
    names = {fold(str(x)) for table in tables for key, x in table.items() if NAME_KEY.find(key) and type(x) is str}
    for part, contents in parts.items():
        for place, table in tables_in(contents, part, _DEEPEST):
            for key, value in table.items():
                if not (word := _LOOSE_KEYS.find(key)):
                    continue
                is_row = isinstance(value, Mapping) or is_list(value)
                if word not in names or (place in ("routing", "switchovers") and not is_row):
                    raise ModelError(
                        f"{place}.{label(key)}: {word} is a key of the whole network, but here {show(value)} is inside "
                        f"{part}. Move it to the top of the file: in TOML, a key belongs to the last heading above it."
                    ) from None


def tables_in(value: object, place: str, depth: int) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    """The tables in a value, down to a depth, each with its place."""
    if depth >= 0 and isinstance(value, Mapping):
        yield place, value
        for key, inner in value.items():
            if isinstance(inner, dict | list):
                yield from tables_in(inner, f"{place}.{label(key)}", depth - 1)
    elif depth > 0 and isinstance(value, list):
        for k, inner in enumerate(value):
            if isinstance(inner, dict):
                yield from tables_in(inner, f"{place}[{k}]", depth - 1)
