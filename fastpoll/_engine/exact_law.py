"""The law of one of a network's times, from its transform."""

import math
from functools import cached_property

import numpy as np

from fastpoll._engine.solver import Solver, Variable
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._laws.base import Complexes, Curve, Floats, Law, Method, Tolerance
from fastpoll_kernels.inversion.entry import Task
from fastpoll_kernels.network.times import Family
from fastpoll_kernels.transforms.entry import HIGHEST_MOMENT, variance

_MOST_JUMPS = 300
_LAST_MASS, _JUST_LEFT = 1e-12, 1 - 1e-9  # the end of a bounded law is the first break after this much is left
_STEEPEST, _TILT_STEP = 300.0, 1e-3  # exp of the first still fits a double
_NEAR_THE_END = 0.05
_KINKED = (Family.GEOMETRIC, Family.POISSON, Family.CONSTANT, Family.UNIFORM, Family.DISCRETE)


def require_moment_order(order: int) -> None:
    if order > HIGHEST_MOMENT:
        raise ModelError(f"k = {order}: moments are available up to order {HIGHEST_MOMENT}. For tails, use sf.")


class ExactLaw(Law):
    def __init__(self, title: str, solver: Solver, variable: Variable) -> None:
        super().__init__(title)
        self._solver, self._variable = solver, variable
        self._moments: Floats = np.empty(0)

    def var(self) -> float:
        """The variance. It is 0 where the two moments differ by no more than their rounding."""
        return variance(self.moment(1), self.moment(2))

    def _moment(self, order: int) -> float:
        require_moment_order(order)
        self._solver.warn_if_too_heavy()
        moments = self._moments
        if order > len(moments):
            self._moments = moments = self._find_moments(max(order, 2))
        if not math.isfinite(moments[order - 1]):
            raise ModelError(f"k = {order}: this moment is beyond the range of a double. Use a longer time unit.")
        return moments[order - 1]

    def _find_moments(self, order: int) -> Floats:
        return self._solver.moments(self._variable, order)

    def _lst(self, omega: Complexes) -> Complexes:
        self._solver.warn_if_too_heavy()
        leftmost = omega.real.min(initial=0.0)
        if leftmost < 0 and -leftmost >= self.decay_rate():
            raise ModelError(
                f"omega: the transform diverges at real part {leftmost:g}. Stay above {-self.decay_rate():.9g}, "
                "which is minus the decay rate."
            )
        return self._solver.lst(self._variable, omega, leftmost < 0)

    def _curve(self, curve: Curve, t: Floats, method: Method, tolerance: Tolerance) -> tuple[Floats, Floats]:
        if method == "talbot" and self._kinked:
            raise ModelError(
                f"method = 'talbot' is not valid for the {self._title}: constant, uniform and discrete times, and "
                "counts, make the transform unbounded in the left half-plane, where Talbot's contour runs. "
                "Use method='auto'."
            )
        self._solver.warn_if_too_heavy()
        values, errors, _ = self._solver.invert(self._variable, Task[curve.upper()], t, tolerance, method == "talbot")
        if np.isnan(values).any():
            raise ModelError(
                f"method = 'talbot' is not valid for the {self._title} at these times: its contour runs into a "
                "singularity of the transform in the left half-plane. Use method='auto'."
            )
        if curve == "sf" and tolerance == self._usual and method != "talbot":
            self._check_far_tail(t, values, errors)
        return values, errors

    def _has_far_tail(self) -> bool:
        return self.decay_rate() < math.inf

    def _check_far_tail(self, t: Floats, values: Floats, errors: Floats) -> None:
        vague = (values > 1e-13) & (errors > 1e-3 * values) & (errors <= self._usual.alarm)
        if vague.any() and self._has_far_tail():
            first = vague.argmax()
            warn_inaccurate(
                f"sf of the {self._title} has few right digits in the far tail: {values[first]:.1e} ± "
                f"{errors[first]:.0e} at {t[first]:.9g}. {self._remedy(t[first])}"
            )

    def _quantile(self, p: Floats, upper: bool, tolerance: Tolerance) -> tuple[Floats, Floats, Floats]:
        self._solver.warn_if_too_heavy()
        return self._solver.invert(self._variable, Task.ISF if upper else Task.PPF, p, tolerance)

    def _ask(self, task: Task, argument: float = 0.0) -> float:
        return float(self._solver.invert(self._variable, task, np.array([argument]), Tolerance())[0][0])

    @cached_property
    def _rate(self) -> tuple[float, float]:
        """The decay rate, and the share by which it may be larger."""
        values, errors, _ = self._solver.invert(self._variable, Task.DECAY_RATE, np.zeros(1), Tolerance())
        return float(values[0]), float(errors[0])

    def _decay_rate(self) -> float:
        self._solver.warn_if_too_heavy()
        rate, share = self._rate
        if share > Tolerance().alarm:
            warn_inaccurate(
                f"decay_rate of the {self._title} is at least {rate:.9g}, but may be up to {rate * (1 + share):.9g}: "
                "beyond that bound, an iteration neither settled nor diverged. Lower the load, or use isf."
            )
        return rate

    @property
    def _kinked(self) -> bool:
        net, balance, variable = self._solver.net, self._solver.balance, self._variable
        served = variable.served & (net.line_queue == variable.queue)
        used = np.concatenate([(balance.flow > 0) | served, net.uses * (not balance.instant) > 0])
        rough = (net.times.mean > 0) & np.isin(net.times.family, _KINKED)
        return self._discrete or self._solver.machine.slotted or bool((used & rough[: len(used)]).any())

    def _upper_end(self) -> float:
        if self.var() == 0:
            return self.mean()
        if self._decay_rate() < math.inf:
            return math.inf
        end = self._ask(Task.NEXT_BREAK, self._ask(Task.ISF, _LAST_MASS) * _JUST_LEFT)
        # Tilted this steeply, a law that does go on has its mean beyond that end.
        tilts = _STEEPEST / end * np.array([1 - _TILT_STEP, 1])
        try:
            with np.errstate(all="ignore"):
                tilted = (
                    np.diff(np.log(self._solver.lst(self._variable, -tilts + 0j, True).real))[0] / np.diff(tilts)[0]
                )
        except ConvergenceError:
            tilted = math.inf
        if self._solver.machine.has_arrivals and not tilted <= end * (1 + _TILT_STEP**2):
            return math.inf
        if not end * (1 - _NEAR_THE_END) <= tilted <= end * (1 + _TILT_STEP**2) or self._solver.machine.has_crowds:
            warn_inaccurate(
                f"The {self._title} is bounded, but its bound may be above {end:.9g}: larger values would have a "
                f"probability below {_LAST_MASS:g}. Use isf for a far quantile."
            )
        return end

    def _jumps(self, end: float) -> Floats:
        times = [0.0]
        while len(times) < _MOST_JUMPS and times[-1] < (following := self._ask(Task.NEXT_BREAK, times[-1])) <= end:
            times.append(following)
        return np.array(times)

    def _remedy(self, t: float) -> str:
        if self._solver.rounding > 0.1 * Tolerance().alarm:
            return "The load is too near 1 for parameters in double precision. Use heavy_traffic(), or a larger tol."
        if self._kinked and not self._solver.machine.slotted:
            return (
                "Constant, uniform or discrete times give the law kinks or jumps that lie too close together. Round "
                f"those times to a coarser step, such as multiples of {self._solver.resolved_step(t):g}, or pass a "
                "larger tol; return_error=True gives each estimate."
            )
        return "Rounding allows no better here. Pass a larger tol; return_error=True gives each estimate."
