"""Slots and constant times: the jumps of a law are where they belong, and as high."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from support.general_networks import queue

BESIDE = 1e-7  # near enough to a jump that a smoothed CDF would show half of it


def network(*queues, **keys):
    return fp.Network.from_dict({"queues": list(queues), **keys})


def assert_lattice(law, masses, step=1.0):
    """The law has these masses at 0, step, 2·step and so on, and none in between."""
    points, cdf = step * np.arange(len(masses)), np.cumsum(masses)
    for t, expected in (points, cdf), (points + step / 2, cdf), (points - BESIDE, cdf - masses):
        assert law.cdf(t) == pytest.approx(expected, abs=1e-8), law
    jumps = masses > 1e-4
    for level in (cdf - 0.01 * masses, cdf - 0.99 * masses):
        assert law.ppf(level[jumps]) == pytest.approx(points[jumps], rel=1e-14, abs=0), law


def stationary(matrix):
    return np.linalg.matrix_power(matrix / matrix.sum(axis=1, keepdims=True), 4096)[0]


def masses_of(weights, size):
    found = np.bincount(list(weights), list(weights.values()), size)
    return (found / found.sum())[:size]


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
@pytest.mark.parametrize("batch", [1, 2])
def test_a_slotted_queue_against_the_chain_of_its_work(batch, discipline):
    p, service, size = 0.2 / batch, 3, 200
    chain = np.zeros((size, size))  # of the work that an arrival finds
    for work, (brought, share) in itertools.product(range(size), [(0, 1 - p), (batch * service, p)]):
        chain[work, min(max(work + brought - 1, 0), size - 1)] += share
    found = stationary(chain)
    waits = np.mean([np.pad(found, (k * service, 0))[:30] for k in range(batch)], axis=0)
    net = network(queue("a", p, service, 0, discipline, batch=batch), slotted=True)
    assert_lattice(net.waiting_time("a"), waits)
    assert_lattice(net.sojourn_time("a"), np.pad(waits, (service, 0)))


@pytest.mark.parametrize(("gates", "overhead"), [(1, 0), (1, 2), (2, 0)])
def test_slotted_gated_cycles_against_their_chain(gates, overhead):
    """A cycle serves the overhead and those who came in one earlier cycle: the last, or the one before."""
    p, service, switchover, size = 0.15, 2, 3, 40
    cycles = switchover + service * (overhead + np.arange(size))
    found = stationary(stats.binom.pmf(np.arange(size), cycles[:, None], p))
    waits = Counter()
    for share, cycle in zip(found, cycles, strict=True):
        for slot in range(1, cycle + 1):
            for ahead, chance in enumerate(stats.binom.pmf(np.arange(slot), slot - 1, p)):
                waits[cycle - slot + service * ahead] += share * p * chance
        for ahead, chance in enumerate(stats.binom.pmf(np.arange(cycle + 1), cycle, p)):
            waits.update({service * (ahead + k): share * chance for k in range(overhead)})
    net = network(queue("a", p, service, switchover, gates=gates, overhead=overhead), slotted=True)
    assert_lattice(net.cycle_time("a"), masses_of(dict(zip(cycles, found, strict=True)), 30))
    if gates == 1:
        assert_lattice(net.waiting_time("a"), masses_of(waits, 30))


@pytest.mark.parametrize("discipline", ["gated", "globally_gated"])
@pytest.mark.parametrize(("batch", "overhead"), [(1, 0), (3, 0), (1, 2), (2, 1)])
def test_constant_times_give_cycles_on_a_lattice(batch, overhead, discipline):
    rate, service, switchover, size = 0.5 / batch, 0.75, 1.25, 60
    cycles = switchover + service * (overhead + batch * np.arange(size))
    found = stationary(stats.poisson.pmf(np.arange(size), rate * cycles[:, None]))
    net = network(queue("a", rate, service, switchover, discipline, batch=batch, overhead=overhead))
    quarters = dict(zip((4 * cycles).astype(int), found, strict=True))
    assert_lattice(net.cycle_time("a"), masses_of(quarters, 50), 0.25)


def test_overhead_customers_wait_whole_services():
    rate, service, switchover, size = 0.5, 0.75, 1.25, 60
    cycles = switchover + service * (2 + np.arange(size))
    ahead = stationary(stats.poisson.pmf(np.arange(size), rate * cycles[:, None]))
    jumps = (ahead + np.roll(ahead, 1))[:8] / (2 + ahead @ np.arange(size))
    law = network(queue("a", rate, service, switchover, overhead=2)).waiting_time("a")
    points = service * np.arange(8)
    assert law.cdf(points) - law.cdf(points - 1e-9) == pytest.approx(jumps, abs=1e-8)
    assert law.ppf(law.cdf(points) - jumps / 2) == pytest.approx(points, rel=1e-14, abs=0)


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
def test_batches_without_switchovers_against_erlangs_sum(discipline):
    """A batch waits as in M/D/1, and each member then waits for those before him."""
    rate, service, batch = 0.25, 0.75, 3
    whole = batch * service

    def first_member(t):
        terms = [rate * (k * whole - t) for k in range(math.floor(t / whole) + 1)]
        return (1 - rate * whole) * sum(x**k * math.exp(-x) / math.factorial(k) for k, x in enumerate(terms))

    law = network(queue("a", rate, service, 0, discipline, batch=batch)).waiting_time("a")
    points = service * np.arange(8)
    for t in points, points - BESIDE, points + 0.3:
        expected = [np.mean([first_member(x - k * service) for k in range(batch)]) for x in t]
        assert law.cdf(t) == pytest.approx(expected, abs=1e-7)
    jump = (1 - rate * whole) / batch
    assert law.ppf(law.cdf(points[:batch]) - jump / 2) == pytest.approx(points[:batch], rel=1e-14, abs=0)


@pytest.mark.parametrize("slotted", [False, True])
def test_a_closed_network_against_the_sum_over_its_customers(slotted):
    """Each customer is served at a in every cycle, and then at b with some probability."""
    population, p, step = 4, 0.3, 1 if slotted else 0.25
    routing = {"a": {"a": 1 - p, "b": p}, "b": {"a": 1.0}}
    pallets = {"name": "pallet", "population": population, "start": "a", "routing": routing}
    queues = queue("a", 0, 2 * step, step), queue("b", 0, 3 * step, 4 * step)
    net = network(*queues, classes=[pallets], slotted=slotted)
    cycles, waits = Counter(), Counter()
    for goes in itertools.product([0, 1], repeat=population):
        share = math.prod(p if go else 1 - p for go in goes)
        cycles[2 * population + 5 + 3 * sum(goes)] += share
        for k in np.flatnonzero(goes):
            waits[2 * (population - 1 - k) + 1 + 3 * sum(goes[:k])] += share
    assert_lattice(net.cycle_time("a"), masses_of(cycles, 30), step)
    assert_lattice(net.waiting_time("b"), masses_of(waits, 15), step)
