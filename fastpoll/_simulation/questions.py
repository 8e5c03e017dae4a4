"""Which samples of a run a result is made from."""

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.system import System
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.statistics.probes import Quantity, Statistic
from fastpoll_kernels.simulation.state import PERIODS, Sample


class Whose:
    """The customers of one class, or everyone. A queue of None stands for all queues."""

    def __init__(self, net: System, lines: SimulatedLines, customer_class: int | None) -> None:
        self._net, self._lines = net, lines
        self._of_class = np.ones(len(lines.lines), bool) if customer_class is None else lines.classes == customer_class
        self._used = net._traffic.served[lines.classes, lines.queues] > 0
        self._entered = np.zeros(len(lines.lines), bool)
        brings = [k for k, (_, source) in enumerate(net._sources()) if any(rate for _, rate in source._all_rates())]
        for first in (*brings, *lines.overheads.values()):
            self._entered[[group.line for group in lines.together(first) if group.size.mean]] = True

    def lines(self, queue: int | None) -> NDArray[np.bool_]:
        return self._of_class if queue is None else self._of_class & (self._lines.queues == queue)

    def owners(self, kind: Sample, queue: int | None) -> tuple[int, ...]:
        """Those who can have samples of a kind. Lengths must be counted for `lines(None)`."""
        if kind == Sample.LENGTH or 1 << kind & PERIODS:
            return (len(self._net) if queue is None else queue,)
        chosen = self.lines(queue) & self._used
        return tuple(np.flatnonzero(chosen & self._entered if kind == Sample.JOURNEY else chosen).tolist())

    def loss(self, queue: int | None) -> Quantity:
        """It has no owners if no one can be lost."""
        owners = self.owners(Sample.LOSS, queue)
        can_lose = any(self._net.queues[self._lines.queues[k]].capacity for k in owners)
        return Quantity(Sample.LOSS, owners if can_lose else (), Statistic.SHARE, 0.0)
