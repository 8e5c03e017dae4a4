"""The transform at equally spaced nodes on a vertical line, kept so that many times can share it."""

import math

from fastpoll_kernels.compiling.compiler import call, inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Number
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Complexes, Floats, offset
from fastpoll_kernels.inversion.job import ARENA, ENTRIES, KEY, Job
from fastpoll_kernels.inversion.points import LARGEST_OMEGA, Mass, View, roughly
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Task

# A line of nodes: the curve, the period P, the real part, the first imaginary part, and the lattice step or 0.
Line = tuple[int, float, float, float, float]

_OF_PRECISION = 10.0  # a level has many terms, each of which may have the error `Points.precision`
_NO_ATOM = 1e-17
_BLOCK = 512  # nodes between two looks at the flag that cancels
# A step in the transform's error is magnified as 1 over the node's number. So with each block, a view's allowance may
# grow by so many times itself.
_MORE_ALLOWED = 2.0
_ABSOLUTE_NOISE = 0.05  # 1 − complement errs absolutely, as a value of this squared size would relatively


@routine
def forget(job: Job) -> None:
    job.entries = job.top = 0


@routine
def set_precision(job: Job, coarsest: float, precision: float) -> None:
    """Those of `Points`. The values that were found with others are of no more use."""
    if (job.points.coarsest, job.points.precision) != (coarsest, precision):
        job.points.coarsest, job.points.precision = coarsest, precision
        forget(job)


@routine
def call_transform(job: Job, view: View, finiteness: bool, omega: Complexes, count: int) -> int:
    points = job.points
    points.omega, points.values, points.count, points.finiteness = omega, omega, count, finiteness
    points.mass, points.part, points.shift, points.slack, points.allowance, points.level, _ = view
    return call(job.transform, job.subject, points)


@routine
def at_points(job: Job, view: View, omega: Complexes, count: int) -> bool:
    """Replace points by the transform's values. `count` is a multiple of WIDTH."""
    return call_transform(job, view, False, omega, count) == Status.OK.value


@routine
def rounding_of(job: Job) -> float:
    """The relative error of the transform."""
    return max(job.law.noise, _OF_PRECISION * job.points.precision) if job.law.has_levels else job.law.noise


@routine
def total_mass(job: Job, view: View) -> float:
    """The transform at 0."""
    if job.derivative or view.mass == Mass.ALL:
        return 1.0 - job.derivative
    return job.atoms if view.mass == Mass.ATOMS else 1 - job.atoms


@routine
def _entry(job: Job, view: View, line: Line) -> int:
    """The index of a line's entry, made if there is none."""
    shift = view.shift if view.part else -1.0
    key = (1.0 * line[0], line[1], line[2], line[3], line[4], shift, 1.0 * view.mass, 1.0 * view.level)
    for entry in range(job.entries - 1, -1, -1):
        same = True
        for k in range(KEY):
            same &= job.keys[entry * KEY + k] == key[k]
        if same:
            return entry
    if job.entries == ENTRIES:
        forget(job)
    entry = job.entries
    job.entries += 1
    for k in range(KEY):
        job.keys[entry * KEY + k] = key[k]
    job.places[entry], job.sizes[entry], job.powers[entry] = job.top, 0, 0.0
    return entry


@routine
def _grown(job: Job, view: View, line: Line, count: int) -> int:
    """A line's entry, with room for so many values."""
    entry = _entry(job, view, line)
    place, size = job.places[entry], job.sizes[entry]
    if size >= count:
        return entry
    if job.top + count > ARENA:
        forget(job)
        entry, place, size = _entry(job, view, line), 0, 0
    if place + size != job.top:
        for k in range(size):
            job.arena[job.top + k] = job.arena[place + k]
        job.places[entry] = job.top
    job.top = job.places[entry] + count
    return entry


@routine
def limit(job: Job, view: View) -> float:
    """The transform at +∞, which is the atom at 0."""
    entry = _grown(job, view, (-1, 0.0, 0.0, 0.0, 0.0), WIDTH)
    values = offset(job.arena, job.places[entry])
    if job.sizes[entry] == 0:
        for k in range(WIDTH):
            values[k] = LARGEST_OMEGA / job.law.unit
        job.failed |= not at_points(job, view, values, WIDTH)
        job.sizes[entry] = WIDTH
    return values[0].real if abs(values[0].real) > _NO_ATOM else 0.0


@inline
def curve_factor(line: Line, k: int) -> Number:
    """What turns the transform into that of a line's curve, over the period, at a block of nodes from the k-th on."""
    curve, period, real, first, step = line
    scaled = fn.line(real * period, (first + k * (2 * math.pi / period)) * period, 2 * math.pi)  # ωP
    if curve == Task.PDF.value:
        return scaled * 0.0 + 1.0
    return (-step / period) / fn.expm1(scaled * (-step / period)) if step > 0 else 1.0 / scaled


@routine
def spectrum(job: Job, view: View, line: Line, count: int) -> tuple[Complexes, float]:
    """The curve's transform at the line's first `count` nodes, and the root sum of squares that rounding acts on."""
    curve, period, real, first, _ = line
    atom = limit(job, view) if curve == Task.PDF.value else 0.0
    entry = _grown(job, view, line, count)
    values, known, spacing = offset(job.arena, job.places[entry]), job.sizes[entry], 2 * math.pi / period
    if known < count:
        for k in range(known, count, WIDTH):
            fn.write(values, k, fn.line(real, first + k * spacing, spacing))
        for block in range(known // _BLOCK, (count - 1) // _BLOCK + 1):
            k, loosely = max(block * _BLOCK, known), roughly(view, view.allowance * (1 + _MORE_ALLOWED * block))
            job.failed |= job.cancel[0] != 0
            job.failed |= job.failed or not at_points(
                job, loosely, offset(values, k), min((block + 1) * _BLOCK, count) - k
            )
        for k in range(known, count, WIDTH):
            kernel = curve_factor(line, k)
            value = fn.read(values, k)
            job.powers[entry] += fn.power(value * kernel) + _ABSOLUTE_NOISE * fn.power(kernel)
            if curve == Task.SF.value:
                value = total_mass(job, view) - value
            fn.write(values, k, (value - atom) * kernel)
        job.sizes[entry] = count
    return values, math.sqrt(job.powers[entry])


@routine
def fourier_sums(values: Complexes, count: int, weights: Floats, band: Floats, angle: float) -> tuple[float, float]:
    """Re Σ weights·values·exp(ik·angle), and |Σ band·values·exp(ik·angle)|."""
    phases = fn.phases(0.0, angle)
    stride = fn.phases(WIDTH * angle, 0.0) if count > WIDTH else phases
    whole = top = stride * 0.0
    for k in range(count - WIDTH, -1, -WIDTH):
        value = fn.read(values, k)
        whole = whole * stride + fn.weighted(value, weights, k)
        top = top * stride + fn.weighted(value, band, k)
    real, imag = fn.total(top * phases)
    return fn.total(whole * phases)[0], math.hypot(real, imag)
