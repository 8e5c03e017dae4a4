"""Elasticities of a metric in a network's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._model.paths import TIMES, Target, resolve
from fastpoll._sweep.evaluator import Evaluator


def _value(model: System, target: Target) -> float:
    queue = model.queues[target.queue]
    time, _, parameter = target.field.partition(".")
    if target.field == "routing":
        row = slice(*model._starts[target.queue : target.queue + 2])
        return float(model._shares[row][model._targets[row] == target.other].sum())
    if parameter == "rate":
        return 1 / getattr(queue, time).mean
    return getattr(getattr(queue, time), parameter) if parameter else getattr(model if time == "load" else queue, time)


def _all_paths(model: System) -> list[str]:
    paths = []
    for name, queue in zip(model.names, model.queues, strict=True):
        paths += [f"{name}.arrival_rate"] * (queue.arrival_rate > 0)
        paths += [f"{name}.{time}.mean" for time in TIMES if getattr(queue, time).mean > 0]
    for source, row in model.routing.items():
        for target in row:
            ends = (model._index(source), model._index(target)) if "." in source + target else (source, target)
            paths.append("routing.{}.{}".format(*ends))
    return paths


def elasticities(model: System, metric: str, paths: Sequence[str] | None) -> pd.DataFrame:
    model._require_stable()
    evaluator = Evaluator(model, _all_paths(model) if paths is None else paths, [metric], None, None)
    x = []
    for path in evaluator.paths:
        values = {_value(model, target) for target in resolve(model, path)}
        if len(values) > 1 or not isinstance(number := values.pop(), int | float):
            raise ModelError(f"{path}: an elasticity needs one number to start from. Name a single numeric parameter.")
        x.append(float(number))
    levels, changes = evaluator(x)[0], evaluator.jacobian(x)[0].T * np.array(x)[:, None]
    table = np.divide(changes, levels, out=np.zeros_like(changes), where=levels != 0)  # what is 0 stays 0 under scaling
    return pd.DataFrame(table, pd.Index(evaluator.paths, name="parameter"), pd.Index(model.names, name="queue"))
