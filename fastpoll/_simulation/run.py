"""`simulate`: checks the request, and starts the run."""

from typing import Any

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.validation.words import show
from fastpoll._simulation.options import checked_count, key_of
from fastpoll._simulation.result import Simulation
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.refusals import MOST_CUSTOMERS, require_runnable


def simulate(net: System, customers: int = 10**6, seed: Any = None) -> Simulation:
    """Simulate a network event by event: as an independent check of the exact results, or because it has none.

    Args:
        net: The network.
        customers: The number of waits to record, over all queues: at most 10**8, which takes 2.1 GB. A customer
            who is served several times counts each time. A warm-up of a tenth as many comes first.
        seed: A whole number from 0 up, or a NumPy generator. The same seed gives the same result.

    Returns:
        An object with `summary()`, `time_in_system_summary()` and the recorded times themselves.

    Raises:
        UnstableError: If the network's `saturation` is 1 or more.

    Warns:
        AccuracyWarning: If the run is evidently too short for its confidence intervals.
    """
    if not isinstance(net, System):
        raise ModelError(f"net: {show(net)} is not a network. Build one with Network, or with Network.from_file.")
    count, key = checked_count(customers), key_of(seed)
    if count > MOST_CUSTOMERS:
        raise ModelError(
            f"customers: {show(customers)} is more than the limit of {MOST_CUSTOMERS:,}, as every wait is kept in "
            'memory. A sweep with method="simulate" keeps none, and takes more.'
        )
    with uninterrupted():
        from fastpoll._simulation.recording import Experiment  # it imports Numba

    lines = SimulatedLines(net)
    require_runnable(net, lines, count)

    return Simulation(net, Experiment(net, lines, key, count))
