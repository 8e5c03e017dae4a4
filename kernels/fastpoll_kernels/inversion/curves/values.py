"""One value of a CDF, tail or density: which parts of the law to invert, and how."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.fits import fit_error, tilted_fit_error
from fastpoll_kernels.inversion.curves.tails import best_tilt
from fastpoll_kernels.inversion.fourier.euler import damping, invert, period_for
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import (
    TILTED_SLACK,
    Mass,
    Part,
    View,
    of_mass,
    of_part,
    with_slack,
)
from fastpoll_kernels.inversion.spectrum import limit, rounding_of, total_mass
from fastpoll_kernels.inversion.structure.kinks import nudge
from fastpoll_kernels.inversion.structure.survey import lattice, only_atoms, settle_atoms
from fastpoll_kernels.tasks import Task

INPUT_ROUNDING = 1e-15  # over 1 − ρ: how well the parameters, as doubles, fix the scale of a law
TAIL_TARGET = 1e-7  # relative
FAR_TAIL = 1e-3  # below this probability, the absolute target no longer gives a tail its relative one
_ROUNDING = 1e-16
_SMALLEST = 1e-302  # of a bound that sums can still work with
_EARLIEST, _LATEST = 1e-95, 1e30  # in units: outside these times a law is at its limits
_NO_ATOMS = 1e-15
_DENSITY_SCALING = 3  # if a law's scale changes by a share, a density does by about so many times that

# Near 0 a density's period is short, which magnifies rounding by 1/t. Longer periods are tried, each so many times
# the last and from a shortest one on, until they reach the law's own scale or the density is as good as a tail.
_LONGER, _SHORTEST_RETRY, _OWN_SCALE = 16, 1e-7, 0.01
_EXTRAPOLATED = 0.01  # a longer period with a larger relative error has met a density that is not smooth at 0
_QUIETER = 4  # a period so many times as long takes the fourth root of the factor by which rounding grows

# The next period leaks in with the value that the curve has there, from 4t to 7t. A curve rises no faster than
# linearly from 0, so that value is at least about the first multiple of its value at t, and at most the second.
_LEAST_GROWTH, _MOST_GROWTH = 4, 8

# A tilted contour costs a table of the transform, so it is used only when the plain value's error nears the target.
# Of the relative target, that is this share, which leaves room for a quantile's search and for differences of tails.
_WORTH_TILTING = 0.03
_WORTH_TIGHTENING = 0.1  # the same, for a second plain attempt with a tighter target
_CHERNOFF_SLACK = 1e-4  # a tail is seldom less than this share of Chernoff's bound
_BODY = 0.1  # of the law's smallest scale: before it, a small density is not a tail


@routine
def _part(job: Job, view: View, curve: int, t: float, target: float) -> tuple[float, float]:
    """The CDF or density of a part of the law."""
    unit, leak, density = job.law.unit, math.exp(-damping(job)), curve == Task.PDF.value
    earliest = _EARLIEST * unit
    if t < earliest and not density and lattice(job, view) == 0:
        atom = limit(job, view)
        spread = abs(invert(job, view, curve, earliest, earliest, 0.0, target)[0] - atom) if t > 0 else 0.0
        return atom, spread + rounding_of(job) * abs(atom)
    t = scale = max(t, earliest)
    value, error, noisy = invert(job, view, curve, t, scale, 0.0, target)
    while error > target:  # a longer period takes more nodes, but magnifies rounding less
        if density and scale < _OWN_SCALE * unit and error > _OWN_SCALE * TAIL_TARGET * abs(value):
            scale = max(_LONGER * scale, _SHORTEST_RETRY * unit)
        elif noisy and scale == t:
            scale = _QUIETER * t
        else:
            break
        other, other_error, noisy = invert(job, view, curve, t, scale, 0.0, target)
        if density and abs(other - value) > error + other_error:
            break
        if other_error < error and not (density and other_error > _EXTRAPOLATED * max(abs(other), 1 / unit)):
            value, error = other, other_error
    if density:
        return value, error + leak * (_MOST_GROWTH * abs(value) + 1 / max(scale, unit * job.law.gap))
    if view.part == Part.SHIFTED or total_mass(job, view) != 1:
        return value, error + leak * (1 + _MOST_GROWTH * abs(value))
    return value - leak * min(1.0, _LEAST_GROWTH * abs(value)), error + leak * min(1.0, max(1 - value, FAR_TAIL))


@routine
def _by_shifts(job: Job, view: View, curve: int, t: float, target: float) -> tuple[float, float]:
    """Near the shifts by which whole terms of the transform are delayed, invert the terms one by one."""
    shifts, pieces = job.points.shifts, job.points.pieces
    on_lattices = only_atoms(job, view) and job.law.step > job.law.whole_step  # each term's is coarser
    if pieces == 0 or (t > 2 * shifts[pieces - 1] and not on_lattices):
        return _part(job, view, curve, t, target)
    value = error = 0.0
    for piece in range(pieces):
        term, since = of_part(view, Part.SHIFTED.value, shifts[piece]), t - shifts[piece]
        if since >= -nudge(job, term, since):
            more, more_error = _part(job, term, curve, since * (since > nudge(job, term, since)), target / pieces)
            value, error = value + more, error + more_error
    return value, error


@routine
def _of_mass(job: Job, view: View, curve: int, t: float, tilt: float, target: float) -> tuple[float, float]:
    if curve == Task.PDF.value and only_atoms(job, view):
        return 0.0, 0.0
    if tilt > 0:
        value, error, _ = invert(job, view, curve, t, t, tilt, target)
        return value, error
    value, error = _by_shifts(job, view, Task.CDF.value if curve == Task.SF.value else curve, t, target)
    return (total_mass(job, view) - value, error + _ROUNDING) if curve == Task.SF.value else (value, error)


@routine
def tilted(job: Job, view: View, curve: int, t: float, tilt: float, target: float) -> tuple[float, float]:
    """A value and its error, with a given tilt. Atoms on a lattice are taken out, and summed exactly."""
    settle_atoms(job, view.level)
    law, view = job.law, with_slack(view, TILTED_SLACK if tilt > 0 else 1.0)
    fits = law.step > 0 and period_for(t, law.step) <= 2 * view.most_nodes * law.step
    apart = law.generator_count > 0 and fits and (tilt == 0 or law.whole_step > 0)
    apart &= job.atoms >= _NO_ATOMS and not only_atoms(job, view)
    value, error = _of_mass(job, of_mass(view, Mass.ATOMS.value) if apart else view, curve, t, tilt, target)
    if apart:
        rest, rest_error = _of_mass(job, of_mass(view, Mass.REST.value), curve, t, tilt, target)
        value, error = value + rest, error + rest_error
    return value, error + (tilt == 0) * fit_error(law, curve == Task.PDF.value, t, value)


@routine
def _far_tail(job: Job, view: View, curve: int, t: float, relative: float) -> tuple[float, float, float]:
    """A value from a contour that is moved left, its error, and the tilt. The error is ∞ if that does not work."""
    tilt, bound = best_tilt(job, t, damping(job) / period_for(t, lattice(job, view)))
    if tilt == 0:
        return 0.0, math.inf, 0.0
    bound *= tilt + 1 / t if curve == Task.PDF.value else 1.0
    value, error = 0.0, bound
    if bound > _SMALLEST:
        value, error = tilted(job, view, curve, t, tilt, _CHERNOFF_SLACK * bound)
        if error > relative * value:
            value, error = tilted(job, view, curve, t, tilt, relative * max(value, _CHERNOFF_SLACK * bound))
    error = math.inf if job.failed else error + bound * (math.exp(-damping(job)) + tilted_fit_error(job.law, tilt * t))
    job.failed = job.cancel[0]
    return value, error, tilt


@routine
def rounding_error(job: Job, probability: float) -> float:
    """From that of the parameters. If a law's scale changes by a share, a tail p does by p(1 + |log p|) times that."""
    tail = min(abs(probability), abs(1 - probability))
    return tail * (1 + abs(math.log(tail + 1e-300))) * INPUT_ROUNDING / job.law.gap


