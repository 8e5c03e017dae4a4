"""The frequencies at which regular services can make a law ripple."""

import math
from typing import Any

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.inversion.constants import common_step, corner, corners, matters
from fastpoll_kernels.inversion.job import PROBES, Job
from fastpoll_kernels.net import TABLE_HEAD, Family, Net

_REGULAR = 0.15  # the scv below which a row of services keeps its rhythm for long
_RHYTHMS = 4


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
    table, count = offset(net.tables, net.table_at[k] + TABLE_HEAD), corners(net, k)
    likeliest = count - 1
    for m in range(count):
        if table[m] > table[likeliest] and table[count + m] > 0:
            likeliest = m
    return corner(net, k, likeliest)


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
def find_probes(job: Job) -> None:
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
        if net.family[k] == Family.DISCRETE and matters(job, k):
            step = math.inf
            for m in range(1, corners(net, k)):
                step = common_step(step, corner(net, k, m) - corner(net, k, 0))
            _add_probe(job, step)
    if count > 1:
        _add_resonances(job, periods, flows, count)
    for m in range(count * (job.probe_count > 1)):
        job.scan = max(job.scan, 8 * math.pi / periods[m])
