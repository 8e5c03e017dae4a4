"""The table of cases.

A case prepares its input and returns the call to be timed. That call starts from a new network, so set-up counts and
no result is reused. Only an evaluator is built beforehand, as it is in an optimization loop.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import fastpoll as fp

from .models import (
    DISCIPLINES,
    FEATURES,
    MODELS,
    SHAPES,
    at_load,
    fixed_route,
    flow_line,
    limited,
    measured,
    polling,
    production_line,
    reshaped,
    routed,
    shop,
    sparse,
    with_a_batch,
    with_feature,
)

POINTS = 65_536  # in a large call of `lst`
MEAN_SCENARIOS = 200_000
QUANTILE_SCENARIOS = 10_000
FEATURE_POINTS = 8192
JOB_SCENARIOS = {"std": 5000, "ppf(0.99)": 500}
LINES = ("bracket", "press")
CUSTOMERS = 4_000_000
LEAD_TIME = "time_in_system.ppf(0.95)"
LINE_SCENARIOS, TABLES, ORDER_SCENARIOS = 40, 1000, 5000
RTOLS = (None, 1e-3, 1e-2)


def nodes(spec, count):
    """The points that Euler inversion asks for, at times from 0.5 to 10 mean cycles."""
    net = fp.Network.from_dict(spec)
    cycle = net.cycle_time(0).mean()
    t = cycle * np.geomspace(0.5, 10, count // 32)
    return ((11.5 + 1j * np.pi * np.arange(32)) / t[:, None]).ravel()


def _on_new_network(spec, job):
    """Parsing is left out: in a small job it would hide the computation."""
    net = fp.Network.from_dict(spec)
    parts = {key: getattr(net, key) for key in ("queues", "routing", "visits", "classes") if key in spec}
    return lambda: job(fp.Network(**parts))


def lst(spec, points=POINTS):
    omega = nodes(spec, points)
    return lambda: fp.Network.from_dict(spec).waiting_time(0).lst(omega)


def means(spec):
    return _on_new_network(spec, lambda net: net.mean_waiting_times())


def wait(spec, method, argument):
    return _on_new_network(spec, lambda net: getattr(net.waiting_time(0), method)(argument))


def cdf(spec, count):
    """At even steps up to five times the mean wait."""
    mean = fp.Network.from_dict(spec).waiting_time(0).mean()
    return wait(spec, "cdf", np.linspace(0, 5 * mean, count + 1)[1:])


def summary(spec):
    return _on_new_network(spec, lambda net: net.summary())


def sensitivities(spec):
    return _on_new_network(spec, lambda net: net.sensitivity("ppf(0.95)"))


def lead_time(spec):
    return _on_new_network(spec, lambda net: net.time_in_system().ppf(0.95))


def lengths(spec):
    return _on_new_network(spec, lambda net: net.queue_length(0).pmf(np.arange(30)))


def limit(spec):
    return _on_new_network(spec, lambda net: net.heavy_traffic().waiting_time(0).ppf(0.99))


def simulation(spec):
    return _on_new_network(spec, lambda net: fp.simulate(net, CUSTOMERS, seed=1))


def precise(spec, metric, rtol):
    options = {"metrics": [metric], "queues": ["*"], "method": "simulate", "rtol": rtol, "progress": False}
    return _on_new_network(spec, lambda net: fp.sweep(net, {"load": [net.load]}, **options))


def sweep(spec, scenarios, metric, **options):
    grid = {"load": np.linspace(0.1, 0.95, scenarios)}
    return _on_new_network(spec, lambda net: fp.sweep(net, grid, metrics=[metric], progress=False, **options))


def line_sweep(spec, metric, rtol):
    """Of the lead time or of all waits, at loads from 0.3 to 0.95."""
    grid, queues = {"load": np.linspace(0.3, 0.95, LINE_SCENARIOS)}, ["*"] if metric == LEAD_TIME else None
    return _on_new_network(
        spec, lambda net: fp.sweep(net, grid, metrics=[metric], queues=queues, rtol=rtol, progress=False)
    )


def table_sweep(spec):
    """Random tables, with up to three second visits."""
    rng, names = np.random.default_rng(0), [queue["name"] for queue in spec["queues"]]
    tables = [" ".join(rng.permutation([*names, *rng.choice(names, k % 4)])) for k in range(TABLES)]
    return _on_new_network(spec, lambda net: fp.sweep(net, points={"visits": tables}, progress=False))


def objective(spec, metric, rtol, call):
    """One call of an evaluator's method, with every mean service and switch-over time as a parameter."""
    net = fp.Network.from_dict(spec)
    paths = [f"{name}.{time}.mean" for name in net.names for time in ("service", "switchover")]
    x = np.array([time.mean for queue in net.queues for time in (queue.service, queue.switchover)])
    method = getattr(net.evaluator(paths, [metric], queues=["*"] if metric == LEAD_TIME else None, rtol=rtol), call)
    return lambda: method(x)


