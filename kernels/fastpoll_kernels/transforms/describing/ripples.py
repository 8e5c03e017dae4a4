"""The frequencies at which regular services can make a law ripple."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Floats, offset
from fastpoll_kernels.inversion.description import Description, add_probe, common_step
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import TABLE_HEAD, Family, Times, corner, corners

_REGULAR = 0.15  # the scv below which a row of services keeps its rhythm for long
_NEARLY_CONSTANT = 1e-3  # the scv below which even a discrete time has the rhythm of its mean
_RHYTHMS = 4  # the busiest lines that are considered
_HARMONICS = 64
_PERFECT_FIT = 1e-20
_TIE_BREAK = 1e-12
_SCANNED_HARMONICS = 4


@routine
def _rhythm(times: Times, k: int) -> float:
    """The period with which a row of services in line k makes the law ripple, or 0."""
    if times.family[k] != Family.DISCRETE or times.scv[k] < _NEARLY_CONSTANT:
        return times.mean[k] * (times.scv[k] < _REGULAR)
    table, count = offset(times.tables, times.table_at[k] + TABLE_HEAD), corners(times, k)
    likeliest = count - 1
    for m in range(count):
        if table[m] > table[likeliest] and table[count + m] > 0:
            likeliest = m
    return corner(times, k, likeliest)


@routine
def _add_resonances(law: Description, periods: Floats, flows: Floats, count: int) -> None:
    """The periods that nearly divide all the busiest services. Each must miss by half as much as the last."""
    best = math.inf
    for harmonic in range(1, _HARMONICS + 1):
        guess, weight, fit, miss = harmonic / periods[0], 0.0, 0.0, 0.0
        for m in range(count):
            weight += flows[m] * periods[m] ** 2
            fit += flows[m] * periods[m] * np.floor(guess * periods[m] + 0.5)
        for m in range(count):
            miss += flows[m] * math.sin(math.pi * fit / weight * periods[m]) ** 2
        if miss < 0.5 * best and best > _PERFECT_FIT * flows[0]:
            best = miss
            add_probe(law, weight / fit)


@routine
def find_probes(solution: Solution, law: Description) -> None:
    """A sum over few nodes cannot see a ripple that is much finer than its time. List where to look for one."""
    net, times, flow = solution.net, solution.net.times, solution.balance.flow
    periods, flows, count, below = solution.scratch.vectors, offset(solution.scratch.vectors, _RHYTHMS), 0, math.inf
    if law.generator_count:
        add_probe(law, law.step)
    while count < _RHYTHMS:
        busiest, load = -1, 0.0
        for j in range(net.lines):
            share = flow[j] * times.mean[j] * (1 + _TIE_BREAK * j)
            if load < share < below and _rhythm(times, j) > 0:
                busiest, load = j, share
        if busiest < 0:
            break
        periods[count], flows[count], below = _rhythm(times, busiest), flow[busiest], load
        add_probe(law, periods[count])
        for route in range(net.starts[busiest], net.starts[busiest + 1]):
            target = net.targets[route]
            if net.shares[route] > 0.5 and target != busiest and _rhythm(times, target) > 0:  # most need both
                add_probe(law, periods[count] + _rhythm(times, target))
        count += 1
    for k in range(net.lines + net.switchovers):
        if times.family[k] == Family.DISCRETE and (flow[k] > 0 if k < net.lines else net.uses[k - net.lines] > 0):
            step = math.inf
            for m in range(1, corners(times, k)):
                step = common_step(step, corner(times, k, m) - corner(times, k, 0))
            add_probe(law, step)
    if count > 1:
        _add_resonances(law, periods, flows, count)
    if law.probe_count > 1:
        for m in range(count):
            law.scan = max(law.scan, 2 * math.pi * _SCANNED_HARMONICS / periods[m])
