"""The survey of a law before it is inverted: its shifts and atoms."""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.inversion.job import Job, whole_law
from fastpoll_kernels.inversion.points import MOST_SHIFTS, Mass, Part, View, at_level, of_mass, of_part, roughly
from fastpoll_kernels.inversion.spectrum import at_points, forget, rounding_of

_NO_MASS = 1e-13  # a continuous part this small is rounding
_NOISES = 100  # and so is one within so many rounding errors of the transform
# Most quantiles only need to know that a law is not all atoms. A first weighing with this allowance, which takes a
# third of the work, tells that if it gives less than the second number.
_GLANCE, _MOSTLY_ATOMS = 1e-4, 0.9
_ROUGH_GLANCE = 0.01  # the allowance where one digit is enough


@routine
def _at_point(job: Job, view: View, omega: float) -> float:
    forget(job)
    for lane in range(WIDTH):
        job.arena[lane] = omega
    job.failed |= not at_points(job, view, job.arena, WIDTH)
    return job.arena[0].real


@routine
def _weigh_atoms(job: Job, level: int, allowance: float) -> None:
    job.atoms_level = level
    if job.law.may_have_atoms and not job.derivative:  # a parameter may move the lattice
        job.atoms = _at_point(job, at_level(roughly(of_mass(whole_law(job), Mass.ATOMS.value), allowance), level), 0.0)
        job.atoms_level = -1 if allowance > 0 else level


@routine
def glance_at_atoms(job: Job) -> float:
    """Their total probability, roughly, for a law that is not surveyed. This forgets the nodes that are kept."""
    return _at_point(job, roughly(of_mass(whole_law(job), Mass.ATOMS.value), _ROUGH_GLANCE), 0.0)


@routine
def settle_atoms(job: Job, level: int) -> None:
    """Give `job.atoms` all its digits. This may forget the nodes that are kept."""
    if job.atoms_level != level:
        _weigh_atoms(job, level, 0.0)


@routine
def begin(job: Job, derivative: bool) -> None:
    """Start on the law that `job.law` describes, or on its derivative."""
    forget(job)
    job.derivative = derivative
    job.failed, job.tilted, job.break_count, job.surveyed = 0, 0, 0, 0


@routine
def survey(job: Job, for_curve: bool) -> None:
    """Unless that is done. A curve needs all digits of the atoms, so it gets no glance."""
    law, points = job.law, job.points
    if job.surveyed:
        return
    job.surveyed, job.atoms, points.pieces, points.shifts[0] = 1, 1.0 * law.whole, 1, 0.0
    if law.has_shifts:
        points.pieces = 0
        _at_point(job, of_part(whole_law(job), Part.LIST.value, 0.0), 1 / law.unit)
        points.pieces = points.pieces if points.pieces < MOST_SHIFTS else 0
    _weigh_atoms(job, 0, 0.0 if for_curve else _GLANCE)
    if job.atoms > _MOSTLY_ATOMS:
        settle_atoms(job, 0)


@routine
def only_atoms(job: Job, view: View) -> bool:
    """Whether a part of the law has no continuous part."""
    return view.mass == Mass.ATOMS or job.atoms > 1 - _NO_MASS - _NOISES * rounding_of(job)


@routine
def lattice(job: Job, view: View) -> float:
    """The step of the lattice on which a part of the law lives, or 0."""
    if not only_atoms(job, view):
        return 0.0
    return job.law.step if view.part == Part.SHIFTED else job.law.whole_step
