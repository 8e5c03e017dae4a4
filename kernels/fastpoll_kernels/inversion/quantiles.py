"""Quantiles, by a bracketed secant search that knows where the CDF can jump."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves import TAIL_AIM, evaluate
from fastpoll_kernels.inversion.job import Curve, Job
from fastpoll_kernels.inversion.kinks import cell
from fastpoll_kernels.inversion.points import whole_law
from fastpoll_kernels.inversion.survey import lattice

_FIRST_PROBE, _NEAR_PROBE = 0.02, 1e-4  # the second point's distance, which gives the first slope
_JUST_LEFT = 1 - 1e-13


@routine
def _excess(job: Job, t: float, p: float, upper: bool, aim: float) -> tuple[float, float, float]:
    """How far the CDF at t is above its target, the error of that, and the same on a scale that is nearly linear."""
    curve = Curve.SF.value if upper else Curve.CDF.value
    value, error, _ = evaluate(job, curve, t, max(aim, 1e-3 * p), 1e-3 * (p < 1e-6))
    if error > min(aim, TAIL_AIM * p) and abs(value - p) < 30 * error:
        value, error, _ = evaluate(job, curve, t, aim, TAIL_AIM * (p < 1e-3))
    if upper:
        return p - value, error, math.log(p / max(value, error, 1e-300))
    return value - p, error, (value - p) / p


@routine
def quantile(job: Job, p: float, upper: bool, aim: float, near: float) -> tuple[float, float]:
    """The least t with cdf(t) ≥ p, or with sf(t) ≤ p if `upper`, and the error in probability.

    The search starts from `near`, unless that is NaN. In a tail below 1e-3, the error is magnified to match.
    """
    if p > 0.5:
        p, upper = 1 - p, not upper
    steps, start = lattice(job, whole_law(1.0)), job.outline.typical
    t = near if near >= 0 else start * (0.4 - 0.45 * math.log(p) if upper else max(p, 0.01))
    low, high, low_doubt, high_doubt = -math.inf, math.inf, 0.0, 0.0
    last_t = last_level = math.nan
    width = math.inf
    for attempt in range(400):
        if steps > 0:
            t = steps * max(np.rint(min(max(t, low + steps), high - steps) / steps), 0.0)
        excess, error, level = _excess(job, t, p, upper, aim)
        if job.failed or not error < math.inf:
            break
        doubt = error if abs(excess) < 30 * error else 0.0
        if excess >= -min(error, aim) * (steps > 0 or t == 0):
            high, high_doubt = t, doubt
        else:
            low, low_doubt = t, doubt
        guess = t - level * (t - last_t) / (level - last_level)
        settled = abs(excess) <= 1e-13 * p or (abs(excess) <= error and abs(guess - t) <= 1e-11 * t)
        if steps == 0 and (settled or (abs(excess) <= 0.1 * error and error > 1e-9 * p)) and t > 0:
            return t, max(error, abs(excess)) / (min(1.0, 1e3 * p) if upper else 1.0)
        if high == 0 or (low >= 0 and high - low <= max(2e-13 * high, 1.5 * steps) < math.inf):
            return high, max(low_doubt, high_doubt) / (min(1.0, 1e3 * p) if upper else 1.0)
        last_t, last_level = t, level
        if attempt == 0:
            t *= 1 + (_NEAR_PROBE if near >= 0 else _FIRST_PROBE) * (1 if high == math.inf else -1)
        elif high == math.inf:
            t = min(guess, 16 * t) if guess > t else 3 * t + 1e-3 * start
        elif low < 0 and (high < 0.01 * start or (attempt > 1 and guess <= 0) or high <= steps):
            t = 0.0
        elif low <= 0:
            t = max(guess, t / 16) if 0 < guess < high else high / 4
        else:
            slow = attempt % 3 == 0 and high - low > 0.5 * width
            t = guess if low < guess < high and not slow else 0.5 * (low + high)
            width = high - low if attempt % 3 == 0 else width
            if job.outline.rough and steps == 0 and (slow or t != guess):  # try the jump, and then just left of it
                left, right = cell(job, whole_law(1.0), t)
                if left < right and low < right * _JUST_LEFT and right <= high * (1 + 1e-14):
                    t = right if right < high * _JUST_LEFT else high * _JUST_LEFT
                elif low < left * _JUST_LEFT and left < right:
                    t = left
    job.failed = 1
    return math.nan, math.inf
