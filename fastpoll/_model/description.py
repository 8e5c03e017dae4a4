"""The dict form of a network, as model files hold it."""

from collections.abc import Mapping
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._model.queue import listed_queues, queue_from_dict
from fastpoll._model.words import Vocabulary, show

_KEYS = Vocabulary("load", "queues", "routing", "visits", "arrivals", "classes", "slotted")


def arguments_of(description: object) -> tuple[dict[str, Any], Any]:
    """The arguments that build a network from its dict form, and the load that it asks for, if any."""
    if not isinstance(description, dict | Mapping):
        raise ModelError(f"{show(description)} is not a network. Give a table with the key 'queues'.")
    parts = _KEYS.table(description, ("queues",))
    parts["queues"] = [queue_from_dict(table, k) for k, table in enumerate(listed_queues(parts["queues"]))]
    load = parts.pop("load", None)
    return {key: value for key, value in parts.items() if value is not None}, load
