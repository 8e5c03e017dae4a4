"""`simulate`: checks the request, drives the compiled simulator and collects its waits."""

import operator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.system import System
from fastpoll._errors import ModelError, warn_inaccurate
from fastpoll._model.words import show
from fastpoll._simulation.result import SLICES, Simulation

MOST_CUSTOMERS = 10**8
_MOST_STAGES = 10_000  # the mean number of phases that one draw of a phase-type time may pass through
_STEPS = 1_000_000  # events between returns to Python, which can then see Ctrl-C
_RARE_ARRIVALS = 0.25  # with fewer arrivals in an empty cycle, skipping such cycles is quicker than running them


def simulate(net: System, customers: int = 10**6, seed: Any = None) -> Simulation:
    """Simulate a network event by event, as a check that shares no mathematics with the exact results.

    Args:
        net: The network.
        customers: The number of waits to record, over all queues: at most 10**8, which takes 2 GB. A customer who
            is served several times counts each time. A warm-up of a tenth as many comes first.
        seed: A whole number from 0 up, or a NumPy generator. The same seed gives the same result.

    Returns:
        An object with `summary()` and `waiting_times(q)`.

    Warns:
        AccuracyWarning: If the run is evidently too short for its confidence intervals.
    """
    if not isinstance(net, System):
        raise ModelError(f"net: {show(net)} is not a network. Build one with Network, or with Network.from_file.")
    count, bits = _checked_count(customers), _seed_bits(seed)
    net._require_stable()
    if not net._rates.any():
        raise ModelError("arrival_rate: every one is 0, so there is no one to simulate. Give some queue arrivals.")
    per_cycle = net.throughputs.sum() * sum(queue.switchover.mean for queue in net.queues) / (1 - net.load)
    if per_cycle > count:
        raise _shorter_than_a_cycle(count, per_cycle)

    waits, places = np.empty(count), np.empty(count, np.int32)
    simulator, warm_up = _Simulator(net, bits), count // 10
    simulator.record(waits[:warm_up], places[:warm_up])
    duration, busy = simulator.record(waits, places)
    if duration == 0:
        raise _shorter_than_a_cycle(count, per_cycle)
    result = Simulation(net, *_by_queue(waits, places, len(net)), duration, busy)
    if doubt := result._doubt():
        warn_inaccurate(doubt)
    return result


def _checked_count(customers: Any) -> int:
    try:
        count = int(customers) if isinstance(customers, float) and customers.is_integer() else operator.index(customers)
    except TypeError:
        count = 0
    if count < 1 or isinstance(customers, bool):
        raise ModelError(f"customers: {show(customers)} is not a whole number of 1 or more. Give one, such as 10**6.")
    if count > MOST_CUSTOMERS:
        raise ModelError(
            f"customers: {show(customers)} is more than the limit of {MOST_CUSTOMERS:,}, as every wait is kept in "
            "memory. Make several runs with different seeds."
        )
    return count


def _seed_bits(seed: Any) -> NDArray[np.uint64]:
    try:
        return np.random.default_rng(seed).integers(1, 2**64, size=4, dtype=np.uint64)
    except (TypeError, ValueError):
        raise ModelError(f"seed: {show(seed)} cannot seed a run. Give a whole number from 0 up, or None.") from None


def _shorter_than_a_cycle(count: int, per_cycle: float) -> ModelError:
    return ModelError(
        f"customers: {count:,} do not fill one cycle of the server, which has {per_cycle:,.3g} services on average. "
        f"Simulate a thousand cycles or more (the limit is {MOST_CUSTOMERS:,} customers), or use the exact results."
    )


class _Simulator:
    """The memory of one run, which starts with an empty network."""

    def __init__(self, net: System, bits: NDArray[np.uint64]) -> None:
        from fastpoll._simulation.tables import Tables
        from fastpoll_kernels.simulation.simulator import CUSTOMER, NONE, QUEUE, RUN

        tables, n, stages = Tables(), len(net), 1.0
        switchovers = np.array([queue.switchover.mean for queue in net.queues])
        rate = net._rates.sum()
        skips = rate * switchovers.sum() < _RARE_ARRIVALS

        self._queues = np.zeros(n, QUEUE)
        for queue, row, (first, last) in zip(net.queues, self._queues, pairwise(net._starts), strict=True):
            service, switchover = tables.time(queue.service), tables.time(queue.switchover)
            stages = max(stages, service.steps, switchover.steps)
            if stages > _MOST_STAGES:
                raise ModelError(
                    f"{queue.name}: a phase-type time passes through {stages:.3g} phases on average, and the simulator "
                    f"takes at most {_MOST_STAGES:,}. Merge the phases that it keeps moving between."
                )
            row["service"], row["exhaustive"] = service.table, queue.discipline == "exhaustive"
            row["switchover"] = switchover.table if queue.switchover.mean else NONE
            row["occupancy"] = tables.occupancy(queue.switchover) if skips else NONE
            row["routes"] = tables.choice_or_none(net._targets[first:last], net._shares[first:last])

        self._runs = np.zeros(1, RUN)
        run = self._runs[0]
        run["rate"], run["entrances"] = rate, tables.choice(np.arange(n), net._rates)
        run["skips"], run["switchovers"] = skips, tables.choice(np.arange(n), switchovers)
        run["gate"] = run["routed"] = run["unused"] = NONE
        self._customers = np.empty(0, CUSTOMER)
        self._stops = np.packbits(np.pad(switchovers > 0, (0, -n % 64)), bitorder="little").view("<u8")
        self._source, self._steps = tables.source(bits), int(_STEPS / stages)

    def record(self, waits: NDArray[np.float64], places: NDArray[np.int32]) -> tuple[float, NDArray[np.float64]]:
        """Run on until the arrays are full. Return the time that passed, and the service time at each queue."""
        from fastpoll_kernels.simulation.simulator import NONE, advance

        run = self._runs[0]
        run["served"], run["origin"], self._queues["busy"] = 0, -run["now"], 0.0
        while run["served"] < len(waits):
            if run["unused"] == NONE:
                old = len(self._customers)
                self._customers = np.concatenate([self._customers, np.zeros(old + 256, self._customers.dtype)])
                self._customers["next"][old:] = np.append(np.arange(old + 1, len(self._customers)), NONE)
                run["unused"] = old
            advance(self._runs, self._queues, self._customers, self._stops, self._source, waits, places, self._steps)
        return float(run["origin"] + run["now"]), self._queues["busy"].copy()


def _by_queue(
    waits: NDArray[np.float64], places: NDArray[np.int32], n: int
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The waits grouped by queue, and for each queue the positions at which the slices of the run begin and end."""
    from fastpoll_kernels.simulation.simulator import group

    slices = list(zip(np.array_split(waits, SLICES), np.array_split(places, SLICES), strict=True))
    totals = sum((np.bincount(where, minlength=n) for _, where in slices), np.zeros(n, np.int64))
    cursors, grouped, edges = totals.cumsum() - totals, np.empty_like(waits), np.empty((n, SLICES + 1), np.int64)
    edges[:, 0] = cursors
    for k, (values, where) in enumerate(slices, 1):
        group(values, where, cursors, grouped)
        edges[:, k] = cursors
    return grouped, edges
