"""`Network.solve`: the value of one parameter at which a metric reaches a target.

The search walks away from today's value in growing steps, short of overload, until the target lies between two
values. Brent's method then closes in, or bisection for a whole number. Every value is computed once.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from fastpoll._decisions.ranges import Range
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._extras import uninterrupted
from fastpoll._laws.accuracy import Accuracy
from fastpoll._model.paths.effects import warn_of_effects
from fastpoll._model.validation.values import real
from fastpoll._model.validation.words import show
from fastpoll._scenarios.plan import Plan
from fastpoll._scenarios.simulated import Obstacle
from fastpoll._simulation.options import USUAL_RTOL, Sampling
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Task

_USUAL_CLOSENESS = 1e-9  # of the metric to the target, as a share, without `rtol`
_OF_RTOL = 0.02  # the share of `rtol`, and of a simulation's error, that the search may add
_TURN = 1e-3  # the share of its bracket to which a turning point of the metric is found


class SimulatedValue(float):
    """A simulated answer. Its `interval` has the values at which the metric's 95% interval holds the target."""

    interval: tuple[float, float]

    def __new__(cls, value: float, interval: tuple[float, float] = (-math.inf, math.inf)) -> Self:
        estimate = super().__new__(cls, value)
        estimate.interval = interval
        return estimate


class MetricValue(NamedTuple):
    """The largest metric among the queues, with its queue and a simulation's error. It is NaN if it has failed."""

    value: float
    error: float
    queue: str
    status: int
    cause: int


class _Unreadable(Exception):
    """The metric has failed at a value."""


