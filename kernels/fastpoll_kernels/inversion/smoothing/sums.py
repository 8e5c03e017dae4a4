"""One Fourier sum of a law, smoothed by a kernel whose width is a share of the time.

    G(t) = (2/P)·Re Σ F(ω)·exp(ωt + (cωt)^p),    ω = a + 2πik/P

With p = 2 the kernel is normal, so G is a CDF, and no quantile moves by much more than the kernel's width. With p = 6
it leaves a smooth law almost as it is. Either way it is a function of ω alone, so G depends on neither the period nor
the damping: the nodes may change with the parameters of a network, and G stays smooth in those.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.inversion.fourier.euler import gain
from fastpoll_kernels.inversion.job import SHORT_NODES, Job
from fastpoll_kernels.inversion.points import Part, View, at_level
from fastpoll_kernels.inversion.spectrum import Line, curve_factor, spectrum
from fastpoll_kernels.tasks import Task

_CUT = 4.0  # the sum ends where its terms are exp(−damping − this) of the first
# Far jumps would leak in through a sharp end, so a normal sum fades out as exp(−depth·(share of its nodes)^64).
_FADE_DEPTH, _FADE_SQUARINGS = 12.0, 6
_NARROW, _SOONER = 1e-4, 7.5  # a kernel so narrow fades over hundreds of nodes, and may be cut that much sooner
_LEAST_DEPTH = 10.5  # but no sooner than this, or the kernel's own tails would be spoilt
_FLAT_TAIL = 1.545  # the flat kernel falls as exp(−this·(distance/6c)^1.2)
# The latest share of the period at which a sum is read. Errors of the transform grow as exp(damping·share).
_FLAT_SHARE, _NORMAL_SHARE, _NARROW_SHARE = 0.6, 0.75, 0.88
# The factor by which a time may differ from the one that a sum was laid out for. Flat sums begin with a mere guess.
_FLAT_REACH, _NORMAL_REACH = 1.13, 1.04
_PERIODS = 8  # in an octave, for flat sums, so that neighbouring times share their nodes
_WIDER = 4 / 3  # the kernel whose difference from a flat one estimates the error
_OF_ALLOWANCE = 0.1  # the share of its allowance that an infinite product uses


class Shape(IntEnum):
    """Of the kernel: its power p."""

    NONE = 0  # on a lattice, where one period of nodes is exact
    NORMAL = 2
    FLAT = 6


class SmoothSum(Record):
    shape: int
    width: float  # c
    count: int  # of nodes, or 0 if there is no sum
    earliest: float  # the times for which it holds. Before them, the kernel is kept as wide as at the first
    latest: float
    ripples: float  # the error from those that are too fine for it, or NaN until they have been probed

    curve: int
    period: float
    damping: float  # aP, before the nodes move left by the tilt
    tilt: float

    # The view of the law, and the precision of its levels.
    mass: int
    slack: float
    allowance: float
    budget: float  # the error that the transform may add, from which the allowance follows
    level: int
    coarsest: float
    precision: float


class Reading(NamedTuple):
    value: float
    slope: float  # t times the derivative in t
    variance: float  # under a normal kernel, that of the mass near t, in units of the kernel's own


@inline
def line_of(fourier: SmoothSum) -> Line:
    real = fourier.damping / fourier.period - fourier.tilt
    return (fourier.curve, fourier.period, real, 0.0, 1.0 if fourier.shape == Shape.NONE else 0.0)


@inline
def view_of(fourier: SmoothSum) -> View:
    return View(fourier.mass, Part.WHOLE.value + 0, 0.0, fourier.slack, fourier.allowance, fourier.level, fourier.count)


@routine
def prepare(job: Job, fourier: SmoothSum, view: View, curve: int, damping: float, tilt: float) -> None:
    """Say what is to be summed, before a kernel is chosen. The view's allowance is the budget."""
    fourier.mass, fourier.slack, fourier.budget, fourier.level = view.mass, view.slack, view.allowance, view.level
    fourier.coarsest, fourier.precision = job.points.coarsest, job.points.precision
    fourier.curve, fourier.damping, fourier.tilt = curve, damping, tilt


