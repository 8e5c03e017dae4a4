"""fastpoll beside its peers and its targets, as ratios from one run: `python -m benchmarks.compare [SECTION ...]`.

Run it on a quiet machine. The exit status is 1 if a target is missed.
"""

import argparse
import functools
import importlib.util
import os
import platform
import subprocess
import sys
import tempfile
import timeit
from typing import NamedTuple

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

import fastpoll as fp

from . import line, peak
from .baseline import Baseline
from .cases import (
    CUSTOMERS,
    FEATURE_POINTS,
    JOB_SCENARIOS,
    LINE_SCENARIOS,
    LINES,
    LOADED_FEATURES,
    MEAN_SCENARIOS,
    OBJECTIVES,
    ORDER_SCENARIOS,
    POINTS,
    QUANTILE_SCENARIOS,
    SUITES,
    TABLES,
    compile_for_memory,
    nodes,
    prepare,
)
from .measure import peak_bytes, processor, seconds
from .models import DISCIPLINES, FEATURES, MODELS, SHAPES, polling

# With AVX-512. Narrower vectors aim at half of each.
BASELINE_TARGETS = {"rework 0.7": 200, "ten queues 0.7": 500, "example 1 0.7": 400, "rework 0.99": 2000}
PRECISION_TARGETS = {"mean": 8, "p99": 2.5}
BATCHES = 40  # of a simulation, whose scatter gives its interval
LONG_SECONDS = 5  # a run of the baseline that is not worth repeating
HINT = 'skipped: run pip install -e ".[bench]" to get {}'


class Row(NamedTuple):
    label: str
    value: float
    detail: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def missed(self):
        too_low = self.least is not None and self.value < self.least
        return too_low or (self.most is not None and self.value > self.most)

    def __str__(self):
        target = f">= {self.least:,g}" if self.least else f"<= {self.most:,g}" if self.most else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        verdict = "MISSED" if self.missed else "ok" if target else ""
        return f"{self.label:<44}{value:>9}  {target:<10}{verdict:<8}{self.detail}".rstrip()


def duration(time):
    unit, size = next((pair for pair in (("s", 1), ("ms", 1e-3), ("us", 1e-6)) if time >= pair[1]), ("ns", 1e-9))
    return f"{time / size:.3g} {unit}"


def ratio(label, numerator, denominator, **target):
    return Row(label, numerator / denominator, f"{duration(numerator)} / {duration(denominator)}", **target)


@functools.cache
def cost(name):
    return seconds(prepare(name))


def point_cost(model):
    return cost(f"lst, {model}") / POINTS


def has_avx512():
    """Whether the kernels use it, which NUMBA_CPU_FEATURES may prevent."""
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (get_host_cpu_features().flatten() if features is None else features)


def baseline():
    """Times faster than the NumPy baseline, for a point of the wait's transform"""
    for name, target in BASELINE_TARGETS.items():
        omega = nodes(MODELS[name], 2048)
        theirs = functools.partial(Baseline(MODELS[name]).waiting_time_lst, 0, omega)
        start = timeit.default_timer()
        expected, time = theirs(), timeit.default_timer() - start
        if time < LONG_SECONDS:
            time = min(time, timeit.timeit(theirs, number=1))
        ours = fp.Network.from_dict(MODELS[name]).waiting_time(0).lst(omega)
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-8)
        yield ratio(name, time / len(omega), point_cost(name), least=target if has_avx512() else target / 2)


def simulator():
    """The simulator, on rework 0.7"""
    time, run = cost("simulate, rework"), prepare("simulate, rework")().summary().iloc[0]
    half_width = (run.p99_high - run.p99_low) / (2 * run.p99)
    np.testing.assert_allclose(run.p99, prepare("p99, rework")(), rtol=3 * half_width)
    yield Row("million services a second", CUSTOMERS / time / 1e6, "not counting the warm-up's", least=5)
    # The 95% interval narrows with the square root of the run's length.
    yield ratio("time for a p99 within 1%, over ppf(0.99)", time * (half_width / 0.01) ** 2, cost("p99, rework"))


def precision():
    """Times faster than fp.simulate, to an equal error, on four limited queues at load 0.8"""
    batches = np.array_split(prepare("simulate, limited")().waiting_times("*"), BATCHES)
    for name, metric, measure in ("mean", "mean", np.mean), ("p99", "ppf(0.99)", lambda x: np.quantile(x, 0.99)):
        estimates, case = [measure(batch) for batch in batches], f"simulated {name}, limited"
        half_width, result = 2 * np.std(estimates, ddof=1) / np.sqrt(BATCHES), prepare(case)()
        np.testing.assert_allclose(result[metric].item(), np.mean(estimates), atol=3 * half_width)
        plain = cost("simulate, limited") * (half_width / result[f"{metric}_error"].item()) ** 2
        yield ratio(name, plain, cost(case), least=PRECISION_TARGETS[name])


