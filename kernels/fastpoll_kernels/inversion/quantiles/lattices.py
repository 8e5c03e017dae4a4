"""The quantile of a law on a lattice, from exact sums over the shortest period that gives its CDF near a guess."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.fourier.euler import lattice_sum
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import View, roughly
from fastpoll_kernels.inversion.quantiles.quantile import Quantile
from fastpoll_kernels.tasks import Task

_PERIOD, _DAMPING = 1.15, 15.0  # of the guess, and aP. Few digits are needed, so the one is short and the other low
_REACH = 0.05  # the share by which the guess may be wrong
_ALLOWANCE, _OF_ALLOWANCE = 2e-10, 50.0  # the transform's error, and how much a period so short magnifies it


@routine
def on_lattice(job: Job, view: View, level: float, near: float, step: float) -> Quantile:
    """Its errors are infinite if the guess is too far off."""
    period = 2 * step * np.ceil(0.5 * _PERIOD * near / step + 1)
    line, leak = (Task.CDF.value + 0, period, _DAMPING / period, 0.0, step), 1 / math.expm1(_DAMPING)
    first, last = int(near * (1 - _REACH) / step), int(near * (1 + _REACH) / step) + 1
    low, high, sure_low, sure_high, error = first, last, first, last, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        value, noise = lattice_sum(job, roughly(view, _ALLOWANCE), line, middle * step)
        low, high = (low, middle) if value - leak >= level else (middle, high)
        uncertainty = noise + leak * (1 - level) + _OF_ALLOWANCE * _ALLOWANCE
        if abs(value - leak - level) <= uncertainty:
            error = uncertainty
        elif value - leak > level:
            sure_high = middle
        else:
            sure_low = middle
    if low == first or high == last:
        return Quantile(near, math.inf, math.inf)
    return Quantile(high * step, error, (sure_high - sure_low - 1) * step)
