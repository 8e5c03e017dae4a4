"""A network as a function of some of its parameters."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._caching import cached_property
from fastpoll._derivatives.derivatives import Derivatives, Slopes, Values
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._evaluator.bounds import onto_bounds
from fastpoll._laws.base import Floats, numbers
from fastpoll._model.distributions import Geometric, Poisson
from fastpoll._model.paths.parameters import Target, is_path, is_textual, locate
from fastpoll._model.paths.targets import ANY_TIMES
from fastpoll._model.paths.values import law_of
from fastpoll._model.validation.labelled import by_label, last_labels
from fastpoll._model.validation.words import Vocabulary
from fastpoll._scenarios.exact import Exact
from fastpoll._scenarios.method import Outcome, put_rows
from fastpoll._scenarios.plan import Plan
from fastpoll._threads import spread
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Task

_BATCH_SECONDS = 0.02
_TRIAL_ROWS = 4  # that are timed, to size the batches
_TICK = 1e-6  # seconds: stands for a time that the clock cannot tell from 0
_OK = np.int8(Status.OK)
_INVALID = (Status.INVALID_PARAMETER, Status.INVALID_ROUTING)

Found = TypeVar("Found", Outcome, Slopes)


class Evaluator:
    """Metrics as a function of parameter values. It pickles, and may be called from several threads.

    A discipline is its name, or the number 0 for gated, 1 for exhaustive, 2 for globally gated and 3 for decrementing.
    An order of service is its name, `skip_empty` is 0 or 1, and a limit of `inf` is none. A table is text.
    A DataFrame or a Series is read by its labels, which are the paths. A value that misses a bound only by rounding
    counts as being on it.
    """

    def __init__(self, plan: Plan, invalid: str = "raise") -> None:
        self._plan, self._invalid = plan, Vocabulary("raise", "inf").choose(invalid, "invalid")
        self._textual = [k for k, targets in enumerate(plan.targets) if is_textual(targets[0])]

    @property
    def paths(self) -> tuple[str, ...]:
        """The parameters, in the order of the last axis of `x`."""
        return self._plan.paths

    @property
    def metrics(self) -> tuple[str, ...]:
        """The metrics, in the order of their axis."""
        return self._plan.metrics

    @property
    def queues(self) -> tuple[str, ...]:
        """The queues' names, in the order of their axis."""
        return self._plan.queues

    def __call__(self, x: ArrayLike) -> Floats:
        """Values of shape `(..., metrics, queues)` for `x` of shape `(..., paths)`; `inf` where overloaded."""
        return self._compute(self._plan.run, self._points(x)).values

    def jacobian(self, x: ArrayLike) -> Floats:
        """Derivatives of shape `(..., metrics, queues, paths)`; `inf` where overloaded."""
        return self._compute(self._derivatives.jacobians, self._points(x)).derivatives

    def gradient(self, x: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
        """The gradient of the sum of `weights * f(x)` over metrics and queues, of shape `(..., paths)`.

        `weights` broadcasts against `(..., metrics, queues)`. A Series is read by queue, and a DataFrame by metric and
        queue. The gradient is `inf` where overloaded. It costs a few evaluations, however many the paths are.
        """
        return self._compute(self._derivatives.gradients, *self._weighted(x, weights)).derivatives[..., 0, 0, :]

    def value_and_gradient(self, x: ArrayLike, weights: ArrayLike = 1.0) -> tuple[Any, Floats]:
        """That sum and its gradient in one pass, as `scipy.optimize.minimize(..., jac=True)` takes them.

        The sum has the shape `(...)`, so for one point it is a number.
        """
        found = self._compute(partial(self._derivatives.gradients, needed=Values.IN_FULL), *self._weighted(x, weights))
        return found.values[..., 0, 0][()], found.derivatives[..., 0, 0, :]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plan, self._invalid)

    @cached_property
    def _derivatives(self) -> Derivatives:
        """They are made once they are known to exist."""
        if not isinstance(self._plan.method, Exact):
            raise ModelError(
                'method="simulate" gives no derivatives. Take the difference of two values, some percent apart: they '
                "share their random numbers, so it is far more precise than either. Or optimize without them."
            )
        for path, targets in zip(self.paths, self._plan.targets, strict=True):
            for target in targets:
                if what := steps_only(self._plan.model, target):
                    raise ModelError(f"{path}: {what} has no derivative. Compare two values instead.")
        if any(metric.task == Task.DECAY_RATE for metric in self._plan.parsed):
            raise ModelError("decay_rate has no jacobian. Use that of a far quantile, such as 'isf(1e-9)'.")
        return Derivatives(self._plan, self._plan.method)

    def __repr__(self) -> str:
        return f"<evaluator of {', '.join(self.metrics)} in {len(self.paths)} parameters>"

    def _in_order(self, x: ArrayLike) -> ArrayLike:
        """Labels that are all numbers, also as text, cannot be meant as paths."""
        labels, model = last_labels(x), self._plan.model
        if labels is None or not any(isinstance(label, str) and not label.isdecimal() for label in labels):
            return x
        places = {tuple(targets): k for k, targets in enumerate(self._plan.targets)}

        def position(label: Any) -> int | None:
            return places.get(tuple(locate(model, label))) if isinstance(label, str) and is_path(model, label) else None

        return by_label(x, "x", self.paths, position)

    def _encoded(self, x: ArrayLike) -> ArrayLike:
        """`x` with a code for any text that a discipline or a table is given as."""
        if not self._textual or np.asarray(x).dtype.kind not in "OU":
            return x
        cells = np.array(x, object, ndmin=1)
        for k in self._textual if cells.shape[-1] == len(self.paths) else ():
            column = cells[..., k : k + 1]
            given = np.vectorize(lambda cell: isinstance(cell, str), [bool])(column)
            column[given] = self._plan.encode(self.paths[k], column[given])
        return cells

    def _points(self, x: ArrayLike) -> Floats:
        points, width = numbers("x", self._encoded(self._in_order(x))), len(self.paths)
        if points.ndim == 0 and width == 1:
            points = points[None]
        if points.shape[-1:] != (width,):
            raise ModelError(f"x has shape {points.shape}. Its last axis needs a value for each of the {width} paths.")
        return points

    def _compute(self, run: Callable[..., Found], points: Floats, *weights: Floats) -> Found:
        """`run` takes rows of values, and their weights if there are any."""
        shape, count = points.shape[:-1], math.prod(points.shape[:-1])
        rows, others = points.reshape(count, points.shape[-1]), [w.reshape(count, *w.shape[-2:]) for w in weights]
        found = _in_batches(run, rows, *others)
        if np.count_nonzero(found.statuses > _OK):
            self._explain(self._mend(run, found, rows, others), found)
            overloaded = found.statuses == Status.OVERLOADED
            found.values[overloaded] = np.inf
            if isinstance(found, Slopes):  # an infinite one would spoil an optimizer's estimate of the Hessian for good
                found.derivatives[overloaded] = 0.0 if self._invalid == "inf" else np.inf
        return _like(found, [array.reshape(shape + array.shape[1:]) for array in found])

    def _mend(self, run: Callable[..., Found], found: Found, rows: Floats, others: list[Floats]) -> Floats:
        """Compute again the rows that are invalid only through rounding, and return the rows as they were used."""
        refused = np.flatnonzero(np.isin(found.statuses, _INVALID).any(axis=(1, 2)))
        if len(refused):
            given, rows = rows[refused], rows.copy()
            rows[refused] = onto_bounds(self._plan.model, self._plan.targets, given)
            if len(moved := refused[(rows[refused] != given).any(axis=1)]):
                put_rows(found, moved, _in_batches(run, *(array[moved] for array in (rows, *others))))
            if self._invalid == "inf":
                found.statuses[np.isin(found.statuses, _INVALID)] = Status.OVERLOADED
        return rows

    def _weights_in_order(self, weights: Any) -> ArrayLike:
        """A Series is labelled by queue, and a DataFrame by metric and queue. Labels that are no text are ignored."""
        if getattr(weights, "ndim", 0) == 2 and _has_text_labels(weights.T):
            weights = type(weights)(_by_name(weights.T, self.metrics).T, columns=weights.columns)
        return _by_name(weights, self.queues) if _has_text_labels(weights) else weights

    def _weighted(self, x: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats]:
        """The points, and as many tables of weights by metric and queue."""
        points, given = self._points(x), numbers("weights", self._weights_in_order(weights))
        cells, width = (len(self.metrics), len(self.queues)), len(self.paths)
        if not np.isfinite(given).all():
            raise ModelError(f"weights: {given[~np.isfinite(given)][0]} is not finite. Give 0 to leave a value out.")
        try:
            shape = np.broadcast_shapes(points.shape[:-1], given.shape[:-2]) if given.ndim > 2 else points.shape[:-1]
            rows, tables = np.empty((*shape, width)), np.empty((*shape, *cells))
            rows[...], tables[...] = points, given
        except ValueError:
            raise ModelError(
                f"weights has shape {given.shape}, but f(x) has shape {(*points.shape[:-1], *cells)}, which ends with "
                "metrics and queues. Give weights that broadcast against it, such as one for each queue."
            ) from None
        return rows, tables

    def _explain(self, rows: Floats, found: Found) -> None:
        def first(*wanted: Status) -> tuple[dict[str, Any], int] | None:
            """The values of the first scenario that has such a cell, and that cell's cause."""
            if not (there := np.isin(found.statuses, wanted)).any():
                return None
            return self._plan.decode(rows[there.any(axis=(1, 2)).argmax()]), int(found.causes[there][0])

        if invalid := first(*_INVALID):
            changed = self._plan.model._replaced(invalid[0])  # raises, with the details
            if self._plan.sampling is None:
                changed._require_no_limit()
            raise ModelError(f"{invalid[0]} is not a valid network. Keep the parameters within their bounds.")
        if failed := first(Status.NOT_CONVERGED):
            raise ConvergenceError(f"At {failed[0]}: {self._plan.method.explain(failed[1], failed=True)}")
        if missed := first(Status.INACCURATE):
            count = (found.statuses == Status.INACCURATE).sum()
            reason = self._plan.method.explain(missed[1], failed=False)
            warn_inaccurate(f"{count} values miss their tolerance, first at {missed[0]}. {reason}")


