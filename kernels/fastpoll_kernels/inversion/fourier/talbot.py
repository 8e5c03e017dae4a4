"""Inversion on Talbot's contour, with the parameters of Weideman (2006).

The contour enters the left half-plane. It is valid only if the transform is bounded there and has no singularity
outside it, so never with constant, uniform or discrete times.
"""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.job import Job, whole_law
from fastpoll_kernels.inversion.spectrum import at_points, forget, limit
from fastpoll_kernels.tasks import Task

_BLOCK = 32  # a multiple of every WIDTH
_SIGMA, _MU, _ALPHA, _NU = 0.6122, 0.5017, 0.6407, 0.2645  # the contour is −σ + μθ·cot(αθ) + iνθ
_FROM, _UNTIL = 1e-90, 1e30  # in units: outside these times a law is at its limits


@routine
def _node(k: int, nodes: int) -> tuple[complex, complex]:
    """ωt at a node of the upper half, and its derivative along the contour."""
    angle = math.pi * (min(k, nodes - 1) + 0.5) / nodes
    cotangent = 1 / math.tan(_ALPHA * angle)
    point = complex(_MU * angle * cotangent - _SIGMA, _NU * angle)
    slope = complex(_MU * (cotangent - _ALPHA * angle * (1 + cotangent**2)), _NU)
    return 2 * nodes * point, 2 * nodes * slope


@routine
def _sum(job: Job, curve: int, t: float, nodes: int) -> float:
    """A value at t > 0 from at most 32 nodes, or NaN."""
    atom = limit(job, whole_law(job)) if curve == Task.PDF.value else 0.0
    forget(job)
    for k in range(_BLOCK):
        job.arena[k] = _node(k, nodes)[0] * (1 / t)
    if not at_points(job, whole_law(job), job.arena, _BLOCK):
        return math.nan
    total = 0.0
    for k in range(nodes):
        point, slope = _node(k, nodes)
        value = (job.arena[k] - atom) * (1 / t) if curve == Task.PDF.value else job.arena[k] / point
        total += (value * slope * complex(math.cos(point.imag), math.sin(point.imag))).imag * math.exp(point.real)
    return 1 - total / nodes if curve == Task.SF.value else total / nodes


@routine
def talbot(job: Job, curve: int, t: float, value: float, error: float) -> tuple[float, float]:
    """Replace a value of the Fourier series, or give NaN. The distance between the two methods goes into the error."""
    if not _FROM < t / job.law.unit < _UNTIL:
        return value, error
    best = math.inf
    for nodes in (18, 24, 32):
        found = _sum(job, curve, t, nodes)
        best = found if abs(found - value) < abs(best - value) else best
        if abs(best - value) <= error:
            break
    return best if best < math.inf else math.nan, error + abs(best - value)
