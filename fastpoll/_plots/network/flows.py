"""How one kind of customer moves through a network, as the arrows of a diagram and their labels."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._laws.base import Floats
from fastpoll._model.distributions.counts import ONE
from fastpoll._model.model import Model
from fastpoll._model.parts.classes import CustomerClass
from fastpoll._model.parts.queue import Queue
from fastpoll._model.parts.routing import Compressed, compress, expand
from fastpoll._model.validation.graph import reachable
from fastpoll._plots.lettering import brief
from fastpoll._plots.network.captions import abridged, count_text, order_name, rate_text

_MOST_LINES = 4  # in the label of an arrival


class DrawnFlow(NamedTuple):
    """The arrows of one kind of customer. Queues are given by their positions."""

    title: str
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    shares: Floats
    steps: list[str] | None  # the labels of a fixed route's arrows, which have no probabilities
    arrivals: dict[int, str]
    exits: dict[int, str]
    unused: frozenset[int] = frozenset()

    def label(self, route: int) -> str:
        return self.steps[route] if self.steps else brief(self.shares[route], 3)


def flows_of(model: Model, most: int) -> tuple[list[DrawnFlow], list[DrawnFlow]]:
    """At most `most` flows: those of the first classes, and that of the customers of no class if there are any."""
    arrivals = _arrivals(model)
    plain = _routed("", (model._starts, model._targets, model._shares), arrivals)
    if not model.classes:
        return [], [plain]
    rest = []
    if arrivals or len(model._targets):
        used = reachable(expand(model._starts, model._targets, model._shares), [*arrivals, *plain.sources.tolist()])
        rest = [_only(plain._replace(title="no class"), used, len(model))]
    return [_of_class(model, kind) for kind in model.classes[: most - len(rest)]], rest


def _own_arrivals(source: Queue | CustomerClass) -> list[str]:
    if not any(rate for _, rate in source._all_rates()):
        return []
    return [rate_text(source)] + [f"batch {count_text(source.batch)}"] * (source.batch != ONE)


def _arrivals(model: Model) -> dict[int, str]:
    lines = [_own_arrivals(queue) for queue in model.queues]
    for k, queue in enumerate(model.queues):
        if queue.overhead.mean:
            lines[k].append(f"+ {count_text(queue.overhead)} per visit")
    for k, order in enumerate(model.arrivals):
        for name, count in order.batch.items():
            lines[model._index(name)].append(f"+ {count_text(count)} per {order_name(model, k)}")
    return {k: abridged(label, _MOST_LINES, "\n") for k, label in enumerate(lines) if label}


def _routed(title: str, routing: Compressed, arrivals: dict[int, str]) -> DrawnFlow:
    starts, targets, shares = routing
    size = len(starts) - 1
    sources = np.repeat(np.arange(size), np.diff(starts))
    leaving = 1 - np.bincount(sources, shares, size)
    exits = {k: brief(leaving[k], 3) for k in np.flatnonzero(leaving > np.diff(starts) * np.finfo(float).eps).tolist()}
    return DrawnFlow(title, sources, targets, shares, None, arrivals, exits)


def _only(flow: DrawnFlow, used: set[int], size: int) -> DrawnFlow:
    """A flow without the arrows at queues where its customers never are."""
    kept = np.isin(flow.sources, list(used))
    return flow._replace(
        sources=flow.sources[kept],
        targets=flow.targets[kept],
        shares=flow.shares[kept],
        exits={k: label for k, label in flow.exits.items() if k in used},
        unused=frozenset(range(size)) - used,
    )


def _of_class(model: Model, kind: CustomerClass) -> DrawnFlow:
    used = set(map(model._index, kind._moves()))
    first = model._index(kind.route[0].queue if kind.route else str(kind.start))
    if kind.population is None:
        title, arrivals = kind.name, {first: "\n".join(_own_arrivals(kind)) or "0"}
    else:
        title, arrivals = f"{kind.name}: {kind.population:,} permanent", {}
    if kind.route:
        flow = _along(title, [model._index(stop.queue) for stop in kind.route], arrivals, kind.population is not None)
        return flow._replace(unused=frozenset(range(len(model))) - used)
    flow = _only(_routed(title, compress(kind.routing, model._directory, closed=True), arrivals), used, len(model))
    return flow if kind.population is None else flow._replace(exits={})


def _along(title: str, stops: list[int], arrivals: dict[int, str], is_loop: bool) -> DrawnFlow:
    moves = defaultdict(list)
    for number, move in enumerate(pairwise(stops + stops[:1] * is_loop), 1):
        moves[move].append(_ordinal(number))
    sources, targets = np.array(list(moves), np.int64).reshape(-1, 2).T
    steps = [abridged(numbers, 3, ", ") for numbers in moves.values()]
    return DrawnFlow(
        title, sources, targets, np.ones(len(moves)), steps, arrivals, {} if is_loop else {stops[-1]: "end"}
    )


def _ordinal(number: int) -> str:
    return f"{number}{'th' if number // 10 % 10 == 1 else {1: 'st', 2: 'nd', 3: 'rd'}.get(number % 10, 'th')}"
