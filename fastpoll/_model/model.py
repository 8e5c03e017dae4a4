"""A network's description, without any results."""

import os
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastpoll import _traffic
from fastpoll._errors import ModelError, UnstableError
from fastpoll._model import display, limits
from fastpoll._model.changes import apply_changes
from fastpoll._model.frozen import Frozen, floats, read_only
from fastpoll._model.names import Directory
from fastpoll._model.queue import Queue, queue_from_dict
from fastpoll._model.routing import compress, expand
from fastpoll._model.values import EPSILON, nonnegative
from fastpoll._model.words import Vocabulary, show

HIGHEST_LOAD = 1 - 4 * EPSILON  # anything above may be a rounded 1
_KEYS = Vocabulary("load", "queues", "routing")


class Model(Frozen):
    """Queues that one server visits in a cycle, and the routes that customers take between them.

    Args:
        queues: The queues, in the order of the server's visits.
        routing: The probability that a customer goes on from one queue to another: a dict of dicts by name or index,
            a list of rows, or an N x N array, dense or sparse. What a row leaves of 1 is the probability of leaving.

    Attributes:
        queues: The queues, each with its name.
        names: Their names.
    """

    queues: tuple[Queue, ...]
    names: tuple[str, ...]
    _directory: Directory
    _rates: NDArray[np.float64]
    _starts: NDArray[np.int64]  # the routes from queue j are _starts[j]:_starts[j + 1] of the next two arrays
    _targets: NDArray[np.int64]
    _shares: NDArray[np.float64]

    def __init__(self, queues: Iterable[Queue], routing: Any = None) -> None:
        named = _listed(queues)
        for k, queue in enumerate(named):
            if not isinstance(queue, Queue):
                raise ModelError(f"queues[{k}]: {show(queue)} is not a Queue. For dicts, use Network.from_dict.")
            if queue.name is None:
                named[k] = queue._with(name=f"q{k}")
        directory = Directory(tuple([queue.name for queue in named]))
        self._fill(named, directory, *compress(routing, directory))

    def _fill(self, queues: list[Queue], directory: Directory, starts: Any, targets: Any, shares: Any) -> None:
        self.__dict__.update(
            queues=tuple(queues),
            names=directory.names,
            _directory=directory,
            _rates=floats([queue.arrival_rate for queue in queues]),
            _starts=starts,
            _targets=targets,
            _shares=shares,
        )

    def _with_queues(self, queues: list[Queue]) -> Self:
        """A copy with the same names and routing."""
        copy = object.__new__(type(self))
        copy._fill(queues, self._directory, self._starts, self._targets, self._shares)
        return copy

    @property
    def routing(self) -> dict[str, dict[str, float]]:
        """The routing probabilities that are not 0, by name, as a new dict of dicts."""
        names, rows = self.names, expand(self._starts, self._targets, self._shares)
        return {names[j]: {names[k]: share for k, share in row.items()} for j, row in enumerate(rows) if row}

    @cached_property
    def throughputs(self) -> NDArray[np.float64]:
        """γᵢ: the rate at which customers enter each queue, from outside and from other queues."""
        if not len(self._targets):
            return self._rates
        flows = _traffic.throughputs(self._rates, self._starts, self._targets, self._shares)
        if not (flows <= limits.LARGEST**2).all():
            raise ModelError("routing: some customers almost never leave. Raise their probability of leaving.")
        return read_only(flows)

    @cached_property
    def loads(self) -> NDArray[np.float64]:
        """ρᵢ: the fraction of the time that the server spends serving each queue."""
        return read_only(self.throughputs * [queue.service.mean for queue in self.queues])

    @cached_property
    def load(self) -> float:
        """ρ: the fraction of the time that the server spends serving. Results need it to be below 1."""
        return _traffic.load(self.throughputs, [queue.service.mean for queue in self.queues])

    def with_load(self, load: float) -> Self:
        """A copy with all arrival rates scaled by one factor, so that its load is `load`."""
        load = nonnegative(load, "load")
        if load and not self.load:
            raise ModelError(
                f"load: {load} cannot be reached, because the network has no work to scale. "
                "Give some queue an arrival rate and a service time above 0."
            )
        factor, nudge = load and load / self.load, EPSILON
        while True:
            try:
                queues = [q._with(arrival_rate=q.arrival_rate and q.arrival_rate * factor) for q in self.queues]
            except ModelError as error:
                raise ModelError(f"load: {load} cannot be reached, because of {error}") from None
            scaled = self._with_queues(queues)
            if load < 1 or scaled.load > HIGHEST_LOAD:  # rounding must not make an overloaded network stable
                return scaled
            factor, nudge = factor * (1 + nudge), 2 * nudge

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with parameters changed, such as `{"cut.service.mean": 2.0, "load": 0.9}`.

        Args:
            changes: New values by parameter path. They apply in the order given, and `load` last.
                Only the final result has to be valid.
        """
        queues, routing, load = apply_changes(self, changes)
        changed = self._with_queues(queues) if routing is None else type(self)(queues, routing)
        return changed if load is None else changed.with_load(load)

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Self:
        """A network from its dict form, with the keys `queues` and, optionally, `routing` and `load`."""
        if not isinstance(description, dict | Mapping):
            raise ModelError(f"{show(description)} is not a network. Give a table with the key 'queues'.")
        parts = _KEYS.table(description, ("queues",))
        queues = [queue_from_dict(table, k) for k, table in enumerate(_listed(parts["queues"]))]
        model = cls(queues, parts.get("routing"))
        return model if parts.get("load") is None else model.with_load(parts["load"])

    def to_dict(self) -> dict[str, Any]:
        """The dict form, of plain lists, dicts, text and numbers."""
        return {"queues": [queue._to_dict() for queue in self.queues], "routing": self.routing}

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """A network from a TOML or JSON file.

        Args:
            path: The file.
            encoding: Its text encoding, such as `"cp1251"`. It is needed only where the error message asks for it.
        """
        from fastpoll._model.files import read_description
        from fastpoll._model.text import naming_file

        with naming_file(path):
            return cls.from_dict(read_description(path, encoding))

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the network to a file whose name ends in `.toml` or `.json`, whole or not at all."""
        from fastpoll._model.files import write_description

        write_description(self.to_dict(), path)

    def _index(self, queue: str | int) -> int:
        """The position of a queue that is given by its name or its index."""
        return self._directory.index(queue)

    def _require_stable(self) -> None:
        if self.load > HIGHEST_LOAD:
            busiest = int(self.loads.argmax())
            raise UnstableError(
                f"load: {self.load:.6g} is not below 1, so the queues grow without bound. The largest part, "
                f"{self.loads[busiest]:.6g}, is at {self.names[busiest]!r}; rerouted customers count at every visit. "
                "Lower the arrival rates or the service times, or set a load below 1."
            )

    def _key(self) -> Hashable:
        return self.queues, self._starts.tobytes(), self._targets.tobytes(), self._shares.tobytes()

    def __len__(self) -> int:
        return len(self.queues)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.queues, self.routing)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _listed(queues: Any) -> list[Any]:
    if not isinstance(queues, list | tuple):
        if isinstance(queues, str | bytes | Mapping | set | frozenset) or not np.iterable(queues):
            raise ModelError(
                f"queues: {show(queues)} is not a list. List the queues in the order of the server's visits; "
                "in TOML, start each with [[queues]]."
            )
        queues = list(islice(queues, limits.QUEUES + 1))
    if not queues:
        raise ModelError("queues: the list is empty. Give at least one queue.")
    limits.require_at_most(len(queues), limits.QUEUES, "queues", "queues", "Merge some of them.")
    return list(queues)
