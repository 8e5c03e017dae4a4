"""`compile`: fills the cache, by one small call for each kind of computation."""

import sys
from collections.abc import Callable
from itertools import product
from time import perf_counter

from fastpoll._cli.commands.ahead import KINDS, beside, small_network
from fastpoll._cli.output.streams import printable
from fastpoll._errors import ModelError
from fastpoll._laws.base import Law
from fastpoll._network import Network
from fastpoll._simulation.run import simulate
from fastpoll._sweep.api import sweep
from fastpoll._threads import workers
from fastpoll_kernels.compiling import cache

# One for each kernel that a scenario may call. The first two alone use a shorter closure than all four do.
_METRICS = ["mean", "std", "moment(3)", "ppf(0.9)"]
_SETS = (_METRICS[:2], _METRICS)
_MANY_PATHS = ["load", "*.arrival_rate", "*.service.mean", "*.switchover.mean", "routing.0.0"]  # for reverse mode

# Each call is made on each kind of network. Together they must reach every compiled form of every kernel.
CALLS: list[tuple[str, Callable[[Network], object]]] = [
    ("loads", lambda net: net.load),
    ("transforms", lambda net: net.waiting_time(0, "internal").lst(1.0)),
    ("moments", lambda net: net.waiting_time(0).moment([2, 3])),
    ("probabilities and percentiles", lambda net: net.waiting_time(0).ppf(0.9)),
    ("joint queue lengths", lambda net: net.joint_pgf([0.5] * len(net))),
    ("means", lambda net: (net.mean_waiting_times(), net.mean_time_in_system())),
    ("covariances", lambda net: net.queue_length_covariance(0)),
    ("times in the system", lambda net: _figures(net.time_in_system(path=[0, 0]))),
    ("transients", lambda net: _figures(net.transient().elapsed_time(2))),
    ("sweeps", lambda net: [sweep(net, {"load": [0.5]}, metrics=metrics, progress=False) for metrics in _SETS]),
    ("mean times by entrance", lambda net: net.evaluator(["load"], ["time_in_system.mean"])([0.5])),
    ("Jacobians in few parameters", lambda net: _jacobians(net, ["load"])),
    ("Jacobians in many parameters", lambda net: _jacobians(net, _MANY_PATHS)),
    ("derivatives of means", lambda net: net.evaluator(["load"]).gradient([0.5])),
    ("the simulator", lambda net: simulate(net.with_load(0.3), customers=10**5, seed=1)),
    ("simulated sweeps", lambda net: net.evaluator(["load"], method="simulate", rtol=0.1)([0.3])),
]


def _jacobians(net: Network, paths: list[str]) -> None:
    for law, metrics in product(["waiting_time", "time_in_system"], _SETS):
        net.evaluator(paths, [f"{law}.{metric}" for metric in metrics], rtol=0.01).jacobian([0.5] * len(paths))


def _figures(law: Law) -> object:
    return law.moment([2, 3]), law.ppf(0.9)


def _warm(kind: str, reports_all: bool = True) -> None:
    """To keep a kernel nowhere is an error, so that an image's build fails."""
    width = max(len(description) for description, _ in CALLS)
    for description, call in CALLS:
        began, before = perf_counter(), len(cache.uses)
        call(small_network(kind))
        uses = cache.uses[before:]
        if any(use.folder is None for use in uses):
            raise ModelError(f"compile: the kernels for {description} could not be kept. {cache.REMEDY}")
        compiled = any(use.compiled for use in uses)
        if compiled or reports_all:
            outcome = f"compiled in {perf_counter() - began:.1f} s" if compiled else "in the cache"
            print(f"{description:{width}}  {kind} networks: {outcome}", flush=True)


def _warm_side_by_side() -> None:
    """A second process takes the general forms. Whatever it leaves is done here."""
    with beside(__name__) as other:
        _warm("plain")
        failed = other.wait() != 0
    _warm("general", reports_all=failed)


def warm_cache() -> None:
    """Say what is compiled, and where it is kept."""
    first = len(cache.uses)
    if workers() > 1:
        _warm_side_by_side()
    else:
        for kind in KINDS:
            _warm(kind)
    for folder in dict.fromkeys(use.folder for use in cache.uses[first:]):
        print(f"The cache is in {printable(str(folder), sys.stdout)}")


if __name__ == "__main__":
    _warm("general")
