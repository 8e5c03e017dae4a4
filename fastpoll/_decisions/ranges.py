"""The values that one parameter may take: within its bounds, valid, and short of overload."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError, UnstableError
from fastpoll._evaluator.bounds import usual_size
from fastpoll._evaluator.evaluator import steps_only
from fastpoll._model.distributions import Geometric, Poisson
from fastpoll._model.paths.parameters import is_textual
from fastpoll._model.paths.targets import Target
from fastpoll._model.paths.values import own_value
from fastpoll._model.validation.values import is_list, real
from fastpoll._model.validation.words import show
from fastpoll._scenarios.plan import Plan
from fastpoll_kernels.status import Status

_FIRST_STEP, _GROWTH = 0.25, 3.0  # as a share of the value, and from one step to the next
_FARTHEST = 1e6  # times the value, or its usual size: a parameter that nothing bounds goes no further
_FARTHEST_RUN = 1e3  # the same in a simulation, whose runs grow with it
_UNBOUND = 64  # services, customers or mean services, from which to start where the network has no such bound
_NEAREST, _NEAREST_RUN = 1e-6, 1e-2  # how near to overload the steps go, as a share of the way there
_EXACTLY = 1e-9  # the share of the way to which an edge is found
_LAST_STEP = 1e-3  # of the way to an edge that is itself allowed. From there on, the edge is next


class Range:
    """Of the one path of a plan.

    Attributes:
        today: The network's own value, or None if the path names several that differ.
        is_whole: Whether only whole numbers are allowed.
        is_bounded: Whether the caller has given bounds.
    """

    def __init__(self, plan: Plan, bounds: Any) -> None:
        net, (self._path,), (targets,) = plan.model, plan.paths, plan.targets
        if is_textual(targets[0]):
            remedy = "Use best_table." if targets[0].field == "visits" else "Compare its values in a sweep."
            raise ModelError(f"{self._path}: this is no number, so it cannot be solved for. {remedy}")
        self._net, self._is_simulated = net, plan.sampling is not None
        self._load = Plan(net, plan.paths, ["load"], [0], sampling=plan.sampling)
        self._own = [float(own_value(net, target)) for target in targets]
        self.today = self._own[0] if len(set(self._own)) == 1 else None
        self.is_whole, self.is_bounded = any(self._is_whole(target) for target in targets), bounds is not None
        self._size = 1.0 if self.is_whole else usual_size(net, targets[0].field)
        self._low, self._high = self._checked(bounds)

    def start(self) -> float:
        """Today's value, or else the nearest that is allowed."""
        return self._start

    def steps(self, start: float, direction: int) -> Iterator[float]:
        """Values ever further from an allowed one, which slow down as they near the edge."""
        (edge, is_open), step, x = self.edge(start, direction), _FIRST_STEP * (start or self._size), start
        nearest = (_NEAREST_RUN if self._is_simulated else _NEAREST) if is_open else _LAST_STEP
        while abs(edge - x) > nearest * abs(edge - start):
            length = min(step, abs(edge - x) * (1 - 1 / _GROWTH))
            x, step = x + direction * (max(math.floor(length), 1) if self.is_whole else length), step * _GROWTH
            yield x
        if x != edge and (self.is_whole or not is_open):
            yield edge

    def edge(self, start: float, direction: int) -> tuple[float, bool]:
        """The last allowed value in a direction, and whether overload lies beyond it."""
        farthest = max(start, self._size) * (_FARTHEST_RUN if self._is_simulated else _FARTHEST)
        inside, end = start, self._low if direction < 0 else self._high if self._high < math.inf else farthest
        if (status := self._status(end)) == Status.OK:
            return end, False
        while abs(end - inside) > (1 if self.is_whole else _EXACTLY * max(abs(end - start), _EXACTLY * start)):
            middle = (inside + end) // 2 if self.is_whole else (inside + end) / 2
            if (there := self._status(middle)) == Status.OK:
                inside = middle
            else:
                end, status = middle, there
        return inside, status == Status.OVERLOADED

    def refusal(self, x: float) -> ModelError:
        """Why a value is not allowed."""
        try:
            self._net._replaced({self._path: x})._saturation.require_below_one()
        except ModelError as error:
            return error
        return ModelError(f"{self._path}: {x:g} gives no valid network. Give bounds within which it does.")

    @cached_property
    def _start(self) -> float:
        own = float(np.mean([x if x < math.inf else _UNBOUND * self._size for x in self._own]))
        own = min(max(round(own) if self.is_whole else own, self._low), self._high)
        scaled = [(own or self._size) * 2.0 ** (k * sign / 4) for k in range(1, 81) for sign in (-1, 1)]
        ends = [x for x in (self._low, self._high) if x < math.inf]
        between = np.linspace(ends[0], ends[1], 17)[1:-1].tolist() if len(ends) == 2 else []
        for x in dict.fromkeys(float(round(x) if self.is_whole else x) for x in (own, *scaled, *between, *ends)):
            if self._low <= x <= self._high and self._status(x) == Status.OK:
                return x
        error = self.refusal(own)
        what = "stable" if isinstance(error, UnstableError) else "valid"
        within = " within the bounds" * self.is_bounded
        raise type(error)(f"{self._path}: no value{within} makes the network {what}. At {own:g}, {error}")

    def _status(self, x: float) -> int:
        return int(self._load.run(np.array([[x]], float)).statuses[0, 0, 0])

    def _is_whole(self, target: Target) -> bool:
        if target.field == "limit.mean":
            return not isinstance(self._net.queues[target.queue].limit, Geometric | Poisson)
        is_count = target.field in ("limit", "capacity") or target.parameter == "phases"
        return is_count or bool(steps_only(self._net, target))

    def _checked(self, bounds: Any) -> tuple[float, float]:
        if bounds is None:
            return 0.0, math.inf
        remedy = "Give the lowest and the highest value, as in (0.5, 0.9), with None for an end that is open."
        if not is_list(bounds) or len(bounds) != 2:
            raise ModelError(f"bounds: {show(bounds)} is not a pair. {remedy}")
        low, high = (end if x is None else real(x, "bounds") for x, end in zip(bounds, (0.0, math.inf), strict=True))
        low, high = (np.ceil(low), np.floor(high)) if self.is_whole else (low, high)
        if not max(low, 0.0) < high:
            raise ModelError(f"bounds: {show(bounds)} leaves no values of {self._path} to choose from. {remedy}")
        return max(float(low), 0.0), float(high)
