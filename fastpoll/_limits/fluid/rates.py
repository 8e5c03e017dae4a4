"""The arrivals of a network, scaled to load 1."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fastpoll._engine.translation.lines import NO_CLASS
from fastpoll._engine.translation.machine import Machine
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats
from fastpoll._model.paths.targets import Target
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.rates import ELSEWHERE

_ROUNDING = 1e-13  # of a rate that is divided by the load


class Rates:
    """Single arrivals are streams here, like the others. Positions are numbered as in `Stream`.

    Attributes:
        positions: Those at which some stream has a rate of its own.
    """

    def __init__(self, machine: Machine, load: float, renewal: Mapping[Target, float]) -> None:
        """`renewal` has the `scv` of the gaps of the streams that have a memory."""
        self._slotted, streams = machine.slotted, machine.streams
        singles = np.flatnonzero(machine.rates)
        parts = [(k, line, size) for k, stream in enumerate(streams) for line, size in stream.parts.items()]
        parts += [(k, line, NONE) for k, line in enumerate(singles.tolist(), len(streams))]
        stream, line, size = np.array(parts).T
        means = np.array([1.0 if k == NONE else machine.times[k].mean for k in size.tolist()])
        variances = means**2 * [0.0 if k == NONE else machine.times[k].scv for k in size.tolist()]
        shape = len(streams) + len(singles), len(machine.lines)
        self._means, self._variances = (sparse.csr_array((x, (stream, line)), shape) for x in (means, variances))
        self._usual = np.append([x.rate for x in streams], machine.rates[singles]) / load
        self._special: dict[int, dict[int, float]] = {}
        for at, k in machine.exceptions:
            self._special.setdefault(at, {})[k] = streams[k].exceptions[at] / load
        self.positions = list(self._special)

        sources = [x.source for x in streams] + [_source_of(machine, line) for line in singles.tolist()]
        self._memoryless = np.array([source not in renewal for source in sources])
        self._gap_scvs = np.array([renewal.get(source, 1.0) for source in sources])
        highest = max((self._at(at) * self._memoryless).max() for at in (ELSEWHERE, *self.positions))
        if self._slotted and highest > 1 + _ROUNDING:
            raise ModelError(
                f"slotted: the load cannot pass {1 / highest:.6g}, where the probability of an arrival in a slot "
                "reaches 1, so there is no heavy-traffic limit. Use the exact results, or larger batches."
            )

    def _at(self, position: int) -> Floats:
        rates, special = self._usual.copy(), self._special.get(position, {})
        rates[list(special)] = list(special.values())
        return rates

    def of_lines(self, position: int) -> Floats:
        """The rate at which customers from outside join each line."""
        return self._at(position) @ self._means

    def variance(self, position: int, work: Floats) -> float:
        """ν: the variance of the work that arrives in a unit of time, if a customer of each line brings `work`."""
        rates, scvs = self._at(position), self._gap_scvs
        if self._slotted:  # gaps without a memory are geometric
            scvs = np.where(self._memoryless, np.where(rates < 1 - _ROUNDING, 1 - rates, 0.0), scvs)
        return float(rates @ (self._variances @ work**2 + scvs * (self._means @ work) ** 2))


def _source_of(machine: Machine, line: int) -> Target:
    """The parameter that is the rate of a line's single arrivals."""
    if (c := int(machine.lines.customer_class[line])) != NO_CLASS:
        return Target("classes.arrival_rate", c, NONE)
    return Target("arrival_rate", int(machine.lines.queue[line]), NONE)
