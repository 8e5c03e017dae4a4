"""What a parameter is in a network as it stands."""

import math
from typing import Any

from fastpoll._model.distributions import Distribution, Exponential
from fastpoll._model.distributions.forms import as_distribution
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import BOUNDS, COUNTS
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.targets import LISTED, OF_PAIR, OF_VISIT, OPTIONAL_TIMES, TIMES, Target


def law_of(model: Model, target: Target) -> Distribution | None:
    """The time or count that a parameter belongs to, if any. A switch-over that is not given is the one in force."""
    key, (_, q, other) = target.key, target
    if key == OF_PAIR:
        return model._switchover_between(q, other)
    if key == OF_VISIT:
        return model._switchover_after[other]
    return getattr(model.queues[q], key) if key in (*TIMES, *OPTIONAL_TIMES, *COUNTS) else None


def is_inherited(model: Model, target: Target) -> bool:
    """Whether a parameter belongs to a switch-over that is not given, and so follows another until it is set."""
    if target.key == OF_PAIR:
        return (target.queue, target.other) not in model._matrix
    return target.key == OF_VISIT and model.visits[target.other].switchover is None


def place_of(model: Model, target: Target) -> str:
    """That time or count, in a message."""
    if target.key == OF_PAIR:
        return f"switchovers.{model.names[target.queue]}.{model.names[target.other]}"
    return (
        f"visits.{target.other}.switchover" if target.key == OF_VISIT else f"{model.names[target.queue]}.{target.key}"
    )


def own_value(model: Model, target: Target) -> Any:
    """A bound that is not given is infinite. The load needs a model that knows it."""
    (field, q, other), key, parameter = target, target.key, target.parameter
    if q < 0:
        return getattr(model, field)
    if key == "routing":
        row = slice(*model._starts[q : q + 2])
        return float(model._shares[row][model._targets[row] == other].sum())
    if key in (OF_PAIR, OF_VISIT):
        law = law_of(model, target)
        return _parameter(law, parameter) if law and parameter else law
    source = getattr(model, key if key in LISTED else "queues")[q]
    if key in LISTED:
        key, _, parameter = parameter.partition(".")
    if key in POSITIONS:
        return getattr(source, key).get(model.names[other], source.arrival_rate)
    given = getattr(source, key)
    if given is None and key in BOUNDS:
        return math.inf
    if given is None and key == "interarrival" and parameter:
        rate = getattr(source, source._rate_key)
        return {"mean": 1 / rate if rate else math.inf, "rate": rate, "scv": 1 - rate * model.slotted}[parameter]
    return _parameter(as_distribution(given, key), parameter) if parameter else given


def _parameter(law: Distribution, parameter: str) -> float:
    if parameter == "rate" and isinstance(law, Exponential):
        return 1 / law.mean if law.mean else math.inf
    return getattr(law, parameter)
