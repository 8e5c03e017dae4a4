"""Elasticities of a metric in a network's parameters."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from fastpoll._derivatives.derivatives import Values
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._evaluator.evaluator import Evaluator, steps_only
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Floats
from fastpoll._model.parts.queue import COUNTS
from fastpoll._model.paths.parameters import TIMES, Target, path_of, resolve
from fastpoll._model.paths.targets import OF_PAIR, OF_VISIT, PROPORTIONAL
from fastpoll._model.paths.values import is_inherited, own_value
from fastpoll._scenarios.plan import Plan

_ALONE = ("load", PROPORTIONAL)


def _all_paths(model: System) -> list[str]:
    """Every rate, mean and routing probability that is not 0 and can change smoothly."""
    paths = []
    for k, (name, queue) in enumerate(zip(model.names, model.queues, strict=True)):
        paths += [f"{name}.{place}" for place, rate in queue._all_rates() if rate > 0]
        means = [key for key in (*TIMES, *COUNTS) if getattr(queue, key).mean > 0]
        paths += [f"{name}.{key}.mean" for key in means if not steps_only(model, Target(f"{key}.mean", k, -1))]
    for k, (visit, leg) in enumerate(zip(model.visits, model._legs, strict=True)):
        time = Target(f"{OF_VISIT}.mean", leg[0], k) if visit.switchover else Target(f"{OF_PAIR}.mean", *leg)
        if not is_inherited(model, time) and own_value(model, time) > 0 and not steps_only(model, time):
            paths.append(path_of(model, time))
    paths = list(dict.fromkeys(paths))  # a table may go the same way twice
    for source, row in model.routing.items():
        for target in row:
            ends = (model._index(source), model._index(target)) if "." in source + target else (source, target)
            paths.append("routing.{}.{}".format(*ends))
    paths += [f"arrivals.{order.name or k}.rate" for k, order in enumerate(model.arrivals) if order.rate > 0]
    return paths + [f"classes.{kind.name}.arrival_rate" for kind in model.classes if kind.arrival_rate > 0]


def _start(model: System, path: str) -> float:
    values = {own_value(model, target) for target in resolve(model, path)}
    if len(values) > 1 or not isinstance(number := values.pop(), int | float):
        raise ModelError(f"{path}: an elasticity needs one number to start from. Name a single numeric parameter.")
    return float(number)


def _independent_groups(model: System, targets: Sequence[Sequence[Target]]) -> list[list[int]]:
    """The paths, in groups within which each has the effect that it would have alone.

    Holding the load would undo every other change, and holding one parameter of a time or a row may undo another's.
    So would holding a switch-over that follows another.
    """
    groups: dict[int, list[int]] = {}
    taken: Counter[object] = Counter()
    for k, own in enumerate(targets):
        parts = [target._replace(field=target.key) for target in own]
        alone = own[0].field in _ALONE or any(is_inherited(model, target) for target in own)
        turn = -1 - k if alone else max(taken[part] for part in parts)
        groups.setdefault(turn, []).append(k)
        for part in parts:
            taken[part] = max(taken[part], turn + 1)
    return list(groups.values())


def _elasticities(evaluator: Evaluator, x: Floats) -> Floats:
    found = evaluator._compute(partial(evaluator._derivatives.jacobians, needed=Values.ROUGHLY), x)
    changes, levels = found.derivatives[0].T * x[:, None], found.values[0]
    return np.divide(changes, levels, out=np.zeros_like(changes), where=levels != 0)  # what is 0 stays 0 under scaling


def elasticities(
    model: System,
    metric: str,
    paths: Sequence[str] | None,
    queues: object,
    customer_class: str | int | None,
    accuracy: Accuracy,
) -> pd.DataFrame:
    model._require_no_limit()
    model._require_stable()
    paths = _all_paths(model) if paths is None else paths
    plan = Plan(model, paths, [metric], queues, accuracy, customer_class)
    x = np.array([_start(model, path) for path in plan.paths])
    table = np.zeros((len(x), len(plan.queues)))
    for group in _independent_groups(model, plan.targets):
        chosen = [plan.paths[k] for k in group]
        evaluator = Evaluator(Plan(model, chosen, [metric], plan.queue_indices, accuracy, customer_class, True))
        table[group] = _elasticities(evaluator, x[group])
    return pd.DataFrame(table, pd.Index(plan.paths, name="parameter"), pd.Index(plan.queues, name="queue"))
