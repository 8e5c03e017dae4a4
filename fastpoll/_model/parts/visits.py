"""The server's round: the visits of one cycle."""

import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.distributions.forms import Time, as_distribution
from fastpoll._model.parts.base import ModelPart
from fastpoll._model.parts.queue import DISCIPLINES
from fastpoll._model.parts.references import Reference, reference
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import read_only
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.values import listed
from fastpoll._model.validation.words import Vocabulary, inside, show


class Visit(ModelPart):
    """An entry of a polling table, which may override what its queue says.

    Args:
        queue: The queue, by name or index.
        switchover: The time that the server takes from this visit to the next one. By default, the queue's own.
        discipline: `"gated"`, `"exhaustive"` or `"decrementing"`, for this visit only. By default, the queue's own.
    """

    queue: Reference
    switchover: Distribution | None = None
    discipline: str | None = None
    _keys = Vocabulary("queue", "switchover", "discipline")
    _defaults: ClassVar[dict[str, object]] = {}

    def __init__(self, queue: str | int, *, switchover: Time | None = None, discipline: str | None = None) -> None:
        state = self.__dict__
        state["queue"] = reference(queue, "queue")
        if switchover is not None:
            state["switchover"] = as_distribution(switchover, "switchover")
        if discipline is not None:
            state["discipline"] = DISCIPLINES.choose(discipline, "discipline")

    @property
    def _overrides(self) -> bool:
        return self.switchover is not None or self.discipline is not None


GivenVisit = Visit | Mapping[str, Any] | str | int


def polling_table(visits: object, directory: Directory) -> tuple[tuple[Visit, ...], NDArray[np.int64]]:
    """The visits under the network's own names, and the position of each one's queue."""
    if isinstance(visits, str):
        visits = _words(visits, directory)
    elif isinstance(visits, np.ndarray):
        visits = visits.tolist()
    entries = listed(visits, "visits", limits.VISITS, 'List the queues in the order of one cycle: ["a", "b", "a"].')
    known: dict[object, tuple[Visit, int]] = {}  # a long table repeats a few entries, and each is checked once
    found = []
    for k, entry in enumerate(entries):
        key = entry if type(entry) in (str, int) else (id(entry),)
        if key not in known:
            known[key] = _visit(entry, directory, f"visits[{k}]")
        found.append(known[key])
    table = np.array([queue for _, queue in found], np.int64)
    if missing := [directory.names[k] for k in np.flatnonzero(np.bincount(table, minlength=len(directory.names)) == 0)]:
        raise ModelError(
            f"visits: the table leaves out {show(missing)[1:-1]}, where customers would wait for ever. "
            "List every queue at least once."
        )
    return tuple([visit for visit, _ in found]), read_only(table)


def _visit(entry: object, directory: Directory, place: str) -> tuple[Visit, int]:
    if isinstance(entry, dict | Mapping):
        try:
            entry = Visit(**Visit._keys.table(entry, ("queue",)))
        except ModelError as error:
            raise inside(place, error) from None
    visit = entry if isinstance(entry, Visit) else Visit(reference(entry, place))
    name = directory.name(visit.queue, place)
    return visit if visit.queue == name else visit._with(queue=name), directory.index(name)


def _words(text: str, directory: Directory) -> list[str]:
    """The entries of a table that is written as text. Quotes hold a name together, as in a shell."""
    words = text.split()
    if any(mark in text for mark in "'\"\\"):
        lexer = shlex.shlex(text, posix=True)
        lexer.whitespace, lexer.whitespace_split, lexer.commenters = "".join(filter(str.isspace, set(text))), True, ""
        with suppress(ValueError):  # a quote that is never closed is part of a name, such as O'Brien
            words = list(lexer)
    for word in dict.fromkeys(words):
        if directory.find(word) is None:
            form = "Put spaces between the queues, and quotes around a name that has spaces, as in: a 'big saw' a c."
            raise ModelError(f"{directory.unknown(word, 'visits')} {form}")
    return words


def brief_visits(visits: Sequence[Visit]) -> list[Visit | str]:
    """A table as one would type it, with a bare name for a visit that overrides nothing."""
    return [visit if visit._overrides else visit.queue for visit in visits]
