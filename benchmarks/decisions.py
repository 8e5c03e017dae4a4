"""How good and how quick `best_table` and `solve` are: python -m benchmarks.decisions [STUDY ...]

Times are of the processor, on one thread, after a first call that loads the kernels. The exit status counts the
figures that miss their aim.
"""

import sys
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np

import fastpoll as fp
from fastpoll._decisions.tables.space import Space

from .measure import processor

LINES = Path(__file__).parents[1] / "tests" / "data" / "lines"
LEAD_TIME = "time_in_system.ppf(0.95)"
NETWORKS, FOUND_AT_LEAST, MISSED_AT_MOST = 30, 28, 0.01
HELD_AT_LEAST = 0.9  # of the 95% intervals, in a hundred runs
SIZES = ((5, 10), (6, 9), (7, 9), (8, 9), (9, 9))  # queues and most visits, with 40,000 to 130,000 tables


def seeded(size, seed):
    """Unequal rates, mixed disciplines and a full matrix. Every other network has routes."""
    rng = np.random.default_rng([size, seed])
    queues = [
        fp.Queue(
            arrival_rate=rng.lognormal(0, 1.2),
            service=fp.Gamma(mean=rng.uniform(0.3, 2), scv=rng.uniform(0.2, 2)),
            discipline=rng.choice(["gated", "exhaustive"]),
        )
        for _ in range(size)
    ]
    order = rng.permutation(size).tolist()
    routing = {a: {b: rng.uniform(0.3, 0.9)} for a, b in pairwise(order) if seed % 2}
    return fp.Network(queues, routing, switchovers=matrix(size, rng)).with_load(rng.uniform(0.4, 0.9))


def matrix(size, rng):
    return np.where(np.eye(size), np.nan, rng.uniform(0.2, 2, (size, size)).round(2))


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def searched(net, *arguments, **options):
    """By the search alone, even where the tables are few."""
    with patch.object(Space, "all_tables", return_value=None):
        return net.best_table(*arguments, **options)


def enumerated(net, *arguments, **options):
    every = Space.all_tables
    with patch.object(Space, "all_tables", lambda space, _: every(space, 10**7)):
        return net.best_table(*arguments, **options)


def against_enumeration(title, sizes, *arguments, **options):
    misses, shares = [], []
    for seed in range(NETWORKS):
        size, most_visits = sizes[seed % len(sizes)]
        net, options = seeded(size, seed), options | {"most_visits": most_visits}
        found, best = searched(net, *arguments, **options), enumerated(net, *arguments, **options)
        misses.append(found.value / best.value - 1)
        shares.append(len(found.tried) / len(best.tried))
    hits = int(np.sum(np.array(misses) < 1e-9))
    print(
        f"{title}: the optimum in {hits} of {NETWORKS}, at worst {max(misses):.2%} above it, "
        f"from {np.mean(shares):.0%} of the tables on average"
    )
    return hits < FOUND_AT_LEAST or max(misses) > MISSED_AT_MOST


def means():
    return against_enumeration("Pooled mean, 5 to 9 queues", SIZES)


def percentiles():
    return against_enumeration("Pooled p95, 5 to 8 queues", ((5, 9), (6, 8), (7, 8), (8, 8)), "ppf(0.95)", rtol=1e-3)


def within(title, seconds, call):
    answer, taken = timed(call)
    print(f"{title}: {taken:.3g} s, of {seconds:g} allowed. {answer}")
    return taken > seconds


def speed():
    bracket, press = (fp.Network.from_file(LINES / f"{name}.toml") for name in ("bracket", "press"))
    with_matrix = fp.Network(bracket.queues, bracket.routing, switchovers=matrix(8, np.random.default_rng(0)))
    press.solve("load", LEAD_TIME, 3000, rtol=1e-3)
    press.best_table(LEAD_TIME, most_visits=6, rtol=1e-3)
    cases = [
        ("Press, the load for a lead time", 0.1, lambda: press.solve("load", LEAD_TIME, 1800, rtol=1e-3)),
        ("Bracket with a matrix, pooled mean", 2, with_matrix.best_table),
        ("Eight seeded stations, pooled mean", 2, seeded(8, 0).best_table),
        ("Bracket, lead time", 30, lambda: bracket.best_table(LEAD_TIME, rtol=1e-3)),
        ("Bracket with a matrix, lead time", 30, lambda: with_matrix.best_table(LEAD_TIME, rtol=1e-3)),
        ("Twenty stations, pooled mean", 60, seeded(20, 0).best_table),
        ("Twenty stations with routes, pooled mean", 60, seeded(20, 1).best_table),
    ]
    return sum(within(*case) for case in cases)


def seeds():
    """Where no enumeration can tell the optimum, searches with other seeds show how far one may be from it."""
    for size, networks, runs in (8, 6, 5), (20, 2, 3):
        values = np.array([[seeded(size, k).best_table(seed=s).value for s in range(runs)] for k in range(networks)])
        excess = values / values.min(axis=1, keepdims=True) - 1
        print(f"{size} stations: {excess.mean():.2%} above the best of {runs} seeds, and at worst {excess.max():.2%}")
    return 0


def intervals(runs=100):
    """How often a simulated answer's interval holds the exact one."""
    net, held = fp.example("rework"), np.zeros(2)
    load, table = net.solve("load", "mean", 10, ["cut"]), net.best_table(most_visits=4)
    for seed in range(runs):
        options = {"method": "simulate", "rtol": 0.05, "seed": seed}
        low, high = net.solve("load", "mean", 10, ["cut"], **options).interval
        best = net.best_table(most_visits=4, **options)
        held += low <= load <= high, best.interval[0] <= table.value <= best.interval[1]
    print(
        f"Of {runs} intervals, those of solve hold {held[0]:.0f} exact answers, and those of best_table {held[1]:.0f}"
    )
    return int((held < HELD_AT_LEAST * runs).sum())


STUDIES = {study.__name__: study for study in (speed, means, percentiles, seeds, intervals)}


def main(*names):
    print(processor())
    fp.set_workers(1)
    return sum(STUDIES[name]() for name in names or STUDIES)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
