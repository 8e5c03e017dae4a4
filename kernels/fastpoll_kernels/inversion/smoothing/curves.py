"""A CDF, tail or density at one time, from the narrowest kernel that is needed."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.smoothing.errors import fewest_nodes, flat_error, least_error
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum, read, use_flat


@routine
def resolve(job: Job, fourier: SmoothSum, t: float, goal: float, relative: bool, most_nodes: int) -> bool:
    """Give a prepared sum the first flat kernel that leaves an error within a goal, if there is one.

    A `relative` goal is for derivatives, as a share of the curve's slope. Moving a feature that a kernel does not
    resolve changes the curve as many times faster as the feature is shorter than t.
    """
    count = fewest_nodes(fourier.damping)
    while count <= most_nodes and not job.failed:
        use_flat(fourier, count, t)
        value, slope, _ = read(job, fourier, t)
        allowed = goal * max(abs(slope), min(abs(value), abs(1 - value))) if relative else goal
        allowed -= least_error(job, fourier, t, value)
        if not allowed > 0:
            break
        allowed *= fourier.width if relative else 1.0
        if flat_error(job, fourier, t, math.inf if relative else slope, allowed) <= allowed:
            return True
        count *= 2
    return False
