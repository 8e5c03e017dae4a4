"""The interface of a law: argument checks, shapes, edge values and warnings. Subclasses supply the numbers."""

import math
import operator
from abc import abstractmethod
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._errors import ModelError, warn_inaccurate
from fastpoll._extras import uninterrupted
from fastpoll._laws.accuracy import USUAL, USUAL_TOL, Accuracy, Estimates
from fastpoll._laws.arguments import Complexes, Floats, also_named, numbers, shaped
from fastpoll._laws.derived import DerivedMethods

Curve = Literal["cdf", "sf", "pdf"]
Method = Literal["auto", "euler", "talbot"]


class Law(DerivedMethods):
    """The law of a non-negative random variable, in the manner of SciPy's frozen distributions.

    Every method takes a scalar or an array of any shape. NaN gives NaN. As in SciPy, a time `t` may also be
    passed as `x`, and the order `k` of a moment as `order`.
    """

    _usual_tol = USUAL_TOL
    _unit = "time"  # for an axis that several laws share

    def __init__(self, title: str) -> None:
        self._title = title  # such as "waiting time at cut"

    @abstractmethod
    def _moment(self, order: int, accuracy: Accuracy) -> float:
        """The raw moment of an order from 1 up."""

    @abstractmethod
    def _lst(self, omega: Complexes) -> Complexes:
        """The transform at a flat array of finite points."""

    @abstractmethod
    def _curve(self, curve: Curve, t: Floats, method: Method, accuracy: Accuracy) -> Estimates:
        """At a flat, possibly empty array of finite times from 0 up."""

    @abstractmethod
    def _quantile(self, p: Floats, upper: bool, accuracy: Accuracy) -> Estimates:
        """The least t with cdf(t) ≥ p, or sf(t) ≤ p if `upper`, for 0 < p < 1."""

    @abstractmethod
    def _decay_rate(self) -> float:
        """See `decay_rate`."""

    def _upper_end(self) -> float:
        """The least upper bound of the variable."""
        return math.inf

    def _jumps(self, end: float) -> Floats:
        """Times up to `end` at which the CDF may jump, for pictures and for `expect`."""
        return np.zeros(1)

    def _tail(self, t: Floats) -> tuple[Floats, Floats]:
        return self._curve("sf", t, "auto", USUAL)[:2]

    def _levels(self, p: Floats) -> tuple[Floats, Floats]:
        found = self._quantile(p, False, USUAL)
        return found.values, found.probability_errors

    def _variance(self, accuracy: Accuracy) -> float:
        return max(self._moment(2, accuracy) - self._moment(1, accuracy) ** 2, 0.0)

    def mean(self, rtol: float | None = None) -> float:
        """The mean. For `rtol`, see `moment`."""
        return float(self._moment(1, Accuracy.checked(None, rtol)))

    def var(self, rtol: float | None = None) -> float:
        """The variance. It warns where the spread is so small beside the mean that rounding spoils it."""
        return float(self._variance(Accuracy.checked(None, rtol)))

    def std(self, rtol: float | None = None) -> float:
        """The standard deviation."""
        return math.sqrt(self.var(rtol=rtol))

    @also_named("k", "order")
    def moment(self, k: ArrayLike, rtol: float | None = None) -> Any:
        """The raw moment E[X^k], for a whole number `k` from 0 up.

        Args:
            k: The orders.
            rtol: The error that is enough, as a share of the result. It saves time on the time in the system.
        """
        accuracy = Accuracy.checked(None, rtol)
        if np.ndim(k):
            return np.array([self.moment(order, rtol=rtol) for order in np.ravel(k)]).reshape(np.shape(k))
        given: Any = k
        try:
            order = int(given) if isinstance(given, float) and given.is_integer() else operator.index(given)
        except TypeError:
            order = -1
        if order < 0:
            raise ModelError(f"k = {k!r}: the order of a moment is a whole number from 0 up.")
        return float(self._moment(order, accuracy)) if order else 1.0

    def lst(self, omega: ArrayLike) -> Any:
        """The Laplace–Stieltjes transform E[exp(−ωX)], for Re ω > −`decay_rate()`. Real for real `omega`."""
        points = numbers("omega", omega, np.complex128)
        flat = points.ravel()
        if np.isfinite(flat).all():
            values = self._lst(flat)
        else:
            known = np.isfinite(flat)
            if (~np.isnan(flat) & ~known & (flat != math.inf)).any():
                raise ModelError("omega: the transform has no value at infinity, except along the positive real axis.")
            values = np.full(flat.shape, np.nan, np.complex128)
            values[known] = self._lst(flat[known])
            values[flat == math.inf] = self.cdf(0.0)
        return shaped(values if np.iscomplexobj(omega) else values.real.copy(), points.shape)

    @also_named("t", "x")
    def cdf(self, t: ArrayLike, method: Method = "auto", tol: float | None = None, return_error: bool = False) -> Any:
        """P(X ≤ t), right-continuous.

        Args:
            t: The times.
            method: `"auto"`, `"euler"` or `"talbot"`.
            tol: The absolute error to reach. By default a value aims at 1e-9 and warns beyond 1e-6.
            return_error: Return `(values, error_estimates)`.
        """
        return self._evaluate("cdf", t, method, tol, return_error)

    @also_named("t", "x")
    def sf(self, t: ArrayLike, method: Method = "auto", tol: float | None = None, return_error: bool = False) -> Any:
        """P(X > t). Far tails are computed directly, for relative accuracy. The arguments are those of `cdf`."""
        return self._evaluate("sf", t, method, tol, return_error)

    @also_named("t", "x")
    def pdf(self, t: ArrayLike, method: Method = "auto", tol: float | None = None, return_error: bool = False) -> Any:
        """The density of the continuous part, right-continuous. The arguments are those of `cdf`."""
        return self._evaluate("pdf", t, method, tol, return_error)

    def ppf(self, q: ArrayLike, tol: float | None = None, rtol: float | None = None, return_error: bool = False) -> Any:
        """The least t ≥ 0 with cdf(t) ≥ q. By default, or given both tolerances, it need meet only one of them.

        Args:
            q: The probabilities.
            tol: The error in probability, as for `cdf`.
            rtol: The error in time, as a share of the result. If it is given, no work goes into further digits. By
                default it is 1e-4, or none if `tol` is below 1e-6.
            return_error: Return `(values, error_estimates)`, with the errors in time.
        """
        return self._inverse("ppf", q, Accuracy.checked(tol, rtol), return_error)

    def isf(self, q: ArrayLike, tol: float | None = None, rtol: float | None = None, return_error: bool = False) -> Any:
        """The least t ≥ 0 with sf(t) ≤ q. The arguments are those of `ppf`."""
        return self._inverse("isf", q, Accuracy.checked(tol, rtol), return_error)

    def decay_rate(self) -> float:
        """The rate θ at which the tail falls, as exp(−θt) up to slower factors: `inf` if it falls faster."""
        return float(self._decay_rate())

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the CDF, with its jumps, on Matplotlib axes, and return the axes. Needs the `plot` extra.

        Args:
            ax: The axes. By default, new ones.
            **style: Properties of the line, such as `label`, `color` or `linestyle`.
        """
        with uninterrupted():
            from fastpoll._plots.laws import plot_cdf

        return plot_cdf(self, ax, **style)

    def __repr__(self) -> str:
        return f"<law of the {self._title}>"

    def _evaluate(self, curve: Curve, t: ArrayLike, method: Method, tol: float | None, return_error: bool) -> Any:
        if method not in ("auto", "euler", "talbot"):
            raise ModelError(f"method = {method!r}: choose 'auto', 'euler' or 'talbot'.")
        accuracy = Accuracy.checked(tol)
        times = numbers("t", t)
        flat = times.ravel()
        values, errors = np.full(flat.shape, np.nan), np.where(np.isnan(flat), np.nan, 0.0)
        values[flat < 0], values[flat == math.inf] = curve == "sf", curve == "cdf"
        inside = (flat >= 0) & (flat < math.inf)
        found = self._curve(curve, flat[inside], method, accuracy)
        values[inside], errors[inside] = np.clip(found.values, 0.0, math.inf if curve == "pdf" else 1.0), found.errors
        self._warn(curve, flat[inside], found, accuracy)
        result = shaped(values, times.shape)
        return (result, shaped(errors, times.shape)) if return_error else result

    def _inverse(self, name: str, q: ArrayLike, accuracy: Accuracy, return_error: bool) -> Any:
        levels = numbers("q", q)
        flat, upper = levels.ravel(), name == "isf"
        if (outside := (flat < 0) | (flat > 1)).any():
            raise ModelError(f"q = {flat[outside][0]:g}: give a probability from 0 to 1, such as 0.99.")
        values, errors = np.where(flat == upper, 0.0, np.nan), np.where(np.isnan(flat), np.nan, 0.0)
        if (last := flat == (not upper)).any():
            values[last] = self._upper_end()
        inside = (flat > 0) & (flat < 1)
        found = self._quantile(flat[inside], upper, accuracy)
        values[inside], errors[inside] = found.values, found.errors
        self._warn(name, flat[inside], found, accuracy)
        result = shaped(values, levels.shape)
        return (result, shaped(errors, levels.shape)) if return_error else result

    def _warn(self, name: str, arguments: Floats, found: Estimates, accuracy: Accuracy) -> None:
        """Of the worst value of a curve, or the worst quantile, that misses its tolerance."""
        if not (missed := found.causes != 0).any():
            return
        worst, tol = int(np.argmax(np.where(missed, found.errors, -1.0))), accuracy.tol or self._usual_tol
        argument, value, error = arguments[worst], found.values[worst], found.errors[worst]
        count, t = f"at {missed.sum()} of {len(missed)} points", argument
        if name in ("ppf", "isf"):
            t, tolerance = value, f"the tolerance {tol:g}" if accuracy.rtol is None else f"rtol = {accuracy.rtol:g}"
            problem = (
                f"misses {tolerance} {count}: at {argument:.9g} it is {value:.9g}, but may be off by {error:.1e} in "
                f"time and {found.probability_errors[worst]:.1e} in probability"
            )
        elif error > tol:
            problem = f"misses the tolerance {tol:g} {count}: the error may be {error:.1e} at {argument:.9g}"
        else:
            problem = f"has few right digits in the far tail: {value:.1e} ± {error:.0e} at {argument:.9g}"
        warn_inaccurate(f"{name} of the {self._title} {problem}. {self._explain(int(found.causes[worst]), t)}")

    def _explain(self, cause: int, t: float) -> str:
        """The cause of a missed tolerance at a time, and what to do."""
        return "Rounding in double precision allows no better. Ask for a larger tol."
