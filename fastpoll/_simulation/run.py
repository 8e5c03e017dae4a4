"""`simulate`: checks the request, and starts the run."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.validation.words import show
from fastpoll._simulation.lines import Lines
from fastpoll._simulation.refusals import MOST_CUSTOMERS, require_runnable
from fastpoll._simulation.result import Simulation


def simulate(net: System, customers: int = 10**6, seed: Any = None) -> Simulation:
    """Simulate a network event by event: as an independent check of the exact results, or because it has a `limit`.

    Args:
        net: The network.
        customers: The number of waits to record, over all queues: at most 10**8, which takes 2.1 GB. A customer
            who is served several times counts each time. A warm-up of a tenth as many comes first.
        seed: A whole number from 0 up, or a NumPy generator. The same seed gives the same result.

    Returns:
        An object with `summary()`, `time_in_system_summary()` and the recorded times themselves.

    Raises:
        UnstableError: If the load is 1 or more, or a queue cannot keep up with its limit.

    Warns:
        AccuracyWarning: If the run is evidently too short for its confidence intervals.
    """
    if not isinstance(net, System):
        raise ModelError(f"net: {show(net)} is not a network. Build one with Network, or with Network.from_file.")
    count, bits = _checked_count(customers), _seed_bits(seed)
    net._require_stable()
    lines = Lines(net)
    require_runnable(net, lines, count)

    with uninterrupted():
        from fastpoll._simulation.driver import Experiment  # it imports Numba

    return Simulation(net, Experiment(net, lines, bits, count))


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
