"""Quantiles to many digits from one Fourier sum, judged by their error in time.

A search on the exact CDF must resolve every jump near the quantile, and pays for each octave that it passes. But the
quantile itself hardly feels small jumps. So the law is summed over one line of nodes, whose period just suits the
quantile, and the sum's own error is divided by the density.
"""

import math
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Floats
from fastpoll_kernels.inversion.description import MIDDLE
from fastpoll_kernels.inversion.fourier.euler import CHEAP, SAFETY, SHORT_FROM, gain, ripples
from fastpoll_kernels.inversion.fourier.tapers import NARROW_BAND, tapers_for
from fastpoll_kernels.inversion.job import FIRST_NODES, SHORT_NODES, Job
from fastpoll_kernels.inversion.points import View, roughly
from fastpoll_kernels.inversion.quantiles.brackets import MOST_STEPS, Bracket, between, is_outside, narrowed, next_trial
from fastpoll_kernels.inversion.quantiles.quantile import Quantile
from fastpoll_kernels.inversion.spectrum import Line, fourier_sums, rounding_of, spectrum
from fastpoll_kernels.tasks import Task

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
FINE_NODES = 6144  # the most that such a sum is worth
_ALLOWED = 0.3  # of the goal: the error that the transform may have
_OF_ALLOWANCE = 0.1  # the share of that which its infinite products use
_RIPPLE_ALLOWANCE = 1e-5  # and where it only shows how large a ripple is
_MARGIN = 3.0  # by which an estimate stays below the tolerance, since small jumps add up at random

FEWEST_FINE_NODES = 768  # nodes, from which a large amplitude means jumps, and not a law that is yet to be resolved


class _Sum(NamedTuple):
    view: View
    line: Line
    nodes: int
    weights: Floats
    band: Floats


@routine
def _line(period: float, damping: float) -> Line:
    return (Task.CDF.value + 0, period, damping / period, 0.0, 0.0)


@routine
def _cdf(job: Job, fourier: _Sum, t: float) -> tuple[float, float]:
    """The smoothed CDF, and the amplitude of its highest frequencies. Later periods leak in with values of nearly 1."""
    line, values = fourier.line, spectrum(job, fourier.view, fourier.line, fourier.nodes)[0]
    value, amplitude = fourier_sums(values, fourier.nodes, fourier.weights, fourier.band, 2 * math.pi * t / line[1])
    scale = gain(line, t)
    return scale * value - 1 / math.expm1(line[1] * line[2]), scale * amplitude


@routine
def _root(job: Job, fourier: _Sum, level: float, t: float, bracket: Bracket) -> tuple[float, float, float]:
    """Where the sum reaches a level, or the end beyond which it does; the slope there; and the amplitude."""
    last_t = last_value = slope = math.nan
    amplitude = 0.0
    for step in range(MOST_STEPS):
        value, amplitude = _cdf(job, fourier, t)
        if is_outside(bracket, t, value >= level) or job.failed:
            break
        bracket, slope = narrowed(bracket, t, value >= level), (value - last_value) / (t - last_t)
        shortfall = level - value
        if level > 0.5 and max(value, last_value) < 1:  # the logarithm of a tail is nearly straight
            shortfall = math.log((1 - value) / (1 - level)) * (value - last_value)
            shortfall /= math.log((1 - last_value) / (1 - value))
        guess = t + shortfall / slope if step else t * (0.95 if value >= level else 1.05)
        if abs(guess - t) <= _CONVERGED * t or bracket.high - bracket.low <= _CONVERGED * t:
            return guess if bracket.low <= guess <= bracket.high else t, slope, amplitude
        last_t, last_value, t = t, value, next_trial(bracket, guess)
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
    noise = gain(line, t) * spectrum(job, fourier.view, line, fourier.nodes)[1] * rounding_of(job)
    return amplitude + noise + math.exp(-line[1] * line[2]) * (1 - level), slope


@routine
def _of_allowance(fourier: _Sum, t: float) -> float:
    """The error from infinite products that end early. It steps between blocks of nodes, and a step is magnified."""
    steps = gain(fourier.line, t) / (2 * math.pi * WIDTH) * (fourier.nodes > WIDTH)
    return _OF_ALLOWANCE * fourier.view.allowance * (1 + steps)


@routine
def _least_fall(count: int) -> float:
    """The share of an amplitude that is left with the most nodes. Among small jumps it falls only as a root."""
    return count / FINE_NODES if count == FEWEST_FINE_NODES else math.sqrt(count / FINE_NODES)


@routine
def by_short_sums(job: Job, view: View, level: float, goal: float, rtol: float, most_nodes: int) -> Quantile:
    """From sums of more and more nodes, until their amplitude is below `goal`. The time is NaN if it is too near 0.

    The more nodes it takes, the more an error in time is enough, up to a part of `rtol`.
    """
    law, tail = job.law, 1 - level
    kinked = law.rough > 0 or law.probe_count > 0
    safety, damping = SAFETY if kinked else _SMOOTH_SAFETY, _TAIL_DAMPING if tail <= _UPPER_TAIL else _DAMPING
    view = roughly(view, _ALLOWED * goal * math.exp((_TAIL_DAMPING - damping) * _GUESSED))
    if min(level, tail) < _NEARLY * _FAR:  # other nodes, so that no result depends on which was asked first
        view, damping = roughly(view, view.allowance * FARTHEST / _FAR), damping + 1
    in_time, goal = goal / _STEEP, goal * min(1.0, min(level, tail) / _FAR)
    period = law.far / _GUESSED * (1.0 if tail <= _UPPER_TAIL else MIDDLE if level > 0.5 else law.middle)
    t, count, moves, best = _GUESSED * period, SHORT_NODES, 0, Quantile(math.nan, math.inf, math.inf)
    while count <= most_nodes and moves <= _MOST_MOVES and not job.failed:
        fourier = _tapered(job, view, _line(period, damping), count, kinked)
        t, slope, amplitude = _root(job, fourier, level, t, between(_VISIBLE * period, _LATEST * period))
        if not _EARLIEST * period <= t < _LATEST * period:
            period, moves = 2 * period if t == _LATEST * period else t / _GUESSED, moves + 1
            t = min(t, _GUESSED * period)
            continue
        unscanned = count < law.scan * period / (2 * math.pi) <= CHEAP
        amplitude, slope = _errors(job, fourier, level, t, slope, amplitude)
        best = Quantile(t, math.inf, math.inf)
        if slope > 0 and not unscanned and (count > SHORT_NODES or t >= SHORT_FROM * period):
            share = rtol * min(2 * count / most_nodes, 1.0) ** 2
            allowed = max(min(goal, slope * t * in_time), slope * t * share / (_MARGIN * safety))
            narrow = NARROW_BAND if kinked and count < FIRST_NODES else 1.0
            error = safety * narrow * amplitude + _of_allowance(fourier, t)
            if count >= FEWEST_FINE_NODES and error * _least_fall(count) > slope * t * rtol / _MARGIN:
                break
            if amplitude <= allowed:
                near, far = ripples(job, roughly(fourier.view, _RIPPLE_ALLOWANCE), fourier.line, t, count)
                error += near + far
                if (
                    error <= safety * narrow * allowed + _of_allowance(fourier, t)
                    and error <= slope * _LINEAR * _NEIGHBOURS * period / count
                ):
                    return Quantile(t, error, error / slope)
        elif count >= FEWEST_FINE_NODES and not unscanned:
            break
        count += SHORT_NODES if count < FIRST_NODES else count
    return best
