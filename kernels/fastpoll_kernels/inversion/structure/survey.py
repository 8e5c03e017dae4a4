"""The survey of a law before it is inverted: its shifts and atoms."""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import MOST_SHIFTS, Mass, Part, View
from fastpoll_kernels.inversion.spectrum import at_points, forget

_NO_MASS = 1e-13  # a continuous part this small is rounding
_NOISES = 100  # and so is one within so many rounding errors of the transform
# Most quantiles only need to know that a law is not all atoms. A first weighing with this allowance, which takes a
# third of the work, tells that if it gives less than the second number.
_GLANCE, _MOSTLY_ATOMS = 1e-4, 0.9


@routine
def _at_point(job: Job, mass: int, part: int, omega: float, allowance: float) -> float:
    forget(job)
    for lane in range(WIDTH):
        job.arena[lane] = omega
    job.failed |= not at_points(job, View(mass + 0, part + 0, 0.0, 1.0, allowance), job.arena, WIDTH)
    return job.arena[0].real


@routine
def weigh_atoms(job: Job, allowance: float) -> None:
    job.atoms_weighed = 1
    if job.law.may_have_atoms and not job.derivative:  # a parameter may move the lattice
        job.atoms = _at_point(job, Mass.ATOMS.value, Part.WHOLE.value, 0.0, allowance)
        job.atoms_weighed = allowance == 0


@routine
def settle_atoms(job: Job) -> None:
    """Give `job.atoms` all its digits. This forgets the nodes that are kept."""
    if not job.atoms_weighed:
        weigh_atoms(job, 0.0)


@routine
def survey(job: Job, for_curve: bool) -> None:
    """Start on the law that `job.law` describes. A curve needs all digits of the atoms, so it gets no glance."""
    law, points = job.law, job.points
    forget(job)
    job.failed, job.tilted, job.break_count, job.atoms = 0, 0, 0, 1.0 * law.whole
    points.pieces, points.shifts[0], job.level = 1, 0.0, 0
    if law.has_shifts:
        points.pieces = 0
        _at_point(job, Mass.ALL.value, Part.LIST.value, 1 / law.unit, 0.0)
        points.pieces *= points.pieces < MOST_SHIFTS
    weigh_atoms(job, 0.0 if for_curve else _GLANCE)
    if job.atoms > _MOSTLY_ATOMS:
        settle_atoms(job)


@routine
def only_atoms(job: Job, view: View) -> bool:
    """Whether a part of the law has no continuous part."""
    return view.mass == Mass.ATOMS or job.atoms > 1 - _NO_MASS - _NOISES * job.law.noise


@routine
def lattice(job: Job, view: View) -> float:
    """The step of the lattice on which a part of the law lives, or 0."""
    if not only_atoms(job, view):
        return 0.0
    return job.law.step if view.part == Part.SHIFTED else job.law.whole_step
