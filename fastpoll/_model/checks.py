"""The checks that need several parts of a network at once. Each part has already checked itself."""

from collections.abc import Iterator

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.distributions.counts import WHOLE_FORMS, why_not_whole
from fastpoll._model.parts.classes import CustomerClass, Stop
from fastpoll._model.parts.queue import UNGATED
from fastpoll._model.parts.routing import expand
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.validation.graph import trapped, trapped_among
from fastpoll._model.view import ModelView


def check(model: ModelView) -> None:
    """Refuse a network whose parts do not fit together."""
    if model._own_visits:
        _require_one_visit_to_global_gates(model)
        _require_possible_overrides(model)
    if model.slotted:
        _require_probabilities(model)
        _require_whole_times(model)
    if model.classes:
        _require_visits_to_end(model)
        _require_room_for_permanent_customers(model)
    _require_one_kind_of_stream(model)
    _require_plain_flows_to_decrement(model)
    _require_time_to_pass(model)


def _require_one_visit_to_global_gates(model: ModelView) -> None:
    for k in np.flatnonzero(np.bincount(model._table) > 1):
        if model.queues[k].discipline == "globally_gated":
            first, second = np.flatnonzero(model._table == k)[:2]
            raise ModelError(
                f"visits[{second}]: {model.names[k]!r} is also visits[{first}], but a globally gated queue is visited "
                "once a cycle. List it once, or make it gated."
            )


def _require_possible_overrides(model: ModelView) -> None:
    for k, visit in enumerate(model.visits):
        if visit.discipline is None or visit.discipline == (queue := model.queues[model._table[k]]).discipline:
            continue
        if visit.discipline == "globally_gated":
            reason = f"a global gate belongs to a queue, not to a visit. Give {queue.name!r} that discipline instead."
        elif queue.discipline == "globally_gated":
            reason = f"{queue.name!r} is globally gated. Remove this discipline, or change the queue's own."
        elif queue.gates > 1:
            reason = f"{queue.name!r} has {queue.gates} gates. Remove this discipline, or give the queue one gate."
        else:
            continue
        raise ModelError(f"visits[{k}].discipline: {visit.discipline!r} cannot be set here, because {reason}")


def _require_probabilities(model: ModelView) -> None:
    for place, source in model._sources():
        for key, rate in source._all_rates():
            if rate > 1:
                raise ModelError(
                    f"{place}.{key}: {rate} is more than 1, but in slots a rate is the probability that a batch comes "
                    "in a slot. Lower it, and use a batch for several customers in one slot."
                )


def _times(model: ModelView) -> Iterator[tuple[str, Distribution]]:
    """Every time that the network holds, with its place."""
    for queue in model.queues:
        yield f"{queue.name}.service", queue.service
        yield f"{queue.name}.switchover", queue.switchover
        if queue.time_limit is not None:
            yield f"{queue.name}.time_limit", queue.time_limit
    yield from ((f"{place}.interarrival", x.interarrival) for place, x in model._sources() if x.interarrival)
    for k, visit in enumerate(model._own_visits or ()):
        if visit.switchover is not None:
            yield f"visits[{k}].switchover", visit.switchover
    yield from ((f"switchovers.{model.names[i]}.{model.names[j]}", time) for (i, j), time in model._matrix.items())
    for kind in model.classes:
        yield from ((f"{kind._place}.service.{name}", time) for name, time in kind.service.items())
        for k, stop in enumerate(kind.route or ()):
            if stop.service is not None:
                yield f"{kind._place}.route[{k}].service", stop.service


def _require_whole_times(model: ModelView) -> None:
    checked = set()  # one distribution of many samples may serve at many places
    for place, time in _times(model):
        if id(time) not in checked and (reason := why_not_whole(time)):
            raise ModelError(f"{place}: {reason}, but a time in slots counts whole slots. Give {WHOLE_FORMS}.")
        checked.add(id(time))


