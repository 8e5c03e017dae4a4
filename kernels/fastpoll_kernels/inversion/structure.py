"""What constant times do to a law: its shifts, lattice, kinks and jumps, and the frequencies where they hide."""

import math
from typing import Any

import numpy as np

from fastpoll_kernels.balance import own_load
from fastpoll_kernels.compiler import routine
from fastpoll_kernels.inversion.job import BREAKS, GENERATORS, PROBES, Job
from fastpoll_kernels.inversion.spectrum import at_points, forget
from fastpoll_kernels.lanes.llvm import WIDTH
from fastpoll_kernels.net import TABLE_HEAD, Family, Kind, Mass, Net, Part
from fastpoll_kernels.records import offset
from fastpoll_kernels.times import half_width

FUZZ = 4e-15  # times that differ by this share are the same time
_FINEST = 2e6  # steps in one constant
_REGULAR = 0.15  # the scv below which a row of services keeps its rhythm for long
_RHYTHMS = 4


@routine
def _corners(net: Net, k: int) -> int:
    """How many constants time k has: its values, or its two ends."""
    if net.family[k] == Family.DISCRETE:
        return int(net.tables[net.table_at[k]])
    return 2 if net.family[k] == Family.UNIFORM else int(net.family[k] == Family.CONSTANT)


@routine
def _corner(net: Net, k: int, m: int) -> float:
    if net.family[k] == Family.DISCRETE:
        return net.mean[k] * net.tables[net.table_at[k] + TABLE_HEAD + _corners(net, k) + m]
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
def _matters(job: Job, k: int) -> bool:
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
def _find_constants(job: Job) -> None:
    """The lattice, and the generators: the constants that a shift does not account for."""
    net, query = job.net, job.query
    step, whole, largest = math.inf, math.inf, 0.0
    job.exact, job.generator_count = 1, 0
    for k in range(2 * net.size):
        if not _matters(job, k):
            continue
        shifts = k >= net.size and net.family[k] == Family.CONSTANT
        for m in range(_corners(net, k)):
            value = _corner(net, k, m)
            whole, largest = common_step(whole, value), max(largest, value)
            job.exact &= math.frexp(value)[0] * 2.0**20 % 1 == 0
            if not shifts or (query.kind == Kind.SWITCHOVER_WAIT and k == net.size + query.other):
                step = common_step(step, value)
                _add_generator(job, value)
    job.rough = largest > 0
    job.whole_step = whole if job.rough and largest < _FINEST * whole else 0.0
    job.step = step if step < math.inf else largest


@routine
def _add_probe(job: Job, period: float) -> None:
    if 0 < period < math.inf and job.probe_count < PROBES:
        for m in range(job.probe_count):
            if abs(job.probes[m] * period - 2 * math.pi) < 1e-12:
                return
        job.probes[job.probe_count] = 2 * math.pi / period
        job.probe_count += 1


@routine
def _rhythm(net: Net, k: int) -> float:
    """The period with which a row of services at queue k makes the law ripple, or 0."""
    if net.family[k] != Family.DISCRETE or net.scv[k] < 1e-3:
        return net.mean[k] * (net.scv[k] < _REGULAR)
    table, count = offset(net.tables, net.table_at[k] + TABLE_HEAD), _corners(net, k)
    likeliest = count - 1
    for m in range(count):
        if table[m] > table[likeliest] and table[count + m] > 0:
            likeliest = m
    return _corner(net, k, likeliest)


@routine
def _add_resonances(job: Job, periods: Any, flows: Any, count: int) -> None:
    """The periods that nearly divide all the busiest services."""
    best = math.inf
    for harmonic in range(1, 65):
        guess, weight, fit, miss = harmonic / periods[0], 0.0, 0.0, 0.0
        for m in range(count):
            weight += flows[m] * periods[m] ** 2
            fit += flows[m] * periods[m] * np.floor(guess * periods[m] + 0.5)
        for m in range(count):
            miss += flows[m] * math.sin(math.pi * fit / weight * periods[m]) ** 2
        if miss < 0.5 * best and best > 1e-20 * flows[0]:
            best = miss
            _add_probe(job, weight / fit)


@routine
def _find_probes(job: Job) -> None:
    """A sum over few nodes cannot see a ripple that is much finer than its time. List where to look for one."""
    net = job.net
    periods, flows, count, below = net.vectors, offset(net.vectors, _RHYTHMS), 0, math.inf
    job.probe_count, job.scan = 0, 0.0
    if job.generator_count:
        _add_probe(job, job.step)
    while count < _RHYTHMS:
        busiest, load = -1, 0.0
        for j in range(net.size):
            share = net.flow[j] * net.mean[j] * (1 + 1e-12 * j)
            if load < share < below and _rhythm(net, j) > 0:
                busiest, load = j, share
        if busiest < 0:
            break
        periods[count], flows[count], below = _rhythm(net, busiest), net.flow[busiest], load
        _add_probe(job, periods[count])
        for route in range(net.starts[busiest], net.starts[busiest + 1]):
            if net.shares[route] > 0.5 and net.targets[route] != busiest and _rhythm(net, net.targets[route]) > 0:
                _add_probe(job, periods[count] + _rhythm(net, net.targets[route]))
        count += 1
    for k in range(2 * net.size):
        if net.family[k] == Family.DISCRETE and _matters(job, k):
            step = math.inf
            for m in range(1, _corners(net, k)):
                step = common_step(step, _corner(net, k, m) - _corner(net, k, 0))
            _add_probe(job, step)
    if count > 1:
        _add_resonances(job, periods, flows, count)
    for m in range(count * (job.probe_count > 1)):
        job.scan = max(job.scan, 8 * math.pi / periods[m])


