"""A network as a function of some of its parameters."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._caching import cached_property
from fastpoll._derivatives.slopes import Slopes
from fastpoll._engine.solver import NO_CONVERGENCE
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._evaluator.bounds import onto_bounds
from fastpoll._laws.base import Floats, numbers
from fastpoll._model.distributions import Geometric, Poisson
from fastpoll._model.paths.parameters import TIMES, Target, is_path, is_textual, locate
from fastpoll._model.validation.labelled import by_label, last_labels
from fastpoll._model.validation.words import Vocabulary
from fastpoll._scenarios.packed import Statuses
from fastpoll._scenarios.plan import Plan
from fastpoll._threads import spread
from fastpoll_kernels.inversion.entry import Task
from fastpoll_kernels.status import Status

_BATCH_SECONDS = 0.02
_TRIAL_ROWS = 4  # that are timed, to size the batches
_TICK = 1e-6  # seconds: stands for a time that the clock cannot tell from 0
_OK = np.int8(Status.OK)
_INVALID = (Status.INVALID_PARAMETER, Status.INVALID_ROUTING)
_NO_DERIVATIVE = (
    "There is no derivative here: a quantile sits on a lone jump of the CDF, a parameter is at its bound, or "
    "an iteration did not converge. Use sf(t) as the metric, or move the parameters a little."
)


class Evaluator:
    """Metrics as a function of parameter values. It pickles, and may be called from several threads.

    A discipline is its name, or the number 0 for gated, 1 for exhaustive and 2 for globally gated. A table is text.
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
        return self._compute(self._plan.evaluate, x, NO_CONVERGENCE)

    def jacobian(self, x: ArrayLike) -> Floats:
        """Derivatives of shape `(..., metrics, queues, paths)`; `inf` where overloaded."""
        return self._compute(self._slopes, x, _NO_DERIVATIVE)

    def gradient(self, x: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
        """The gradient of the sum of `weights * f(x)` over metrics and queues, of shape `(..., paths)`.

        `weights` broadcasts against `(..., metrics, queues)`. A Series is read by queue, and a DataFrame by metric and
        queue. The gradient is `inf` where overloaded. That of means costs a few evaluations, whatever the paths.
        """
        return self._compute(self._slopes.gradients, x, _NO_DERIVATIVE, weights)[..., 0, 0, :]

    def _without_warning(self, x: ArrayLike) -> Floats:
        """The values, even if they miss their tolerance. One that cannot be found still raises."""

        def run(rows: Floats) -> tuple[Floats, Statuses]:
            values, statuses = self._plan.evaluate(rows)
            statuses[statuses == Status.INACCURATE] = Status.OK
            return values, statuses

        return self._compute(run, x, NO_CONVERGENCE)

    @cached_property
    def _slopes(self) -> Slopes:
        """The derivatives, once they are known to exist."""
        for path, targets in zip(self.paths, self._plan.targets, strict=True):
            for target in targets:
                if what := steps_only(self._plan.model, target):
                    raise ModelError(f"{path}: {what} has no derivative. Compare two values instead.")
        if any(metric.task == Task.DECAY_RATE for metric in self._plan.parsed):
            raise ModelError("decay_rate has no jacobian. Use that of a far quantile, such as 'isf(1e-9)'.")
        return Slopes(self._plan)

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

    def _compute(
        self, run: Callable[[Floats], tuple[Floats, Statuses]], x: ArrayLike, cause: str, *weights: ArrayLike
    ) -> Floats:
        points, width = numbers("x", self._encoded(self._in_order(x))), len(self.paths)
        if points.ndim == 0 and width == 1:
            points = points[None]
        if points.shape[-1:] != (width,):
            raise ModelError(f"x has shape {points.shape}. Its last axis needs a value for each of the {width} paths.")
        if weights:
            points = self._with_weights(points, *weights)
        rows = points.reshape(math.prod(points.shape[:-1]), points.shape[-1])
        values, statuses = _in_batches(run, rows)
        if np.count_nonzero(statuses > _OK):
            rows = self._mend(run, rows, values, statuses)
            self._explain(rows, statuses, cause)
            # An infinite derivative would spoil an optimizer's estimate of the Hessian for good.
            flat = self._invalid == "inf" and values.ndim > statuses.ndim
            values[statuses == Status.OVERLOADED] = 0.0 if flat else np.inf
        return values.reshape(points.shape[:-1] + values.shape[1:])

    def _mend(
        self, run: Callable[[Floats], tuple[Floats, Statuses]], rows: Floats, values: Floats, statuses: Statuses
    ) -> Floats:
        """Compute again the rows that are invalid only through rounding, and return the rows as they were used."""
        refused = np.flatnonzero(np.isin(statuses, _INVALID).any(axis=(1, 2)))
        if len(refused):
            given, rows, width = rows[refused], rows.copy(), len(self.paths)
            rows[refused, :width] = onto_bounds(self._plan.model, self._plan.targets, given[:, :width])
            if len(moved := refused[(rows[refused] != given).any(axis=1)]):
                values[moved], statuses[moved] = _in_batches(run, rows[moved])
            if self._invalid == "inf":
                statuses[np.isin(statuses, _INVALID)] = Status.OVERLOADED
        return rows

    def _weights_in_order(self, weights: Any) -> ArrayLike:
        """A Series is labelled by queue, and a DataFrame by metric and queue. Labels that are no text are ignored."""
        if getattr(weights, "ndim", 0) == 2 and _has_text_labels(weights.T):
            weights = type(weights)(_by_name(weights.T, self.metrics).T, columns=weights.columns)
        return _by_name(weights, self.queues) if _has_text_labels(weights) else weights

    def _with_weights(self, points: Floats, weights: ArrayLike) -> Floats:
        """Each point followed by its weights."""
        given = numbers("weights", self._weights_in_order(weights))
        cells, width = (len(self.metrics), len(self.queues)), len(self.paths)
        if not np.isfinite(given).all():
            raise ModelError(f"weights: {given[~np.isfinite(given)][0]} is not finite. Give 0 to leave a value out.")
        try:
            shape = np.broadcast_shapes(points.shape[:-1], given.shape[:-2]) if given.ndim > 2 else points.shape[:-1]
            joined = np.empty((*shape, width + math.prod(cells)))
            joined[..., :width], joined[..., width:].reshape(*shape, *cells)[...] = points, given
        except ValueError:
            raise ModelError(
                f"weights has shape {given.shape}, but f(x) has shape {(*points.shape[:-1], *cells)}, which ends with "
                "metrics and queues. Give weights that broadcast against it, such as one for each queue."
            ) from None
        return joined

    def _explain(self, rows: Floats, statuses: Statuses, cause: str) -> None:
        def first(*wanted: Status) -> dict[str, Any] | None:
            found = np.isin(statuses, wanted).any(axis=(1, 2))
            return self._plan.decode(rows[found.argmax(), : len(self.paths)]) if found.any() else None

        if (changes := first(*_INVALID)) is not None:
            self._plan.model._replaced(changes)  # raises, with the details
            raise ModelError(f"{changes} is not a valid network. Keep the parameters within their bounds.")
        if (changes := first(Status.NOT_CONVERGED)) is not None:
            raise ConvergenceError(f"At {changes}: {cause}")
        if (changes := first(Status.INACCURATE)) is not None:
            warn_inaccurate(
                f"{(statuses == Status.INACCURATE).sum()} values miss their tolerance, first at {changes}. The law has "
                "kinks or jumps too close together there, the load is too near 1, a moment overflows, a variance is "
                "lost in rounding, the tail of a lognormal or Weibull time is too far out, or a derivative is taken "
                "at a load, a flow into a queue or a switch-over time of 0. Pass a larger tol."
            )


def steps_only(model: System, target: Target) -> str:
    """What a parameter is, if it can change only in steps."""
    key = target.field.partition(".")[0]
    if key in ("batch", "overhead") or (key in TIMES and model.slotted):
        smooth = isinstance(getattr(model.queues[target.queue], key), Geometric | Poisson)
        return "" if smooth else "a whole number that is neither geometric nor poisson"
    kinds = {"discipline": "a discipline", "visits": "a table", "gates": "a number of gates"}
    return "a population" if target.field == "classes.population" else kinds.get(key, "")


def _has_text_labels(given: Any) -> bool:
    return any(isinstance(label, str) for label in last_labels(given) or ())


def _by_name(weights: Any, names: tuple[str, ...]) -> Any:
    return by_label(weights, "weights", names, {name: k for k, name in enumerate(names)}.get)


def _in_batches(run: Callable[[Floats], tuple[Floats, Statuses]], rows: Floats) -> tuple[Floats, Statuses]:
    """On every core, in pieces short enough for Ctrl-C."""
    if len(rows) <= 2 * _TRIAL_ROWS:
        return run(rows)
    parts = [run(rows[:1])]  # this one may compile
    start = time.perf_counter()
    parts.append(run(rows[1 : 1 + _TRIAL_ROWS]))
    size = int(_BATCH_SECONDS * _TRIAL_ROWS / max(time.perf_counter() - start, _TICK)) + 1
    parts.extend(spread(run, [rows[k : k + size] for k in range(1 + _TRIAL_ROWS, len(rows), size)]))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
