"""The throughput of each queue, and the load."""

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError


def throughputs(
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


def load(flows: NDArray[np.float64], means: list[float]) -> float:
    """ρ, for throughputs and mean service times."""
    from fastpoll_kernels.traffic import sum_load

    return sum_load(np.array(flows), np.array(means, np.float64))
