"""The constant times of a network, and the lattice that holds them."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.job import GENERATORS, Job
from fastpoll_kernels.net import TABLE_HEAD, Family, Kind, Net
from fastpoll_kernels.times import half_width

FUZZ = 4e-15  # times that differ by this share are the same time
_FINEST = 2e6  # steps in one constant


@routine
def corners(net: Net, k: int) -> int:
    """How many constants time k has: its values, or its two ends."""
    if net.family[k] == Family.DISCRETE:
        return int(net.tables[net.table_at[k]])
    return 2 if net.family[k] == Family.UNIFORM else int(net.family[k] == Family.CONSTANT)


@routine
def corner(net: Net, k: int, m: int) -> float:
    if net.family[k] == Family.DISCRETE:
        return net.mean[k] * net.tables[net.table_at[k] + TABLE_HEAD + corners(net, k) + m]
    if net.family[k] == Family.UNIFORM:
        share = 1 + (2 * m - 1) * half_width(net, k)
        return net.mean[k] * share * (share > FUZZ)
    return net.mean[k] * (net.mean[k] > 1e-100 * net.unit)


@routine
def common_step(step: float, value: float) -> float:
    """The longest step of which both are multiples, by continued fractions. ∞ stands for any, and 0 for none."""
    if value == 0 or step == 0 or step == math.inf:
        return value if step == math.inf and value > 0 else step
    ratio = rest = value / step
    parts, earlier = 1.0, 0.0
    while parts * max(ratio, 1.0) < _FINEST:
        if abs(parts * ratio - np.floor(parts * ratio + 0.5)) <= 0.4 * FUZZ * parts * ratio:
            return step / parts
        rest = 1 / (rest - np.floor(rest))
        if not rest < _FINEST:
            break
        parts, earlier = np.floor(rest) * parts + earlier, parts
    return 0.0


@routine
def matters(job: Job, k: int) -> bool:
    net = job.net
    return net.mean[k] > 0 and (k >= net.size or net.flow[k] > 0 or (k == job.query.queue and job.query.served > 0))


@routine
def _add_generator(job: Job, value: float) -> None:
    count = job.generator_count
    if value == 0 or count > GENERATORS:
        return
    for m in range(count):
        if abs(job.generators[m] - value) <= FUZZ * value:
            return
    job.generators[min(count, GENERATORS - 1)] = value
    job.generator_count += 1


@routine
def find_constants(job: Job) -> None:
    """The lattice, and the generators: the constants that a shift does not account for."""
    net, query = job.net, job.query
    step, whole, largest = math.inf, math.inf, 0.0
    job.exact, job.generator_count = 1, 0
    for k in range(2 * net.size):
        if not matters(job, k):
            continue
        shifts = k >= net.size and net.family[k] == Family.CONSTANT
        for m in range(corners(net, k)):
            value = corner(net, k, m)
            whole, largest = common_step(whole, value), max(largest, value)
            job.exact &= math.frexp(value)[0] * 2.0**20 % 1 == 0
            if not shifts or (query.kind == Kind.SWITCHOVER_WAIT and k == net.size + query.other):
                step = common_step(step, value)
                _add_generator(job, value)
    job.rough = largest > 0
    job.whole_step = whole if job.rough and largest < _FINEST * whole else 0.0
    job.step = step if step < math.inf else largest
