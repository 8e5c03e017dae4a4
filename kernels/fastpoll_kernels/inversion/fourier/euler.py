"""Inversion by a Fourier series with tapered terms: the method of Abate and Whitt, with Euler's weights sharpened.

    f(t) = exp(at)·(2/P)·Re Σ w_k F(a + 2πik/P) exp(2πikt/P)

The period P is the power of two for which P/6 < t ≤ P/3, so all times in an octave share their nodes, and no value
depends on which others are asked for. The node count doubles until the error estimate is small. That estimate is the
amplitude, whatever its phase, of the sum's highest frequencies, and of any ripple that the model allows above them.
"""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.inversion.fourier.tapers import BLUR, tapers, window
from fastpoll_kernels.inversion.job import DOUBLINGS, FIRST_NODES, SHORT_NODES, Job
from fastpoll_kernels.inversion.points import Part, View
from fastpoll_kernels.inversion.spectrum import Line, fourier_sums, rounding_of, spectrum
from fastpoll_kernels.inversion.structure.kinks import cell, nudge
from fastpoll_kernels.inversion.structure.survey import lattice
from fastpoll_kernels.tasks import Task

SAFETY = 8.0  # from an amplitude to the error beside a jump, the worst case
SHORT_FROM = 0.28  # the share of the period from which the shortest sums can be trusted
_STENCIL = 8
CHEAP = 1536  # nodes that are worth taking just to look for ripples
_COSTLY = 6144  # nodes, beyond which the target relaxes with the square of their number
_MOST_DAMPING = 28.0  # the leak is then 7e-13
_DAMPED_DIGITS = 0.85  # the share of the transform's digits that the damping uses, which balances leak and rounding
_DERIVATIVE_NOISE = 1e-13  # the infinite products end sooner for derivatives
_NOISE_FLOOR = 3  # an error within so many times the rounding cannot be lowered by more nodes
_RESOLVED = 0.25  # the share of a sum's frequencies that its taper leaves nearly whole
_HARMONICS = 6  # from the amplitude of a ripple to its error, with its harmonics and both signs of its frequency
_USABLE = 0.45  # the share of the period up to which samples are not spoilt by rounding
_SHARED_NOISE = 0.3  # of neighbouring samples' rounding, the share that is independent
_EXTRAPOLATION = 12  # from the change by one more sample to the error of an extrapolation


@routine
def period_for(t: float, step: float) -> float:
    base = step if step > 0 else 1.0
    return base * 2.0 ** np.ceil(math.log2(3 * max(t / base, 1.0 if step > 0 else 0.0)))


@routine
def damping(job: Job) -> float:
    """aP. Later periods leak in by exp(−aP), and rounding errors grow by exp(at)."""
    return min(_MOST_DAMPING, -_DAMPED_DIGITS * math.log(rounding_of(job)))


@routine
def gain(line: Line, t: float) -> float:
    """What turns a sum over a line into the curve at t."""
    return 2 * math.exp(line[2] * t) / (line[1] if line[0] == Task.PDF.value else 1.0)


@routine
def _sum(job: Job, view: View, line: Line, doublings: int, t: float, steep: bool) -> tuple[float, float, float]:
    """The series at t, the amplitude of its highest frequencies, and its rounding error."""
    count = FIRST_NODES << doublings
    weights, band = tapers(job, doublings, steep)
    values, size = spectrum(job, view, line, count)
    value, amplitude = fourier_sums(values, count, weights, band, 2 * math.pi * t / line[1])
    scale = gain(line, t)
    noise = rounding_of(job) * view.slack + _DERIVATIVE_NOISE * job.derivative
    return scale * value, scale * amplitude, scale * size * noise


