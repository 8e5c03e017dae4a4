"""Calls that take long, for the test and the benchmark of Ctrl-C."""

import numpy as np

import fastpoll as fp

# A size n that is quick, one that takes long, the number of threads, and the call.
CALLS = [
    (3, 5000, 2, "ring(n).mean_waiting_times()"),
    (3, 6000, 2, "long_route(n).mean_waiting_times()"),
    (3, 500, 1, "ring(n).summary()"),
    (3, 500, 2, "ring(n).summary()"),
    (3, 600, 2, "ring(n).sensitivity('mean')"),
    (2, 100, 2, "ring(n).sensitivity('ppf(0.95)')"),
    (2, 100_000, 1, "ring(20).evaluator(['load'], 'ppf(0.9)', queues=[0])(np.full((n, 1), 0.8))"),
    (2, 100_000, 2, "ring(20).evaluator(['load'], 'ppf(0.9)', queues=[0])(np.full((n, 1), 0.8))"),
    (2, 500, 2, "ring(n).evaluator(['load'], 'ppf(0.9)')([0.8])"),
    (2, 500, 2, "ring(n).evaluator(['load'], 'ppf(0.9)')(np.full((10, 1), 0.8))"),
    (1, 45, 2, "dense(n).time_in_system().ppf(0.95)"),
    (1, 45, 2, "dense(n).time_in_system().moment(8)"),
    (1, 45, 2, "dense(n).evaluator(['load'], 'time_in_system.sf(100)', queues='*')([0.8])"),
    (5, 10**6, 2, "ring(100).transient({0: 50}).elapsed_time(n).ppf(0.5)"),
]


def ring(n, load=0.9):
    times = {"service": fp.Exponential(mean=1), "switchover": fp.Exponential(mean=0.5), "discipline": "gated"}
    routing = {k: {(k + 1) % n: 0.3, (7 * k + 3) % n: 0.3} for k in range(n)}
    return fp.Network([fp.Queue(arrival_rate=1, **times) for _ in range(n)], routing).with_load(load)


def dense(n):
    return fp.Network(ring(n).queues, np.full((n, n), 0.6 / n)).with_load(0.8)


def long_route(n):
    station = fp.Queue("a", service=fp.Exponential(mean=1), switchover=1, discipline="exhaustive")
    return fp.Network([station], classes=[fp.CustomerClass("gear", arrival_rate=0.5 / n, route=["a"] * n)])
