"""The network and the results that it offers."""

from fastpoll._model.bundled import example_text
from fastpoll._model.model import Model


class Network(Model):
    """A queueing network with one cycling server."""


def example(name: str) -> Network:
    """A bundled network."""
    import tomllib

    return Network.from_dict(tomllib.loads(example_text(name)))