@routine
def lattice_sum(job: Job, view: View, line: Line, t: float) -> tuple[float, float]:
    """On a lattice the transform is periodic, and one period of nodes is exact."""
    points = int(line[1] / line[4] + 0.5)
    index, half = int(t / line[4] + 0.5), points // 2
    values, size = spectrum(job, view, line, (half // WIDTH + 1) * WIDTH)
    total = 0.5 * (values[0].real + values[half].real * (1 - 2 * (index % 2)))
    for first in range(1, half, 64):  # the phase is renewed often, to stay exact
        angle, stride = 2 * math.pi * (first * index % points) / points, 2 * math.pi * index / points
        phase, turn = complex(math.cos(angle), math.sin(angle)), complex(math.cos(stride), math.sin(stride))
        for k in range(first, min(first + 64, half)):
            total += (values[k] * phase).real
            phase *= turn
    return gain(line, t) * total, gain(line, t) * size * 2 * rounding_of(job) * view.slack


@routine
def ripple(job: Job, view: View, line: Line, t: float, frequency: float, nodes: int) -> float:
    """The error at t from leaving out the frequencies near one. `nodes` is a multiple of SHORT_NODES to FIRST_NODES."""
    curve, period, real, _, step = line
    spacing, weights = 2 * math.pi / period, window(job, nodes)
    values = spectrum(job, view, (curve, period, real, max(frequency - 0.5 * nodes * spacing, 0.0), step), nodes)[0]
    return _HARMONICS * gain(line, t) * fourier_sums(values, nodes, weights, weights, spacing * t)[1]


@routine
def ripples(job: Job, view: View, line: Line, t: float, count: int) -> tuple[float, float]:
    """The ripples at t too fine for so many nodes: of those that more nodes could resolve, and of the others."""
    _, period, _, _, step = line
    near = far = 0.0
    spacing, nodes = 2 * math.pi / period, FIRST_NODES
    if count < FIRST_NODES:
        nodes = SHORT_NODES if t >= SHORT_FROM * period else 2 * SHORT_NODES
    for m in range(job.law.probe_count):
        frequency = job.law.probes[m]
        if step > 0:
            frequency = abs(frequency - 2 * math.pi / step * np.floor(frequency * step / (2 * math.pi) + 0.5))
        if frequency > _RESOLVED * count * spacing and frequency > 0.5 * min(nodes, count) * spacing:
            size = ripple(job, view, line, t, frequency, nodes)
            reachable = frequency < _RESOLVED * view.most_nodes * spacing
            near, far = (near + size, far) if reachable else (near, far + size)
    return near, far


@routine
def _one_sided(job: Job, view: View, line: Line, doublings: int, t: float) -> tuple[float, float]:
    """Beside a kink or jump, extrapolate from times further inside the smooth interval."""
    left, right = cell(job, view, t)
    blur = BLUR * line[1] / (FIRST_NODES << doublings)
    span = min(4 * blur, right - left - 2 * blur, _USABLE * line[1] - t)
    if span < blur or left + blur < t < right - blur:
        return 0.0, math.inf
    middle = left + blur + 0.5 * span if t - left < right - t else right - blur - 0.5 * span
    x = (t - middle) / (0.5 * span)
    value = shorter = uncertainty = 0.0
    farthest = _STENCIL - 1 if x > 0 else 0
    for i in range(_STENCIL):
        node, weight, last = math.cos(math.pi * i / (_STENCIL - 1)), 1.0, 0.0
        for k in range(_STENCIL):
            other = math.cos(math.pi * k / (_STENCIL - 1))
            if k != i:
                weight *= (x - other) / (node - other)
                last = (node - other) / (x - other) if k == farthest else last
        sample, amplitude, noise = _sum(job, view, line, doublings, middle + 0.5 * span * node, False)
        value, shorter = value + weight * sample, shorter + weight * last * sample
        uncertainty += abs(weight) * (amplitude + _SHARED_NOISE * noise)
    return value, uncertainty + _EXTRAPOLATION * abs(value - shorter)


@routine
def invert(
    job: Job, view: View, curve: int, t: float, scale: float, tilt: float, target: float
) -> tuple[float, float, bool]:
    """A curve of a part of the law at t, its error but for the leak from later periods, and whether that is rounding.

    `scale` is the time that chooses the period. The nodes move left by `tilt`.
    """
    step = lattice(job, view)
    if step > 0:
        scale = t = np.floor((t + nudge(job, view, t)) / step) * step
    period = period_for(scale, step)
    line = (curve, period, damping(job) / period - tilt, 0.0, step)
    kinked = job.law.generator_count > 0 or (job.law.rough and view.part == Part.WHOLE)
    smooth = not kinked and job.law.probe_count == 0 and step == 0 and scale == t
    best, least, noisy = 0.0, math.inf, False
    for doublings in range(DOUBLINGS):
        count = FIRST_NODES << doublings
        if step > 0 and period / step <= min(4 * count, 2 * view.most_nodes):
            value, error = lattice_sum(job, view, line, t)
            return value, error, False
        if count > view.most_nodes or job.failed:
            break
        if count < min(job.law.scan * period / (2 * math.pi), view.most_nodes) <= CHEAP:
            continue
        value, amplitude, noise = _sum(job, view, line, doublings, t, smooth)
        goal = max(target * min(job.grace, max(1.0, (count / _COSTLY) ** 2)), _NOISE_FLOOR * noise)
        error = SAFETY * amplitude + noise
        within_reach = beyond = 0.0
        if job.law.probe_count and (error < least or error <= goal):
            within_reach, beyond = ripples(job, view, line, t, count)
        if error > goal and step == 0 and not smooth:
            sided, uncertainty = _one_sided(job, view, line, doublings, t)
            if uncertainty < error:
                value, error, within_reach, beyond = sided, uncertainty, 0.0, 0.0
        if error + within_reach + beyond < least:
            best, least = value, error + within_reach + beyond
            noisy = least <= _NOISE_FLOOR * noise
        if error + within_reach <= max(goal, beyond):
            break
    return best, least, noisy
