"""The methods of SciPy's distributions that follow from a law's own CDF, quantiles and moments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._errors import ModelError, warn_inaccurate
from fastpoll._laws.arguments import Floats, also_named, numbers, shaped
from fastpoll._laws.expectation import TOLERANCE, expectation
from fastpoll._laws.sampling import quantiles_of_many

_LOGARITHM_THRESHOLD = 1e-3  # the relative error of a probability, which is the absolute error of its logarithm
_LEAST_VALUE = math.ulp(0.0) / _LOGARITHM_THRESHOLD  # a smaller one is rounded by more than that share
_MOMENT_ROUNDING = 1e-15  # relative, in a raw moment
_SHAPE_THRESHOLD = 1e-6  # the error of a skewness or a kurtosis beyond which to warn
_DRAWS_THRESHOLD = 1e-4  # an error in probability that it would take 10**8 draws to notice
_SURVEYED_LEVELS = (1e-6, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-4)  # where `expect` first cuts the law


class DerivedMethods(ABC):
    """The part of `Law` that needs nothing but its other methods."""

    _discrete = False  # whether the law is on the integers
    _title: str

    # What `Law` supplies.
    mean: Callable[..., float]
    var: Callable[..., float]
    moment: Callable[..., Any]
    cdf: Callable[..., Any]
    sf: Callable[..., Any]
    pdf: Callable[..., Any]
    ppf: Callable[..., Any]
    _upper_end: Callable[..., float]
    _jumps: Callable[..., Floats]

    @abstractmethod
    def _tail(self, t: Floats) -> tuple[Floats, Floats]:
        """P(X > t) and its errors at finite times from 0 up, for a caller that judges those errors itself."""

    @abstractmethod
    def _levels(self, p: Floats) -> tuple[Floats, Floats]:
        """The quantiles of 0 < p < 1 and their errors in probability, for such a caller too."""

    def median(self) -> float:
        """The median, `ppf(0.5)`."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The two quantiles that enclose a given probability, with equal probabilities below and above them."""
        share = numbers("confidence", confidence)
        if (outside := (share < 0) | (share > 1)).any():
            raise ModelError(f"confidence = {share[outside][0]:g}: give a probability from 0 to 1, such as 0.95.")
        low, high = self.ppf(np.array([1 - share, 1 + share]) / 2)
        return low, high

    def support(self) -> tuple[float, float]:
        """`ppf(0)` and `ppf(1)`: 0, even where constant times keep the variable above it, and the least upper bound."""
        return 0.0, float(self._upper_end())

    def stats(self, moments: str = "mv") -> Any:
        """The mean (`m`), variance (`v`), skewness (`s`) and excess kurtosis (`k`): those asked for, in this order.

        One letter gives a number, and several give a tuple. A constant has no skewness or kurtosis, and gives NaN.
        """
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ModelError(f"moments = {moments!r}: give some of the letters m, v, s and k, such as 'mv'.")
        methods = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: self._standardized_moment(3),
            "k": lambda: self._standardized_moment(4) - 3,
        }
        found = tuple(method() for letter, method in methods.items() if letter in moments)
        return found if len(found) > 1 else found[0]

    def _standardized_moment(self, order: int) -> float:
        spread = math.sqrt(self.var())
        if spread == 0:
            return math.nan
        shift = -self.mean() / spread
        terms = [
            math.comb(order, k) * (self.moment(k) ** (1 / max(k, 1)) / spread) ** k * shift ** (order - k)
            for k in range(order + 1)
        ]
        value, error = math.fsum(terms), _MOMENT_ROUNDING * sum(map(abs, terms))
        if error > _SHAPE_THRESHOLD * max(1.0, abs(value)):
            warn_inaccurate(
                f"The {'skewness' if order == 3 else 'kurtosis'} of the {self._title} may be off by {error:.1e}, "
                "because its spread is tiny beside its mean. Use percentiles to describe its shape."
            )
        return value

    def rvs(self, size: int | Sequence[int] | None = None, random_state: Any = None) -> Any:
        """Independent random draws, as integers for a queue length. It warns if their CDF may be off by 1e-4.

        Args:
            size: The shape of the result. By default it is one number.
            random_state: A seed, a NumPy `Generator` or a `RandomState`. By default, the draws follow
                `np.random.seed`, as SciPy's do.
        """
        try:
            if random_state is None or random_state is np.random:
                generator: Any = np.random
            elif isinstance(random_state, np.random.RandomState):
                generator = random_state
            else:
                generator = np.random.default_rng(random_state)
        except (TypeError, ValueError):
            raise ModelError(f"random_state = {random_state!r}: give a whole number from 0 up, or None.") from None
        try:
            levels = np.asarray(generator.random(size))
        except (TypeError, ValueError):
            raise ModelError(f"size = {size!r}: give a whole number from 0 up, or a tuple of them.") from None
        draws, error = self._draws(levels.ravel(), generator)
        if error > _DRAWS_THRESHOLD:
            warn_inaccurate(
                f"rvs of the {self._title} follows a CDF that may be off by {error:.1e}, as its percentiles are "
                "known no better. For exact draws, use simulate."
            )
        return shaped(draws.astype(np.int64) if self._discrete else draws, levels.shape)

    def _draws(self, levels: Floats, generator: Any) -> tuple[Floats, float]:
        """A draw for each of some uniform ones, and the error of their CDF."""
        return quantiles_of_many(self._levels, levels, smooth=not self._discrete)

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """E[func(X)], with the jumps of the CDF counted. It warns if it may be off by more than 1e-6 of E|func(X)|.

        A count is summed term by term. For a time, `func` is scanned in steps of about a thousandth of the mean. If it
        has narrower features than that, put `lb` and `ub` around each.

        Args:
            func: A function of one number. By default, the number itself.
            lb: Count only values from this one up.
            ub: Count only values up to this one, itself included.
            conditional: Divide by the probability of lying between the two.
        """
        if func is not None and not callable(func):
            raise ModelError(f"func = {func!r:.80}: give a function of one number, such as lambda t: max(t - 10, 0).")
        low, high = max(_bound("lb", lb, 0.0), 0.0), _bound("ub", ub, math.inf)
        marks = self._levels(np.array(_SURVEYED_LEVELS))[0]
        marks = np.concatenate([marks, self._jumps(min(marks[-1], high))])
        found = expectation(func or float, self._tail, marks, low, high, self._discrete)
        if conditional and found.probability <= 0:
            raise ModelError(f"The {self._title} never lies between lb = {lb} and ub = {ub}. Widen that range.")
        if not found.error <= TOLERANCE * found.size:
            warn_inaccurate(
                f"expect of the {self._title} may be off by {found.error:.1e} in {found.value:.6g}: the function "
                "is too rough or grows too fast, or the CDF is not known well enough. Give lb and ub to narrow it down."
            )
        elif found.size == 0 and not found.is_complete and func is not None:
            warn_inaccurate(
                f"expect of the {self._title} is 0, as the function was 0 wherever it was tried. If it is not 0 in "
                "some narrow or distant range, put lb and ub around that."
            )
        return found.value / found.probability if conditional else found.value

    @also_named("t", "x")
    def logcdf(self, t: ArrayLike) -> Any:
        """The logarithm of `cdf`. It warns where it may be off by more than 1e-3, as all the logarithms do."""
        values, errors = self.cdf(t, return_error=True)
        logarithms = np.array(self._logarithm("logcdf", t, values, errors))
        if (near_one := np.asarray(values > 0.5)).any():  # the tail has the digits that 1 − tail has lost
            logarithms[near_one] = np.log1p(-self.sf(numbers("t", t)[near_one]))
        return logarithms[()]

    @also_named("t", "x")
    def logsf(self, t: ArrayLike) -> Any:
        """The logarithm of `sf`."""
        return self._logarithm("logsf", t, *self.sf(t, return_error=True))

    @also_named("t", "x")
    def logpdf(self, t: ArrayLike) -> Any:
        """The logarithm of `pdf`."""
        return self._logarithm("logpdf", t, *self.pdf(t, return_error=True))

    def logpmf(self, k: ArrayLike) -> Any:
        """The logarithm of `pmf`, for a queue length."""
        pmf = getattr(self, "pmf", None)
        if pmf is None:
            raise ModelError(f"The {self._title} is not a count, so it has no pmf. Use logpdf or logcdf.")
        return self._logarithm("logpmf", k, *pmf(k, return_error=True))

    def _logarithm(self, name: str, arguments: ArrayLike, values: Floats, errors: Floats) -> Any:
        t, found = np.ravel(numbers("t", arguments)), np.ravel(values)
        underflowed = self._may_have_underflowed(name[3:], t, found)
        if (vague := underflowed | np.ravel(errors > _LOGARITHM_THRESHOLD * values)).any():
            first = vague.argmax()
            error = np.ravel(errors)[first]
            size = "0, or too small for a double" if underflowed[first] else f"{found[first]:.1e} ± {error:.0e}"
            warn_inaccurate(
                f"{name} of the {self._title} has few right digits at {t[first]:.9g}, where {name[3:]} is {size}. "
                "Stay nearer to the body of the law. Far out, the tail falls at decay_rate()."
            )
        with np.errstate(divide="ignore"):
            return np.log(values)

    def _may_have_underflowed(self, curve: str, t: Floats, values: Floats) -> NDArray[np.bool_]:
        """Where a value has lost its digits below the range of a double, unless the law is known to have nothing there.

        Its error has then underflowed too, and tells nothing.
        """
        lost = (values < _LEAST_VALUE) & (t >= 0) & (t < math.inf)
        if curve == "pmf":
            lost &= t == np.floor(t)
        elif curve != "sf" and not self._discrete:
            lost &= t > 0
        if curve != "cdf" and lost.any():
            end = self._upper_end()
            lost &= t <= end if curve == "pmf" else t < end
        return lost


def _bound(name: str, given: float | None, default: float) -> float:
    if given is None:
        return default
    bound = numbers(name, given)
    if bound.ndim or np.isnan(bound):
        raise ModelError(f"{name} = {given!r:.80}: give one number, or None.")
    return float(bound)
