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
from fastpoll_kernels.inversion.job import DOUBLINGS, FIRST_NODES, Curve, Job
from fastpoll_kernels.inversion.kinks import cell, nudge
from fastpoll_kernels.inversion.spectrum import BLUR, Line, fourier_sums, spectrum, tapers
from fastpoll_kernels.inversion.structure import lattice
from fastpoll_kernels.net import Part

_SAFETY = 8.0  # from an amplitude to the error beside a jump, the worst case
_STENCIL = 8
_CHEAP = 1536  # nodes


@routine
def period_for(t: float, step: float) -> float:
    base = step if step > 0 else 1.0
    return base * 2.0 ** np.ceil(math.log2(3 * max(t / base, 1.0 if step > 0 else 0.0)))


@routine
def damping(job: Job) -> float:
    """aP. Later periods leak in by exp(−aP), and rounding errors grow by exp(at)."""
    return min(28.0, -0.85 * math.log(job.noise))


@routine
def _gain(line: Line, t: float) -> float:
    return 2 * math.exp(line[2] * t) / (line[1] if line[0] == Curve.PDF.value else 1.0)


@routine
def _sum(job: Job, line: Line, doublings: int, t: float, steep: bool) -> tuple[float, float, float]:
    """The series at t, the amplitude of its highest frequencies, and its rounding error."""
    count = FIRST_NODES << doublings
    weights, band = tapers(job, doublings, steep)
    values, size = spectrum(job, line, count)
    value, amplitude = fourier_sums(values, count, weights, band, 2 * math.pi * t / line[1])
    gain = _gain(line, t)
    noise = job.noise * job.net.slack + 1e-13 * job.derivative  # the infinite products end sooner for derivatives
    return gain * value, gain * amplitude, gain * size * noise


@routine
def _lattice_sum(job: Job, line: Line, t: float) -> tuple[float, float]:
    """On a lattice the transform is periodic, and one period of nodes is exact."""
    points = int(line[1] / line[4] + 0.5)
    index, half = int(t / line[4] + 0.5), points // 2
    values, size = spectrum(job, line, (half // WIDTH + 1) * WIDTH)
    total = 0.5 * (values[0].real + values[half].real * (1 - 2 * (index % 2)))
    for first in range(1, half, 64):  # the phase is renewed often, to stay exact
        angle, stride = 2 * math.pi * (first * index % points) / points, 2 * math.pi * index / points
        phase, turn = complex(math.cos(angle), math.sin(angle)), complex(math.cos(stride), math.sin(stride))
        for k in range(first, min(first + 64, half)):
            total += (values[k] * phase).real
            phase *= turn
    return _gain(line, t) * total, _gain(line, t) * size * 2 * job.noise * job.net.slack


@routine
def _ripples(job: Job, line: Line, t: float, count: int) -> tuple[float, float]:
    """The ripples at t too fine for so many nodes: of those that more nodes could resolve, and of the others."""
    curve, period, real, _, step = line
    near = far = 0.0
    spacing = 2 * math.pi / period
    for m in range(job.probe_count):
        frequency = job.probes[m]
        if step > 0:
            frequency = abs(frequency - 2 * math.pi / step * np.floor(frequency * step / (2 * math.pi) + 0.5))
        if frequency > 0.25 * count * spacing and frequency > 0.5 * FIRST_NODES * spacing:
            values, _ = spectrum(job, (curve, period, real, frequency - 0.5 * FIRST_NODES * spacing, step), FIRST_NODES)
            size = 6 * _gain(line, t) * fourier_sums(values, FIRST_NODES, job.tapers, job.tapers, spacing * t)[1]
            reachable = frequency < 0.25 * job.most_nodes * spacing
            near, far = near + size * reachable, far + size * (not reachable)
    return near, far


@routine
def _one_sided(job: Job, line: Line, doublings: int, t: float) -> tuple[float, float]:
    """Beside a kink or jump, extrapolate from times further inside the smooth interval."""
    left, right = cell(job, t)
    blur = BLUR * line[1] / (FIRST_NODES << doublings)
    span = min(4 * blur, right - left - 2 * blur, 0.45 * line[1] - t)
    if span < blur or left + blur < t < right - blur:
        return 0.0, math.inf
    middle = left + blur + 0.5 * span if t - left < right - t else right - blur - 0.5 * span
    x = (t - middle) / (0.5 * span)
    value = shorter = doubt = 0.0
    farthest = _STENCIL - 1 if x > 0 else 0
    for i in range(_STENCIL):
        node, weight, last = math.cos(math.pi * i / (_STENCIL - 1)), 1.0, 0.0
        for k in range(_STENCIL):
            other = math.cos(math.pi * k / (_STENCIL - 1))
            if k != i:
                weight *= (x - other) / (node - other)
                last = (node - other) / (x - other) if k == farthest else last
        sample, amplitude, noise = _sum(job, line, doublings, middle + 0.5 * span * node, False)
        value, shorter = value + weight * sample, shorter + weight * last * sample
        doubt += abs(weight) * (amplitude + 0.3 * noise)
    return value, doubt + 12 * abs(value - shorter)


@routine
def invert(job: Job, curve: int, t: float, scale: float, tilt: float, aim: float) -> tuple[float, float]:
    """A curve of the query's present part at t, and its error but for the leak from later periods.

    `scale` is the time that chooses the period. The nodes move left by `tilt`.
    """
    step = lattice(job)
    if step > 0:
        scale = t = np.floor((t + nudge(job, t)) / step) * step
    period = period_for(scale, step)
    line = (curve, period, damping(job) / period - tilt, 0.0, step)
    kinked = job.generator_count > 0 or (job.rough and job.query.part == Part.WHOLE)
    smooth = not kinked and job.probe_count == 0 and step == 0 and scale == t
    best, least, job.noisy = 0.0, math.inf, 0
    for doublings in range(DOUBLINGS):
        count = FIRST_NODES << doublings
        if step > 0 and period / step <= min(4 * count, 2 * job.most_nodes):
            return _lattice_sum(job, line, t)
        if count > job.most_nodes or job.failed:
            break
        if count < min(job.scan * period / (2 * math.pi), job.most_nodes) <= _CHEAP:
            continue
        value, amplitude, noise = _sum(job, line, doublings, t, smooth)
        goal = max(aim * min(job.grace, max(1.0, (count / 6144) ** 2)), 3 * noise)
        error = _SAFETY * amplitude + noise
        ripple = beyond = 0.0
        if job.probe_count and (error < least or error <= goal):
            ripple, beyond = _ripples(job, line, t, count)
        if error > goal and step == 0 and not smooth:
            sided, doubt = _one_sided(job, line, doublings, t)
            if doubt < error:
                value, error, ripple, beyond = sided, doubt, 0.0, 0.0
        if error + ripple + beyond < least:
            best, least, job.noisy = value, error + ripple + beyond, error + ripple + beyond <= 3 * noise
        if error + ripple <= max(goal, beyond):
            break
    return best, least
