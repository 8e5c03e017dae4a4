"""What the finer levels of an approximate transform add to a curve of its coarsest level.

Kinks and ripples take many nodes, and a node of a fine level is costly. But all levels have nearly the same kinks and
ripples, so the difference between two levels is small and smooth, and a short Fourier sum finds it.
"""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.fourier.euler import CHEAP, SAFETY, SHORT_FROM, gain
from fastpoll_kernels.inversion.fourier.tapers import tapers_for
from fastpoll_kernels.inversion.job import FIRST_NODES, SHORT_NODES, Job, whole_law
from fastpoll_kernels.inversion.points import at_level
from fastpoll_kernels.inversion.spectrum import Line, fourier_sums, spectrum

_DAMPING = 14.0  # aP. What leaks in from the next period is a millionth of a difference that is itself small
_QUARTER_WAVE = 0.3  # in periods over nodes, of the highest frequencies in a sum
_NEAR, _FAR = 1e-3, 1e6  # in units of the law's smallest and largest scale: the times at which corrections are made

# Of the detail that a sum is too short to show, the share that level 1 may change; and by what that falls with a level.
_DETAIL_SHARE, _DETAIL_FALL = 0.03, 3.0


@routine
def suits_corrections(job: Job, t: float) -> bool:
    """A difference that has jumps is not smooth."""
    law = job.law
    jumps = law.whole > 0 or job.atoms > 0
    return not (jumps or job.derivative) and _NEAR * law.unit * law.gap < t < _FAR * law.unit


@routine
def _sum(job: Job, line: Line, level: int, count: int, t: float) -> tuple[float, complex]:
    """A level's curve at t, and its highest frequencies with their phase."""
    weights, band = tapers_for(job, count, False)
    values, angle = spectrum(job, at_level(whole_law(job), level), line, count)[0], 2 * math.pi * t / line[1]
    later = angle + 2 * math.pi * _QUARTER_WAVE / count
    top = complex(fourier_sums(values, count, band, band, angle)[0], fourier_sums(values, count, band, band, later)[0])
    return gain(line, t) * fourier_sums(values, count, weights, band, angle)[0], gain(line, t) * top


@routine
def correction(job: Job, curve: int, t: float, first: float, level: int, goal: float) -> tuple[float, float]:
    """What a level adds to the one before, and the error of that. `first` is level 0's CDF or density at t."""
    period = 2.0 ** (0.5 * np.floor(2 * math.log2(t / SHORT_FROM)))  # so that neighbouring times share their nodes
    line, count = (curve + 0, period, _DAMPING / period, 0.0, 0.0), SHORT_NODES
    while True:
        detail = abs(_sum(job, line, 0, count, t)[0] - first)
        (coarse, coarse_top), (fine, fine_top) = _sum(job, line, level - 1, count, t), _sum(job, line, level, count, t)
        error = SAFETY * abs(fine_top - coarse_top) + _DETAIL_SHARE / _DETAIL_FALL ** (level - 1) * detail
        if error <= goal or count >= CHEAP or job.failed:
            return fine - coarse, error
        count += SHORT_NODES if count < FIRST_NODES else count
