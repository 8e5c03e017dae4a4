"""The error for a text that is not a parameter path: which part of it is wrong, and what may have been meant."""

from fastpoll._errors import ModelError
from fastpoll._model.model import Model
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.targets import (
    BY_POSITION,
    ENDINGS,
    FIELDS,
    LISTED,
    OF_THE_NETWORK,
    OPTIONAL_TIMES,
    TIMES,
    directory_of,
    match,
    named,
    splits,
)
from fastpoll._model.validation.names import is_every
from fastpoll._model.validation.words import Vocabulary, explain_key, label, meant, show, squash

FORMS = "Paths look like 'load', 'QUEUE.arrival_rate', 'QUEUE.service.mean' and 'routing.QUEUE.QUEUE'."
_NAMES_TRIED = 30  # for a suggestion when both the queue and the parameter are mistyped
_USUAL = "arrival_rate, discipline, gates, service.mean, service.scv, switchover.mean, batch.mean or overhead.mean"


def mistyped(model: Model, path: str) -> ModelError:
    """The error for a path that names nothing."""
    head, _, rest = path.partition(".")
    key = squash(head)
    if key == "routing":
        return _route(model, path, rest)
    if key in LISTED and (getattr(model, key) or not named(model._directory, head)):
        return _listed(model, path, key, rest)
    for name, tail in reversed(splits(path)):
        if named(model._directory, name):
            return _parameter(model, path, name, tail)
    if key in ("switchovers", "visits"):
        return _switchover(model, path, key, rest)
    if (close := meant(head, [*LISTED, "switchovers", "visits"])) and match(
        model, proper := close + path.removeprefix(head)
    ):
        return ModelError(f"{label(path)}: this is not a parameter path. Did you mean {proper!r}?")
    for name, rest in splits(path):
        if FIELDS.find(rest) or BY_POSITION.find(rest.partition(".")[0]):
            return model._directory.unknown(name, label(path))
    return ModelError(f"{label(path)}: this is not a parameter path. {_remedy(model, path)}")


def _route(model: Model, path: str, ends: str) -> ModelError:
    if not (pairs := splits(ends)):
        return ModelError(f"{label(path)}: a route has two ends. Write 'routing.FROM.TO', with the queues' names.")
    route, _, last = path.rpartition(".")
    if match(model, route):
        return ModelError(
            f"{label(path)}: a route has no parameter {show(last)}. Write {route!r} to set it alone, or "
            f"'{route}.proportional' for the rest of its row to make room."
        )
    return _unknown_end(model, path, pairs)


def _switchover(model: Model, path: str, key: str, rest: str) -> ModelError:
    time, _, last = path.rpartition(".")
    if time != key and match(model, time):
        endings = ", ".join(ENDINGS.words)
        return ModelError(f"{label(path)}: a switch-over has no parameter {show(last)}. End with one of {endings}.")
    if key == "visits":
        return ModelError(
            f"{label(path)}: this is not a parameter path. Write 'visits.K.switchover.mean', where K is the visit's "
            f"place in the table, from 0 to {len(model._table) - 1}, or '*'."
        )
    if not (pairs := splits(rest.rpartition(".")[0] if ENDINGS.find(last) else rest)):
        return ModelError(f"{label(path)}: a switch-over has two ends. Write 'switchovers.FROM.TO.mean'.")
    return _unknown_end(model, path, pairs)


def _unknown_end(model: Model, path: str, pairs: list[tuple[str, str]]) -> ModelError:
    directory = model._directory
    source, target = next((pair for pair in pairs if any(named(directory, name) for name in pair)), pairs[0])
    return directory.unknown(target if named(directory, source) else source, label(path))


def _listed(model: Model, path: str, key: str, rest: str) -> ModelError:
    name, _, last = rest.rpartition(".")
    directory = directory_of(model, key)
    if not directory.names:
        return ModelError(f"{label(path)}: the network has no {key}. Add them to the model, or use another path.")
    if name and (parameter := LISTED[key].find(last)):
        if is_every(name):
            return ModelError(f"{label(path)}: no class has the key {parameter}. Give one that key in the model.")
        return directory.unknown(name, label(path))
    forms = " or ".join(f"'{key}.NAME.{parameter}'" for parameter in LISTED[key].words if "." not in parameter)
    return ModelError(f"{label(path)}: this is not a parameter path. Write {forms}, with a name, an index or '*'.")


def _parameter(model: Model, path: str, name: str, rest: str) -> ModelError:
    key, dot, last = rest.partition(".")
    if field := BY_POSITION.find(key):
        if dot:
            return model._directory.unknown(last, label(path))
        remedy = f"Add where the server is, as in '{name}.{field}.{model.names[0]}'."
    elif Vocabulary(*TIMES, *OPTIONAL_TIMES).find(key) and squash(last) in ("cv", "std", "sd", "var", "variance"):
        remedy = (
            f"A path sets the spread as '{name}.{key}.scv': the square of cv, or the variance over the squared mean."
        )
    elif close := meant(rest, [*FIELDS.words, *(f"{field}.{last}" for field in POSITIONS)]):
        remedy = f"Did you mean '{name}.{close}'?"
    else:
        remedy = explain_key(key) or f"After the queue, write one such as {_USUAL}."
    return ModelError(f"{label(path)}: a queue has no parameter {show(rest)}. {remedy}")


def _remedy(model: Model, path: str) -> str:
    if field := FIELDS.find(path):
        return f"Put a queue first, as in '{model.names[0]}.{field}', or '*.{field}' for every queue."
    near = model.names[:_NAMES_TRIED]
    paths = [*OF_THE_NETWORK.words, *(f"{name}.{field}" for name in near for field in FIELDS.words)]
    paths += [f"routing.{source}.{target}" for source in near for target in near]
    close = meant(path, paths)
    return f"Did you mean {close!r}?" if close else explain_key(path) or FORMS
