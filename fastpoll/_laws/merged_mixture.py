"""A gamma variable times a mixture of endlessly many uniform ones, from ever finer mixtures of a few."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastpoll._errors import warn_inaccurate
from fastpoll._laws.accuracy import Accuracy, Estimates, no_far_tail
from fastpoll._laws.base import Complexes, Curve, Floats, Law, Method
from fastpoll._laws.gamma_mixture import GammaMixture

_TOLERANCE = 1e-4  # of a probability, and relative for a moment: the error beyond which to warn
_AIM = 1e-5  # but by default the levels go on until two agree so well
_FAR_TAIL = 0.01  # the relative error of a small probability beyond which to warn
_MOST_LEVELS = 8
_MOST_WORK = 4_000_000  # of a level that is followed by another, which then takes some seconds
_MOST_UNIFORMS = 5_000  # of such a level: one value of the next then takes some hundredths of a second
_LESS_BLUR = 2.0  # two levels that differ by a smaller factor could agree by having merged alike
_NO_BLUR = 1e-6  # errors are a small share of the blur, so below this it hides none that matters
_PROBES = 48  # times at which two levels are compared
_MERGED, _IN_THE_TAIL = 1, 2  # the causes of a missed tolerance


class Uniforms(NamedTuple):
    """A mixture as `GammaMixture` takes it, and how it was found."""

    weights: Floats
    ends: Floats
    is_exact: bool = True
    blur: float = 0.0  # a measure of the merging
    left_out: float = 0.0  # a probability
    work: int = 0


class _Level(NamedTuple):
    law: GammaMixture
    uniforms: Uniforms


class _Pair(NamedTuple):
    coarse: GammaMixture
    fine: GammaMixture
    distance: float  # the largest between their CDFs
    left_out: float

    def errors(self, t: Floats, tails: Floats) -> Floats:
        """Those of the finer CDF, where its two tails are known. The two CDFs may cross, so the distance counts too."""
        rough = self.coarse._curves(t)[:2]
        difference = np.where(tails[0] < tails[1], *abs(rough - tails))
        return np.maximum(difference, self.distance * np.minimum(1, 4 * tails.min(axis=0))) + self.left_out


def mixture_law(title: str, alpha: float, biased: bool, levels: Callable[[int], Uniforms]) -> "ScalableLaw":
    """The law of a gamma variable times a mixture: see `GammaMixture`. It is in closed form if level 0 is exact."""
    first = levels(0)
    if first.is_exact:
        return GammaMixture(title, alpha, biased, first.weights, first.ends)
    return MergedMixture(title, alpha, biased, levels, first)


class MergedMixture(Law):
    """Every level has the exact mean and variance. Other errors are estimated from a coarser level."""

    _usual_tol = _TOLERANCE

    def __init__(
        self,
        title: str,
        alpha: float,
        biased: bool,
        levels: Callable[[int], Uniforms],
        first: Uniforms,
        factor: float = 1.0,
    ) -> None:
        super().__init__(title)
        self._alpha, self._biased, self._uniforms, self._factor = alpha, biased, levels, factor
        self._built = {0: self._with_law(first)}
        self._found: dict[tuple[int, int], _Pair] = {}

    def _scaled(self, factor: float) -> "MergedMixture":
        first = self._built[0].uniforms
        return MergedMixture(self._title, self._alpha, self._biased, self._uniforms, first, self._factor * factor)

    def _with_law(self, uniforms: Uniforms) -> _Level:
        law = GammaMixture(self._title, self._alpha, self._biased, uniforms.weights, uniforms.ends * self._factor)
        return _Level(law, uniforms)

    def _level(self, k: int) -> _Level:
        return self._built.get(k) or self._built.setdefault(k, self._with_law(self._uniforms(k)))

    def _pairs(self, aim: float) -> Iterator[_Pair]:
        """Ever finer pairs of levels that agree to within `aim`, as far as the work allows. The last always comes."""
        coarse = 0
        for k in range(1, _MOST_LEVELS):
            uniforms = self._level(k).uniforms
            is_last = k + 1 == _MOST_LEVELS or uniforms.work > _MOST_WORK or len(uniforms.weights) > _MOST_UNIFORMS
            is_finer = uniforms.blur * _LESS_BLUR <= self._level(coarse).uniforms.blur or uniforms.blur < _NO_BLUR
            if is_finer or is_last:
                pair = self._found.get((coarse, k)) or self._found.setdefault((coarse, k), self._compare(coarse, k))
                if not is_finer:  # all that is known is how much was merged
                    pair = pair._replace(distance=max(pair.distance, min(uniforms.blur, 1.0)))
                if pair.distance <= aim or is_last:
                    yield pair
                if is_last:
                    return
                coarse = k

    def _compare(self, coarse: int, fine: int) -> _Pair:
        (rough, _), (law, uniforms) = self._level(coarse), self._level(fine)
        t = self._probes(uniforms)
        return _Pair(rough, law, float(abs(rough._curves(t)[0] - law._curves(t)[0]).max()), uniforms.left_out)

    def _probes(self, uniforms: Uniforms) -> Floats:
        """Times that span the law: the ends of the uniforms, by their weight, times typical values of the gamma law."""
        ends, shape = uniforms.ends.ravel() * self._factor, max(self._alpha + self._biased, 1.0)
        levels, weights = (np.arange(_PROBES) + 0.5) / _PROBES, np.tile(uniforms.weights, 2)
        order = np.argsort(ends)
        chosen = ends[order][np.searchsorted(weights[order].cumsum(), levels * weights.sum())]
        return chosen * shape * np.exp(np.resize([-1.0, 0.0, 1.0], _PROBES) / math.sqrt(shape))

    def _variance(self, accuracy: Accuracy) -> float:
        return self._built[0].law._variance(accuracy)

    def _moment(self, order: int, accuracy: Accuracy) -> float:
        if order <= 2:
            return self._built[0].law._moment(order, accuracy)
        for pair in self._pairs(math.inf):
            rough, value = (law._moment(order, accuracy) for law in pair[:2])
            if (error := abs(value - rough) if value != rough else 0.0) <= (accuracy.rtol or _AIM) * value:
                break
        if not error <= (accuracy.rtol or _TOLERANCE) * value:
            warn_inaccurate(
                f"Moment {order} of the {self._title} may be off by {error / value:.1e} of itself, because rare paths "
                "are merged or left out. Ask for one path, or for a larger rtol."
            )
        return value

    def _lst(self, omega: Complexes) -> Complexes:
        if (omega.real < 0).any():
            raise no_far_tail(f"omega: the real part {omega.real.min():g} is negative", self._title)
        for pair in self._pairs(_AIM):
            values = pair.fine._lst(omega)
            if (error := abs(values - pair.coarse._lst(omega)).max(initial=0.0)) <= _TOLERANCE:
                return values
        warn_inaccurate(f"lst of the {self._title} may be off by {error:.1e}. {self._explain(_MERGED, 0.0)}")
        return values

    def _curve(self, curve: Curve, t: Floats, method: Method, accuracy: Accuracy) -> Estimates:
        tol = accuracy.tol or _TOLERANCE
        for pair in self._pairs(accuracy.tol or _AIM):
            curves = pair.fine._curves(t)
            values = curves[("cdf", "sf", "pdf").index(curve)]
            if curve == "pdf":
                finite = np.where(np.isfinite(values), values, 0.0)
                errors: Floats = abs(np.where(np.isfinite(values), pair.coarse._curves(t)[2], 0.0) - finite)
                missed = errors > (accuracy.tol or tol * np.maximum(finite, 1 / (self.std() or 1.0)))
            else:
                errors = pair.errors(t, curves[:2]) + pair.fine._errors(values)
                missed = ~(errors <= tol)
            if not missed.any():
                break
        vague = (errors > _FAR_TAIL * values) & (t > self.mean()) & (curve == "sf" and accuracy.tol is None)
        return Estimates(values, errors, errors, np.where(missed, _MERGED, vague * _IN_THE_TAIL).astype(np.int8))

    def _quantile(self, p: Floats, upper: bool, accuracy: Accuracy) -> Estimates:
        tol, rtol = accuracy.for_quantiles(_TOLERANCE)
        for pair in self._pairs(math.inf if accuracy.rtol else accuracy.tol or _AIM):
            times, _, rounding, _ = pair.fine._quantile(p, upper, accuracy)
            curves = pair.fine._curves(times)
            errors = np.where(times > 0, pair.errors(times, curves[:2]) + rounding, 0.0)
            with np.errstate(divide="ignore", invalid="ignore"):
                time_errors = np.where(times > 0, errors / curves[2], 0.0)
            vague = ~(time_errors <= rtol * times)
            if not (missed := vague & (errors > tol)).any():
                break
        vague &= (errors > _FAR_TAIL * curves[1]) & (accuracy.tol is None)
        return Estimates(times, time_errors, errors, np.where(missed, _MERGED, vague * _IN_THE_TAIL).astype(np.int8))

    def _draws(self, levels: Floats, generator: Any) -> tuple[Floats, float]:
        """Each factor is drawn by itself, as the quantiles of so many uniforms are slow."""
        pair = next(self._pairs(_AIM))
        return pair.fine._products(levels, generator), pair.distance

    def _decay_rate(self) -> float:
        raise no_far_tail("decay_rate", self._title)

    def _upper_end(self) -> float:
        return self._built[0].law._upper_end()

    def _explain(self, cause: int, t: float) -> str:
        if cause == _IN_THE_TAIL:
            return "The rarest paths make the far tail, and those are merged or left out. Ask for one path."
        return "There are too many paths to follow more finely. Ask for one path, or for a larger tol."


ScalableLaw = GammaMixture | MergedMixture