@routine
def _at_point(job: Job, omega: float) -> float:
    for lane in range(WIDTH):
        job.arena[lane] = omega
    job.failed |= not at_points(job, job.arena, WIDTH)
    return job.arena[0].real


@routine
def _find_shifts(job: Job) -> None:
    query, net = job.query, job.net
    query.pieces, query.shifts[0] = 1, 0.0
    for k in range(net.size, 2 * net.size):
        if net.family[k] == Family.CONSTANT and _corner(net, k, 0) > 0:
            query.pieces, query.part = 0, Part.LIST.value
            _at_point(job, 1 / net.unit)
            break
    query.part = Part.WHOLE.value


@routine
def survey(job: Job) -> None:
    """Start on the query's law."""
    net, query = job.net, job.query
    forget(job)
    job.failed, job.tilted, job.break_count, job.atoms = 0, 0, 0, 0.0
    query.mass, query.part, query.shift = Mass.ALL.value, Part.WHOLE.value, 0.0
    busiest = 0.0
    for v in range(net.size):
        busiest = max(busiest, own_load(net, v), net.rate[net.queue[v]] * net.mean[net.queue[v]])
    job.noise = 1e-15 + 3e-16 / (1 - busiest)
    if query.kind >= Kind.ANY:
        job.atoms, job.rough, job.exact = 1.0, 1, 1
        job.step, job.whole_step, job.probe_count, job.scan = 1.0, 1.0, 0, 0.0
        job.generators[0], job.generator_count, query.pieces, query.shifts[0] = 1.0, 1, 1, 0.0
        return
    _find_constants(job)
    _find_probes(job)
    _find_shifts(job)
    if job.rough and query.kind not in (Kind.EXTERNAL_WAIT, Kind.VISIT_WAIT, Kind.SWITCHOVER_WAIT):
        query.mass = Mass.ATOMS.value
        job.atoms = 0.0 if job.derivative else _at_point(job, 0.0)  # a parameter may move the lattice
        query.mass = Mass.ALL.value


@routine
def only_atoms(job: Job) -> bool:
    """Whether the present part of the law has no continuous part."""
    return job.query.mass == Mass.ATOMS or job.atoms > 1 - 1e-13 - 100 * job.noise


@routine
def lattice(job: Job) -> float:
    """The step of the lattice on which the present part of the law lives, or 0."""
    if not only_atoms(job):
        return 0.0
    return job.step if job.query.part == Part.SHIFTED else job.whole_step


@routine
def _list_breaks(job: Job) -> None:
    """The smallest sums of generators, by merging."""
    breaks, heads = job.breaks, job.heads
    breaks[0], job.break_count = 0.0, 1
    for m in range(job.generator_count * (job.generator_count <= GENERATORS)):
        heads[m] = 0
    while 0 < job.generator_count <= GENERATORS and job.break_count < BREAKS:
        least = math.inf
        for m in range(job.generator_count):
            least = min(least, breaks[heads[m]] + job.generators[m])
        if job.step > 0:
            least = np.floor(least / job.step + 0.5) * job.step
        breaks[job.break_count] = least
        job.break_count += 1
        for m in range(job.generator_count):
            heads[m] += breaks[heads[m]] + job.generators[m] <= least * (1 + 8 * FUZZ)


@routine
def _between_sums(job: Job, t: float) -> tuple[float, float]:
    if job.generator_count == 0:
        return 0.0, math.inf
    if job.break_count == 0:
        _list_breaks(job)
    low, high = 0, job.break_count - 1
    if t >= job.breaks[high]:
        left = np.floor(t / job.step) * job.step if job.step > 0 else t
        return left, left + job.step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if job.breaks[middle] <= t else (low, middle)
    return job.breaks[low], job.breaks[high]


@routine
def nudge(job: Job, t: float) -> float:
    """What to add to a time so that it is not just short of the jump at which it was meant to be."""
    return 0.0 if job.exact else FUZZ * (t + job.query.shift)


@routine
def cell(job: Job, t: float) -> tuple[float, float]:
    """The interval around t in which the present part of the law has no kink or jump. Empty if none is known."""
    query = job.query
    if query.part == Part.SHIFTED:
        return _between_sums(job, t + nudge(job, t))
    t += nudge(job, t)
    left, right = 0.0, math.inf
    for piece in range(query.pieces):
        shift = query.shifts[piece]
        low, high = _between_sums(job, t - shift) if t >= shift else (-shift, 0.0)
        left, right = max(left, low + shift), min(right, high + shift)
    return left, right