@routine
def curve_at(job: Job, view: View, curve: int, t: float, target: float, relative: float) -> tuple[float, float, float]:
    """A value at t ≥ 0, its error and its tilt. A far tail is also brought to the `relative` error, if not 0."""
    law, density, tilt = job.law, curve == Task.PDF.value, 0.0
    if t > _LATEST * law.unit:
        return 1.0 * (curve == Task.CDF.value), 0.0, 0.0
    value, error = tilted(
        job, view, curve, t, 0.0, target / max(t, 1.0) if density else target
    )  # long times have low densities
    far = abs(value) * t < FAR_TAIL and t > _BODY * law.unit * law.gap if density else abs(value) < FAR_TAIL
    far &= curve != Task.CDF.value and t > 0 and not (job.failed or law.has_levels)
    if far and relative > 0 and error > _WORTH_TILTING * relative * value:
        other, other_error, other_tilt = _far_tail(job, view, curve, t, relative)
        if other_error < error:
            value, error, tilt = other, other_error, other_tilt
        if error > _WORTH_TIGHTENING * relative * value > _ROUNDING and not law.rough:  # not yet exponential
            other, other_error = tilted(job, view, curve, t, 0.0, _WORTH_TIGHTENING * relative * value)
            if other_error < error:
                value, error, tilt = other, other_error, 0.0
    scale_error = _DENSITY_SCALING * abs(value) * INPUT_ROUNDING / law.gap if density else rounding_error(job, value)
    return value, error + scale_error, tilt