def against_line():
    """Times faster than LINE, for all mean waits of a polling model"""
    if not line.is_installed():
        yield HINT.format("LINE")
        return
    theirs = {}
    for n in (3, 10, 30):
        for discipline in DISCIPLINES:
            spec = polling(n, discipline)
            call = line.mean_waits(spec)
            np.testing.assert_allclose(fp.Network.from_dict(spec).mean_waiting_times(), np.ravel(call()), rtol=1e-8)
            theirs[n, discipline] = time = seconds(call)
            if n == 3:
                ours = cost(f"sweep of means, {discipline}") / MEAN_SCENARIOS
                yield ratio(f"a scenario of a sweep, {discipline}, N = 3", time, ours, least=1000)
            else:
                name = f"evaluator, {discipline}, N = {n}"
                yield ratio(name, time, cost(name), least={10: 100, 30: 1000}[n])
    quicker = min(theirs[30, discipline] for discipline in DISCIPLINES)
    yield ratio("N = 1,000 with routes, against LINE at 30", quicker, cost("means, N = 1000"), least=1)


def inversion():
    """The cost of inversion, in points of a large lst call"""
    for model, most in (("ten queues 0.7", 10_000), ("rework 0.7", 30_000)):
        yield ratio(f"200-point CDF, {model}", cost(f"cdf, {model}"), point_cost(model), most=most)
    each = cost("sweep of p99") / QUANTILE_SCENARIOS
    yield ratio("ppf(0.99) in a sweep of loads, ten queues", each, point_cost("ten queues 0.7"), most=300)


def heavy_traffic():
    """The cost at load 0.999999 over that at 0.7, set-up included"""
    for job, label in (("cdf", "200-point CDF"), ("means", "all means")):
        for model in ("rework", "ten queues"):
            yield ratio(f"{label}, {model}", cost(f"{job}, {model} 0.999999"), cost(f"{job}, {model} 0.7"), most=2)


def growth():
    """The cost at N = 1,000 over that at N = 100, with three routes a queue at load 0.9"""
    yield ratio("50-point CDF of one queue", cost("cdf, N = 1000"), cost("cdf, N = 100"), most=15)


def corners():
    """The cost of a point with one distribution for every time, over that of rework 0.7"""
    for shape in SHAPES:
        yield ratio(shape, point_cost(shape), point_cost("rework 0.7"), most=8)


def features():
    """The cost of a point for each room, over that of rework; and of a CDF at load 0.999999 over that at 0.7"""
    plain = point_cost("rework 0.7") / len(MODELS["rework 0.7"]["queues"])
    each = {name: cost(f"lst, with {name}") / FEATURE_POINTS / rooms for name, (_, rooms) in FEATURES.items()}
    for name in LOADED_FEATURES:
        yield ratio(f"a point, with {name}", each[name], plain, most=4)
    for more, fewer, most in [
        ("a table of 500", "a table of 50", 12),
        ("large batches", "batches", 1.5),
        ("many permanent customers", "permanent customers", 1.5),
    ]:
        yield ratio(f"{more}, over {fewer}", each[more], each[fewer], most=most)
    for name in LOADED_FEATURES:
        yield ratio(f"heavy traffic, with {name}", *(cost(f"cdf, with {name}, {x}") for x in (0.999999, 0.7)), most=2)


def journeys():
    """The 95th percentile of the time in the system"""
    whole, one = (cost(f"p95 of {time}, fixed route") for time in ("the time in the system", "a wait"))
    yield ratio("five steps, over one wait", whole, one, most=20)
    net = fp.Network.from_dict(MODELS["rework 0.7"])
    times = fp.simulate(net, CUSTOMERS, seed=1).times_in_system()
    estimates = [np.quantile(batch, 0.95) for batch in np.array_split(times, BATCHES)]
    half_width = 1.96 * np.std(estimates, ddof=1) / np.sqrt(BATCHES) / np.mean(estimates)
    simulated = cost("simulate, rework") * (half_width / 0.001) ** 2
    yield ratio(
        "rework, times faster than simulating to 0.1%",
        simulated,
        cost("p95 of the time in the system, rework"),
        least=200,
    )


def jobs():
    """Whole jobs, in milliseconds; for a sweep, of each scenario"""
    for name in SUITES["jobs"]:
        scenarios = JOB_SCENARIOS.get(name.removeprefix("sweep of ").partition(",")[0], 1)
        if not name.endswith("two threads"):
            yield Row(name, 1000 * cost(name) / scenarios, most=5000 if name.startswith("sensitivities") else None)


def real_lines():
    """Milliseconds for a scenario of a sweep: the lead time's 95th percentile, or the 99th of all waits"""
    for name in SUITES["real lines"]:
        yield Row(name, 1000 * cost(name) / LINE_SCENARIOS)


def other_models():
    """Milliseconds; for a sweep, of each scenario"""
    for name in SUITES["other models"]:
        scenarios = TABLES if "tables" in name else ORDER_SCENARIOS if name.startswith("sweep") else 1
        yield Row(name, 1000 * cost(name) / scenarios)


def gradients():
    """A gradient in two paths for each queue, in evaluations at the same rtol"""
    for name in OBJECTIVES:
        yield ratio(name, cost(f"gradient, {name}"), cost(f"value, {name}"), most=25)


