"""The words of a diagram: what stands in each queue, and the notes below that say what arrows cannot."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from fastpoll._model.distributions import Distribution
from fastpoll._model.distributions.forms import as_distribution
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import Queue
from fastpoll._model.parts.sources import Source
from fastpoll._model.parts.visits import Visit
from fastpoll._plots.lettering import brief, fitted

MIXED = "mixed"  # the discipline of a queue whose visits differ
_MOST_LISTED = 24  # entries of a list in a note
_MOST_NOTES = 4  # of one kind


class Station(NamedTuple):
    """What is shown of a queue. `places` are its places in a cycle that comes to some queue more than once."""

    discipline: str
    lines: list[str]
    places: str


def abridged(items: Sequence[str], most: int, joint: str) -> str:
    """A list as text, of at most `most` entries with the one that counts the rest."""
    return joint.join(items if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"])


def count_text(count: Distribution) -> str:
    """A constant count, or the average of a random one."""
    return f"avg {brief(count.mean, 3)}" if count.scv else f"{count.mean:,.0f}"


def rate_text(source: Source) -> str:
    """An arrival rate, with a star if a note gives other rates by position, or else the time between arrivals."""
    if gap := source.interarrival:
        return f"every {brief(gap.mean, 3)}" + f", cv {brief(gap.cv, 2)}" * (gap.scv > 0)
    return brief(getattr(source, source._rate_key), 3) + "*" * _has_positions(source)


def order_name(model: Model, k: int) -> str:
    return fitted(model.arrivals[k].name or ("order" if len(model.arrivals) == 1 else f"order {k}"), 14)


def stations_of(model: Model) -> list[Station]:
    """What is shown of each queue."""
    places, disciplines = defaultdict(list), defaultdict(set)
    for place, (visit, k) in enumerate(zip(model.visits, model._table.tolist(), strict=True), 1):
        places[k].append(place)
        disciplines[k].add(visit.discipline or model.queues[k].discipline)
    stations = []
    for k, queue in enumerate(model.queues):
        discipline = MIXED if len(disciplines[k]) > 1 else disciplines[k].pop()
        gates = f"{queue.gates} {'global ' * (discipline == 'globally_gated')}gates"
        lines = [gates if queue.gates > 1 else discipline.replace("_", " ")]
        bounds = _bounds(queue)
        lines += bounds if len(bounds) < 2 else ["see the notes"]
        listed = ", ".join(map(str, places[k])) if len(places[k]) <= 3 else f"{len(places[k]):,} times"
        stations.append(Station(discipline, lines, listed if len(model._table) > len(model) else ""))
    return stations


def _bounds(queue: Queue) -> list[str]:
    """What ends a visit early, turns customers away or changes their order."""
    found = []
    if queue.limit:
        found.append(f"limit {count_text(as_distribution(queue.limit, 'limit'))}")
    if queue.time_limit:
        found.append(f"time limit {_time_text(queue.time_limit)}")
    if queue.capacity:
        found.append(f"capacity {queue.capacity:,}")
    return found + [f"{queue.service_order} order"] * (queue.service_order != "fcfs")


def _time_text(time: Distribution) -> str:
    return f"{'avg ' * (time.scv > 0)}{brief(time.mean, 3)}"


def notes_on(model: Model, *, detailed: bool) -> list[str]:
    """Sentences for below the diagram. An outline has no numbers, so its notes only count what the queues have."""
    notes = []
    if model._own_visits or model._matrix:
        legs = zip(model.visits[:_MOST_LISTED], model._legs, strict=False)
        visits = [_visit_text(visit, visit.switchover or model._matrix.get(leg)) for visit, leg in legs]
        rest = [f"{len(model.visits) - len(visits):,} more"] * (len(model.visits) > len(visits))
        notes.append(f"One cycle: {' → '.join(visits + rest)}.")
    if model._matrix:
        least, most = (brief(end(time.mean for time in model._matrix.values()), 3) for end in (min, max))
        means = least if least == most else f"from {least} to {most}"
        notes.append(f"Switch-overs depend on the next queue: {len(model._matrix):,} given, with means {means}.")
    if any(queue.discipline == "globally_gated" for queue in model.queues):
        notes.append(f"Global gates close when the server comes to {_name(model.visits[0].queue)} to begin a cycle.")
    if model.slotted:
        notes.append("Time is in slots, and an arrival rate is the probability of an arrival in a slot.")
    if model.skip_empty:
        notes.append("The server skips empty queues, and waits where he is if all are empty.")
    several = [(queue.name, bounds) for queue in model.queues if detailed and len(bounds := _bounds(queue)) > 1]
    notes += [f"At {_name(str(name))}: {', '.join(bounds)}." for name, bounds in several]
    notes += _some([_order_note(model, k) for k in range(len(model.arrivals))], "orders")
    return notes + (_position_notes(model) if detailed else _tally(model))


def _name(queue: str) -> str:
    return fitted(queue, 24, lines=1).replace("\n", " ")


def _visit_text(visit: Visit, switchover: Distribution | None) -> str:
    overrides = [visit.discipline.replace("_", " ")] if visit.discipline else []
    overrides += [f"switch-over {_time_text(switchover)}"] if switchover else []
    return _name(visit.queue) + (f" ({', '.join(overrides)})" if overrides else "")


def _order_note(model: Model, k: int) -> str:
    order = model.arrivals[k]
    brings = abridged([f"{count_text(count)} to {_name(queue)}" for queue, count in order.batch.items()], 8, ", ")
    return f"Each {order_name(model, k)} ({'rate ' * (order.interarrival is None)}{rate_text(order)}) brings {brings}."


def _has_positions(source: Source) -> bool:
    return bool(source.rate_during_visit or source.rate_during_switchover)


def _position_notes(model: Model) -> list[str]:
    titles = [f"at {_name(name)}" for name in model.names]
    titles += [f"of {order_name(model, k)}" for k in range(len(model.arrivals))]
    titles += [f"of {_name(kind.name)}" for kind in model.classes]
    notes = []
    for title, (_, source) in zip(titles, model._sources(), strict=True):
        rates = [f"{brief(x, 3)} during a visit to {_name(q)}" for q, x in source.rate_during_visit.items()]
        rates += [f"{brief(x, 3)} while the server leaves {_name(q)}" for q, x in source.rate_during_switchover.items()]
        notes += [f"* The rate {title} is {abridged(rates, 6, ', ')}."] * bool(rates)
    return _some(notes, "rates that depend on where the server is")


def _tally(model: Model) -> list[str]:
    having = {
        "several gates": [queue.gates > 1 for queue in model.queues],
        "a limit": [queue.limit is not None for queue in model.queues],
        "a time limit": [queue.time_limit is not None for queue in model.queues],
        "a capacity": [queue.capacity is not None for queue in model.queues],
        "another order of service": [queue.service_order != "fcfs" for queue in model.queues],
        "arrivals that are not Poisson": [queue._has_memory(model.slotted) for queue in model.queues],
        "batches": [queue.batch.mean != 1 or queue.batch.scv > 0 for queue in model.queues],
        "overhead": [queue.overhead.mean > 0 for queue in model.queues],
        "rates by position": list(map(_has_positions, model.queues)),
    }
    counts = [f"{sum(flags):,} with {feature}" for feature, flags in having.items() if any(flags)]
    return [f"Queues: {', '.join(counts)}."] * bool(counts)


def _some(notes: list[str], things: str) -> list[str]:
    if len(notes) <= _MOST_NOTES:
        return notes
    return [*notes[: _MOST_NOTES - 1], f"Not listed: {len(notes) - _MOST_NOTES + 1:,} more {things}."]
