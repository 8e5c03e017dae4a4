"""One value of a CDF, tail or density: which parts of the law to invert, and how."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.euler import damping, invert, period_for
from fastpoll_kernels.inversion.job import Curve, Job
from fastpoll_kernels.inversion.kinks import nudge
from fastpoll_kernels.inversion.spectrum import limit, total_mass
from fastpoll_kernels.inversion.structure import lattice, only_atoms
from fastpoll_kernels.inversion.tails import TILTED_SLACK, best_tilt
from fastpoll_kernels.net import Kind, Mass, Part

INPUT_ROUNDING = 1e-15  # over 1 − ρ: how well the parameters, as doubles, fix the scale of a law
TAIL_AIM = 1e-7  # relative
_EARLIEST, _LATEST = 1e-95, 1e30  # in units


@routine
def _part(job: Job, curve: int, t: float, aim: float) -> tuple[float, float]:
    """The CDF or density of the present part of the law."""
    unit, leak = job.net.unit, math.exp(-damping(job))
    if t < _EARLIEST * unit and curve == Curve.CDF.value and lattice(job) == 0:
        atom = limit(job)
        spread = abs(invert(job, curve, _EARLIEST * unit, _EARLIEST * unit, 0.0, aim)[0] - atom) if t > 0 else 0.0
        return atom, spread + job.noise * abs(atom)
    t = scale = max(t, _EARLIEST * unit)
    value, error = invert(job, curve, t, scale, 0.0, aim)
    while error > aim:  # a longer period takes more nodes, but magnifies rounding less
        if curve == Curve.PDF.value and scale < 0.01 * unit and error > 0.01 * TAIL_AIM * abs(value):
            scale = max(16 * scale, 1e-7 * unit)
        elif job.noisy and scale == t:
            scale = 4 * t
        else:
            break
        other, doubt = invert(job, curve, t, scale, 0.0, aim)
        value, error = (other, doubt) if doubt < error else (value, error)
    if curve == Curve.PDF.value:
        return value, error + leak * (8 * abs(value) + 1 / max(scale, unit * (1 - job.net.load)))
    if job.query.part == Part.SHIFTED or total_mass(job) != 1:
        return value, error + leak * (1 + 8 * abs(value))
    return value - leak * min(1.0, 4 * abs(value)), error + leak * min(1.0, max(1 - value, 1e-3))


@routine
def _by_shifts(job: Job, curve: int, t: float, aim: float) -> tuple[float, float]:
    """Constant switch-overs delay whole terms of the transform. Near those delays, invert the terms one by one."""
    query = job.query
    on_lattices = only_atoms(job) and job.step > job.whole_step  # each term's is coarser than their common one
    if query.pieces == 0 or (t > 2 * query.shifts[query.pieces - 1] and not on_lattices):
        return _part(job, curve, t, aim)
    value = error = 0.0
    query.part = Part.SHIFTED.value
    for piece in range(query.pieces):
        query.shift = query.shifts[piece]
        since = t - query.shift
        if since >= -nudge(job, since):
            more, doubt = _part(job, curve, since * (since > nudge(job, since)), aim / query.pieces)
            value, error = value + more, error + doubt
    query.part, query.shift = Part.WHOLE.value, 0.0
    return value, error


@routine
def _of_mass(job: Job, curve: int, t: float, tilt: float, aim: float) -> tuple[float, float]:
    if curve == Curve.PDF.value and only_atoms(job):
        return 0.0, 0.0
    if tilt > 0:
        return invert(job, curve, t, t, tilt, aim)
    if curve == Curve.SF.value:
        value, error = _by_shifts(job, Curve.CDF.value, t, aim)
        return total_mass(job) - value, error + 1e-16
    return _by_shifts(job, curve, t, aim)


@routine
def tilted(job: Job, curve: int, t: float, tilt: float, aim: float) -> tuple[float, float]:
    """A value and its error, with a given tilt. Atoms on a lattice are taken out, and summed exactly."""
    query = job.query
    fits = (
        job.step > 0 and period_for(t, job.step) <= 2 * job.most_nodes * job.step and (tilt == 0 or job.whole_step > 0)
    )
    if job.atoms < 1e-15 or only_atoms(job) or not (job.generator_count and fits):
        return _of_mass(job, curve, t, tilt, aim)
    value = error = 0.0
    for mass in (Mass.ATOMS, Mass.REST):
        query.mass = mass.value
        more, doubt = _of_mass(job, curve, t, tilt, aim)
        value, error = value + more, error + doubt
    query.mass = Mass.ALL.value
    return value, error


@routine
def evaluate(job: Job, curve: int, t: float, aim: float, relative: float) -> tuple[float, float]:
    """A value at t ≥ 0 and its error. A far tail is also brought to the `relative` error, if that is not 0."""
    net, density = job.net, curve == Curve.PDF.value
    job.tilt = 0.0
    if t > _LATEST * (1.0 if job.query.kind >= Kind.ANY else net.unit):
        return 1.0 * (curve == Curve.CDF.value), 0.0
    value, error = tilted(job, curve, t, 0.0, aim / max(t, 1.0) if density else aim)  # long times have low densities
    small = abs(value) * (t if density else 1.0) < 1e-3 and (t > 0.1 * net.unit * (1 - net.load) or not density)
    if (
        relative > 0
        and curve != Curve.CDF.value
        and error > 0.03 * relative * value
        and small
        and t > 0
        and not job.failed
    ):
        tilt, bound = best_tilt(job, t, damping(job) / period_for(t, lattice(job)))
        bound *= tilt + 1 / t if density else 1.0
        if tilt > 0:
            net.slack = TILTED_SLACK
            far, doubt = tilted(job, curve, t, tilt, 1e-4 * bound) if bound > 1e-290 else (0.0, 0.0)
            if doubt > relative * far and bound > 1e-290:
                far, doubt = tilted(job, curve, t, tilt, relative * max(far, 1e-4 * bound))
            doubt += bound * math.exp(-damping(job))
            if doubt < error and not job.failed:
                value, error, job.tilt = far, doubt, tilt
            net.slack, job.failed = 1.0, job.cancel[0]
        if error > 0.1 * relative * value > 1e-16 and not job.rough:  # a tail that is not yet exponential
            near, doubt = tilted(job, curve, t, 0.0, 0.1 * relative * value)
            if doubt < error:
                value, error, job.tilt = near, doubt, 0.0
    rare = abs(value) if density else min(abs(value), abs(1 - value))
    spread = rare * (3.0 if density else 1 + abs(math.log(rare + 1e-300)))
    return value, error + spread * INPUT_ROUNDING / (1 - net.load)
