"""Quantiles of the law as one Fourier sum smooths it, judged by their error in time.

A search on the exact CDF must resolve every jump near the quantile, and pays for each octave that it passes. But the
quantile itself hardly feels small jumps. So the law is summed over one line of nodes, whose period just suits the
quantile, and the sum's own error is divided by the density. Where jumps are too large for that, the law is smoothed
with a positive kernel, which cannot move any quantile by more than its own width.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Floats
from fastpoll_kernels.inversion.description import MIDDLE
from fastpoll_kernels.inversion.fourier.euler import CHEAP, SAFETY, SHORT_FROM, gain, lattice_sum, ripples
from fastpoll_kernels.inversion.fourier.tapers import NARROW_BAND, bell, tapers_for
from fastpoll_kernels.inversion.job import FIRST_NODES, MOST_NODES, SHORT_NODES, Curve, Job
from fastpoll_kernels.inversion.points import View, roughly, whole_law
from fastpoll_kernels.inversion.spectrum import Line, fourier_sums, spectrum
from fastpoll_kernels.inversion.structure.survey import lattice

# A quantile should lie between these shares of the period: the jump at 0 is too near below them, and its image above.
_EARLIEST, _LATEST = 0.2, 0.55
_VISIBLE = 0.03  # from this share on, even the shortest sum shows roughly where a quantile is
_GUESSED = 0.42  # the share at which the guess at the 99th percentile is put
_MOST_MOVES = 6  # of the period. A quantile that needs more is at or next to 0
_UPPER_TAIL = 0.11  # clear of 0.1, so that levels near the 90th percentile share their nodes
_FAR, _STEEP = 0.01, 0.03  # beyond this tail, and below this density times the time, the goal tightens in proportion
_NEARLY = 0.9
FARTHEST = 1e-4  # beyond this level, a tail needs the tilted contours of the search
_DAMPING, _TAIL_DAMPING = 22.0, 16.5  # aP. Only the tail beyond the period leaks in, so a far quantile needs less
_SMOOTH_SAFETY = 2.0  # from an amplitude to the error, where there are no kinks
_NEIGHBOURS = 1.5  # in periods over nodes: so far apart, the sum's highest frequencies are out of step
_LINEAR = 0.3  # of that distance: up to here, an error in probability over the density is one in time
_CONVERGED = 1e-9  # a secant step of this share leaves an error below rounding
_SECANT_STEPS = 60
_FINE_NODES = 6144  # beyond these, the positive kernel is the cheaper way
USUAL_RTOL = 1e-4  # sums of few nodes aim far below this share in time, since that costs little
_ALLOWED = 0.3  # of the goal: the error that the transform may have
_OF_ALLOWANCE = 0.1  # the share of that which its infinite products use
_RIPPLE_ALLOWANCE = 1e-5  # and where it only shows how large a ripple is
_COARSE_LATTICE = 0.4  # of the tolerance in time: from this step on, exact sums take no more nodes than the kernel
_MARGIN = 3.0  # by which an estimate stays below the tolerance, since small jumps add up at random

_HOPELESS_FROM = 768  # nodes, from which a large amplitude means jumps, and not a law that is yet to be resolved

# The positive kernel needs few digits, so its period can be short and its damping low.
_KERNEL_PERIOD, _KERNEL_DAMPING = 1.15, 15.0
_KERNEL_SHARPNESS = 6.5  # all but exp(−6.5) of the kernel lies within this over the highest frequency
_KERNEL_EDGE = 0.008  # the share of the nodes over which the weights end, so that far jumps do not leak in
_EDGE_NODES = 15  # the fewest over which they may end, for a leak of exp(−16) from the start of the next period
_EDGE_DEPTH = 4.0  # erfc of it is 1e-8
# The transform's allowed error at the highest frequency, for a lattice and as a share of the probability within the
# kernel's width. Its steps between blocks of nodes add up to about the same.
_LATTICE_ALLOWANCE, _OF_SPREAD = 1e-8, 0.02
_EXACT_NODES = 256  # the lowest, which are allowed none
_KERNEL_REACH = 0.05  # the share by which the first guess may be wrong
_KERNEL_BUDGET = 16  # times the nodes of other sums, which are taken for several octaves and several parts of the law


class Quantile(NamedTuple):
    time: float
    error: float  # in probability
    spread: float  # the error in time


class _Sum(NamedTuple):
    view: View
    line: Line
    nodes: int
    weights: Floats
    band: Floats


@routine
def _line(period: float, damping: float) -> Line:
    return (Curve.CDF.value + 0, period, damping / period, 0.0, 0.0)


@routine
def _cdf(job: Job, fourier: _Sum, t: float) -> tuple[float, float]:
    """The smoothed CDF, and the amplitude of its highest frequencies. Later periods leak in with values of nearly 1."""
    line, values = fourier.line, spectrum(job, fourier.view, fourier.line, fourier.nodes)[0]
    value, amplitude = fourier_sums(values, fourier.nodes, fourier.weights, fourier.band, 2 * math.pi * t / line[1])
    scale = gain(line, t)
    return scale * value - 1 / math.expm1(line[1] * line[2]), scale * amplitude


@routine
def _root(job: Job, fourier: _Sum, level: float, t: float, low: float, high: float) -> tuple[float, float, float]:
    """Where the smoothed CDF reaches a level, or the end beyond which it does; the slope there; and the amplitude."""
    first, last = low, high
    last_t = last_value = slope = math.nan
    amplitude = 0.0
    for step in range(_SECANT_STEPS):
        value, amplitude = _cdf(job, fourier, t)
        if (t == first and value >= level) or (t == last and value < level) or job.failed:
            break
        low, high = (low, t) if value >= level else (t, high)
        slope = (value - last_value) / (t - last_t)
        shortfall = level - value
        if level > 0.5 and max(value, last_value) < 1:  # the logarithm of a tail is nearly straight
            shortfall = math.log((1 - value) / (1 - level)) * (value - last_value)
            shortfall /= math.log((1 - last_value) / (1 - value))
        guess = t + shortfall / slope if step else t * (0.95 if value >= level else 1.05)
        if abs(guess - t) <= _CONVERGED * t or high - low <= _CONVERGED * t:
            return guess if low <= guess <= high else t, slope, amplitude
        last_t, last_value = t, value
        if low < guess < high:
            t = guess
        elif guess >= high and high == last:
            t = last
        else:
            t = first if guess <= low and low == first else 0.5 * (low + high)
    return t, 0.0, amplitude


@routine
def _tapered(job: Job, view: View, line: Line, count: int, kinked: bool) -> _Sum:
    weights, band = tapers_for(job, count, not kinked)
    return _Sum(view, line, count, weights, band)


@routine
def _errors(job: Job, fourier: _Sum, level: float, t: float, slope: float, amplitude: float) -> tuple[float, float]:
    """The amplitude of what a sum misses near a root, ripples aside, and the slope by which to divide that."""
    line, distance = fourier.line, _NEIGHBOURS * fourier.line[1] / fourier.nodes
    if fourier.nodes > FIRST_NODES:  # a law that needs so many has detail, whose amplitude may vanish at one time
        for side in range(-1, 2, 2):
            value, other = _cdf(job, fourier, t + side * distance)
            amplitude, slope = max(amplitude, other), min(slope, (value - level) / (side * distance))
    noise = gain(line, t) * spectrum(job, fourier.view, line, fourier.nodes)[1] * job.law.noise
    return amplitude + noise + math.exp(-line[1] * line[2]) * (1 - level), slope


@routine
def _of_allowance(fourier: _Sum, t: float) -> float:
    """The error from infinite products that end early. It steps between blocks of nodes, and a step is magnified."""
    steps = gain(fourier.line, t) / (2 * math.pi * WIDTH) * (fourier.nodes > WIDTH)
    return _OF_ALLOWANCE * fourier.view.allowance * (1 + steps)


@routine
def _least_fall(count: int) -> float:
    """The share of an amplitude that is left with the most nodes. Among small jumps it falls only as a root."""
    return count / _FINE_NODES if count == _HOPELESS_FROM else math.sqrt(count / _FINE_NODES)


@routine
def smoothed(job: Job, level: float, goal: float, rtol: float, most_nodes: int) -> Quantile:
    """From sums of more and more nodes, until their amplitude is below `goal`. The time is NaN if it is too near 0.

    The more nodes it takes, the more an error in time is enough, up to a part of `rtol`.
    """
    law, tail = job.law, 1 - level
    kinked = law.rough > 0 or law.probe_count > 0
    safety, damping = SAFETY if kinked else _SMOOTH_SAFETY, _TAIL_DAMPING if tail <= _UPPER_TAIL else _DAMPING
    view = roughly(whole_law(1.0), _ALLOWED * goal * math.exp((_TAIL_DAMPING - damping) * _GUESSED))
    if min(level, tail) < _NEARLY * _FAR:  # other nodes, so that no result depends on which was asked first
        view, damping = roughly(view, view.allowance * FARTHEST / _FAR), damping + 1
    in_time, goal = goal / _STEEP, goal * min(1.0, min(level, tail) / _FAR)
    earliest, best_share, latest = _EARLIEST, _GUESSED, _LATEST
    if law.has_levels:  # nodes are costly and noisy, so keep to where the shortest sums do, and magnify little
        earliest, best_share, latest, damping = SHORT_FROM, 0.5 * (SHORT_FROM + _GUESSED), _GUESSED, _TAIL_DAMPING
    period = law.far / _GUESSED * (1.0 if tail <= _UPPER_TAIL else MIDDLE if level > 0.5 else law.middle)
    t, count, moves, best = _GUESSED * period, SHORT_NODES, 0, Quantile(math.nan, math.inf, math.inf)
    while count <= most_nodes and moves <= _MOST_MOVES and not job.failed:
        fourier = _tapered(job, view, _line(period, damping), count, kinked)
        t, slope, amplitude = _root(job, fourier, level, t, _VISIBLE * period, _LATEST * period)
        if not earliest * period <= t < latest * period:
            period, moves = 2 * period if t == _LATEST * period else t / best_share, moves + 1
            t = min(t, best_share * period)
            continue
        unscanned = count < law.scan * period / (2 * math.pi) <= CHEAP
        amplitude, slope = _errors(job, fourier, level, t, slope, amplitude)
        best = Quantile(t, math.inf, math.inf)
        if slope > 0 and not unscanned and (count > SHORT_NODES or t >= SHORT_FROM * period):
            share = rtol - min(rtol, USUAL_RTOL) * (1 - min(2 * count / _FINE_NODES, 1.0) ** 2)
            share = rtol if law.has_levels else share
            allowed = max(min(goal, slope * t * in_time), slope * t * share / (_MARGIN * safety))
            narrow = NARROW_BAND if kinked and count < FIRST_NODES else 1.0
            error = safety * narrow * amplitude + _of_allowance(fourier, t)
            if count >= _HOPELESS_FROM and error * _least_fall(count) > slope * t * rtol / _MARGIN:
                break
            if amplitude <= allowed:
                near, far = ripples(job, roughly(fourier.view, _RIPPLE_ALLOWANCE), fourier.line, t, count)
                error += near + far
                if (
                    error <= safety * narrow * allowed + _of_allowance(fourier, t)
                    and error <= slope * _LINEAR * _NEIGHBOURS * period / count
                ):
                    return Quantile(t, error, error / slope)
        elif count >= _HOPELESS_FROM and not unscanned:
            break
        count += SHORT_NODES if count < FIRST_NODES else count
    return best


@routine
def finely_smoothed(job: Job, level: float, goal: float, rtol: float, near: float) -> Quantile:
    """`smoothed`, and `within_kernel` if that is not enough."""
    step = lattice(job, whole_law(1.0))
    if step > _COARSE_LATTICE * rtol * near:
        found = on_lattice(job, level, near, step)
        if found.spread < math.inf or step > rtol * near:
            return found
    most_nodes = min(max(int(_FINE_NODES * USUAL_RTOL / rtol), _HOPELESS_FROM), _FINE_NODES, job.most_nodes)
    found = smoothed(job, level, goal, rtol - 0.5 * step / near, most_nodes)
    return within_kernel(job, level, found.time, rtol) if found.spread == math.inf and found.time > 0 else found


@routine
def _fill_line(job: Job, line: Line, count: int, allowance: float) -> None:
    """A short period magnifies a step in the transform's error by 1e5 over the node's number: allow in proportion."""
    known = 0
    while known < count:
        more = min(max(2 * known, _EXACT_NODES), count)
        spectrum(job, roughly(whole_law(1.0), allowance * known / count), line, more)
        known = more


@routine
def on_lattice(job: Job, level: float, near: float, step: float) -> Quantile:
    """The quantile of a law on a lattice, from the shortest period that gives its CDF near a guess."""
    period = 2 * step * np.ceil(0.5 * _KERNEL_PERIOD * near / step + 1)
    line, leak = (Curve.CDF.value + 0, period, _KERNEL_DAMPING / period, 0.0, step), 1 / math.expm1(_KERNEL_DAMPING)
    first, last = int(near * (1 - _KERNEL_REACH) / step), int(near * (1 + _KERNEL_REACH) / step) + 1
    low, high, sure_low, sure_high, error = first, last, first, last, 0.0
    _fill_line(job, line, (int(0.5 * period / step + 0.5) // WIDTH + 1) * WIDTH, _LATTICE_ALLOWANCE)
    while high - low > 1:
        middle = (low + high) // 2
        value, noise = lattice_sum(job, whole_law(1.0), line, middle * step)
        low, high = (low, middle) if value - leak >= level else (middle, high)
        uncertainty = noise + leak * (1 - level) + _LATTICE_ALLOWANCE
        if abs(value - leak - level) <= uncertainty:
            error = uncertainty
        elif value - leak > level:
            sure_high = middle
        else:
            sure_low = middle
    if low == first or high == last:
        return Quantile(near, math.inf, math.inf)
    return Quantile(high * step, error, (sure_high - sure_low - 1) * step)


@routine
def within_kernel(job: Job, level: float, near: float, rtol: float) -> Quantile:
    """The quantile of the law after smoothing by a positive kernel, whose width is just within `rtol`."""
    period, step = _KERNEL_PERIOD * near, lattice(job, whole_law(1.0))
    nodes_by_width = _KERNEL_SHARPNESS * period / (2 * math.pi)
    width = rtol * near * (1 - _KERNEL_REACH) - 0.5 * step  # the result is then rounded to the lattice
    most = min(_KERNEL_BUDGET * job.most_nodes, MOST_NODES - SHORT_NODES)
    wanted = min(max(nodes_by_width / width, _EDGE_NODES / _KERNEL_EDGE), most) if width > 0 else most
    if 0.5 * period <= wanted * step:
        return on_lattice(job, level, near, step)
    count = (int(wanted) // SHORT_NODES + 1) * SHORT_NODES
    if job.kernel_count != count:
        for k in range(count):
            edge = 0.5 * math.erfc((k / count - 1) / _KERNEL_EDGE + _EDGE_DEPTH)
            job.kernel[k] = bell(k / count, _KERNEL_SHARPNESS) * edge / (1 + (k == 0))
        job.kernel_count = count
    fourier = _Sum(whole_law(1.0), _line(period, _KERNEL_DAMPING), count, job.kernel, job.kernel)
    _fill_line(job, fourier.line, count, _OF_SPREAD * min(rtol, USUAL_RTOL) * min(level, 1 - level))
    width = nodes_by_width / count
    low, high = near * (1 - _KERNEL_REACH), near * (1 + _KERNEL_REACH)
    t = _root(job, fourier, level, near, low, high)[0]
    if not low < t < high:
        return Quantile(near, math.inf, math.inf)
    return Quantile(t, max(_cdf(job, fourier, t + width)[0] - level, level - _cdf(job, fourier, t - width)[0]), width)