def steps_only(model: System, target: Target) -> str:
    """What a parameter is, if it can change only in steps."""
    key = target.field.partition(".")[0]
    if key in ("batch", "overhead") or (key in ANY_TIMES and model.slotted):
        smooth = isinstance(law_of(model, target), Geometric | Poisson)
        return "" if smooth else "a whole number that is neither geometric nor poisson"
    kinds = {"discipline": "a discipline", "visits": "a table", "gates": "a number of gates"}
    return "a population" if target.field == "classes.population" else kinds.get(key, "")


def _has_text_labels(given: Any) -> bool:
    return any(isinstance(label, str) for label in last_labels(given) or ())


def _by_name(weights: Any, names: tuple[str, ...]) -> Any:
    return by_label(weights, "weights", names, {name: k for k, name in enumerate(names)}.get)


def _like(found: Found, arrays: list[Any]) -> Found:
    return type(found)(*arrays)


def _in_batches(run: Callable[..., Found], *arrays: Floats) -> Found:
    """On every core, in pieces short enough for Ctrl-C."""
    count = len(arrays[0])
    if count <= 2 * _TRIAL_ROWS:
        return run(*arrays)

    def piece(rows: slice) -> Found:
        return run(*(array[rows] for array in arrays))

    parts = [piece(slice(1))]  # this one may compile
    start = time.perf_counter()
    parts.append(piece(slice(1, 1 + _TRIAL_ROWS)))
    size = int(_BATCH_SECONDS * _TRIAL_ROWS / max(time.perf_counter() - start, _TICK)) + 1
    parts.extend(spread(piece, [slice(k, k + size) for k in range(1 + _TRIAL_ROWS, count, size)]))
    return _like(parts[0], [np.concatenate(column) for column in zip(*parts, strict=True)])
