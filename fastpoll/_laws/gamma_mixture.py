"""A gamma variable times an independent mixture of uniform ones, in closed form."""

import math
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastpoll._errors import ModelError
from fastpoll._laws.accuracy import USUAL_TOL, Accuracy, Estimates
from fastpoll._laws.base import Complexes, Curve, Floats, Law, Method
from fastpoll._laws.incomplete_gamma import HUGE, TINY_SHAPE, density, far_tail, inverse_moment, is_far, tails

_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(12)
_BLOCK = 2**16  # pairs of a time and a uniform that are in memory at once
_NEWTON_STEPS = 40  # after so many, bisection alone ends the search
_ROUNDING = 1e-15  # relative, in a few operations
_NEGLIGIBLE = 1e-17  # it vanishes beside 1
_MOST_FACTORS = 1000  # of a moment, that are multiplied out. Logarithms of gamma functions are quicker, but cancel


class GammaMixture(Law):
    """The law of GY. G is gamma with scale 1, and Y is uniform between `ends[:, k]` with probability ∝ `weights[k]`.

    G has shape α, or α + 1 if it is `biased` by its length. The two ends may be equal, and must be unless `biased`.
    """

    def __init__(self, title: str, alpha: float, biased: bool, weights: Floats, ends: Floats) -> None:
        super().__init__(title)
        self._alpha, self._shape = alpha, alpha + biased  # a tiny α would not survive being added to 1
        weights, low, high = weights / weights.sum(), ends.min(axis=0), ends.max(axis=0)
        positive = (weights > 0) & (high > 0) & (self._shape > 0)
        self._weights, self._low, self._high = weights[positive], low[positive], high[positive]
        self._atom = float(weights[~positive].sum()) if positive.any() else 1.0
        self._largest = float(self._high.max(initial=0.0))

    def _scaled(self, factor: float) -> Self:
        """The law of this variable times a positive number."""
        law = copy(self)
        law._low, law._high, law._largest = self._low * factor, self._high * factor, self._largest * factor
        return law

    def _products(self, levels: Floats, generator: Any) -> Floats:
        """Draws of GY, in which some uniform draws choose among the parts of Y. What is left over is the atom."""
        part = np.searchsorted(self._weights.cumsum(), levels, "right")
        low, high = np.append(self._low, 0.0)[part], np.append(self._high, 0.0)[part]
        return generator.uniform(low, high) * generator.standard_gamma(self._shape, len(levels))

    def _variance(self, accuracy: Accuracy) -> float:
        centres, widths = (self._low + self._high) / 2, self._high - self._low
        mean = self._weights @ centres
        spread = self._weights @ ((centres - mean) ** 2 + widths**2 / 12) + self._atom * mean**2
        return float(self._shape * ((self._shape + 1) * spread + mean**2))

    def _moment(self, order: int, accuracy: Accuracy) -> float:
        if not self._largest:
            return 0.0
        gap = (self._high - self._low) / self._high
        with np.errstate(all="ignore"):
            shares = np.where(gap > 0, -np.expm1((order + 1) * np.log1p(-gap)) / ((order + 1) * gap), 1.0)
            uniforms = self._weights @ (shares * (self._high / self._largest) ** order)
            if order <= _MOST_FACTORS:
                logarithm = math.fsum(math.log((self._shape + k) * self._largest) for k in range(order))
            else:
                logarithm = math.lgamma(order) - special.betaln(self._shape, order) + order * math.log(self._largest)
            return float(np.exp(logarithm + np.log(uniforms)))

    def _decay_rate(self) -> float:
        return 1 / self._largest if self._largest else math.inf

    def _upper_end(self) -> float:
        return math.inf if self._largest else 0.0

    def _blocks(self, count: int) -> list[slice]:
        size = 1 + _BLOCK // (1 + len(self._weights))
        return [slice(start, start + size) for start in range(0, count, size)]

    def _lst(self, omega: Complexes) -> Complexes:
        if (outside := omega.real <= -self._decay_rate()).any():
            raise ModelError(
                f"omega = {omega[outside][0]:g}: the transform of the {self._title} diverges there. "
                f"Keep the real part above {-self._decay_rate():.9g}."
            )
        values = np.empty_like(omega)
        for block in self._blocks(len(omega)):
            with np.errstate(all="ignore"):
                s = omega[block, None]
                s = s * np.minimum(1, np.divide(HUGE, self._largest) / abs(s))
                step = s * (self._high - self._low) / (1 + s * self._low)
                # The mean of (1 + step·U)^−(α+1) over a uniform U.
                alpha, logarithm = self._alpha, special.log1p(step)
                integral = -special.expm1(-alpha * logarithm) / alpha if alpha > TINY_SHAPE else logarithm
                shares = np.where(abs(step) * self._shape > _NEGLIGIBLE, integral / step, 1.0)
                terms = np.exp(-self._shape * special.log1p(s * self._low)) * shares
            values[block] = self._atom + (terms * self._weights).sum(axis=1)
        return values

    def _curve(self, curve: Curve, t: Floats, method: Method, accuracy: Accuracy) -> Estimates:
        values = self._curves(t)[("cdf", "sf", "pdf").index(curve)]
        errors = self._errors(np.where(np.isfinite(values), values, 0.0))
        missed = errors > (accuracy.tol or USUAL_TOL * np.fmax(values, 1.0))
        return Estimates(values, errors, errors, missed.astype(np.int8))

    def _errors(self, values: Floats) -> Floats:
        """Rounding a time moves it by √shape times as many standard deviations. Small values keep relative accuracy."""
        root = math.sqrt(self._shape)
        return _ROUNDING * (100 + root) * np.maximum(values, np.minimum(values, 1 / (1000 + root)) * (1000 + root))

    def _curves(self, t: Floats) -> Floats:
        """The CDF, the survival function and the density, in three rows."""
        values = np.zeros((3, len(t)))
        if self._largest:
            for block in self._blocks(len(t)):
                with np.errstate(all="ignore"):
                    terms = self._each_uniform(*np.broadcast_arrays(t[block, None], self._low, self._high))
                values[:, block] = (terms * self._weights).sum(axis=2)
        values[0] += self._atom
        values[:2] = np.where(values[:2] > values[1::-1], 1 - values[1::-1], values[:2])
        return values

    def _each_uniform(self, t: Floats, low: Floats, high: Floats) -> Floats:
        """The three curves for single uniforms, element by element."""
        z = t / high
        # The closed form is a difference between the two ends, so it cancels where the curves hardly vary between them.
        narrow = (high - low) / high * (abs(z - self._shape) + math.sqrt(self._shape) + 1) < 1
        point = low == high
        narrow &= ~point
        wide = ~narrow & ~point
        values = np.empty((3, *t.shape))
        values[:, point] = self._at_point(t[point], high[point])
        nodes = low[narrow, None] + (high - low)[narrow, None] * _NODES
        values[:, narrow] = (self._at_point(t[narrow, None], nodes) * _NODE_WEIGHTS).sum(axis=2)
        values[:, wide] = self._between(t[wide], low[wide], high[wide])
        return values

    def _at_point(self, t: Floats, y: Floats) -> Floats:
        z = np.minimum(t / y, HUGE)
        return np.array([*tails(self._shape, z), density(self._shape, z) / y])

    def _between(self, t: Floats, low: Floats, high: Floats) -> Floats:
        start, end = t / high, np.where(low > 0, t / low, math.inf)
        inverse = inverse_moment(self._alpha, start, end)
        inverse = np.where((start == 0) & (low > 0), 0.0 if self._alpha else np.log(high / low), inverse)
        middle = np.where(start > 0, t * inverse, 0.0)
        below, above = high * np.array(tails(self._shape, start)) - low * np.array(tails(self._shape, end))
        values = np.array([below + middle, above - middle, inverse])
        for row, side, nearer in [(0, -1, end), (1, 1, start)]:  # far out, those sums cancel
            if (far := is_far(self._shape, nearer, side)).any():
                at_high, at_low = far_tail(self._shape, np.array([start[far], end[far]]), weighted=True)
                values[row, far] = side * (high[far] * at_high - low[far] * at_low)
        return values / (high - low)

    def _quantile(self, p: Floats, upper: bool, accuracy: Accuracy) -> Estimates:
        at_zero = self._curves(np.zeros(1))[int(upper), 0]
        positive = p < at_zero if upper else p > at_zero
        smaller = np.minimum(p, 1 - p)
        times = np.zeros(len(p))
        times[positive] = self._solve(smaller[positive], (p[positive] > 0.5) != upper)
        errors = self._errors(smaller)
        with np.errstate(divide="ignore", invalid="ignore"):
            time_errors = np.where(positive, errors / self._curves(times)[2], 0.0)
        tol, rtol = accuracy.for_quantiles()
        return Estimates(times, time_errors, errors, ((errors > tol) & ~(time_errors <= rtol * times)).astype(np.int8))

    def _solve(self, p: Floats, upper: NDArray[np.bool_]) -> Floats:
        """Newton's method on a log-log scale, inside a bracket that is halved in the bits of its ends when it must."""
        found, active = np.empty(len(p)), np.arange(len(p))
        t, low, high = np.full(len(p), self.mean()), np.zeros(len(p)), np.full(len(p), np.finfo(float).max)
        steps = 0
        while len(active):
            cdf, sf, pdf = self._curves(t)
            tail, sign = np.where(upper[active], sf, cdf), np.where(upper[active], -1, 1)
            reached = sign * tail >= sign * p[active]
            low, high = np.where(reached, low, t), np.where(reached, t, high)
            with np.errstate(all="ignore"):
                step = sign * np.log(p[active] / tail) * tail / (t * pdf)
                newton = t * np.exp(step)
            gap = high.view(np.int64) - low.view(np.int64)
            converged = (abs(step) < _ROUNDING) & np.isfinite(pdf)
            found[active] = np.where(converged, newton, high)
            trusted = (low < newton) & (newton < high) & (steps < _NEWTON_STEPS)
            t = np.where(trusted, newton, (low.view(np.int64) + gap // 2).view(np.float64))
            go_on = ~converged & (gap > 1)
            active, t, low, high, steps = active[go_on], t[go_on], low[go_on], high[go_on], steps + 1
        return found