def stored_sweep(spec):
    """Ten million scenarios."""
    grid = {"load": np.linspace(0.1, 0.95, 10_000), "q0.service.mean": np.linspace(0.5, 1.5, 1000)}

    def job(net):
        with tempfile.TemporaryDirectory() as folder:
            fp.sweep(net, grid, store=Path(folder, "run.zarr"), progress=False)

    return _on_new_network(spec, job)


def evaluation(spec, metric, jacobian=False):
    """One call, with every mean service time as a parameter."""
    net = fp.Network.from_dict(spec)
    f = net.evaluator([f"{name}.service.mean" for name in net.names], [metric])
    x = np.array([queue.service.mean for queue in net.queues])
    return (lambda: f.jacobian(x)) if jacobian else (lambda: f(x))


def on_two_threads(call):
    def threaded():
        fp.set_workers(2)
        try:
            return call()
        finally:
            fp.set_workers(1)

    return threaded


def command(*arguments):
    """A new process, with its default threads."""
    return lambda: subprocess.run([sys.executable, "-P", *arguments], check=True, capture_output=True)


def analysis(spec, *options):
    def call():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.json")
            path.write_text(json.dumps(spec), encoding="utf-8")
            return command("-m", "fastpoll", "analyze", path, *options)()

    return call


REWORK, TEN = MODELS["rework 0.7"], MODELS["ten queues 0.7"]
LOADED = [(name, load) for name in ("rework", "ten queues") for load in (0.7, 0.999999)]

LOADED_FEATURES = ("a table", "global gates", "batches", "rates by position", "a class", "permanent customers")

REAL_LINES = {
    "rework": lambda: REWORK,
    "katayama": lambda: fp.example("katayama").to_dict(),
    **{name: lambda name=name: production_line(name) for name in LINES},
    "20 smooth stations": lambda: flow_line(20),
}
LINE_METRICS = {"lead time": LEAD_TIME, "waits": "ppf(0.99)"}
# The network, the metric and rtol.
OBJECTIVES = {
    "means, 50 queues with a batch": (lambda: with_a_batch(routed(50, dense=False)), "mean", None),
    "std, 20 queues": (lambda: routed(20, dense=False), "std", None),
    "p99, 20 queues": (lambda: routed(20, dense=False), "ppf(0.99)", None),
    "p99 to 1e-4, 20 queues": (lambda: routed(20, dense=False), "ppf(0.99)", 1e-4),
    "p99 to 1e-4, 50 queues": (lambda: routed(50, dense=False), "ppf(0.99)", 1e-4),
    "p99 to 1e-2, press": (REAL_LINES["press"], "ppf(0.99)", 1e-2),
    "lead time to 1e-3, press": (REAL_LINES["press"], LEAD_TIME, 1e-3),
    "lead time to 1e-3, bracket": (REAL_LINES["bracket"], LEAD_TIME, 1e-3),
    "lead time to 1e-3, 20 stations": (lambda: flow_line(20), LEAD_TIME, 1e-3),
}

