"""The limit laws as the load tends to 1. docs/heavy-traffic.md derives them, in the same notation."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats, Law
from fastpoll._model.words import show

Integers = NDArray[np.int64]


class HeavyTraffic:
    """The limit laws of (1 − ρ)X, as all arrival rates grow in proportion until the load ρ is 1.

    The network's own load plays no part. At a load ρ near 1, X is close to the limit divided by 1 − ρ.
    """

    def __init__(self, model: System) -> None:
        if not model.load:
            raise ModelError(
                "load: the network has no work to scale, so it has no heavy-traffic limit. "
                "Give some queue an arrival rate and a service time above 0."
            )
        self._model = model
        self._rates, self._loads = model._rates / model.load, model.loads / model.load
        self._services = np.array([queue.service.mean for queue in model.queues])
        self._gated = np.array([queue.discipline == "gated" for queue in model.queues])
        self._sources = np.repeat(np.arange(len(model)), np.diff(model._starts))
        throughputs = model.throughputs / model.load
        self._flows = throughputs[self._sources] * model._shares
        self._switchover = sum(queue.switchover.mean for queue in model.queues)

        # Whether a customer on each route has to wait for the next cycle, counting cycles from the first queue.
        self._wraps = model._targets < self._sources + self._gated[model._targets] * (model._targets == self._sources)
        self._ahead_of_work = self._queues_ahead_of_work()
        if (period := self._period()) > 1:
            raise ModelError(
                f"No heavy-traffic limit is available: customers pass through queues with no service time in such a "
                f"way that work returns only every {period} cycles, so successive cycles differ in length. Use the "
                "exact results at a load near 1, or give those queues a service time above 0."
            )

        self._work = work = self._remaining_work()
        onward = np.bincount(self._sources, model._shares * work[model._targets], len(model))
        squares = self._services**2 * [1 + queue.service.scv for queue in model.queues]
        self._variance = float(throughputs @ (squares + 2 * self._services * onward))  # σ²
        self._fluid_work = float(work @ self._contents())  # δ
        self._alpha = 2 * self._switchover * self._fluid_work / self._variance

    def waiting_time(self, q: str | int, customers: Literal["all", "internal", "external"] = "all") -> Law:
        """The limit law of (1 − ρ) times the wait at a queue.

        Args:
            q: The queue's name or index. If no one enters it, the wait is what a customer from outside would have.
            customers: `"all"`, `"internal"` for those who were routed there, or `"external"` for those from outside.
        """
        from fastpoll._laws.gamma_mixture import GammaMixture

        i = self._model._index(q)
        name, n = self._model.names[i], len(self._model)
        if not isinstance(customers, str) or customers not in ("all", "internal", "external"):
            raise ModelError(f"customers: {show(customers)} is not a choice. Give 'all', 'internal' or 'external'.")
        routes = self._model._targets == i
        routed = np.bincount(self._sources[routes], self._flows[routes], n).astype(np.float64)
        if customers == "internal" and not routed.any():
            raise ModelError(f"customers: no route brings anyone to {name!r}. Ask for 'all' or 'external'.")
        inflow = self._rates[i] * self._loads + routed
        weights = {"all": inflow if inflow.any() else self._loads, "internal": routed, "external": self._loads}

        # The visits, from the first whose arrivals wait for the next one at i. An exhaustive i comes last.
        order = np.roll(np.arange(n), -i if self._gated[i] else -i - 1)
        away = order if self._gated[i] else order[:-1]
        remaining = np.append(self._loads[away][::-1].cumsum()[::-1], 0.0)
        queued = np.append(0.0, inflow[away].cumsum())
        waits = remaining + self._services[i] * queued
        if not self._gated[i]:
            waits = np.append(waits, 0.0)
        shares, ends = weights[customers][order], np.array([waits[:-1], waits[1:]])

        title = f"heavy-traffic waiting time {'' if customers == 'all' else f'of {customers} customers '}at {name}"
        if self._fluid_work:
            return GammaMixture(title, self._alpha, True, shares, ends * self._variance / (2 * self._fluid_work))
        if self._loads[i]:  # an M/G/1 queue with vacations and feedback
            return _gamma(title, 1.0, self._variance / 2 * self._services[i] / self._work[i])
        if ends[:, shares > 0].any():
            raise self._unbounded(f"the wait at {name!r}")
        return _gamma(title, 1.0, 0.0)

    def cycle_time(self, q: str | int) -> Law:
        """The limit law of (1 − ρ) times the cycle time. It is the same gamma law from every queue."""
        title = f"heavy-traffic cycle time from {self._model.names[self._model._index(q)]}"
        if not self._switchover:
            return _gamma(title, 1.0, 0.0)
        if not self._fluid_work:
            raise self._unbounded("the cycle time")
        return _gamma(title, self._alpha, self._variance / (2 * self._fluid_work))

    def __repr__(self) -> str:
        return f"<heavy-traffic limit of a network with {len(self._model):,} queue{'s' * (len(self._model) > 1)}>"

    def _unbounded(self, what: str) -> ModelError:
        return ModelError(
            f"All work is at the exhaustive queue {self._model.names[self._loads.argmax()]!r}, whose busy periods "
            f"outgrow 1/(1 − ρ), so {what} has no heavy-traffic limit. Use the exact results at a load near 1."
        )

    def _queues_ahead_of_work(self) -> NDArray[np.bool_]:
        """Which queues are entered by customers who may still need some service time."""
        used = self._flows > 0
        loaded = dict.fromkeys(np.flatnonzero(self._loads).tolist(), 0)
        found = _distances(loaded, self._model._targets[used], self._sources[used], self._wraps[used])
        return np.isin(np.arange(len(self._model)), list(found))

    def _remaining_work(self) -> Floats:
        """β: the mean service time that a customer at each queue has yet to receive, there and elsewhere."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        model, n, kept = self._model, len(self._model), np.flatnonzero(self._ahead_of_work)
        routing = sparse.coo_array((model._shares, (self._sources, model._targets)), shape=(n, n))
        work = np.zeros(n)
        work[kept] = spsolve((sparse.eye_array(n) - routing).tocsc()[kept][:, kept], self._services[kept])
        return work

    def _contents(self) -> Floats:
        """The fluid in each queue at the start of a cycle of length 1."""
        later = np.append(self._loads[:0:-1].cumsum()[::-1], 0.0)
        external = self._rates * (later + self._gated * self._loads)
        return external + np.bincount(self._model._targets, self._flows * self._wraps, len(self._model))

    def _period(self) -> int:
        """The period of the branching process: the greatest common divisor of the cycles after which work returns."""
        loaded, entrances = np.flatnonzero(self._loads), (self._rates > 0) & self._ahead_of_work
        used = (self._flows > 0) & self._ahead_of_work[self._model._targets]
        sources, targets, wraps = self._sources[used], self._model._targets[used], self._wraps[used]

        # Number each queue by the cycle in which it serves some descendant of the first loaded queue. The period
        # divides the disagreement along every other route, and along every arrival during another loaded visit.
        first = loaded[0]
        starts = {i: int(i < first + self._gated[first]) for i in np.flatnonzero(entrances).tolist()}
        found = _distances(starts, sources, targets, wraps)
        cycles = np.zeros(len(self._model), np.int64)
        cycles[list(found)] = list(found.values())
        passed = np.append(0, entrances.cumsum())[loaded + self._gated[loaded]]
        delayed = passed - passed[0]  # entrances that a visit reaches one cycle later than the first visit does
        by_route = cycles[sources] + wraps - cycles[targets]
        by_arrival = [cycles[loaded][delayed < len(starts)], cycles[loaded][delayed > 0] + 1]
        return int(np.gcd.reduce(np.concatenate([by_route, *by_arrival])))


def _gamma(title: str, shape: float, scale: float) -> Law:
    from fastpoll._laws.gamma_mixture import GammaMixture

    return GammaMixture(title, shape, False, np.ones(1), np.full((2, 1), scale))


def _distances(starts: dict[int, int], sources: Integers, targets: Integers, lengths: Iterable[int]) -> dict[int, int]:
    """The nodes that the edges lead to from `starts`, each with the length of some path to it."""
    edges: dict[int, list[tuple[int, int]]] = {}
    for source, target, length in zip(sources.tolist(), targets.tolist(), lengths, strict=True):
        edges.setdefault(source, []).append((target, int(length)))
    found, pending = dict(starts), list(starts)
    while pending:
        node = pending.pop()
        for target, length in edges.get(node, ()):
            if target not in found:
                found[target] = found[node] + length
                pending.append(target)
    return found