def derivatives():
    """Derivatives of all mean waits in all mean times, in evaluations; central differences take two for each path"""
    for n, points in (3, 1), (3, 1000), (10, 1), (100, 1):
        net = fp.Network.from_dict(polling(n, "gated"))
        paths = [f"{name}.{time}.mean" for name in net.names for time in ("service", "switchover")]
        means = [time.mean for queue in net.queues for time in (queue.service, queue.switchover)]
        for count in 1, len(paths):
            f, x = net.evaluator(paths[:count]), np.tile(means[:count], (points, 1))
            once, jacobian, gradient = (seconds(functools.partial(call, x)) for call in (f, f.jacobian, f.gradient))
            case = f"N = {n}, paths: {count}, points: {points}"
            yield ratio(f"Jacobian, {case}", jacobian, once, most=2 * count if count > 1 else None)
        yield ratio(f"gradient, {case}", gradient, once, most=6)


def other_derivatives():
    """A Jacobian in all mean service times, in evaluations for each path; central differences take two"""
    for model in "ten queues 0.7", "rework 0.7":
        net = fp.Network.from_dict(MODELS[model])
        paths, x = [f"{name}.service.mean" for name in net.names], [queue.service.mean for queue in net.queues]
        for metric in "std", "ppf(0.99)", "sf(10)":
            f = net.evaluator(paths, [metric])
            jacobian, values = seconds(functools.partial(f.jacobian, x)), seconds(functools.partial(f, [x] * len(x)))
            yield ratio(f"{metric}, {model}", jacobian, values, most=2)


def arithmetic():
    """The hot loop on ten queues 0.7, beside a loop of nothing but multiply-adds"""
    ours, most = peak.hot_loop_rate(), peak.peak_rate()
    yield Row("percent of the arithmetic peak", 100 * ours / most, f"{ours / 1e9:.3g} / {most / 1e9:.3g} GFLOP/s")


def threads():
    """Times faster on two threads than on one"""
    yield ratio("sweep of means", cost("long sweep, one thread"), cost("long sweep, two threads"), least=1.7)
    name = "summary, 30 densely routed queues"
    yield ratio(name, cost(name), cost(f"{name}, two threads"), least=1.7)


def memory():
    """Peak memory of a whole process, in MB"""
    compile_for_memory()
    for name in SUITES["memory"]:
        if "store" in name and not importlib.util.find_spec("zarr"):
            yield HINT.format("Zarr")
        else:
            yield Row(name, peak_bytes(name) / 1e6, most=1000)


def start_up():
    """Seconds for a whole process on every core, once the kernels are compiled"""
    yield Row("analyze rework", cost("analyze rework"), most=2)
    name = "analyze 10,000 samples"
    yield Row(name, timeit.timeit(prepare(name), number=1), most=10)
    for name in (f"analyze {cell}, time in system" for cell in LINES):
        yield Row(name, cost(name), most=5)


def first_run():
    """Seconds for the first run after installing"""
    for arguments, most in ("analyze rework", 45), ("analyze rework --time-in-system", 60), ("compile", None):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-P", "-m", "fastpoll", *arguments.split()]
            options = {"env": {**os.environ, "NUMBA_CACHE_DIR": cache}, "check": True, "capture_output": True}
            yield Row(
                arguments, timeit.timeit(functools.partial(subprocess.run, command, **options), number=1), most=most
            )


SECTIONS = {
    "baseline": baseline,
    "simulator": simulator,
    "precision": precision,
    "line": against_line,
    "inversion": inversion,
    "heavy-traffic": heavy_traffic,
    "growth": growth,
    "corners": corners,
    "features": features,
    "journeys": journeys,
    "jobs": jobs,
    "real-lines": real_lines,
    "other-models": other_models,
    "gradients": gradients,
    "derivatives": derivatives,
    "other-derivatives": other_derivatives,
    "arithmetic": arithmetic,
    "threads": threads,
    "memory": memory,
    "start-up": start_up,
    "first-run": first_run,
}


def describe_machine():
    target, vectors = numba.config.CPU_NAME or get_host_cpu_name(), "with" if has_avx512() else "without"
    print(f"{processor()}, {os.cpu_count()} cores; compiled for {target}, {vectors} AVX-512")
    print(f"fastpoll {fp.__version__}, Python {platform.python_version()}, ", end="")
    print(f"Numba {numba.__version__}, NumPy {np.__version__}; one thread unless stated")
    if core := os.environ.get("OPENBLAS_CORETYPE"):
        print(f"OPENBLAS_CORETYPE={core} is set, which may slow the peers")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    choices = ", ".join(SECTIONS)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{choices}; by default all but first-run")
    chosen = parser.parse_args().sections or [name for name in SECTIONS if name != "first-run"]
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. Choose from {choices}.")
    describe_machine()
    missed = 0
    for name in chosen:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        for row in SECTIONS[name]():
            print(f"  {row}", flush=True)
            missed += isinstance(row, Row) and row.missed
    print(f"\nTargets missed: {missed}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
