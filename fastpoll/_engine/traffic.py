"""The throughput of each queue, and the load."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine import packing
from fastpoll._engine.translation.machine import Machine
from fastpoll._errors import ModelError
from fastpoll._interrupts import call_interruptibly, watch_for
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import read_only
from fastpoll_kernels.network.balance import find_balance
from fastpoll_kernels.network.load import find_load
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import Status

_SMALL = 200  # rooms or steps, with which the set-up takes milliseconds at most


class Traffic(NamedTuple):
    """A network's mean flows. `served[c, q]` is the throughput of class c at queue q; its last row is for no class.

    In an overloaded network they are those that the usual arrival rates would give.
    """

    throughputs: NDArray[np.float64]
    loads: NDArray[np.float64]
    load: float
    cycle: float
    served: NDArray[np.float64]


def _run(kernel: Any, solution: Solution) -> int:
    """So that Ctrl-C stops it, and with the memory that it asks for."""
    watch = watch_for(max(solution.net.rooms, solution.net.steps) > _SMALL)
    packing.install(watch, solution)
    return packing.with_memory(lambda: call_interruptibly(watch, kernel, solution), solution)


def loaded(machine: Machine) -> Solution:
    """A new solution with its load filled in."""
    shared = packing.shared_net(machine)  # but the balance writes its stand-in for no switch-over time into the times
    solution = packing.new_solution(shared.copy(times=packing.own_times(shared)))
    if _run(find_load, solution) != Status.OK:
        raise ModelError("routing: some customers can never leave. Make a routing row on their way sum to less than 1.")
    if not (solution.balance.flow <= limits.LARGEST**2).all():
        raise ModelError("routing: some customers almost never leave. Raise their probability of leaving.")
    return solution


def balance(solution: Solution) -> bool:
    """Fill in the first moments. Returns whether the network is stable."""
    return _run(find_balance, solution) == Status.OK


def measure(machine: Machine, classes: int) -> Traffic:
    solution, lines = loaded(machine), machine.lines
    net, load = solution.net, solution.balance.load
    means = net.times.mean[: net.lines].copy()
    cycle = float(net.times.mean[net.lines :][: net.switchovers] @ net.uses) / (1 - load) if load < 1 else math.inf
    if (machine.forced or machine.exceptions) and balance(solution):
        cycle = 0.0 if solution.balance.instant else solution.balance.cycle
    flow, served = solution.balance.flow, np.zeros((classes + 1, machine.queues))
    np.add.at(served, (np.maximum(lines.customer_class, -1), lines.queue), flow)
    loads = np.bincount(lines.queue, flow * means).astype(np.float64)
    return Traffic(read_only(served.sum(axis=0)), read_only(loads), load, cycle / machine.period, read_only(served))
