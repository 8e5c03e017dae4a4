"""The interface of a law: argument checks, shapes, edge values and warnings. Subclasses supply the numbers."""

import math
import operator
from abc import abstractmethod
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._errors import ModelError, warn_inaccurate
from fastpoll._extras import uninterrupted
from fastpoll._laws.arguments import Complexes, Floats, also_named, numbers, shaped
from fastpoll._laws.derived import DerivedMethods

Curve = Literal["cdf", "sf", "pdf"]
Method = Literal["auto", "euler", "talbot"]


class Tolerance(NamedTuple):
    target: float = 1e-9  # the error to reach
    threshold: float = 1e-6  # the error beyond which to warn
    rtol: float = 1e-4  # but a quantile is also good enough if it is right to this share
    quick: bool = False  # whether a quantile may stop at the target, without the digits that are cheap to add

    @property
    def aim(self) -> float:
        """Another name for `target`."""
        return self.target

    @property
    def alarm(self) -> float:
        """Another name for `threshold`."""
        return self.threshold


USUAL = Tolerance()


def _positive(name: str, given: object, example: str) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float | np.floating) or not 0 < given < math.inf:
        raise ModelError(f"{name} = {given!r}: give a positive number, such as {example}.")
    return float(given)


def checked_tolerance(tol: float | None, usual: Tolerance = USUAL, rtol: float | None = None) -> Tolerance:
    """A `tol` that is stricter than usual must be met, unless `rtol` says what is enough in time."""
    tolerance = usual
    if tol is not None:
        tol = _positive("tol", tol, "1e-9")
        tolerance = Tolerance(tol, tol, usual.rtol * (tol >= usual.threshold))
    return tolerance if rtol is None else tolerance._replace(rtol=_positive("rtol", rtol, "1e-4"))


