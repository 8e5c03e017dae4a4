"""The grammar of parameter paths: which parameters a text names, given that names may hold dots and keywords."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fastpoll._errors import ModelError
from fastpoll._model.distributions import (
    Deterministic,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Triangular,
    Uniform,
    Weibull,
)
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import BOUNDS, COUNTS
from fastpoll._model.parts.routing import require_few_routes
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.parts.switchovers import require_few_switchovers
from fastpoll._model.validation import limits
from fastpoll._model.validation.names import Directory, is_every
from fastpoll._model.validation.words import Vocabulary, squash

TIMES = ("service", "switchover")
OF_PAIR, OF_VISIT = "switchovers", "switchover_of_visit"  # the keys of the switch-overs that override a queue's
ANY_TIMES = (*TIMES, OF_PAIR, OF_VISIT)  # those that the exact method takes
OPTIONAL_TIMES = ("interarrival", "time_limit")
SIMULATED = (*BOUNDS, "interarrival", "service_order", "skip_empty")  # the keys that only simulation can vary
FAMILIES: dict[str, tuple[type[Distribution], ...]] = {
    "mean": (Distribution,),
    "scv": (Deterministic, Exponential, Erlang, Gamma, Lognormal, Weibull),
    "rate": (Exponential,),
    "value": (Deterministic,),
    "phases": (Erlang,),
    "low": (Uniform, Triangular),
    "mode": (Triangular,),
    "high": (Uniform, Triangular),
}
_BASIC = Vocabulary("arrival_rate", "discipline", *(f"{time}.{x}" for time in TIMES for x in FAMILIES), *TIMES)
_FURTHER = Vocabulary(
    "gates",
    *(f"{count}.mean" for count in COUNTS),
    *COUNTS,
    "limit",
    "limit.mean",
    "capacity",
    "service_order",
    *(f"{time}.{x}" for time in OPTIONAL_TIMES for x in FAMILIES),
    *OPTIONAL_TIMES,
)
ENDINGS = Vocabulary(*FAMILIES)
FIELDS = Vocabulary(*_BASIC.words, *_FURTHER.words)  # what may follow a queue's name and end the path
OF_THE_NETWORK = Vocabulary("load", "visits", "skip_empty")
BY_POSITION = Vocabulary(*POSITIONS)
PROPORTIONAL = "routing.proportional"  # the field of a route for which the rest of its row makes room
ROUTES = ("routing", PROPORTIONAL)
_GAPS = ("interarrival.mean", "interarrival.scv")
LISTED = {"arrivals": Vocabulary("rate", *_GAPS), "classes": Vocabulary("arrival_rate", "population", *_GAPS)}


class Target(NamedTuple):
    """One parameter of a network, where -1 stands for no queue.

    For the fields `arrivals.…` and `classes.…`, `queue` is the position of the order or the class. `other` is the end
    of a route or of a switch-over, the server's position for a rate by position, or a visit's place in the table.
    """

    field: str
    queue: int
    other: int

    @property
    def key(self) -> str:
        return self.field.partition(".")[0]

    @property
    def parameter(self) -> str:
        """What follows the key, if anything."""
        return self.field.partition(".")[2]


def match(model: Model, path: str) -> list[Target]:
    """What a path names, if anything.

    The basic readings come first, and proportional routes and switch-overs last, so that a path keeps its meaning
    whatever the queues are called.
    """
    if word := OF_THE_NETWORK.find(path):
        return [Target(word, -1, -1)]
    if targets := next(_of_queues(model, path, _BASIC), None) or _routes(model, path):
        return targets
    readings = [*_of_queues(model, path, _FURTHER), *_rates_by_position(model, path), *_of_listed(model, path)]
    if len(readings) > 1:
        raise ModelError(f"{path}: the names make this ambiguous. Use indices, as in '0.rate_during_visit.1'.")
    return readings[0] if readings else _proportional_routes(model, path) or _switchovers(model, path)


def splits(text: str) -> list[tuple[str, str]]:
    """Every way to cut a text at one dot, since names may hold dots too."""
    return [(text[:k], text[k + 1 :]) for k, character in enumerate(text) if character == "."]


def named(directory: Directory, name: str) -> Sequence[int]:
    """The positions that a name, an index or `*` stands for."""
    if is_every(name):
        return range(len(directory.names))
    position = directory.find(name)
    return [] if position is None else [position]


def directory_of(model: Model, key: str) -> Directory:
    """The directory of the `arrivals` or of the `classes`."""
    return model._class_directory if key == "classes" else model._order_directory


def _of_queues(model: Model, path: str, fields: Vocabulary) -> Iterator[list[Target]]:
    for name, rest in splits(path):
        if (field := fields.find(rest)) and (queues := named(model._directory, name)):
            yield [Target(field, queue, -1) for queue in queues]


def _two_ends(model: Model, ends: str, path: str, example: str) -> tuple[Sequence[int], Sequence[int]]:
    directory = model._directory
    readings = [pair for a, b in splits(ends) if all(pair := (named(directory, a), named(directory, b)))]
    if len(readings) > 1:
        raise ModelError(f"{path}: the dots in the names make this ambiguous. Use indices, as in {example!r}.")
    return readings[0] if readings else ([], [])


def _routes(model: Model, path: str) -> list[Target]:
    head, _, ends = path.partition(".")
    if squash(head) != "routing":
        return []
    sources, targets = _two_ends(model, ends, path, "routing.0.1")
    require_few_routes(len(sources) * len(targets), path)
    return [Target("routing", source, target) for source in sources for target in targets]


def _proportional_routes(model: Model, path: str) -> list[Target]:
    route, _, last = path.rpartition(".")
    routes = _routes(model, route) if squash(last) == "proportional" else []
    return [target._replace(field=PROPORTIONAL) for target in routes]


def _switchovers(model: Model, path: str) -> list[Target]:
    head, _, rest = path.partition(".")
    if not (read := {"switchovers": _of_pairs, "visits": _of_visits}.get(squash(head))):
        return []
    time, _, last = rest.rpartition(".")
    if (ending := ENDINGS.find(last)) and (targets := read(model, time, path)):
        return [target._replace(field=f"{target.field}.{ending}") for target in targets]
    return read(model, rest, path)


def _of_pairs(model: Model, ends: str, path: str) -> list[Target]:
    """`*` leaves out the switch-over from a queue to itself, unless that is given or there is no other."""
    sources, targets = _two_ends(model, ends, path, "switchovers.0.1.mean")
    require_few_switchovers(count := len(sources) * len(targets), path)
    return [Target(OF_PAIR, i, j) for i in sources for j in targets if i != j or count == 1 or (i, j) in model._matrix]


def _of_visits(model: Model, rest: str, path: str) -> list[Target]:
    place, _, key = rest.partition(".")
    table, number = model._table.tolist(), place.strip()
    if squash(key) != "switchover":
        return []
    places = range(len(table)) if is_every(place) else [int(number)] if number.isdecimal() else []
    return [Target(OF_VISIT, table[k], k) for k in places if k < len(table)]


def _rates_by_position(model: Model, path: str) -> Iterator[list[Target]]:
    for name, rest in splits(path):
        key, _, position = rest.partition(".")
        if field := BY_POSITION.find(key):
            queues, others = named(model._directory, name), named(model._directory, position)
            limits.require_at_most(len(queues) * len(others), limits.ROUTES, path, "rates", "Name fewer queues.")
            if queues and others:
                yield [Target(field, queue, other) for queue in queues for other in others]


def _of_listed(model: Model, path: str) -> Iterator[list[Target]]:
    head, _, rest = path.partition(".")
    for name, last in splits(rest) if (key := squash(head)) in LISTED else ():
        positions = named(directory_of(model, key), name) if (parameter := LISTED[key].find(last)) else []
        if key == "classes" and is_every(name):  # a class has arrivals or a population, never both
            positions = [k for k in positions if (model.classes[k].population is None) != (parameter == "population")]
        if positions:
            yield [Target(f"{key}.{parameter}", k, -1) for k in positions]
