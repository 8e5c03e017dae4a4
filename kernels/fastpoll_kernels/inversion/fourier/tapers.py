"""The weights with which the terms of a Fourier sum fall to 0, and those that estimate its error."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Floats, offset
from fastpoll_kernels.inversion.job import FIRST_NODES, MOST_NODES, SHORT_NODES, Job

_SHARPNESS = 31.0  # the tapers leak exp(−31)
_FALLING = 0.95  # the share of a gentle taper's length over which it falls
_SHORTER = 0.75  # the second taper's length, whose difference from the first estimates the error
BLUR = _SHARPNESS / math.pi / _FALLING / _SHORTER  # a sum with K nodes feels the function within BLUR·P/K of its time

# A short sum can afford less sharpness, which is enough where the damping is low, and a band of fewer frequencies.
_SHORT_SHARPNESS, _SHORT_FALLING, _SHORT_SHORTER = 26.0, 0.82, 0.91
NARROW_BAND = (1 - _SHORTER) / (1 - _SHORT_SHORTER)  # by which it underrates a kink
SHORT_TABLE = 12 * SHORT_NODES  # two sums with their bands, and three windows


@routine
def bell(x: float, sharpness: float) -> float:
    """On (−1, 1), close to the window whose transform is the most concentrated (Kaiser's)."""
    return math.exp(sharpness * (math.sqrt(max(1 - x * x, 0.0)) - 1)) * (abs(x) < 1)


@routine
def _add_taper(out: Floats, length: int, fall: float, sharpness: float, sign: float) -> None:
    """Add weights that fall from 1 to 0 as the running sum of a bell, as Euler's do of the binomial coefficients."""
    middle, mass = length - 0.5 * fall, 0.0
    for k in range(length):
        mass += bell(2 * (k - middle) / fall, sharpness)
    tail = 0.0
    for k in range(length - 1, -1, -1):
        tail += bell(2 * (k - middle) / fall, sharpness)
        out[k] += sign * min(tail / mass, 1.0)


@routine
def _fill(weights: Floats, count: int, fall: float, shorter: int, sharpness: float) -> None:
    """The weights of a sum, and after them their difference from those of a shorter sum."""
    band = offset(weights, count)
    for k in range(2 * count):
        weights[k] = 0.0
    _add_taper(weights, count, fall, sharpness, 1.0)
    for k in range(count):
        band[k] = weights[k]
    _add_taper(band, shorter, min(fall, _FALLING * shorter), sharpness, -1.0)
    weights[0] *= 0.5


@routine
def tapers(job: Job, doublings: int, steep: bool) -> tuple[Floats, Floats]:
    """The weights of the sum over FIRST_NODES·2^doublings nodes, and those of its error estimate.

    A gentle fall keeps the effect of a kink local. With no kink but at 0, a steep one gets more from the same nodes.
    """
    count = FIRST_NODES << doublings
    weights = offset(job.tapers, 2 * count - FIRST_NODES + 4 * MOST_NODES * steep)
    if not job.tapers_ready[2 * doublings + steep]:
        fall = _FALLING * (max(FIRST_NODES, count // 4) if steep else count)
        _fill(weights, count, fall, count - int((1 - _SHORTER) * fall / _FALLING + 0.5), _SHARPNESS)
        job.tapers_ready[2 * doublings + steep] = 1
    return weights, offset(weights, count)


@routine
def _window_place(count: int) -> int:
    return 6 * SHORT_NODES + count * (count // SHORT_NODES - 1) // 2


@routine
def _fill_short(job: Job) -> None:
    for count in range(SHORT_NODES, FIRST_NODES, SHORT_NODES):
        weights = offset(job.short_tapers, 2 * (count - SHORT_NODES))
        _fill(weights, count, _SHORT_FALLING * count, int(_SHORT_SHORTER * count), _SHORT_SHARPNESS)
    for count in range(SHORT_NODES, FIRST_NODES + 1, SHORT_NODES):
        for k in range(count):
            sharpness = _SHARPNESS if count == FIRST_NODES else _SHORT_SHARPNESS
            job.short_tapers[_window_place(count) + k] = bell(2 * k / count - 1, sharpness)
    job.short_ready = 1


@routine
def short_tapers(job: Job, count: int) -> tuple[Floats, Floats]:
    """`tapers` for SHORT_NODES nodes, or twice as many."""
    if not job.short_ready:
        _fill_short(job)
    weights = offset(job.short_tapers, 2 * (count - SHORT_NODES))
    return weights, offset(weights, count)


@routine
def tapers_for(job: Job, count: int, steep: bool) -> tuple[Floats, Floats]:
    """Whichever of the two kinds has so many nodes."""
    doublings = 0
    while FIRST_NODES << doublings < count:
        doublings += 1
    return short_tapers(job, count) if count < FIRST_NODES else tapers(job, doublings, steep)


@routine
def window(job: Job, count: int) -> Floats:
    """A whole bell over a multiple of SHORT_NODES up to FIRST_NODES, which picks out one frequency."""
    return offset(short_tapers(job, SHORT_NODES)[0], _window_place(count))
