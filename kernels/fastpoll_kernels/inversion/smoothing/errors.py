"""How far a smoothed curve may be from the law's own, and the order in which kernels are tried."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.fits import fit_error
from fastpoll_kernels.inversion.fourier.euler import CHEAP, SAFETY, ripple
from fastpoll_kernels.inversion.job import MOST_NODES, SHORT_NODES, Job
from fastpoll_kernels.inversion.points import at_level
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum, amplitude, flat_width, noise, view_of
from fastpoll_kernels.tasks import Task

_KINK_SAFETY, _SMOOTH_SAFETY = 4.0, 2.0  # from an amplitude to the error, where a law has no jumps, and no kinks either
_WIDEST = 1 / 32  # of the time: a wider flat kernel would feel the jump at 0
_SEEN = 0.6  # over the width: the frequency up to which the amplitude of a flat sum shows a ripple
_PROBED_AT = 0.35  # the share of a probe's period at which it is read, which suits the shortest window
_PERIODS = 4  # of probes in an octave, so that they are kept while a time settles
_NEGLIGIBLE = 0.2  # of the goal: a ripple that cannot be larger needs no probe
_NORMAL_BUDGET = 16  # times the nodes of other sums, which are taken for several octaves and several parts of the law


@routine
def fewest_nodes(damping: float) -> int:
    """For a flat kernel."""
    count = SHORT_NODES
    while flat_width(count, damping) > _WIDEST:
        count *= 2
    return count


@routine
def most_normal_nodes(job: Job) -> int:
    return min(_NORMAL_BUDGET * job.most_nodes, MOST_NODES)


@routine
def least_error(job: Job, fourier: SmoothSum, t: float, value: float) -> float:
    """What no narrower kernel would lower: the transform's error, and what is not known of later periods."""
    later = abs(1 - value if fourier.curve == Task.CDF else value)
    fitted = fit_error(job.law, fourier.curve == Task.PDF, t, value) if fourier.tilt == 0 else 0.0
    return noise(job, fourier, t) + later * math.exp(-fourier.damping) + fitted


@routine
def _needs_probe(frequency: float, slope: float, goal: float) -> bool:
    """At worst a ripple is a staircase, which is nowhere more than half a step from its middle line."""
    return math.pi / frequency * abs(slope) > _NEGLIGIBLE * goal


@routine
def probes_needed(job: Job, t: float, slope: float, goal: float) -> int:
    count = 0
    for m in range(job.law.probe_count):
        count += _needs_probe(job.law.probes[m] * t, slope, goal)
    return count


@routine
def _ripples(job: Job, fourier: SmoothSum, t: float, slope: float, goal: float) -> float:
    """Those that are too fine for a sum. All levels have nearly the same, so the coarsest is probed."""
    period = 2.0 ** (math.floor(_PERIODS * math.log2(t / _PROBED_AT) + 0.5) / _PERIODS)
    line, total = (fourier.curve, period, fourier.damping / period - fourier.tilt, 0.0, 0.0), 0.0
    for m in range(job.law.probe_count):
        frequency = job.law.probes[m] * t
        if frequency * fourier.width <= _SEEN:
            continue
        if not _needs_probe(frequency, slope, goal):
            total += math.pi / frequency * abs(slope) * job.law.may_have_atoms
        elif total <= goal:
            total += ripple(job, at_level(view_of(fourier), 0), line, t, frequency / t, SHORT_NODES)
    return total


@routine
def flat_error(job: Job, fourier: SmoothSum, t: float, slope: float, goal: float) -> float:
    """What a flat sum leaves out of a curve whose `Reading` has a slope. Beyond the goal, it is only a lower bound."""
    law = job.law
    safety = SAFETY if law.may_have_atoms else _KINK_SAFETY if law.rough or law.probe_count else _SMOOTH_SAFETY
    error = safety * amplitude(job, fourier, t)
    unscanned = law.scan * t * fourier.width > _SEEN and law.scan * fourier.period <= 2 * math.pi * CHEAP
    if unscanned and _needs_probe(law.scan * t, slope, goal):
        return max(error, 2 * goal)
    if error < goal and math.isnan(fourier.ripples):
        fourier.ripples = _ripples(job, fourier, t, slope, goal - error)
    return error + fourier.ripples if error < goal else error