@routine
def _image_distance(shape: int, damping: float) -> float:
    """In widths: from there on the start of the next period does not show, though it is exp(damping) times as large."""
    depth = 2 * damping + 1
    return 2 * math.sqrt(depth) if shape == Shape.NORMAL else 6 * (depth / _FLAT_TAIL) ** (5 / 6)


@routine
def _cutoff(shape: int, damping: float, width: float) -> float:
    """The highest frequency, times the time and the width."""
    return (max(damping + _CUT - _SOONER, _LEAST_DEPTH) if width < _NARROW else damping + _CUT) ** (1 / shape)


@routine
def _shortest_period(shape: int, width: float, damping: float) -> float:
    """Over the time."""
    latest = _FLAT_SHARE if shape == Shape.FLAT else _NARROW_SHARE if width < _NARROW else _NORMAL_SHARE
    return max(1 + width * _image_distance(shape, damping), 1 / latest)


@routine
def flat_width(count: int, damping: float) -> float:
    """That of the narrowest flat kernel for which so many nodes are enough, or ∞."""
    frequency = 2 * math.pi * count / (_cutoff(Shape.FLAT.value, damping, _NARROW) * _FLAT_REACH**2)
    frequency = min(frequency - _image_distance(Shape.FLAT.value, damping), frequency * _FLAT_SHARE)
    return 1 / frequency if frequency > 0 else math.inf


@routine
def normal_count(deviation: float, damping: float) -> float:
    """The nodes for a normal kernel whose standard deviation is a share of the time."""
    shape, width = Shape.NORMAL.value, deviation / math.sqrt(2)
    nodes = (
        _cutoff(shape, damping, width)
        / width
        * _shortest_period(shape, width, damping)
        * _NORMAL_REACH**2
        / (2 * math.pi)
    )
    return np.ceil(nodes / SHORT_NODES) * SHORT_NODES


@routine
def _magnification(fourier: SmoothSum, t: float) -> float:
    """From an allowance to the error at t. It is magnified only where it steps between blocks of nodes."""
    steps = gain(line_of(fourier), t) / (2 * math.pi * WIDTH) if fourier.count > WIDTH else 0.0
    return _OF_ALLOWANCE * (1 + steps)


@routine
def move_to(fourier: SmoothSum, t: float) -> None:
    """Choose the period for times near t."""
    shortest = _shortest_period(fourier.shape, fourier.width, fourier.damping)
    cutoff = _cutoff(fourier.shape, fourier.damping, fourier.width if fourier.shape == Shape.NORMAL else _NARROW)
    earliest = cutoff / (2 * math.pi * fourier.count * fourier.width)
    period = t * math.sqrt(shortest / earliest)
    if fourier.shape == Shape.FLAT:
        period = 2.0 ** (np.rint(_PERIODS * math.log2(period)) / _PERIODS)
    fourier.period, fourier.earliest, fourier.latest = period, earliest * period, period / shortest
    fourier.allowance = fourier.budget / _magnification(fourier, fourier.latest)


@routine
def use_flat(fourier: SmoothSum, count: int, t: float) -> None:
    fourier.shape, fourier.count, fourier.width = Shape.FLAT.value, count, flat_width(count, fourier.damping)
    fourier.ripples = math.nan
    move_to(fourier, t)


@routine
def use_normal(fourier: SmoothSum, deviation: float, t: float) -> None:
    fourier.shape, fourier.width = Shape.NORMAL.value, deviation / math.sqrt(2)
    fourier.count = int(normal_count(deviation, fourier.damping))
    move_to(fourier, t)


@routine
def lengthen(fourier: SmoothSum, count: float) -> None:
    """Narrow a sum's kernel by adding nodes, so that those which it has still serve."""
    more = int(np.ceil(count / SHORT_NODES)) * SHORT_NODES
    fourier.width, fourier.count = fourier.width * fourier.count / more, more


