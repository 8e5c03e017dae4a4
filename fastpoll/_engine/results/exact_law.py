"""The law of one of a network's times, from its transform."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._caching import cached_property
from fastpoll._engine.causes import END_OF_FIT, EXPLANATIONS, KINKS, UNDECIDED, explain
from fastpoll._engine.solver import Solver, Variable
from fastpoll._errors import ConvergenceError, ModelError, warn_inaccurate
from fastpoll._laws.accuracy import USUAL, Accuracy, Estimates
from fastpoll._laws.base import Complexes, Curve, Floats, Law, Method
from fastpoll_kernels.evaluation.entry import HEAVIEST
from fastpoll_kernels.evaluation.levels import MERGED_ERROR
from fastpoll_kernels.inversion.curves.fits import FEW_DIGITS
from fastpoll_kernels.network.times import Family
from fastpoll_kernels.tasks import Cause, Task
from fastpoll_kernels.transforms.entry import HIGHEST_MOMENT

_MOST_JUMPS = 300
_RECENT_JUMPS, _LOOK_AHEAD, _GUESSES = 16, 4, 2048  # so many guesses, over so many times the span of the recent jumps
_LAST_MASS, _JUST_LEFT = 1e-12, 1 - 1e-9  # the end of a bounded law is the first break after this much is left
_STEEPEST, _TILT_STEP = 300.0, 1e-3  # exp of the first still fits a double
_NEAR_THE_END = 0.05  # tilted so steeply, a bounded law has its mean within this share of its end
_SMALLEST_TAIL = 1e-13  # down to here, the manual promises a tail its relative accuracy
_ROUNDING_SAFETY = 5.0  # two results whose rounding differs are seldom closer together than this share of their error
_AS_GOOD_AS_0 = 1e-3  # of the longest mean time, for a moment whose relative error does not matter
_ALL_DIGITS = Accuracy(1e-9)
_KINKED = (Family.GEOMETRIC, Family.POISSON, Family.CONSTANT, Family.UNIFORM, Family.TRIANGULAR, Family.DISCRETE)


def require_moment_order(order: int) -> None:
    if order > HIGHEST_MOMENT:
        raise ModelError(f"k = {order}: moments are available up to order {HIGHEST_MOMENT}. For tails, use sf.")


class ExactLaw(Law):
    _mean_is_cheaper = False  # than the variance

    def __init__(self, title: str, solver: Solver, variable: Variable) -> None:
        super().__init__(title)
        self._solver, self._variable = solver, variable
        self._statistics: dict[tuple[Task, int, Accuracy], tuple[float, float, int]] = {}

    def _statistic(self, task: Task, order: int, accuracy: Accuracy) -> tuple[float, float, int]:
        """A value, its error and its cause. The lower moments and the variance come with it, and are kept."""
        self._solver.warn_if_too_heavy()
        if (task, order, accuracy) not in self._statistics:
            highest = order if self._mean_is_cheaper else max(order, 2)
            asked = [(Task.MOMENT, k) for k in range(1, highest + 1)] + [(Task.VAR, 2)] * (highest > 1)
            tasks, orders = zip(*asked, strict=True)
            found = self._solver.evaluate(self._variable, tasks, np.array(orders, float), accuracy)
            if self._solver.may_cancel(self._variable):
                self._add_rounding(found, tasks, np.array(orders, float))
            for key, *answer in zip(asked, found.values, found.errors, found.causes, strict=True):
                self._statistics.setdefault((*key, accuracy), tuple(answer))
        value, error, cause = self._statistics[task, order, accuracy]
        if cause == Cause.OVERFLOW:
            raise ModelError(f"k = {order}: this moment is beyond the range of a double. Use a longer time unit.")
        if cause == Cause.ROUNDING:
            warn_inaccurate(
                f"A moment of the {self._title} is {value:.6g}, but may be off by {error:.1e}. So few customers have "
                "that wait, at so heavy a load, that rounding spoils it. Use percentiles, or a lower load."
            )
        return value, error, cause

    def _add_rounding(self, found: Estimates, tasks: ArrayLike, orders: Floats) -> None:
        """That of a wait of 0 is harmless while it is tiny beside a service or a switch-over."""
        net, again = self._solver.net, self._solver.nudged.evaluate(self._variable, tasks, orders)
        errors, longest = (
            _ROUNDING_SAFETY * abs(found.values - again.values),
            net.times.mean[: net.lines + net.switchovers].max(),
        )
        spoilt = errors > HEAVIEST * np.maximum(abs(found.values), _AS_GOOD_AS_0 * longest**orders)
        found.errors[spoilt], found.causes[spoilt] = errors[spoilt], Cause.ROUNDING

    def _moment(self, order: int, accuracy: Accuracy) -> float:
        require_moment_order(order)
        value, error, cause = self._statistic(Task.MOMENT, order, accuracy)
        if cause == Cause.MERGED_PATHS:
            self._warn_of_merging("moment", error / value, "a share of ", accuracy.rtol)
        return value

    def _variance(self, accuracy: Accuracy) -> float:
        value, error, cause = self._statistic(Task.VAR, 2, accuracy)
        if cause == Cause.MERGED_PATHS:
            self._warn_of_merging("var", error / value, "a share of ", accuracy.rtol)
        elif cause == Cause.TINY_VARIANCE:
            warn_inaccurate(f"The variance of the {self._title} is {value:.6g} ± {error:.1e}. {explain(cause, False)}")
        return value

    def _warn_of_merging(self, name: str, error: float, kind: str, tolerance: float | None = None) -> None:
        bound = f"{kind}{error:.1e}" if error < math.inf else "an unknown amount"
        warn_inaccurate(
            f"{name} of the {self._title} misses the tolerance {tolerance or MERGED_ERROR:g}: it may be off by "
            f"{bound}. {EXPLANATIONS[Cause.MERGED_PATHS]}"
        )

    def _lst(self, omega: Complexes) -> Complexes:
        self._solver.warn_if_too_heavy()
        leftmost = omega.real.min(initial=0.0)
        if leftmost < 0:
            self._require_transform_at(leftmost)
        values, error = self._solver.lst(self._variable, omega, leftmost < 0)
        if error > MERGED_ERROR:
            self._warn_of_merging("lst", error, "")
        return values

    def _require_transform_at(self, real: float) -> None:
        if -real >= self._least_decay_rate():
            raise ModelError(f"omega: {self._why_not_at(real)}")

    def _why_not_at(self, real: float) -> str:
        rate = self._least_decay_rate()
        if rate == 0:
            return f"the transform diverges at real part {real:g}, as the tail is heavy. Stay at 0 or above."
        if self._rate.causes[0] == Cause.END_OF_FIT:
            return f"the transform is not known at real part {real:g}: {END_OF_FIT}. Stay above {-rate:.9g}."
        return f"the transform diverges at real part {real:g}. Stay above {-rate:.9g}, which is minus the decay rate."

    def _curve(self, curve: Curve, t: Floats, method: Method, accuracy: Accuracy) -> Estimates:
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
        found = self._invert(Task[curve.upper()], t, accuracy, method == "talbot")
        if (found.causes == Cause.NO_TALBOT).any():
            raise ModelError(
                f"method = 'talbot' is not valid for the {self._title} at these times. "
                f"{EXPLANATIONS[Cause.NO_TALBOT]} Use method='auto'."
            )
        if curve == "sf" and accuracy == USUAL and method != "talbot" and not self._fitted:
            self._mark_far_tail(found)
        return found

    def _invert(self, task: Task, arguments: Floats, accuracy: Accuracy = USUAL, talbot: bool = False) -> Estimates:
        """A load that is too near 1 has its own warning."""
        self._solver.warn_if_too_heavy()
        found = self._solver.invert(self._variable, task, arguments, accuracy, talbot)
        within = found.probability_errors <= (accuracy.tol or self._usual_tol)
        found.causes[within & (found.causes == Cause.HEAVY_LOAD)] = Cause.NONE
        return found

    def _has_far_tail(self) -> bool:
        return self._least_decay_rate() < math.inf

    def _mark_far_tail(self, found: Estimates) -> None:
        """A law's tail also has a relative accuracy."""
        vague = (found.errors > FEW_DIGITS * found.values) & (found.values > _SMALLEST_TAIL) & (found.causes == 0)
        if vague.any() and self._has_far_tail():
            found.causes[vague] = self._cause_in_the_tail

    @property
    def _cause_in_the_tail(self) -> Cause:
        return Cause.KINKS if self._kinked and not (self._discrete or self._solver.machine.slotted) else Cause.ROUNDING

    def _quantile(self, p: Floats, upper: bool, accuracy: Accuracy) -> Estimates:
        return self._invert(Task.ISF if upper else Task.PPF, p, accuracy)

    def _ask(self, task: Task, argument: float = 0.0) -> float:
        return float(self._solver.invert(self._variable, task, np.array([argument]), _ALL_DIGITS).values[0])

    @cached_property
    def _rate(self) -> Estimates:
        """The decay rate, from below."""
        return self._solver.invert(self._variable, Task.DECAY_RATE, np.zeros(1))

    def _least_decay_rate(self) -> float:
        """The decay rate, or without a warning the rate at which the range of a fit ends."""
        at_the_end = self._fitted and self._rate.causes[0] == Cause.END_OF_FIT
        return float(self._rate.values[0]) if at_the_end else self.decay_rate()

    def _decay_rate(self) -> float:
        self._solver.warn_if_too_heavy()
        rate, error, _, cause = (column[0] for column in self._rate)
        least = f"decay_rate of the {self._title} is at least {rate:.9g}"
        if cause == Cause.END_OF_FIT:
            warn_inaccurate(f"{least}, but {END_OF_FIT}. Use isf.")
        elif cause == Cause.UNDECIDED_DECAY:
            warn_inaccurate(f"{least}, but may be up to {rate + error:.9g}: {UNDECIDED}. Lower the load, or use isf.")
        return float(rate)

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
        spread, _, cause = self._statistic(Task.VAR, 2, USUAL)
        if spread == 0 and cause != Cause.TINY_VARIANCE:
            return self.mean()
        if self._least_decay_rate() < math.inf:
            return math.inf
        end = self._ask(Task.NEXT_BREAK, self._ask(Task.ISF, _LAST_MASS) * _JUST_LEFT)
        # Tilted this steeply, a law that does go on has its mean beyond that end.
        tilts = _STEEPEST / end * np.array([1 - _TILT_STEP, 1])
        try:
            with np.errstate(all="ignore"):
                logarithms = np.log(self._solver.lst(self._variable, -tilts + 0j, True)[0].real)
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
        return self._solver.invert(self._variable, Task.NEXT_BREAK, t).values

    def _explain(self, cause: int, t: float) -> str:
        if cause != Cause.KINKS:
            return EXPLANATIONS[Cause(cause)]
        return (
            f"{KINKS} Round those times to a coarser step, such as multiples of {self._solver.resolved_step(t):g}, or "
            "pass a larger tol; return_error=True gives each estimate."
        ) + f" {EXPLANATIONS[Cause.FITTED_TAIL]}" * self._fitted
