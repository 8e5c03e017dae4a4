"""Quantiles of the exact CDF, by a bracketed secant search that knows where the CDF can jump."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.values import FAR_TAIL, TAIL_TARGET, curve_at
from fastpoll_kernels.inversion.description import FUZZ
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import View
from fastpoll_kernels.inversion.quantiles.quantile import Quantile
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import lattice
from fastpoll_kernels.tasks import Task

_FIRST_PROBE, _NEAR_PROBE = 0.02, 1e-4  # the second point's distance, which gives the first slope
_TAIL_START, _TAIL_SLOPE = 0.4, 0.45  # in typical values: the first guess takes the tail to be exponential
_MOST_ATTEMPTS = 400
_JUST_LEFT = 1 - 1e-13
_SAME_TIME = 2e-13  # a bracket of this share holds only a jump and the time just left of it
_SAME_LEVEL, _LAST_STEP = 1e-13, 1e-11  # the shares of p and of t that are rounding
_CLEAR = 30  # a value so many errors from its target is on its side for certain
_WITHIN_NOISE, _NOISY = 0.1, 1e-9  # with an error above the second share of p, the first share of it is near enough
_COARSE = 1e-3  # of p: the target while the search is still far away
_TILTED_FROM = 1e-6  # a tail that even a coarse value needs a tilted contour for
_TIE = 0.1  # of a tail: so near, the rounding of 1 − q may have hidden that the CDF equals q
_FARTHEST_STEP = 16  # times t, while there is no bracket
_NEAR_ZERO = 0.01  # of a typical value: from here on, the atom at 0 is worth a look
_SLOPE_HOLDS = 1e-5  # of p: with a larger error, a law with kinks may be far from its secant
_UNDERFLOW = 1e-320


@routine
def _excess(job: Job, view: View, t: float, p: float, upper: bool, target: float) -> tuple[float, float, float]:
    """How far the CDF at t is above its target, the error of that, and the same on a scale that is nearly linear."""
    curve = Task.SF.value if upper else Task.CDF.value
    value, error, _ = curve_at(job, view, curve, t, max(target, _COARSE * p), _COARSE * (p < _TILTED_FROM))
    if error > min(target, TAIL_TARGET * p) and abs(value - p) < _CLEAR * error:
        value, error, _ = curve_at(job, view, curve, t, target, TAIL_TARGET * (p < FAR_TAIL))
    if upper:
        return p - value, error, math.log(p / max(value, error, _UNDERFLOW))
    return value - p, error, (value - p) / p


@routine
def search(job: Job, view: View, p: float, upper: bool, target: float, near: float) -> Quantile:
    """The least t with cdf(t) ≥ p, or with sf(t) ≤ p if `upper`.

    The search starts from `near`, unless that is NaN. In a far tail, the error in probability is magnified to match.
    """
    q, swapped = p, p > 0.5 and not upper
    if p > 0.5:
        p, upper = 1 - p, not upper
    share = min(1.0, p / FAR_TAIL) if upper else 1.0
    steps, start = lattice(job, view), job.law.typical
    t = near if near >= 0 else start * (_TAIL_START - _TAIL_SLOPE * math.log(p) if upper else max(p, _NEAR_ZERO))
    low, high, low_uncertainty, high_uncertainty = -math.inf, math.inf, 0.0, 0.0
    last_t = last_level = last_excess = slope = math.nan
    width, sure_low, sure_high = math.inf, 0.0, math.inf
    for attempt in range(_MOST_ATTEMPTS):
        if steps > 0:
            t = steps * max(np.rint(min(max(t, low + steps), high - steps) / steps), 0.0)
        excess, error, level = _excess(job, view, t, p, upper, target)
        if job.failed or not error < math.inf:
            break
        uncertainty = error if abs(excess) < _CLEAR * error else 0.0
        tied = (steps > 0 or t == 0) and excess >= -min(error, target)
        if steps > 0 and swapped and not tied and -excess < min(target, _TIE * p):
            tied = curve_at(job, view, Task.CDF.value, t, target, 0.0)[0] >= q
        if excess >= 0 or tied:
            high, high_uncertainty, sure_high = t, uncertainty, t if excess > error else sure_high
        else:
            low, low_uncertainty, sure_low = t, uncertainty, t if -excess > error else sure_low
        if abs(excess - last_excess) > _CLEAR * error:
            slope = p * (level - last_level) / (t - last_t)
        guess = t - level * (t - last_t) / (level - last_level)
        settled = abs(excess) <= _SAME_LEVEL * p or (abs(excess) <= error and abs(guess - t) <= _LAST_STEP * t)
        if steps == 0 and (settled or (abs(excess) <= _WITHIN_NOISE * error and error > _NOISY * p)) and t > 0:
            error, time_error = max(error, abs(excess)), max(t - sure_low, sure_high - t)
            trusted = slope > 0 and (error <= _SLOPE_HOLDS * p or not job.law.rough)
            return Quantile(t, error / share, min(time_error, 2 * error / slope) if trusted else time_error)
        if high == 0 or (low >= 0 and high - low <= max(_SAME_TIME * high, 1.5 * steps) < math.inf):
            uncertainty = max(low_uncertainty, high_uncertainty)
            time_error = max(high - sure_low - steps, sure_high - high, 0.0)
            return Quantile(
                high,
                uncertainty / share,
                time_error if uncertainty > min(target, TAIL_TARGET * p) else _SAME_TIME * high,
            )
        last_excess = excess
        last_t, last_level = t, level
        if attempt == 0:
            t *= 1 + (_NEAR_PROBE if near >= 0 else _FIRST_PROBE) * (1 if high == math.inf else -1)
        elif high == math.inf:
            t = min(guess, _FARTHEST_STEP * t) if guess > t else 3 * t + _NEAR_ZERO * start
        elif low < 0 and (high < _NEAR_ZERO * start or (attempt > 1 and guess <= 0) or high <= steps):
            t = 0.0
        elif low <= 0:
            t = max(guess, t / _FARTHEST_STEP) if 0 < guess < high else high / 4
        else:
            slow = attempt % 3 == 0 and high - low > 0.5 * width
            t = guess if low < guess < high and not slow else 0.5 * (low + high)
            width = high - low if attempt % 3 == 0 else width
            if job.law.rough and steps == 0 and (slow or t != guess):  # try the jump, and then just left of it
                left, right = cell(job, view, t)
                if left < right and low < right * _JUST_LEFT and right <= high * (1 + 2 * FUZZ):
                    t = right if right < high * _JUST_LEFT else high * _JUST_LEFT
                elif low < left * _JUST_LEFT and left < right:
                    t = left
    job.failed = 1
    return Quantile(math.nan, math.inf, math.inf)