@routine
def use_lattice(fourier: SmoothSum, period: float) -> None:
    """For a law on the whole numbers. The period is even."""
    fourier.shape, fourier.width, fourier.period, fourier.earliest = Shape.NONE.value, 0.0, period, 0.0
    fourier.allowance = 0.0
    fourier.count = (int(period / 2) // SHORT_NODES + 1) * SHORT_NODES


@routine
def _weights(fourier: SmoothSum, t: float, width: float, k: int) -> tuple[Number, Number, Number]:
    """For a block of nodes from the k-th on: exp(ωt + (cωt)^p) but for its gain, ωt, and (cωt)^p."""
    angle = 2 * math.pi * t / fourier.period
    z = fn.line(line_of(fourier)[2] * t, k * angle, angle)
    power = z * (width * max(1.0, fourier.earliest / t)) if fourier.shape != Shape.NONE else z * 0.0
    power *= power
    if fourier.shape == Shape.FLAT:
        power *= power * power
    last = 0.5 * fourier.period if fourier.shape == Shape.NONE else math.inf
    exponent = fn.line(0.0, k * angle, angle) + power
    if fourier.shape == Shape.NORMAL:
        share = fn.line(0.0, k / fourier.count, 1 / fourier.count)
        for _ in range(_FADE_SQUARINGS):
            share *= share
        exponent -= share * _FADE_DEPTH
    return fn.trapezoidal(fn.expm1(exponent) + 1.0, 1.0 * k, last), z, power


@routine
def node_weights(fourier: SmoothSum, t: float, k: int) -> tuple[Number, Number]:
    """A block of nodes from the k-th on, and the weights with which changes of the transform there change the sum."""
    line, spacing = line_of(fourier), 2 * math.pi / fourier.period
    scale = -gain(line, t) if fourier.curve == Task.SF else gain(line, t)
    weights = _weights(fourier, t, fourier.width, k)[0] * curve_factor(line, k) * scale
    return fn.line(line[2], k * spacing, spacing), weights


@routine
def read_at(job: Job, fourier: SmoothSum, level: int, t: float) -> Reading:
    """Later periods leak into a CDF with values of nearly 1, which is allowed for."""
    line = line_of(fourier)
    values = spectrum(job, at_level(view_of(fourier), level), line, fourier.count)[0]
    value = density = widening = bend = fn.line(0.0, 0.0, 0.0)
    for k in range(0, fourier.count, WIDTH):
        weights, z, power = _weights(fourier, t, fourier.width, k)
        term = fn.read(values, k) * weights
        value, widening, term = value + term, widening + term * power, term * z
        density, bend = density + term, bend + term * z * z
    scale, leak = gain(line, t), 1 / math.expm1(fourier.damping) if fourier.curve == Task.CDF else 0.0
    slope = fn.total(density + widening * (fourier.shape if t >= fourier.earliest else 0))[0]
    variance = 1 + 2 * fourier.width**2 * fn.total(bend)[0] / fn.total(density)[0]
    return Reading(scale * fn.total(value)[0] - leak, scale * slope, variance)


@routine
def read(job: Job, fourier: SmoothSum, t: float) -> Reading:
    return read_at(job, fourier, fourier.level, t)


@routine
def amplitude(job: Job, fourier: SmoothSum, t: float) -> float:
    """Of the highest frequencies that a flat sum has at t, whatever their phase."""
    values = spectrum(job, view_of(fourier), line_of(fourier), fourier.count)[0]
    band = rise = fn.line(0.0, 0.0, 0.0)
    for k in range(0, fourier.count, WIDTH):
        weights, z, _ = _weights(fourier, t, fourier.width, k)
        term = fn.read(values, k) * (weights - _weights(fourier, t, _WIDER * fourier.width, k)[0])
        band, rise = band + term, rise + term * z
    return gain(line_of(fourier), t) * math.hypot(fn.total(band)[0], fn.total(rise)[0] * _WIDER * fourier.width)


@routine
def noise(job: Job, fourier: SmoothSum, t: float) -> float:
    """The error at t from that of the transform."""
    line = line_of(fourier)
    scale, size = gain(line, t), spectrum(job, view_of(fourier), line, fourier.count)[1]
    return scale * size * job.law.noise * fourier.slack + fourier.allowance * _magnification(fourier, t)
