"""The switch-over times of a network, as places in one list."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._engine.translation.lines import Integers
from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._model.paths.targets import OF_PAIR, OF_VISIT, Target
from fastpoll._model.paths.values import law_of


class Switchovers:
    """Each queue's own has the place of its queue. Of the others, equal ones share a place unless they are `varied`.

    Attributes:
        times: The distribution at each place.
        of_visits: The place of the one after each visit.
    """

    def __init__(self, model: Model, varied: Collection[Target]) -> None:
        self.times: list[Distribution] = [queue.switchover for queue in model.queues]
        self._queues, self._places = len(model), dict[Hashable, int]()
        set_apart = sorted({t._replace(field=t.key) for t in varied if t.key in (OF_PAIR, OF_VISIT)})
        for time in set_apart:
            self._add(time, law_of(model, time))
        self._pairs = {(t.queue, t.other): self._places[t] for t in set_apart if t.field == OF_PAIR}
        tables_vary = any(target.field == "visits" for target in varied)
        for pair in model._matrix if tables_vary or not model._matrix else model._legs:
            if pair in model._matrix and pair not in self._pairs:
                self._pairs[pair] = self._add(model._matrix[pair], model._matrix[pair])
        self.of_visits = self.between(model._table, np.roll(model._table, -1)) if self._pairs else model._table.copy()
        for k, visit in enumerate(model._own_visits or ()):
            if visit.switchover is not None:
                self.of_visits[k] = self._add(visit.switchover, visit.switchover)
        for time in set_apart:
            if time.field == OF_VISIT:
                self.of_visits[time.other] = self._places[time]

    def __len__(self) -> int:
        return len(self.times)

    def place(self, target: Target) -> int:
        """That of the switch-over to which a varied parameter belongs."""
        return target.queue if target.key == "switchover" else self._places[target._replace(field=target.key)]

    def between(self, sources: Integers, targets: Integers) -> Integers:
        """The places for visits that have none of their own."""
        if not self._pairs:
            return sources.copy()
        (known, places), keys = self._sorted_pairs, sources * self._queues + targets
        found = np.searchsorted(known, keys) % len(known)
        return np.where(known[found] == keys, places[found], sources)

    @cached_property
    def _sorted_pairs(self) -> Integers:
        return np.array(
            sorted((i * self._queues + j, place) for (i, j), place in self._pairs.items()), np.int64
        ).T.copy()

    def _add(self, key: Hashable, time: Any) -> int:
        if key not in self._places:
            self._places[key] = len(self.times)
            self.times.append(time)
        return self._places[key]
