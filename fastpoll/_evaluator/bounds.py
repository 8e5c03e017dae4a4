"""Parameter values that miss a bound by no more than an optimizer's rounding, and their way back to it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastpoll._laws.base import Floats
from fastpoll._model.model import Model
from fastpoll._model.paths.targets import OPTIONAL_TIMES, PROPORTIONAL, ROUTES, TIMES, Target
from fastpoll._model.paths.values import law_of
from fastpoll._model.validation import limits

_ROUNDING = 1e-12  # of a parameter's usual size: what some thousands of operations may lose
_UNSCALED = 1e-15  # the rounding of an optimizer that takes every parameter to be of size 1
_NOTICEABLE = 1e-6  # of a parameter's usual size: so much is never put down to rounding
_CORNERS = ("low", "mode", "high")


def onto_bounds(model: Model, targets: Sequence[Sequence[Target]], rows: Floats) -> Floats:
    """A copy of some rows of values, in which those that are just beyond a bound are on it."""
    rows = rows.copy()
    columns = {target: k for k, column in enumerate(targets) for target in column}  # the last path decides
    sizes = {field: usual_size(model, field) for field in {target.field for target in columns}}
    with np.errstate(invalid="ignore", over="ignore"):
        for k, (first, *_) in enumerate(targets):
            _onto_fixed_bounds(rows[:, k], first.field, sizes.get(first.field, 1.0))
        for target, k in columns.items():
            key, _, end = target.field.partition(".")
            if end in _CORNERS:
                time: Any = law_of(model, target)
                for other in (field for field in time._fields if field != end):
                    partner = columns.get(target._replace(field=f"{key}.{other}"))
                    _onto(rows[:, k], getattr(time, other) if partner is None else rows[:, partner])
        _fill_no_more_than_rows(model, columns, rows)
    return rows


def usual_size(model: Model, field: str) -> float:
    """Of a time, of a rate, or else of a number without a unit."""
    longest = max(time.mean for time in (*(queue.service for queue in model.queues), *model._switchover_after)) or 1.0
    if "rate" in field:
        return 1 / longest
    return longest if field.startswith((*TIMES, *OPTIONAL_TIMES)) and not field.endswith(("scv", "phases")) else 1.0


def _onto(values: Floats, bound: Floats | float) -> None:
    np.copyto(values, bound, where=abs(values - bound) <= _ROUNDING * np.abs(bound))


def _onto_fixed_bounds(values: Floats, field: str, size: float) -> None:
    """Most are whole numbers: 0, a probability of 1, the least mean of a geometric count, and any count itself."""
    slack = min(max(_ROUNDING * size, _UNSCALED), _NOTICEABLE * size)
    least = limits.SMALLEST_SCV if field.endswith("scv") else limits.SMALLEST
    values[(abs(values) <= slack) & (values < least)] = 0.0
    if field != "load":  # just below 1, that is not overloaded
        _onto(values, np.rint(values))
    for bound in (least, limits.LARGEST):
        _onto(values, bound)


def _fill_no_more_than_rows(model: Model, columns: dict[Target, int], rows: Floats) -> None:
    """Scale down the routes that are set, where they take a row of the routing just above 1."""
    varied: dict[int, dict[int, int]] = defaultdict(dict)
    for target, k in sorted(columns.items(), key=lambda item: item[1]):
        if target.field in ROUTES:
            varied[target.queue][target.other] = k
    making_room = {target.queue for target in columns if target.field == PROPORTIONAL}
    for source, routes in varied.items():
        row, ks = slice(*model._starts[source : source + 2]), list(routes.values())
        fixed = model._shares[row][~np.isin(model._targets[row], list(routes))].sum() * (source not in making_room)
        room, taken = max(1 - fixed, 0.0), rows[:, ks].sum(axis=1)
        over = np.flatnonzero((taken > room) & (taken <= room + _ROUNDING))
        rows[np.ix_(over, np.array(ks))] *= (room / taken[over])[:, None]