SUITES = {
    "transforms": {
        **{f"lst, {name}": lambda name=name: lst(MODELS[name]) for name in MODELS},
        **{f"lst, {shape}": lambda shape=shape: lst(reshaped(shape)) for shape in SHAPES},
    },
    "moments": {
        "moment 2, ten queues": lambda: wait(TEN, "moment", 2),
        "moment 10, ten queues": lambda: wait(TEN, "moment", 10),
    },
    "inversion": {
        "cdf, example 1": lambda: cdf(MODELS["example 1 0.7"], 200),
        "p99, rework": lambda: wait(REWORK, "ppf", 0.99),
        "far tail, ten queues": lambda: wait(TEN, "isf", 1e-12),
        "queue length, rework": lambda: lengths(REWORK),
    },
    "heavy traffic": {
        **{f"cdf, {name} {load}": lambda name=name, load=load: cdf(at_load(name, load), 200) for name, load in LOADED},
        **{f"means, {name} {load}": lambda name=name, load=load: means(at_load(name, load)) for name, load in LOADED},
        "limit, ten queues": lambda: limit(TEN),
    },
    "growth": {
        **{f"cdf, N = {n}": lambda n=n: cdf(sparse(n), 50) for n in (10, 100, 1000)},
        **{f"means, N = {n}": lambda n=n: means(sparse(n)) for n in (10, 100, 1000)},
    },
    "sweeps": {
        **{f"sweep of means, {d}": lambda d=d: sweep(polling(3, d), MEAN_SCENARIOS, "mean") for d in DISCIPLINES},
        "sweep of p99": lambda: sweep(TEN, QUANTILE_SCENARIOS, "ppf(0.99)", queues=[0]),
        "long sweep, one thread": lambda: sweep(polling(3, "gated"), 10**6, "mean"),
        "long sweep, two threads": lambda: sweep(polling(3, "gated"), 10**6, "mean", workers=2),
    },
    "jobs": {
        **{
            f"sweep of {metric}, {name}": lambda spec=spec, metric=metric: sweep(spec, JOB_SCENARIOS[metric], metric)
            for name, spec in {"three queues": polling(3, "gated"), "ten queues": TEN, "rework": REWORK}.items()
            for metric in JOB_SCENARIOS
        },
        **{f"summary, {name}": lambda name=name: summary(production_line(name)) for name in LINES},
        **{f"sensitivities, {name}": lambda name=name: sensitivities(production_line(name)) for name in LINES},
        "summary, 100 queues with three routes each": lambda: summary(routed(100, dense=False)),
        "summary, 30 densely routed queues": lambda: summary(routed(30, dense=True)),
        "summary, 30 densely routed queues, two threads": lambda: on_two_threads(summary(routed(30, dense=True))),
    },
    "real lines": {
        f"{what}, {name}, rtol {rtol}": lambda spec=spec, metric=metric, rtol=rtol: line_sweep(spec(), metric, rtol)
        for what, metric in LINE_METRICS.items()
        for name, spec in REAL_LINES.items()
        for rtol in RTOLS
    },
    "other models": {
        "means, job shop": lambda: means(shop()),
        "sweep of means, milk run": lambda: sweep(fp.example("milk_run").to_dict(), ORDER_SCENARIOS, "mean"),
        "sweep of mean times by entrance, rework": lambda: sweep(REWORK, ORDER_SCENARIOS, "time_in_system.mean"),
        "sweep of tables, eight queues": lambda: table_sweep(routed(8, dense=False)),
        "lead time, 100 queues without routes": lambda: lead_time(polling(100, "gated")),
    },
    "gradients": {
        f"{label}, {name}": lambda case=case, call=call: objective(case[0](), *case[1:], call)
        for name, case in OBJECTIVES.items()
        for label, call in {"value": "__call__", "gradient": "gradient"}.items()
    },
    "features": {
        **{f"lst, with {name}": lambda name=name: lst(with_feature(name), FEATURE_POINTS) for name in FEATURES},
        **{
            f"cdf, with {name}, {load}": lambda name=name, load=load: cdf(with_feature(name, load), 200)
            for name in LOADED_FEATURES
            for load in (0.7, 0.999999)
        },
    },
    "journeys": {
        "p95 of a wait, fixed route": lambda: wait(fixed_route(), "ppf", 0.95),
        "p95 of the time in the system, fixed route": lambda: lead_time(fixed_route()),
        "p95 of the time in the system, rework": lambda: lead_time(REWORK),
        "transient, rework": lambda: _on_new_network(
            REWORK, lambda net: net.transient({0: 20}).elapsed_time(10).ppf(0.95)
        ),
    },
    "evaluator": {
        **{
            f"evaluator, {d}, N = {n}": lambda n=n, d=d: evaluation(polling(n, d), "mean")
            for n in (10, 30)
            for d in DISCIPLINES
        },
        "evaluator, p99": lambda: evaluation(REWORK, "ppf(0.99)"),
        "jacobian, means": lambda: evaluation(TEN, "mean", jacobian=True),
        "jacobian, p99": lambda: evaluation(REWORK, "ppf(0.99)", jacobian=True),
    },
    "simulator": {
        "simulate, rework": lambda: simulation(REWORK),
        "simulate, limited": lambda: simulation(limited()),
        "simulate, tugger": lambda: simulation(fp.example("tugger").to_dict()),
        "simulated mean, limited": lambda: precise(limited(), "mean", 0.005),
        "simulated p99, limited": lambda: precise(limited(), "ppf(0.99)", 0.02),
    },
    "start-up": {
        "import": lambda: command("-c", "import fastpoll"),
        "analyze rework": lambda: command("-m", "fastpoll", "analyze", "rework"),
        "analyze 10,000 samples": lambda: analysis(measured(10_000)),
        **{
            f"analyze {name}, time in system": lambda name=name: analysis(production_line(name), "--time-in-system")
            for name in LINES
        },
    },
    "memory": {
        "all means and a cdf, N = 1000": lambda: _both(means(sparse(1000)), cdf(sparse(1000), 50)),
        "ten million scenarios into a store": lambda: stored_sweep(polling(3, "gated")),
    },
}
CASES = {name: case for suite in SUITES.values() for name, case in suite.items()}


def _both(first, second):
    return lambda: (first(), second())


def prepare(name):
    """A case's call, on one thread unless its name says otherwise. The first call may compile."""
    fp.set_workers(1)
    return CASES[name]()


def compile_for_memory():
    """Fill the disk cache for the memory cases, by small jobs that use the same kernels."""
    for name in ("means, N = 100", "cdf, N = 100", "sweep of means, gated"):
        prepare(name)()