def _require_visits_to_end(model: ModelView) -> None:
    """Permanent customers who return to one queue for good would hold the server, if a visit there is exhaustive."""
    for kind in model.classes:
        if kind.population is None:
            continue
        for name in (name for name, onward in kind._moves().items() if onward == {name}):
            visits = np.flatnonzero(model._table == model._directory.index(name))
            if found := {model._disciplines()[k] for k in visits}.intersection(UNGATED):
                ending = "an exhaustive visit there would never empty it"
                ending = ending if "exhaustive" in found else "a decrementing visit there might never end"
                raise ModelError(
                    f"{kind._place}.{'route' if kind.route else 'routing'}: the permanent customers stay at {name!r} "
                    f"for ever, so {ending}. Make every visit to that queue gated, or lead them on to another queue."
                )


def _require_room_for_permanent_customers(model: ModelView) -> None:
    for kind in model.classes:
        for name in kind._moves() if kind.population is not None else ():
            if capacity := model.queues[model._directory.index(name)].capacity:
                raise ModelError(
                    f"{name}.capacity: {capacity:,} is given, but the permanent customers of {kind.name!r} come there, "
                    "and they cannot be lost. Remove the capacity, or lead them past that queue."
                )


def _require_one_kind_of_stream(model: ModelView) -> None:
    """A rate that changes as the server moves needs arrivals without a memory."""
    sources = [(place, x) for place, x in model._sources() if not getattr(x, "_is_plain", False)]
    by_position = [f"{place}.{key}" for place, x in sources for key in POSITIONS if getattr(x, key)]
    for place, source in sources if by_position else ():
        own = [f"{place}.{key}" for key in POSITIONS if source.interarrival and getattr(source, key)]
        if own or source._has_memory(model.slotted):
            raise ModelError(
                f"{place}.interarrival: this cannot be combined with rates by position, such as "
                f"{(own or by_position)[0]}. Remove those, or give {source._rate_key} instead of interarrival."
            )


def _require_plain_flows_to_decrement(model: ModelView) -> None:
    """The flows of these features come from the steps of a cycle, and there is no step for a decrementing visit."""
    if "decrementing" not in [x.discipline for x in model.queues] + [x.discipline for x in model._own_visits or ()]:
        return
    for place, source in model._sources():
        for key in {"overhead", "population", *POSITIONS}.intersection(source._arguments()):
            raise ModelError(f"{place}.{key}: this cannot be combined with decrementing service. Remove one of them.")


def _require_time_to_pass(model: ModelView) -> None:
    """Overhead and permanent customers are served in every cycle, so with them a cycle must take some time."""
    if _switchovers_take_time(model):
        return
    overhead = [k for k, queue in enumerate(model.queues) if queue.overhead.mean]
    permanent = [kind for kind in model.classes if kind.population]
    if not (overhead or permanent) or any(_keeps_taking_time(model, kind) for kind in permanent):
        return
    if overhead:
        timed = [k for k, queue in enumerate(model.queues) if queue.service.mean]
        if not set(overhead).issubset(trapped(expand(model._starts, model._targets, model._shares), timed)):
            return
    place = f"{permanent[0]._place}.population" if permanent else f"{model.names[overhead[0]]}.overhead"
    raise ModelError(
        f"{place}: these customers would be served infinitely often in no time, because every switch-over is 0, and "
        "so is every service that they keep coming to. Give a switch-over or one of those services a time above 0."
    )


def _switchovers_take_time(model: ModelView) -> bool:
    if not (model._own_visits or model._matrix):  # the quick way, since every network is checked
        return any(queue.switchover.mean for queue in model.queues)
    return any(time.mean for time in model._switchover_after)


def _keeps_taking_time(model: ModelView, kind: CustomerClass) -> bool:
    """Whether a permanent customer, wherever he gets to, still has a service ahead that takes time."""

    def takes_time(stop: Stop) -> bool:
        own = model.queues[model._directory.index(stop.queue)].service
        return (stop.service or kind.service.get(stop.queue, own)).mean > 0

    if kind.route:
        return any(map(takes_time, kind.route))
    moves = kind._moves()
    return not trapped_among(moves, [name for name in moves if takes_time(Stop(name, None))])
