"""Polling tables as the values of the path `visits`, which sweeps keep as text."""

import re
import shlex
from collections.abc import Sequence

from fastpoll._errors import ModelError
from fastpoll._model.model import Model
from fastpoll._model.parts.visits import polling_table
from fastpoll._model.validation import limits

_QUOTES = re.compile(r"""['"\\]""")
_NEEDS_QUOTES = re.compile(r"""[\s'"\\]""")


def queues_in(model: Model, value: object) -> list[int]:
    """The position of each visit's queue, in a table that is a list or text."""
    words = value.split() if isinstance(value, str) and not _QUOTES.search(value) else value
    if isinstance(words, list | tuple) and len(words) <= limits.VISITS and set(map(type, words)) == {str}:
        table = model._directory.exactly(words)  # a search has thousands of tables, nearly always of this kind
        if len(set(table)) == len(model):
            return table
    visits, positions = polling_table(value, model._directory)
    for k, visit in enumerate(visits):
        if visit._overrides:
            raise ModelError(
                f"visits[{k}]: {visit} overrides its queue, but a table in a sweep lists names only. "
                "Give the name alone, or build a network for each table with Network.replace."
            )
    return positions.tolist()


def table_text(model: Model, value: object) -> str:
    """A table, from a list or from text, as the network's own names with spaces between, quoted as in a shell.

    Whether it suits the queues' disciplines is left to `replace`, since another path may change them.
    """
    return " ".join(map(quoted_names(model).__getitem__, queues_in(model, value)))


def quoted_names(model: Model) -> Sequence[str]:
    """Each queue as such a text has it."""
    if not _NEEDS_QUOTES.search("".join(model.names)):
        return model.names
    return [shlex.quote(name) if _NEEDS_QUOTES.search(name) else name for name in model.names]
