"""The law of one of a network's times, from its transform."""

import math

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._engine.jobs import usual_tolerance
from fastpoll._engine.solver import Solver, Variable
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._laws.base import Complexes, Curve, Floats, Law, Method, Tolerance
from fastpoll_kernels.inversion.curves.fits import FEW_DIGITS
from fastpoll_kernels.inversion.entry import Task
from fastpoll_kernels.network.times import Family
from fastpoll_kernels.transforms.describing.variances import RESOLVED, ROUNDING, variance
from fastpoll_kernels.transforms.entry import HIGHEST_MOMENT

_MOST_JUMPS = 300
_RECENT_JUMPS, _LOOK_AHEAD, _GUESSES = 16, 4, 2048  # so many guesses, over so many times the span of the recent jumps
_LAST_MASS, _JUST_LEFT = 1e-12, 1 - 1e-9  # the end of a bounded law is the first break after this much is left
_STEEPEST, _TILT_STEP = 300.0, 1e-3  # exp of the first still fits a double
_NEAR_THE_END = 0.05  # tilted so steeply, a bounded law has its mean within this share of its end
_SMALLEST_TAIL = 1e-13  # down to here, the manual promises a tail its relative accuracy
_TO_BLAME = 0.1  # of the error that warns: from here on, the rounding of the parameters is named as its cause
_END_OF_FIT = "beyond that rate, the fit of a Weibull time's transform does not hold"
FITTED_TAIL = (
    "The transform of a lognormal or Weibull time is a fit, which follows neither the far tail nor the density at 0. "
    "Stay nearer to the body of the law, or accept the estimate from return_error=True."
)
_KINKED = (Family.GEOMETRIC, Family.POISSON, Family.CONSTANT, Family.UNIFORM, Family.TRIANGULAR, Family.DISCRETE)


def require_moment_order(order: int) -> None:
    if order > HIGHEST_MOMENT:
        raise ModelError(f"k = {order}: moments are available up to order {HIGHEST_MOMENT}. For tails, use sf.")


