"""Elasticities of a metric in a network's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._model.paths import TIMES, Target, resolve
from fastpoll._model.queue import COUNTS
from fastpoll._model.sources import POSITIONS
from fastpoll._sweep.evaluator import Evaluator, steps_only
from fastpoll._sweep.plan import Plan


def _value(model: System, target: Target) -> object:
    key, _, parameter = target.field.partition(".")
    if key in ("load", "visits"):
        return getattr(model, key)
    if key in ("arrivals", "classes"):
        return getattr(getattr(model, key)[target.queue], parameter)
    queue = model.queues[target.queue]
    if key == "routing":
        row = slice(*model._starts[target.queue : target.queue + 2])
        return float(model._shares[row][model._targets[row] == target.other].sum())
    if key in POSITIONS:
        return getattr(queue, key).get(model.names[target.other], queue.arrival_rate)
    return getattr(getattr(queue, key), parameter) if parameter else getattr(queue, key)


def _all_paths(model: System) -> list[str]:
    """Every rate, mean and routing probability that is not 0 and can change smoothly."""
    paths = []
    for k, (name, queue) in enumerate(zip(model.names, model.queues, strict=True)):
        paths += [f"{name}.{place}" for place, rate in queue._all_rates() if rate > 0]
        means = [key for key in (*TIMES, *COUNTS) if getattr(queue, key).mean > 0]
        paths += [f"{name}.{key}.mean" for key in means if not steps_only(model, Target(f"{key}.mean", k, -1))]
    for source, row in model.routing.items():
        for target in row:
            ends = (model._index(source), model._index(target)) if "." in source + target else (source, target)
            paths.append("routing.{}.{}".format(*ends))
    paths += [f"arrivals.{order.name or k}.rate" for k, order in enumerate(model.arrivals) if order.rate > 0]
    return paths + [f"classes.{kind.name}.arrival_rate" for kind in model.classes if kind.arrival_rate > 0]


def elasticities(
    model: System, metric: str, paths: Sequence[str] | None, queues: object, customer_class: str | int | None
) -> pd.DataFrame:
    model._require_stable()
    paths = _all_paths(model) if paths is None else paths
    evaluator = Evaluator(Plan(model, paths, [metric], queues, None, customer_class))
    x = []
    for path in evaluator.paths:
        values = {_value(model, target) for target in resolve(model, path)}
        if len(values) > 1 or not isinstance(number := values.pop(), int | float):
            raise ModelError(f"{path}: an elasticity needs one number to start from. Name a single numeric parameter.")
        x.append(float(number))
    levels, changes = evaluator(x)[0], evaluator.jacobian(x)[0].T * np.array(x)[:, None]
    table = np.divide(changes, levels, out=np.zeros_like(changes), where=levels != 0)  # what is 0 stays 0 under scaling
    return pd.DataFrame(table, pd.Index(evaluator.paths, name="parameter"), pd.Index(evaluator.queues, name="queue"))
