"""How near a network is to overload, once the limits of its visits count as well as its load.

A queue keeps up if fewer customers join it in a mean cycle than its visits can take. Where those numbers are not known,
customers and work are left out until they are. So the result is a lower bound, and any overload it shows is certain.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError, UnstableError
from fastpoll._extras import uninterrupted
from fastpoll._model.distributions import Deterministic, Distribution, Erlang, Exponential, Gamma, Triangular, Uniform
from fastpoll._model.model import Model
from fastpoll._model.parts.classes import CustomerClass, Stop
from fastpoll._model.parts.queue import Queue

_ROUNDING = 1e-12  # a queue whose arrivals are within this share of its limit may have reached it
_WIDEST = 1e30  # the factor by which rates are changed, either way, before the answer is taken to be 0 or infinite
_NEARNESS = 3  # the power of a limit's pressure that stands for how often it binds. From 1 to 4 all serve
_STEP = 16.0  # of the search for a bracket


class _Bound(NamedTuple):
    queue: int
    key: str
    joining: float  # in a cycle
    most: float

    @property
    def pressure(self) -> float:
        return self.joining / self.most


class Saturation:
    """For a `System`, which calls this module and so cannot be named in it.

    Attributes:
        sure: The network of those who are sure to be served, with Poisson arrivals.
        is_limited: Whether visits may end early or customers be lost, so that the load does not decide stability.
    """

    def __init__(self, net: Any) -> None:
        self._net, self._visits = net, np.bincount(net._table)
        decrementing = np.bincount(net._table, [x == "decrementing" for x in net._disciplines()], len(net))
        early = [bool(q.limit or q.time_limit or n) for q, n in zip(net.queues, decrementing, strict=True)]
        self.is_limited = any(early) or any(queue.capacity for queue in net.queues)
        self.sure, self._is_bound = net, False
        self._most: dict[tuple[int, str], float] = {}  # by queue and key, what its visits can take in a cycle
        if not self.is_limited:
            return
        self.sure = _without_doubts(net, {name for name, ends in zip(net.names, early, strict=True) if ends})
        self._is_bound = len(self.sure.classes) < len(net.classes) or any(queue.capacity for queue in net.queues)
        for i, queue in enumerate(net.queues):
            if early[i] and not (net.skip_empty or queue.capacity):
                each = {
                    "limit": getattr(queue.limit, "mean", queue.limit or math.inf),
                    "time_limit": _most_in_time(net, queue),
                    "discipline": 1 if decrementing[i] == self._visits[i] else math.inf,
                }
                self._most |= {(i, key): most * self._visits[i] for key, most in each.items() if most < math.inf}

    def value(self) -> float:
        if not self._most:
            return float(self.sure.load)
        with uninterrupted():
            from scipy.optimize import brentq

        def excess(saturation: float) -> float:
            """Above 0 if the network overflows once its rates are divided by this. It is continuous at a load of 1."""
            scaled = self.sure._scaled(1 / saturation)
            if scaled.load >= 1:
                return 0.5
            return 0.5 - 1 / (1 + self._bottleneck(scaled).pressure)

        low = high = self.sure.load or 1.0
        try:
            while excess(high) > 0:
                if (high := high * _STEP) > _WIDEST:
                    return math.inf
            while excess(low) <= 0:
                if low <= self.sure.load or (low := low / _STEP) < 1 / _WIDEST:
                    return float(self.sure.load)
        except ModelError:  # a rate has left the range of numbers that a model takes
            return math.inf if high > low else float(self.sure.load)
        return float(brentq(excess, low, high, xtol=1 / _WIDEST, rtol=1e-14, maxiter=500))

    def pressure(self) -> float:
        """The customers who join a queue in a cycle over those whom its visits can take, where that is the most."""
        return self._bottleneck(self.sure).pressure if self._most else 0.0

    def require_below_one(self) -> None:
        self.sure._require_stable()
        if not self._most or (worst := self._bottleneck(self.sure)).pressure < 1 - _ROUNDING:
            return
        queue, visits = self._net.queues[worst.queue], int(self._visits[worst.queue])
        enough = int(worst.joining / visits / (1 - _ROUNDING)) + 1
        given, when, remedy = {
            "limit": (queue.limit, "in a cycle", f"Raise the limit to {enough} or more"),
            "time_limit": ("it", "in a cycle", "Raise the time limit"),
            "discipline": ("decrementing service", "in a cycle while the server is away", "Use another discipline"),
        }[worst.key]
        raise UnstableError(
            f"{queue.name}.{worst.key}: {given} cannot keep up. On average {'at least ' * self._is_bound}"
            f"{worst.joining:.6g} customers join the queue {when}, which is not below the {worst.most:.6g} that it can "
            f"{'shed' if worst.key == 'discipline' else 'serve'} in {visits} visit{'s' * (visits > 1)}. {remedy}, "
            "visit the queue more often, or lower the load."
        )

    def switching_per_service(self) -> NDArray[np.float64]:
        """By queue, roughly the switch-over time that one more customer costs: near a limit, his share of a round."""
        costs = np.zeros(len(self._net))
        for bound in self._bounds(self.sure) if self.sure.load < 1 else ():
            switching = self.sure._traffic.cycle * (1 - self.sure.load)
            costs[bound.queue] += switching / bound.most * bound.pressure**_NEARNESS
        return costs

    def _bottleneck(self, net: Any) -> _Bound:
        return max(self._bounds(net), key=lambda bound: bound.pressure)

    def _bounds(self, net: Any) -> Iterator[_Bound]:
        """Permanent customers cannot overload a queue, but they lengthen the cycle."""
        flows, cycle = net._passing_throughputs, net._traffic.cycle
        for (i, key), most in self._most.items():
            flow = flows[i] - (_joining_during_visits(net, i) if key == "discipline" else 0.0)
            yield _Bound(i, key, float(max(flow, 0.0) * cycle), float(most))


def _without_doubts(net: Any, limited: set[str]) -> Any:
    """Everyone ends at the first queue with a capacity, without work, and no permanent customer meets a limit."""
    full = {queue.name for queue in net.queues if queue.capacity}

    def poisson(source: Any) -> Any:
        rate = {source._rate_key: getattr(source, source._rate_key)}
        return source._with(interarrival=None, **rate) if source.interarrival else source

    def shortened(kind: CustomerClass) -> CustomerClass:
        service = {name: time for name, time in kind.service.items() if name not in full}
        if kind.route is None:
            return kind._with(service=service, routing={q: x for q, x in (kind.routing or {}).items() if q not in full})
        end = next((k for k, stop in enumerate(kind.route) if stop.queue in full), None)
        route = kind.route if end is None else [*kind.route[:end], Stop(kind.route[end].queue, None)]
        return kind._with(service=service, route=route)

    queues = [poisson(queue._with(service=0) if queue.capacity else queue) for queue in net.queues]
    if full and not any(time.mean for time in net._switchover_after):  # or else overhead could come in no time
        queues = [queue._with(overhead=0) for queue in queues]
    classes = [shortened(poisson(x)) for x in net.classes if x.population is None or limited.isdisjoint(x._moves())]
    routing = {name: row for name, row in net.routing.items() if name not in full}
    return net._with(
        queues=queues, routing=routing, arrivals=[*map(poisson, net.arrivals)], classes=classes, slotted=False
    )


def _most_in_time(net: Model, queue: Queue) -> float:
    """At least the mean number of services that begin within a time limit, at a queue that never empties."""
    limit, service = queue.time_limit, queue.service
    own_times = any(
        queue.name in kind.service or any(stop.queue == queue.name and stop.service for stop in kind.route or ())
        for kind in net.classes
    )
    if limit is None or own_times or not service.mean or queue.service_order == "shortest":
        return math.inf
    if isinstance(limit, Deterministic) and isinstance(service, Deterministic):
        return math.ceil(limit.mean / service.mean * (1 - _ROUNDING))
    # Lorden's bound on the renewal function. The last service runs over by no more than its mean if it wears out.
    return limit.mean / service.mean + 1 + (0 if _wears_out(service) else service.scv)


def _wears_out(time: Distribution) -> bool:
    """Whether it is known that what remains of a time is never longer on average than the whole."""
    is_gamma = isinstance(time, Exponential | Erlang | Gamma)
    return isinstance(time, Deterministic | Uniform | Triangular) or (is_gamma and time.scv <= 1)


def _joining_during_visits(net: Any, i: int) -> float:
    """The rate, over all time, of those who join a queue during a service there or straight after one."""
    name, served = net.names[i], net._traffic.served[:, i]
    sizes = [(net.queues[i], net.queues[i].batch), *((x, x.batch[name]) for x in net.arrivals if name in x.batch)]
    row = slice(*net._starts[i : i + 2])
    returning = served[-1] * net._shares[row][net._targets[row] == i].sum()
    for flow, kind in zip(served, net.classes, strict=False):
        stops = [stop.queue for stop in kind.route or ()]
        if (stops[0] if stops else kind.start) == name:
            sizes.append((kind, kind.batch))
        if name in stops:
            returning += flow * sum(a == b == name for a, b in pairwise(stops)) / stops.count(name)
        elif not stops:
            returning += flow * kind.routing.get(name, {}).get(name, 0.0)
    rate = sum(x.rate_during_visit.get(name, getattr(x, x._rate_key)) * size.mean for x, size in sizes)
    return float(returning + rate * net.loads[i])
