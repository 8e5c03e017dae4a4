"""Good tables from which to search: a few orders of the queues, each with several frequencies of the visits.

The square-root rule for the frequencies is due to Boxma, Levy and Weststrate.
"""

from collections import Counter

import numpy as np

from fastpoll._decisions.tables.space import Space, Table
from fastpoll._engine.system import System
from fastpoll._laws.base import Floats

_MOST_TOURS = 20  # first queues from which a tour is built
_MOST_LENGTHS = 24  # of the tables that follow the square-root rule
_GAIN = 1e-12  # as a share of the longest leg: a smaller one is rounding


def starting_tables(net: System, space: Space, costs: Floats) -> list[Table]:
    """`costs` says what a unit of waiting costs at each queue, over all its customers."""
    size, setups = len(net), mean_setups(net)
    orders = [list(dict.fromkeys(net._table.tolist())), shortest_tour(setups), shortest_tour(-_flows(net))]
    shares = _square_root_rule(net, costs, (setups.sum(axis=0) - setups.diagonal()) / max(size - 1, 1))
    lengths = np.unique(np.linspace(size, min(space.most_visits, _MOST_LENGTHS * size), _MOST_LENGTHS).astype(int))
    counts = [_apportioned(shares, length, [ord(queue) for queue in space.once]) for length in lengths.tolist()]
    tables = [
        net._table.tolist(),
        *(spread(order, x) for order in orders for x in counts for spread in (_even, _rounds)),
    ]
    return list(dict.fromkeys(filter(None, map(space.table, tables))))


def mean_setups(net: System) -> Floats:
    """From each queue to each."""
    setups = np.repeat([[queue.switchover.mean] for queue in net.queues], len(net), axis=1)
    for pair, time in net._matrix.items():
        setups[pair] = time.mean
    return setups


def shortest_tour(legs: Floats) -> list[int]:
    """A short round through all queues: by the nearest neighbour, and then by moving one queue at a time."""
    tours = []
    for first in range(min(len(legs), _MOST_TOURS)):
        tour, left = [first], np.arange(len(legs)) != first
        while left.any():
            tour.append(int(np.where(left, legs[tour[-1]], np.inf).argmin()))
            left[tour[-1]] = False
        tours.append(tour)
    tour, is_shortened = min(tours, key=lambda tour: legs[tour, np.roll(tour, -1)].sum()), len(legs) > 2
    while is_shortened:
        is_shortened = False
        for queue in range(len(legs)):
            rest = np.roll(tour, -tour.index(queue))[1:]
            before = np.roll(rest, 1)
            detours = legs[before, queue] + legs[queue, rest] - legs[before, rest]
            if detours.min() < detours[0] - _GAIN * abs(legs).max():
                tour, is_shortened = np.insert(rest, detours.argmin(), queue).tolist(), True
    return tour


def _flows(net: System) -> Floats:
    """How many customers go straight from one queue to another. A line counts as an equal part of its class there."""
    lines, flows = net._machine.lines, np.zeros((len(net), len(net)))
    classes = np.maximum(lines.customer_class, -1)  # those of no class come last
    alike = np.zeros(net._traffic.served.shape)
    np.add.at(alike, (classes, lines.queue), 1)
    served = net._traffic.served[classes, lines.queue] / alike[classes, lines.queue]
    np.add.at(flows, (lines.queue[lines.sources], lines.queue[lines.targets]), served[lines.sources] * lines.shares)
    return flows


def _square_root_rule(net: System, costs: Floats, setups: Floats) -> Floats:
    """In proportion to the best frequencies of the visits, given the mean set-up into each queue."""
    is_exhaustive = np.array([queue.discipline == "exhaustive" for queue in net.queues])
    away = np.maximum(1 + np.where(is_exhaustive, -net.loads, net.loads), 0)
    return np.sqrt(costs * away / np.where(setups > 0, setups, setups[setups > 0].min(initial=1.0)))


def _apportioned(shares: Floats, visits: int, once: list[int]) -> list[int]:
    """One visit each, and the rest so that the sum of share²/count is least, as in Huntington and Hill's method."""
    counts, claims = np.ones(len(shares), int), shares**2
    claims[once] = -1
    for _ in range(visits - len(shares)):
        counts[np.argmax(claims / (counts * (counts + 1)))] += 1
    return counts.tolist()


def _even(order: list[int], counts: list[int]) -> list[int]:
    """Each queue's visits at equal distances. Queues that have equally many are staggered evenly, in that order."""
    alike, earlier, times = Counter(counts), Counter[int](), []
    for place, q in enumerate(order):
        phase = (earlier[counts[q]] + 0.5) / alike[counts[q]]
        times += [((k + phase) / counts[q], place, q) for k in range(counts[q])]
        earlier[counts[q]] += 1
    return [q for *_, q in sorted(times)]


def _rounds(order: list[int], counts: list[int]) -> list[int]:
    """Rounds in that order, of which a queue with fewer visits misses some."""
    most = max(counts)
    return [q for k in range(most) for q in order if (k * counts[q]) % most < counts[q]]