class TargetSearch:
    """One call of `solve`."""

    def __init__(
        self,
        net: System,
        path: str,
        metric: str,
        target: float,
        queues: Any,
        bounds: Any,
        customer_class: str | int | None,
        accuracy: Accuracy,
        sampling: Sampling | None,
    ) -> None:
        polished = sampling is None and accuracy.rtol is None
        self._plan = plan = Plan(net, [path], [metric], queues, accuracy, customer_class, polished, sampling)
        self._target, self._has_own_queues = real(target, "target"), queues is not None
        if not math.isfinite(self._target):
            raise ModelError(f"target: {show(target)} is not finite. Give the number that the metric is to reach.")
        self.range = Range(plan, bounds)
        self._sign = -1 if plan.parsed[0].task in (Task.CDF, Task.DECAY_RATE) else 1  # of those, more is better
        rtol = accuracy.rtol or (USUAL_RTOL if sampling else None)
        self._closeness = _OF_RTOL * rtol if rtol else _USUAL_CLOSENESS
        self._readings: dict[float, MetricValue] = {}
        warn_of_effects(net, [path])

    def run(self) -> float:
        try:
            bracket = self._bracket(self.range.start(), 0) or self._around_turn()
            if bracket is None:
                raise self._out_of_reach()
            answer = self._last_kept(*bracket, 0)
            if self._plan.sampling is not None:
                ends = sorted(self._end_of_interval(answer, bracket, shift) for shift in (-1, 1))
                answer = SimulatedValue(answer, (min(ends[0], answer), max(ends[1], answer)))
        except _Unreadable as failure:
            (x,) = failure.args
            reason = self._plan.method.explain(self._readings[x].cause, failed=True)
            raise ConvergenceError(f"At {self._plan.paths[0]} = {x:.6g}: {reason}") from None
        if (reading := self.reading(answer)).status == Status.INACCURATE:
            reason = self._plan.method.explain(reading.cause, failed=False)
            warn_inaccurate(f"At {self._plan.paths[0]} = {answer:.6g}, the metric may miss its tolerance. {reason}")
        return answer

    def reading(self, x: float) -> MetricValue:
        """In overload, the metric is infinitely bad."""
        if x not in self._readings:
            values, statuses, causes = (array[0] for array in self._plan.run(np.array([[x]])))
            # A run measures nothing where no one comes, and that is no fault unless the queue was named.
            is_empty = (causes[0] == Obstacle.NO_ONE) & (self._plan.sampling is not None and not self._has_own_queues)
            counted = np.flatnonzero(~is_empty | is_empty.all())
            worst, k = counted[statuses[0, counted].argmax()], counted[values[0, counted].argmax()]
            if statuses[0, worst] in (Status.INVALID_PARAMETER, Status.INVALID_ROUTING):
                raise self.range.refusal(x)
            value = self._sign * math.inf if statuses[0, worst] == Status.OVERLOADED else float(values[0, k])
            error = float(values[1, k]) if len(values) > 1 and math.isfinite(value) else 0.0
            outcome = int(statuses[0, worst]), int(causes[0, worst])
            self._readings[x] = MetricValue(value, error, self._plan.queues[k], *outcome)
        return self._readings[x]

    def _excess(self, x: float, shift: int) -> float:
        """Above 0 where the target is broken by the metric, moved by so many errors.

        It lies between −1 and 1, and is nearly linear in the load even where the metric grows as 1/(1 − ρ).
        """
        reading = self.reading(float(x))
        if math.isnan(value := reading.value + (shift and shift * reading.error)):
            raise _Unreadable(x)
        if math.isinf(value) or value == self._target:
            return math.copysign(1, self._sign * value) if math.isinf(value) else -math.ulp(0.0)
        return self._sign * (value - self._target) / (abs(value) + abs(self._target))

    def _walk(self, start: float, direction: int, shift: int) -> Iterator[float]:
        """It ends where the metric fails, and where runs stop being precise, since further ones would be as long."""
        was_precise = self.reading(start).status == Status.OK
        for x in self.range.steps(start, direction):
            reading = self.reading(x)
            if math.isnan(reading.value + (shift and reading.error)):
                return
            yield x
            if self._plan.sampling and was_precise and reading.status != Status.OK:
                return
            was_precise = reading.status == Status.OK

    def _bracket(self, start: float, shift: int) -> tuple[float, float] | None:
        """A value that keeps the target and one that breaks it. It goes first where the metric nears that."""
        first = self._excess(start, shift)
        directions = (1, -1) if first < 0 else (-1, 1)  # most metrics rise with most parameters
        walks = [(start, self._walk(start, direction, shift)) for direction in directions]
        has_turned = False
        while walks:
            last, walk = walks.pop(0)
            for x in walk:
                excess = self._excess(x, shift)
                if (excess > 0) != (first > 0):
                    return (last, x) if excess > 0 else (x, last)
                if not has_turned and abs(excess) > abs(self._excess(last, shift)):
                    has_turned = True
                    walks.append((x, walk))
                    break
                last = x
        return None

    def _known(self) -> list[float]:
        return sorted(x for x, reading in self._readings.items() if not math.isnan(reading.value))

    def _nearest(self) -> float:
        """The value at which the metric has come closest to the target."""
        return min(self._known(), key=lambda x: abs(self._readings[x].value - self._target))

    def _around_turn(self) -> tuple[float, float] | None:
        """A metric that falls and then rises may reach the target between two steps."""
        with uninterrupted():
            from scipy.optimize import minimize_scalar

        known, nearest = self._known(), self._nearest()
        k, side = known.index(nearest), math.copysign(1, self._excess(nearest, 0))
        if 0 < k < len(known) - 1:
            low, high, whole = known[k - 1], known[k + 1], self.range.is_whole
            minimize_scalar(
                lambda x: side * self._excess(round(x) if whole else x, 0),
                bounds=(low, high),
                options={"xatol": 0.4 if whole else (high - low) * max(_TURN, 100 * self._closeness)},
            )
        return self._known_bracket(self.range.start(), 0)

    def _known_bracket(self, near: float, shift: int) -> tuple[float, float] | None:
        known = [x for x in self._known() if not (shift and math.isnan(self._readings[x].error))]
        pairs = [x for x in pairwise(known) if (self._excess(x[0], shift) > 0) != (self._excess(x[1], shift) > 0)]
        if not pairs:
            return None
        low, high = min(pairs, key=lambda pair: abs(sum(pair) / 2 - near))
        return (low, high) if self._excess(high, shift) > 0 else (high, low)

    def _last_kept(self, kept: float, broken: float, shift: int) -> float:
        ends = [kept, broken]

        def excess(x: float) -> float:
            """0 just inside the target, but not on it: a metric that moves in steps may stay there for long."""
            found, reading = self._excess(x, shift), self.reading(x)
            if min(ends) < x < max(ends):
                ends[found > 0] = x
            enough = _OF_RTOL * reading.error / (abs(self._target) or 1) if reading.error else self._closeness / 2
            return 0.0 if -enough <= found < -math.ulp(0.0) else found

        if self.range.is_whole:
            while abs(ends[1] - ends[0]) > 1:
                excess(sum(ends) // 2)
        else:
            with uninterrupted():
                from scipy.optimize import brentq

            share = (
                self._closeness if self._plan.sampling else self._closeness / 100
            )  # near overload, a metric is steep
            brentq(excess, kept, broken, xtol=share * abs(broken - kept) / 100, rtol=max(share, 1e-15), maxiter=400)
        return float(ends[0])

    def _end_of_interval(self, answer: float, bracket: tuple[float, float], shift: int) -> float:
        """Where the metric's own interval leaves the target, or else the end of the range."""
        if found := self._known_bracket(answer, shift) or self._bracket(answer, shift):
            return self._last_kept(*found, shift)
        kept, broken = bracket
        return self.range.edge(answer, 1 if (broken > kept) == (self._excess(answer, shift) < 0) else -1)[0]

    def _out_of_reach(self) -> ModelError:
        (path,), (metric,), nearest, known = self._plan.paths, self._plan.metrics, self._nearest(), self._known()
        reading = self._readings[nearest]
        side, extreme = ("above", "lowest") if reading.value > self._target else ("below", "highest")
        error = f" ± {reading.error:.2g}" * bool(reading.error)
        remedy = "Change the target, or solve for another parameter" + ", or widen the bounds" * self.range.is_bounded
        return ModelError(
            f"target: {self._target:g} is out of reach, because {metric} stays {side} it for {path} from "
            f"{known[0]:.9g} to {known[-1]:.9g}. The {extreme} that can be had is {reading.value:.6g}{error}, "
            f"at {nearest:.9g}{f', for {reading.queue!r}' * (reading.queue != '*')}. {remedy}."
        )
