"""Polling tables as the values of the path `visits`, which sweeps keep as text."""

import re
import shlex

from fastpoll._errors import ModelError
from fastpoll._model.model import Model
from fastpoll._model.parts.visits import polling_table

_NEEDS_QUOTES = re.compile(r"""[\s'"\\]""")


def table_text(model: Model, value: object) -> str:
    """A table, from a list or from text, as the network's own names with spaces between, quoted as in a shell.

    Whether it suits the queues' disciplines is left to `replace`, since another path may change them.
    """
    visits, table = polling_table(value, model._directory)
    for k, visit in enumerate(visits):
        if visit._overrides:
            raise ModelError(
                f"visits[{k}]: {visit} overrides its queue, but a table in a sweep lists names only. "
                "Give the name alone, or build a network for each table with Network.replace."
            )
    words = [shlex.quote(name) if _NEEDS_QUOTES.search(name) else name for name in model.names]
    return " ".join([words[k] for k in table.tolist()])
