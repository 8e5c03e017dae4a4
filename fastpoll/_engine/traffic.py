"""The throughput of each queue, and the load."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model import limits
from fastpoll._model.frozen import read_only
from fastpoll._model.model import Model


class Traffic(NamedTuple):
    """A network's mean flows. `served[c, q]` is the throughput of class c at queue q; its last row is for no class."""

    throughputs: NDArray[np.float64]
    loads: NDArray[np.float64]
    load: float
    cycle: float
    served: NDArray[np.float64]


def measure(model: Model) -> Traffic:
    """The flows of a network in which each queue has one visit, single arrivals and one kind of customer."""
    if model._options() or any(len(queue._arguments()) > 5 for queue in model.queues if not queue._is_plain):
        raise NotImplementedError("The load is known only for networks with the basic keys.")
    flows = model._rates
    if len(model._targets):
        flows = read_only(_throughputs(flows, model._starts, model._targets, model._shares))
        if not (flows <= limits.LARGEST**2).all():
            raise ModelError("routing: some customers almost never leave. Raise their probability of leaving.")
    means = [queue.service.mean for queue in model.queues]
    load = _load(flows, means)
    cycle = sum(queue.switchover.mean for queue in model.queues) / (1 - load) if load < 1 else np.inf
    return Traffic(flows, read_only(flows * means), load, cycle, flows[None])


def _throughputs(
    rates: NDArray[np.float64], starts: NDArray[np.int64], targets: NDArray[np.int64], shares: NDArray[np.float64]
) -> NDArray[np.float64]:
    """γ, for arrival rates and a routing matrix in compressed rows."""
    from fastpoll_kernels.status import Status
    from fastpoll_kernels.traffic import DENSE_QUEUES, solve_traffic

    n, out = len(rates), np.empty(len(rates))

    def solve(room: int) -> int:  # on copies, since Numba would compile anew for read-only arrays
        return solve_traffic(rates.copy(), starts.copy(), targets.copy(), shares.copy(), out, np.empty(room))

    status = solve(n * (min(n, DENSE_QUEUES) + 1))
    if status == Status.NEEDS_ROOM:
        status = solve(n * (n + 1))
    if status != Status.OK:
        raise ModelError("routing: some customers can never leave. Make a routing row on their way sum to less than 1.")
    return out


def _load(flows: NDArray[np.float64], means: list[float]) -> float:
    """ρ, for throughputs and mean service times."""
    from fastpoll_kernels.traffic import sum_load

    return sum_load(np.array(flows), np.array(means, np.float64))
