"""The names of queues, classes and orders, and finding one by its name or its index."""

import re
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import Vocabulary, explain_key, fold, meant, show, suggest

Value = TypeVar("Value")
NAME_KEY = Vocabulary("name")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_LARGEST_NUMBER = 10**30  # that may be meant as a name. Python refuses to print integers of thousands of digits


def checked_name(name: object, thing: str = "queue") -> str:
    """A name, without spaces around it, and with ordinary spaces for no-break ones."""
    if not isinstance(name, str) or not (text := str.strip(name)):
        otherwise = "" if thing == "class" else ", or leave the name out"
        raise ModelError(f"name: {show(name)} is not a name. Give some text{otherwise}.")
    if text == "*":
        raise ModelError(f"name: '*' stands for every {thing} in a parameter path. Choose another name.")
    if not text.isprintable() and _UNPRINTABLE.search(text):
        raise ModelError(f"name: {show(name)} holds a line break or another control character. Remove it.")
    limits.require_at_most(len(text), limits.NAME_LENGTH, "name", "characters", "Shorten it.")
    return text.replace("\xa0", " ").replace("\u202f", " ")


def is_every(name: object) -> bool:
    """Whether a name is `*`, which stands for all."""
    return isinstance(name, str) and name.strip() == "*"


def name_in_table(name: Any) -> Any:
    """A name from a table, where `name = 1` means the text."""
    return str(name) if type(name) is int and abs(name) < _LARGEST_NUMBER else name


class Directory:
    """The positions of a network's queues, or of other `thing`s that it lists under a `key`.

    An exact name comes first, then a loose one, then an index in text.
    """

    def __init__(self, names: tuple[str, ...], thing: str = "queue", key: str = "queues") -> None:
        self.names, self._thing, self._key = names, thing, key
        self._exact = {name: position for position, name in enumerate(names)}
        if len(self._exact) < len(names):
            first, name = next((k, name) for k, name in enumerate(names) if self._exact[name] != k)
            raise ModelError(
                f"{key}[{self._exact[name]}].name: {name!r} is also the name of {key}[{first}]. Rename one."
            )

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        loose: dict[str, int | None] = {}
        for position, name in enumerate(map(fold, self.names)):
            loose[name] = None if name in loose else position
        # Where queues are called 1, 2 and 3, a "0" is more likely a mistake than an index.
        if not any(name.isdecimal() for name in loose):
            loose.update((str(position), position) for position in range(len(self.names)))
        return loose

    def find(self, queue: object) -> int | None:
        """A queue's position, if there is such a queue."""
        if isinstance(queue, str):
            position = self._exact.get(queue.strip())
            return self._loose.get(fold(queue)) if position is None else position
        if isinstance(queue, int | np.integer) and not isinstance(queue, bool) and 0 <= queue < len(self.names):
            return int(queue)
        return None

    def exactly(self, names: Iterable[str]) -> list[int]:
        """The positions of some names, or none at all unless each is spelt exactly."""
        try:
            return list(map(self._exact.__getitem__, names))
        except KeyError:
            return []

    def index(self, queue: object, place: str = "") -> int:
        """A queue's position."""
        position = self.find(queue)
        if position is None:
            raise self.unknown(queue, place)
        return position

    def name(self, queue: object, place: str) -> str:
        """The exact name of a queue that a table of visits or a route lists."""
        if isinstance(queue, int) and abs(queue) < _LARGEST_NUMBER and self._exact.get(str(queue), queue) != queue:
            raise ModelError(
                f"{place}: {queue} is ambiguous, because a bare number is an index from 0, and '{queue}' is the name "
                f"of {self._key}[{self._exact[str(queue)]}]. Give names, in quotes."
            )
        return self.names[self.index(queue, place)]

    def by_position(self, items: Iterable[tuple[object, Value]], place: str) -> dict[int, Value]:
        """Values that are given by queue, under each queue's position."""
        result = {}
        for queue, value in items:
            position = self._exact.get(queue) if type(queue) is str else None  # the usual case, in a large routing
            if position is None and (position := self.find(queue)) is None:
                raise self.unknown(queue, place, explain_key(queue))
            if position in result:
                raise ModelError(f"{place}.{self.names[position]}: this queue is given twice. Remove one.")
            result[position] = value
        return result

    def unknown(self, queue: object, place: str, otherwise: str | None = None) -> ModelError:
        """The error for a queue that is not found. `otherwise` is a remedy in case no name is near."""
        if not self.names:
            remedy = f"The network has no {self._key}: add them under that key, or leave this out."
        elif isinstance(queue, str):
            remedy = suggest(queue, self.names)
            remedy = otherwise if otherwise and not meant(queue, self.names) else remedy
        else:
            remedy = f"Give a name, or an index from 0 to {len(self.names) - 1}."
        return ModelError(f"{place}{': there' if place else 'There'} is no {self._thing} {show(queue)}. {remedy}")
