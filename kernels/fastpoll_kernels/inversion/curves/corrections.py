"""What the finer levels of an approximate transform add to a curve of its coarsest level.

Kinks and ripples take many nodes, and a node of a fine level is costly. But all levels have nearly the same kinks and
ripples, so the difference between two levels is small and smooth, and a short Fourier sum finds it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.fourier.euler import CHEAP, SAFETY, SHORT_FROM, gain
from fastpoll_kernels.inversion.fourier.tapers import tapers_for
from fastpoll_kernels.inversion.job import FIRST_NODES, SHORT_NODES, Job
from fastpoll_kernels.inversion.points import whole_law
from fastpoll_kernels.inversion.spectrum import Line, fourier_sums, spectrum

_DAMPING = 14.0  # aP. What leaks in from the next period is a millionth of a difference that is itself small
_QUARTER_WAVE = 0.3  # in periods over nodes, of the highest frequencies in a sum
_SLOPE_STEP = 0.01  # of the time
_NEAR, _FAR = 1e-3, 1e6  # in units of the law's smallest and largest scale: the times at which corrections are made

# Of the detail that a sum is too short to show, the share that level 1 may change; and by what that falls with a level.
_DETAIL_SHARE, _DETAIL_FALL = 0.03, 3.0


class Anchor(NamedTuple):
    """A point of level 0's CDF or density, and the line of nodes for the corrections near it."""

    time: float
    value: float
    line: Line


@routine
def suits_corrections(job: Job, t: float) -> bool:
    """A difference that has jumps is not smooth."""
    law = job.law
    jumps = law.whole > 0 or job.atoms > 0
    return not (jumps or job.derivative) and _NEAR * law.unit * law.gap < t < _FAR * law.unit


@routine
def anchor_at(curve: int, t: float, value: float) -> Anchor:
    """Periods are powers of √2, so that neighbouring times share their nodes."""
    period = 2.0 ** (0.5 * np.floor(2 * math.log2(t / SHORT_FROM)))
    return Anchor(t, value, (curve + 0, period, _DAMPING / period, 0.0, 0.0))


@routine
def _sum(job: Job, line: Line, level: int, count: int, t: float) -> tuple[float, complex]:
    """A level's curve at t, and its highest frequencies with their phase."""
    weights, band = tapers_for(job, count, False)
    job.level = level
    values, angle = spectrum(job, whole_law(1.0), line, count)[0], 2 * math.pi * t / line[1]
    job.level = 0
    later = angle + 2 * math.pi * _QUARTER_WAVE / count
    top = complex(fourier_sums(values, count, band, band, angle)[0], fourier_sums(values, count, band, band, later)[0])
    return gain(line, t) * fourier_sums(values, count, weights, band, angle)[0], gain(line, t) * top


@routine
def _step(job: Job, anchor: Anchor, level: int, t: float, goal: float) -> tuple[float, float]:
    """What one level adds to the last, and the error of that."""
    line, count, share = anchor.line, SHORT_NODES, _DETAIL_SHARE / _DETAIL_FALL ** (level - 1)
    while True:
        detail = abs(_sum(job, line, 0, count, anchor.time)[0] - anchor.value)
        (coarse, coarse_top), (fine, fine_top) = _sum(job, line, level - 1, count, t), _sum(job, line, level, count, t)
        error = SAFETY * abs(fine_top - coarse_top) + share * detail
        if error <= goal or count >= CHEAP or job.failed:
            return fine - coarse, error
        count += SHORT_NODES if count < FIRST_NODES else count


@routine
def correction(job: Job, anchor: Anchor, level: int, t: float, goal: float) -> tuple[float, float, float]:
    """At a time near the anchor's: what all levels up to one add, its error, and what the last of them adds."""
    total = error = last = 0.0
    for finer in range(1, level + 1):
        last, more = _step(job, anchor, finer, t, goal)
        total, error = total + last, error + more
    return total, error, last


@routine
def rough_density(job: Job, anchor: Anchor) -> float:
    """Near an anchor on the CDF. It serves to turn errors in probability into errors in time."""
    line, t = anchor.line, anchor.time
    rise = _sum(job, line, 0, SHORT_NODES, t * (1 + _SLOPE_STEP))[0]
    return max(rise - _sum(job, line, 0, SHORT_NODES, t * (1 - _SLOPE_STEP))[0], 0.0) / (2 * _SLOPE_STEP * t)