class Law(DerivedMethods):
    """The law of a non-negative random variable, in the manner of SciPy's frozen distributions.

    Every method takes a scalar or an array of any shape. NaN gives NaN. As in SciPy, a time `t` may also be
    passed as `x`, and the order `k` of a moment as `order`.
    """

    _usual = USUAL

    def __init__(self, title: str) -> None:
        self._title = title  # such as "waiting time at cut"

    @abstractmethod
    def _moment(self, order: int) -> float:
        """The raw moment of an order from 1 up."""

    @abstractmethod
    def _lst(self, omega: Complexes) -> Complexes:
        """The transform at a flat array of finite points."""

    @abstractmethod
    def _curve(self, curve: Curve, t: Floats, method: Method, tolerance: Tolerance) -> tuple[Floats, Floats]:
        """Values and their absolute errors at a flat, possibly empty array of finite times from 0 up."""

    @abstractmethod
    def _quantile(self, p: Floats, upper: bool, tolerance: Tolerance) -> tuple[Floats, Floats, Floats]:
        """The least t with cdf(t) ≥ p, or sf(t) ≤ p if `upper`, for 0 < p < 1; its errors in probability and time."""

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
        return self._curve("sf", t, "auto", self._usual)

    def _levels(self, p: Floats) -> tuple[Floats, Floats]:
        return self._quantile(p, False, self._usual)[:2]

    def mean(self) -> float:
        """The mean."""
        return self.moment(1)

    def var(self) -> float:
        """The variance."""
        return max(self.moment(2) - self.moment(1) ** 2, 0.0)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    @also_named("k", "order")
    def moment(self, k: ArrayLike) -> Any:
        """The raw moment E[X^k], for a whole number `k` from 0 up."""
        if np.ndim(k):
            return np.array([self.moment(order) for order in np.ravel(k)]).reshape(np.shape(k))
        given: Any = k
        try:
            order = int(given) if isinstance(given, float) and given.is_integer() else operator.index(given)
        except TypeError:
            order = -1
        if order < 0:
            raise ModelError(f"k = {k!r}: the order of a moment is a whole number from 0 up.")
        return float(self._moment(order)) if order else 1.0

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
        """The least t ≥ 0 with cdf(t) ≥ q. There is a warning only if it may miss both tolerances.

        Args:
            q: The probabilities.
            tol: The error in probability, as for `cdf`.
            rtol: The error in time, as a share of the result. By default it is 1e-4, or none if `tol` is below 1e-6.
            return_error: Return `(values, error_estimates)`, with the errors in time.
        """
        return self._inverse("ppf", q, checked_tolerance(tol, self._usual, rtol), return_error)

    def isf(self, q: ArrayLike, tol: float | None = None, rtol: float | None = None, return_error: bool = False) -> Any:
        """The least t ≥ 0 with sf(t) ≤ q. The arguments are those of `ppf`."""
        return self._inverse("isf", q, checked_tolerance(tol, self._usual, rtol), return_error)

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
        tolerance = checked_tolerance(tol, self._usual)
        times = numbers("t", t)
        flat = times.ravel()
        values, errors = np.full(flat.shape, np.nan), np.where(np.isnan(flat), np.nan, 0.0)
        values[flat < 0], values[flat == math.inf] = curve == "sf", curve == "cdf"
        inside = (flat >= 0) & (flat < math.inf)
        found, errors[inside] = self._curve(curve, flat[inside], method, tolerance)
        values[inside] = np.clip(found, 0.0, math.inf if curve == "pdf" else 1.0)
        # A density's default tolerance holds in any time unit.
        if curve == "pdf" and tol is None and (errors > tolerance.threshold).any() and self.mean() > 0:
            self._check(curve, flat, errors / np.fmax(values, max(1.0, 1 / self.mean())), tolerance.threshold)
        else:
            self._check(curve, flat, errors, tolerance.threshold)
        result = shaped(values, times.shape)
        return (result, shaped(errors, times.shape)) if return_error else result

    def _inverse(self, name: str, q: ArrayLike, tolerance: Tolerance, return_error: bool) -> Any:
        levels = numbers("q", q)
        flat, upper = levels.ravel(), name == "isf"
        if (outside := (flat < 0) | (flat > 1)).any():
            raise ModelError(f"q = {flat[outside][0]:g}: give a probability from 0 to 1, such as 0.99.")
        values, errors = np.where(flat == upper, 0.0, np.nan), np.zeros(flat.shape)
        spreads = np.where(np.isnan(flat), np.nan, 0.0)
        if (last := flat == (not upper)).any():
            values[last] = self._upper_end()
        inside = (flat > 0) & (flat < 1)
        values[inside], errors[inside], spreads[inside] = self._quantile(flat[inside], upper, tolerance)
        with np.errstate(invalid="ignore"):
            missed = (errors > tolerance.threshold) & ~(spreads <= tolerance.rtol * values)
        if missed.any():
            worst = int(np.argmax(np.where(missed, spreads, -1.0)))
            warn_inaccurate(
                f"{name} of the {self._title} misses the tolerance {tolerance.threshold:g} at {missed.sum()} of "
                f"{len(flat)} points: at {flat[worst]:.9g} it is {values[worst]:.9g}, but may be off by "
                f"{spreads[worst]:.1e} in time and {errors[worst]:.1e} in probability. {self._remedy(values[worst])}"
            )
        result = shaped(values, levels.shape)
        return (result, shaped(spreads, levels.shape)) if return_error else result

    def _check(self, name: str, arguments: Floats, errors: Floats, threshold: float) -> None:
        if (missed := errors > threshold).any():
            worst = int(np.nanargmax(errors))
            warn_inaccurate(
                f"{name} of the {self._title} misses the tolerance {threshold:g} at {missed.sum()} of {len(errors)} "
                f"points: the error may be {errors[worst]:.1e} at {arguments[worst]:.9g}. "
                f"{self._remedy(arguments[worst])}"
            )

    def _remedy(self, t: float) -> str:
        """The cause of a missed tolerance at a time, and what to do."""
        return "Rounding in double precision allows no better. Ask for a larger tol."
