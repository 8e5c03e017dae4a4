"""How often the simulator's 95% intervals hold the exact value: python -m benchmarks.coverage [SEEDS [CASE ...]]

A run that warns counts as honest whatever its interval, so the share of those is printed too.
"""

import sys
import warnings

import numpy as np

import fastpoll as fp

LEAST = 0.92
METRICS = {"mean": "mean", "std": "std", "p90": "ppf(0.9)", "p99": "ppf(0.99)"}
RTOL, MOST_CUSTOMERS = 0.1, 2_000_000  # of the runs that go on until they are precise. Short ones are the harder test


def single(load, service):
    return fp.Network([fp.Queue(arrival_rate=load, service=service, discipline="exhaustive")])


# Each network, with the length of its plain runs.
CASES = {
    "M/M/1 at 0.3": (single(0.3, fp.Exponential(mean=1)), 50_000),
    "M/M/1 at 0.8": (single(0.8, fp.Exponential(mean=1)), 50_000),
    "M/M/1 at 0.95": (single(0.95, fp.Exponential(mean=1)), 1_000_000),
    "lognormal, scv 1, at 0.5": (single(0.5, fp.Lognormal(mean=1, scv=1)), 100_000),
    "lognormal, scv 4, at 0.5": (single(0.5, fp.Lognormal(mean=1, scv=4)), 300_000),
    "lognormal, scv 25, at 0.5": (single(0.5, fp.Lognormal(mean=1, scv=25)), 300_000),
    "rework at 0.8": (fp.example("rework").with_load(0.8), 200_000),
}


def plain_run(net, customers, seed):
    """For each metric at the first queue, its limits; and whether the run warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        row = fp.simulate(net, customers, seed).summary().iloc[0]
    return [(row[f"{name}_low"], row[f"{name}_high"], bool(caught)) for name in METRICS]


def precise_runs(net, _, seed):
    """The same from a run for each metric, since each ends by its own error."""
    found = []
    for metric in METRICS.values():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            options = {"method": "simulate", "rtol": RTOL, "customers": MOST_CUSTOMERS, "seed": seed, "workers": 1}
            result = fp.sweep(net, {"load": [net.load]}, metrics=[metric], queues=[0], **options)
        value, error = result[metric].item(), result[f"{metric}_error"].item()
        found.append((value - error, value + error, bool(caught)))
    return found


def main(seeds=300, *names):
    short = 0
    print(f"Covered, and in brackets warned, of {seeds} seeds: {', '.join(METRICS)}")
    for name in names or CASES:
        net, customers = CASES[name]
        exact = net.summary().iloc[0][list(METRICS)].to_numpy(float)
        for title, run in (f"{customers:,} waits", plain_run), (f"rtol={RTOL}", precise_runs):
            low, high, warned = np.array([run(net, customers, seed) for seed in range(int(seeds))], float).T
            covered = (low <= exact[:, None]) & (exact[:, None] <= high)
            short += int(((covered | (warned > 0)).mean(axis=1) < LEAST).sum())
            cells = (f"{a:6.1%} ({b:4.0%})" for a, b in zip(covered.mean(axis=1), warned.mean(axis=1), strict=True))
            print(f"{name:26} {title:16}", *cells, flush=True)
    return short


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
