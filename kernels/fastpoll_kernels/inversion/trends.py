"""Whether a derivative tells how a law's CDF changes with a parameter.

It leaves out the jumps that move past the time, and among crowded kinks it is that of one tiny piece of the CDF.
"""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.values import tilted
from fastpoll_kernels.inversion.fourier.euler import invert
from fastpoll_kernels.inversion.job import Curve, Job
from fastpoll_kernels.inversion.points import Mass, of_mass, whole_law
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import only_atoms, settle_atoms

TREND_STEP = 0.05  # the share by which a trend changes a parameter each way, and so about by which the jumps move
_JUMPS_MATTER = 0.01  # their share of the probability within that distance
_DECIDING = 0.1  # of that: the error that the decision can bear
_ROUGHLY = 1e-5  # the aim for that probability
_LEAST_MASS = 1e-12  # less is rounding
_TRIAL_NODES = 12288
_DERIVABLE = 1e-8  # a value with a larger error has a derivative that misses its tolerance
_DERIVATIVE_ERROR = 1e-7  # what a Jacobian promises
_CROWDED = 1e-3  # of the time: the trial's nodes cannot tell kinks apart that are closer together

NEVER, IF_INACCURATE, ALWAYS = 0.0, 0.5, 1.0  # when a trend replaces the derivative. They travel as probabilities


@routine
def _jumps_matter(job: Job, low: float, high: float) -> bool:
    if only_atoms(job, whole_law(1.0)):
        return True
    mass = tilted(job, Curve.CDF.value, high, 0.0, _ROUGHLY)[0] - tilted(job, Curve.CDF.value, low, 0.0, _ROUGHLY)[0]
    least, atoms = max(_JUMPS_MATTER * mass, _LEAST_MASS), of_mass(whole_law(1.0), Mass.ATOMS.value)
    if job.atoms < least:
        return False
    jumps = invert(job, atoms, Curve.CDF.value, high, high, 0.0, _DECIDING * least)[0]
    return jumps - invert(job, atoms, Curve.CDF.value, low, high, 0.0, _DECIDING * least)[0] > least


@routine
def _is_unresolved(job: Job, t: float, aim: float, crowded: bool) -> bool:
    """Whether the CDF is too rough near t. Where kinks are crowded, a derivative errs as t times the density does."""
    if tilted(job, Curve.CDF.value, t, 0.0, aim)[1] > max(_DERIVABLE, aim):
        return True
    allowed = max(_DERIVATIVE_ERROR, aim) / t
    return crowded and tilted(job, Curve.PDF.value, t, 0.0, allowed)[1] > allowed


@routine
def need_of_trend(job: Job, t: float, aim: float) -> float:
    """NEVER, IF_INACCURATE or ALWAYS."""
    low, high = t * (1 - TREND_STEP), t * (1 + TREND_STEP)
    left, right = cell(job, whole_law(1.0), t)
    if not job.law.rough or job.law.counts or t <= 0 or (left <= low and high <= right):
        return NEVER
    settle_atoms(job)
    most_nodes, job.most_nodes = job.most_nodes, min(job.most_nodes, _TRIAL_NODES)
    needed = job.atoms > 0 and _jumps_matter(job, low, high)
    needed = needed or _is_unresolved(job, t, aim, right - left < _CROWDED * t)
    job.most_nodes = most_nodes
    return ALWAYS if needed else IF_INACCURATE