class ExactLaw(Law):
    def __init__(self, title: str, solver: Solver, variable: Variable) -> None:
        super().__init__(title)
        self._solver, self._variable, self._usual = solver, variable, usual_tolerance(solver.net.queues)
        self._moments: Floats = np.empty(0)

    def var(self) -> float:
        """The variance. It warns where the spread is so small beside the mean that rounding spoils it."""
        first, second = self.moment(1), self.moment(2)
        spread = variance(first, second)
        if self._loses_variance():
            warn_inaccurate(
                f"The variance of the {self._title} is {spread:.6g} ± {ROUNDING * second:.1e}: its spread is so tiny "
                f"beside its mean, {first:.9g}, that rounding spoils it. Use percentiles to describe the spread."
            )
        return spread

    def _loses_variance(self) -> bool:
        first, second = self.moment(1), self.moment(2)
        small = variance(first, second) < RESOLVED * second
        return small and self._solver.loses_variance(self._variable, first, second)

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
        if leftmost < 0 and -leftmost >= self._least_decay_rate():
            raise ModelError(f"omega: {self._why_not_at(leftmost)}")
        return self._solver.lst(self._variable, omega, leftmost < 0)

    def _why_not_at(self, real: float) -> str:
        rate = self._least_decay_rate()
        if rate == 0:
            return f"the transform diverges at real part {real:g}, as the tail is heavy. Stay at 0 or above."
        if self._rate[1] == math.inf:
            return f"the transform is not known at real part {real:g}: {_END_OF_FIT}. Stay above {-rate:.9g}."
        return f"the transform diverges at real part {real:g}. Stay above {-rate:.9g}, which is minus the decay rate."

    def _curve(self, curve: Curve, t: Floats, method: Method, tolerance: Tolerance) -> tuple[Floats, Floats]:
        if method == "talbot" and self._kinked:
            raise ModelError(
                f"method = 'talbot' is not valid for the {self._title}: constant, uniform and discrete times, "
                "triangular ones and counts make the transform unbounded in the left half-plane, where Talbot's "
                "contour runs. Use method='auto'."
            )
        if method == "talbot" and self._fitted:
            raise ModelError(
                f"method = 'talbot' is not valid for the {self._title}: the transform of a lognormal or Weibull time "
                "is not known in the left half-plane, where Talbot's contour runs. Use method='auto'."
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

    def _tail(self, t: Floats) -> tuple[Floats, Floats]:
        if not self._fitted:
            return super()._tail(t)
        self._solver.warn_if_too_heavy()  # but not of the far tail, where following a heavy one always ends
        return self._solver.invert(self._variable, Task.SF, t, self._usual)[:2]

    def _has_far_tail(self) -> bool:
        return self._least_decay_rate() < math.inf

    def _check_far_tail(self, t: Floats, values: Floats, errors: Floats) -> None:
        vague = (errors > FEW_DIGITS * values) & (errors <= self._usual.alarm)
        if vague.any() and not self._fitted:
            vague &= values > _SMALLEST_TAIL
        if vague.any() and self._has_far_tail():
            first = vague.argmax()
            warn_inaccurate(
                f"sf of the {self._title} has few right digits in the far tail: {values[first]:.1e} ± "
                f"{errors[first]:.0e} at {t[first]:.9g}. {FITTED_TAIL if self._fitted else self._remedy(t[first])}"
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

    def _least_decay_rate(self) -> float:
        """The decay rate, or without a warning the rate at which the range of a fit ends."""
        return self._rate[0] if self._fitted and self._rate[1] == math.inf else self.decay_rate()

    def _decay_rate(self) -> float:
        self._solver.warn_if_too_heavy()
        rate, share = self._rate
        if share == math.inf:
            warn_inaccurate(f"decay_rate of the {self._title} is at least {rate:.9g}, but {_END_OF_FIT}. Use isf.")
        elif share > Tolerance().alarm:
            warn_inaccurate(
                f"decay_rate of the {self._title} is at least {rate:.9g}, but may be up to {rate * (1 + share):.9g}: "
                "beyond that bound, an iteration neither settled nor diverged. Lower the load, or use isf."
            )
        return rate

    def _uses(self, *families: Family) -> bool:
        """Whether a time of one of these families can add to the variable."""
        net, balance, variable = self._solver.net, self._solver.balance, self._variable
        served = variable.served & (net.line_queue == variable.queue)
        used = np.concatenate([(balance.flow > 0) | served, net.uses * (not balance.instant) > 0])
        found = (net.times.mean > 0) & np.isin(net.times.family, families)
        return bool((used & found[: len(used)]).any())

    @property
    def _kinked(self) -> bool:
        return self._discrete or self._solver.machine.slotted or self._uses(*_KINKED)

    @cached_property
    def _fitted(self) -> bool:
        return self._uses(Family.FITTED)

    def _upper_end(self) -> float:
        if variance(self.moment(1), self.moment(2)) == 0 and not self._loses_variance():
            return self.mean()
        if self._least_decay_rate() < math.inf:
            return math.inf
        end = self._ask(Task.NEXT_BREAK, self._ask(Task.ISF, _LAST_MASS) * _JUST_LEFT)
        # Tilted this steeply, a law that does go on has its mean beyond that end.
        tilts = _STEEPEST / end * np.array([1 - _TILT_STEP, 1])
        try:
            with np.errstate(all="ignore"):
                logarithms = np.log(self._solver.lst(self._variable, -tilts + 0j, True).real)
                tilted = np.diff(logarithms)[0] / np.diff(tilts)[0]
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
        """A call costs far more than an answer, so each asks ahead, at many times that lie close together."""
        times, following = [0.0], dict[float, float]()
        while len(times) < _MOST_JUMPS:
            if (t := times[-1]) not in following:
                ahead = t + (t - times[max(len(times) - _RECENT_JUMPS, 0)]) * np.linspace(0, _LOOK_AHEAD, _GUESSES)
                found = np.unique(self._next_breaks(ahead))
                found = np.append(t, found[found <= end])
                following.update(zip(found.tolist(), self._next_breaks(found).tolist(), strict=True))
            if not t < following[t] <= end:
                break
            times.append(following[t])
        return np.array(times)

    def _next_breaks(self, t: Floats) -> Floats:
        return self._solver.invert(self._variable, Task.NEXT_BREAK, t, Tolerance())[0]

    def _remedy(self, t: float) -> str:
        if self._solver.rounding > _TO_BLAME * Tolerance().alarm:
            return "The load is too near 1 for parameters in double precision. Use heavy_traffic(), or a larger tol."
        if self._kinked and not self._solver.machine.slotted:
            return (
                "Constant, uniform or discrete times give the law kinks or jumps that lie too close together. Round "
                f"those times to a coarser step, such as multiples of {self._solver.resolved_step(t):g}, or pass a "
                "larger tol; return_error=True gives each estimate."
            ) + f" {FITTED_TAIL}" * self._fitted
        if self._fitted:
            return FITTED_TAIL
        return "Rounding allows no better here. Pass a larger tol; return_error=True gives each estimate."
