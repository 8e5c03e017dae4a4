"""The errors of the traffic limits where no test can afford to measure them: python -m benchmarks.limits [STUDY ...]

heavy          the heavy-traffic limit with renewal arrivals, against simulation at load 0.99
approximation  the approximation with regular, Poisson and bursty arrivals, against simulation or the exact laws
merging        the heavy-traffic time in the system under random routing, against the same law at a far smaller tol
"""

import sys
import time
from itertools import product

import numpy as np

import fastpoll as fp

NETWORKS = ["tandem", "rework", "job_shop", "polling_table"]
GAPS = {"regular": 0.25, "Poisson": 1.0, "bursty": 4.0}  # the scv of gamma times between arrivals
LOADS = [0.3, 0.7, 0.9]
LAWS = ["waiting_time", "time_in_system"]
METRICS = {"mean": lambda law: law.mean(), "ppf(0.95)": lambda law: law.ppf(0.95)}
RTOL, MOST_CUSTOMERS = 0.01, 10**9  # of the simulations


def with_gaps(name, scv, load):
    """A bundled network in which every stream has gaps of that scv."""
    net = fp.example(name).with_load(load)
    streams = [queue.name for queue in net.queues if queue.arrival_rate]
    streams += [f"classes.{kind.name}" for kind in net.classes]
    return net if scv == 1 else net.replace({f"{stream}.interarrival.scv": scv for stream in streams})


def figures(source, metrics):
    """Each metric of the wait anywhere, and then of everyone's time in the system."""
    return np.array([METRICS[metric](getattr(source, law)("*")) for law, metric in product(LAWS, metrics)])


def simulated(net, metrics):
    names = [f"{law}.{metric}" for law, metric in product(LAWS, metrics)]
    options = {"method": "simulate", "rtol": RTOL, "customers": MOST_CUSTOMERS, "progress": False}
    found = fp.sweep(net, {"load": [net.load]}, metrics=names, queues=["*"], **options)
    return np.array([found[name].item() for name in names])


def percents(errors):
    return " ".join(f"{error:+7.1%}" for error in errors)


def heavy(load=0.99):
    print(
        f"Errors of the mean wait and time in the system at load {load}: of the limit, and of that for Poisson arrivals"
    )
    for name, arrivals in product(NETWORKS, ["regular", "bursty"]):
        net, poisson = (with_gaps(name, scv, load) for scv in (GAPS[arrivals], 1))
        truth = simulated(net, ["mean"])
        errors = [figures(each.heavy_traffic(), ["mean"]) / (1 - load) / truth - 1 for each in (net, poisson)]
        print(f"{name:14} {arrivals:8}", *map(percents, errors), sep="   ", flush=True)


def approximation():
    print("Errors of the wait's mean and p95, and of those of the time in the system")
    for (arrivals, scv), load in product(GAPS.items(), LOADS):
        errors = []
        for name in NETWORKS:
            net = with_gaps(name, scv, load)
            truth = figures(net, METRICS) if scv == 1 else simulated(net, METRICS)
            errors.append(figures(net.approximation(), METRICS) / truth - 1)
            print(f"{arrivals:8} {load} {name:14}", percents(errors[-1]))
        worst = [max(column, key=abs) for column in zip(*errors, strict=True)]
        print(f"{arrivals:8} {load} {'the worst':14}", percents(worst), flush=True)


def timed_lead_time(count, seed):
    """The limit of a network in which all queues route to each other, its law, its p99, and the seconds taken."""
    rng = np.random.default_rng(seed)
    times = {"service": fp.Exponential(mean=1), "switchover": 10 ** rng.uniform(-1, 2)}
    routing = rng.random((count, count)) ** 3
    routing *= rng.uniform(0.3, 0.9) / routing.sum(axis=1, keepdims=True)
    disciplines = rng.choice(["gated", "exhaustive"], count).tolist()
    queues = [fp.Queue(arrival_rate=rng.random(), discipline=each, **times) for each in disciplines]
    limit, began = fp.Network(queues, routing).heavy_traffic(), time.process_time()
    law = limit.time_in_system()
    return limit, law, law.ppf([0.5, 0.9, 0.99])[-1], time.process_time() - began


def merging(seeds=40):
    print("Queues, shape, the largest error of the CDF, its estimate, and seconds for three percentiles")
    worst = 0.0
    for seed in range(seeds):
        count = 2 + seed % 7
        limit, law, highest, seconds = timed_lead_time(count, seed)
        t = np.linspace(0, 1.5 * highest, 40)
        values, estimates = law.cdf(t, return_error=True)
        error = abs(values - law.cdf(t, tol=estimates.max() / 5)).max()
        worst = max(worst, error)
        print(f"{count} {limit.shape:7.1f} {error:.0e} {estimates.max():.0e} {seconds:5.2f}", flush=True)
    print(f"The largest error is {worst:.1e}")
    for count in (20, 100):
        print(f"{count} queues take {timed_lead_time(count, 2)[-1]:.1f} s")


STUDIES = {study.__name__: study for study in (heavy, approximation, merging)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or STUDIES:
        STUDIES[chosen]()
