"""Parameter paths, such as `cut.service.mean`, `routing.cut.weld` and `*.switchover.mean`."""

from collections.abc import Sequence
from typing import NamedTuple

from fastpoll._errors import ModelError
from fastpoll._model import limits
from fastpoll._model.distributions import Deterministic, Distribution, Erlang, Exponential, Gamma, Uniform
from fastpoll._model.model import Model
from fastpoll._model.routing import require_few_routes
from fastpoll._model.words import Vocabulary, label, show, squash, suggest

TIMES = ("service", "switchover")
_FAMILIES: dict[str, tuple[type[Distribution], ...]] = {
    "mean": (Distribution,),
    "scv": (Deterministic, Exponential, Erlang, Gamma),
    "rate": (Exponential,),
    "value": (Deterministic,),
    "phases": (Erlang,),
    "low": (Uniform,),
    "high": (Uniform,),
}
_PARAMETERS = ("arrival_rate", "discipline", *(f"{time}.{parameter}" for time in TIMES for parameter in _FAMILIES))
_FIELDS = Vocabulary(*_PARAMETERS, *TIMES)
_LONGEST = 3 * limits.NAME_LENGTH
_NAMES_TRIED = 30  # for a suggestion when both the queue and the parameter are mistyped
_FORMS = "Paths look like 'load', 'QUEUE.arrival_rate', 'QUEUE.service.mean' and 'routing.QUEUE.QUEUE'."


class Target(NamedTuple):
    """One parameter of a network. Only a route has an `other` queue; -1 stands for none."""

    field: str
    queue: int
    other: int


def resolve(model: Model, path: str, *, whole_times: bool = False) -> list[Target]:
    """The parameters that a path names. With `whole_times`, the field may also be `service` or `switchover`."""
    targets = locate(model, path)
    for field, queue, _ in targets:
        time, _, parameter = field.partition(".")
        if parameter:
            require_parameter(getattr(model.queues[queue], time), parameter, f"{model.names[queue]}.{time}")
        elif time in TIMES and not whole_times:
            raise ModelError(f"{path}: this is a whole distribution. Name one number, as in '{path}.mean'.")
    return targets


def require_parameter(time: Distribution, parameter: str, place: str) -> None:
    """Refuse a parameter that a distribution's family does not have."""
    if not isinstance(time, _FAMILIES[parameter]):
        usable = " or ".join(f"'{place}.{name}'" for name, families in _FAMILIES.items() if isinstance(time, families))
        owners = ", ".join(family.__name__ for family in _FAMILIES[parameter])
        raise ModelError(
            f"{place}.{parameter}: this time is {type(time).__name__}, and {parameter} can be set only for {owners}. "
            f"Use {usable}, or give the queue another distribution."
        )


def locate(model: Model, path: str) -> list[Target]:
    """What a path names, whether or not the distributions have such a parameter."""
    if not isinstance(path, str) or len(path) > _LONGEST:
        raise ModelError(f"{show(path)} is not a parameter path. {_FORMS}")
    if targets := _match(model, path):
        return targets
    head, _, ends = path.partition(".")
    raise _mistyped_route(model, path, ends) if squash(head) == "routing" else _mistyped(model, path)


def is_path(model: Model, text: str) -> bool:
    """Whether a text names anything. This is much quicker than the search for a suggestion."""
    return len(text) <= _LONGEST and bool(_match(model, text))


def spell(model: Model, path: str) -> str:
    """A path with its names and keywords spelt as the network spells them."""
    targets = locate(model, path)
    (field, queue, other), last = targets[0], targets[-1]
    if field == "load":
        return field
    source = model.names[queue] if queue == last.queue else "*"
    if field == "routing":
        target = model.names[other] if other == last.other else "*"
        return path.strip() if "." in source + target else f"routing.{source}.{target}"  # dots could be ambiguous
    return f"{source}.{field}"


def _splits(text: str) -> list[tuple[str, str]]:
    """Every way to cut a text at one dot, since names may hold dots too."""
    return [(text[:k], text[k + 1 :]) for k, character in enumerate(text) if character == "."]


def _queues(model: Model, name: str) -> Sequence[int]:
    if name.strip() == "*":
        return range(len(model))
    position = model._directory.find(name)
    return [] if position is None else [position]


def _match(model: Model, path: str) -> list[Target]:
    if squash(path) == "load":
        return [Target("load", -1, -1)]
    for name, rest in _splits(path):
        if (field := _FIELDS.find(rest)) and (queues := _queues(model, name)):
            return [Target(field, queue, -1) for queue in queues]
    head, _, ends = path.partition(".")
    if squash(head) != "routing":
        return []
    readings = [pair for a, b in _splits(ends) if all(pair := (_queues(model, a), _queues(model, b)))]
    if len(readings) > 1:
        raise ModelError(f"{path}: the dots in the names make this ambiguous. Use indices, as in 'routing.0.1'.")
    sources, targets = readings[0] if readings else ([], [])
    require_few_routes(len(sources) * len(targets), path)
    return [Target("routing", source, target) for source in sources for target in targets]


def _mistyped_route(model: Model, path: str, ends: str) -> ModelError:
    splits = _splits(ends)
    if not splits:
        return ModelError(f"{label(path)}: a route has two ends. Write 'routing.FROM.TO', with the queues' names.")
    source, target = next((pair for pair in splits if any(_queues(model, name) for name in pair)), splits[0])
    return model._directory.unknown(target if _queues(model, source) else source, label(path))


def _mistyped(model: Model, path: str) -> ModelError:
    splits = _splits(path)
    for name, rest in reversed(splits):
        if _queues(model, name):
            remedy = suggest(rest, _PARAMETERS).replace("mean '", f"mean '{name}.")
            return ModelError(f"{label(path)}: a queue has no parameter {show(rest)}. {remedy}")
    for name, rest in splits:
        if _FIELDS.find(rest):
            return model._directory.unknown(name, label(path))
    if field := _FIELDS.find(path):
        remedy = f"Put a queue first, as in '{model.names[0]}.{field}', or '*.{field}' for every queue."
    else:
        near = model.names[:_NAMES_TRIED]
        routes = (f"routing.{source}.{target}" for source in near for target in near)
        remedy = suggest(path, ["load", *(f"{name}.{field}" for name in near for field in _PARAMETERS), *routes])
        remedy = remedy if remedy.endswith("?") else _FORMS
    return ModelError(f"{label(path)}: this is not a parameter path. {remedy}")
