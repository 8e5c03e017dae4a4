"""A run of a given length, whose samples are all kept.

It records only waits. Its seed decides all that happens in it, so anything else is measured by running it again:
those who do not ask for more pay nothing for it, in time or in memory.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._model.model import Model
from fastpoll._simulation.driver import Log, Simulator, stride_of
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.statistics.estimates import Floats, Samples
from fastpoll_kernels.simulation.state import Sample

_WARM_UP = 10  # the recorded part of a run is so many times as long


class Waits(NamedTuple):
    """What a run records. The arrays are by line."""

    samples: Samples  # labelled by line
    duration: float
    busy: Floats  # the service time
    came: NDArray[np.int64]  # how many, in a network with a capacity
    lost: NDArray[np.int64]
    oldest: Floats  # how long the first has waited when the run ends


class Experiment(NamedTuple):
    """A run of so many services, after a warm-up, that can be repeated."""

    net: Model
    lines: SimulatedLines
    key: int
    services: int

    def waits(self) -> Waits:
        simulator = self._simulator(Sample.WAIT)
        samples, lines = self._keep(simulator, self.services), simulator.lines
        duration = float(simulator.parts["duration"][0])
        return Waits(samples, duration, lines["busy"], lines["came"], lines["lost"], simulator.longest_waits())

    def departures(self) -> Samples:
        """Times in the system, labelled by the line of entry, and orders' times, by their number after the lines.

        They are those that end during the run, wherever they began. To take those that begin in it instead would
        lose the long ones, which are still going on at its end.
        """
        kinds = (Sample.JOURNEY, Sample.ORDER) if self.net.arrivals else (Sample.JOURNEY,)
        values, labels, _ = self._keep(self._simulator(*kinds), self.services * len(kinds))
        stride = stride_of(self.net, self.lines)
        labels[labels >= Sample.ORDER * stride] -= (Sample.ORDER - Sample.JOURNEY) * stride - len(self.lines.lines)
        labels -= Sample.JOURNEY * stride
        return Samples(values, labels)

    def cycles(self) -> tuple[Samples, int]:
        """Cycle times labelled by queue, and the number of services in them.

        This run skips no cycle, so it may differ from the others. Its length counts visits as well as services.
        """
        simulator = self._simulator(Sample.CYCLE)
        values, labels, _ = self._keep(simulator, self.services)
        labels -= Sample.CYCLE * stride_of(self.net, self.lines)
        return Samples(values, labels), int(simulator.parts["served"][0])

    def levels(self, counted: NDArray[np.bool_]) -> Floats:
        """For each number, the time for which these lines held that many customers."""
        label, levels = Sample.LENGTH * stride_of(self.net, self.lines) + len(self.net), np.zeros(0)
        for log in self._after_warm_up(Simulator(self.net, self.lines, self.key, [Sample.LENGTH], 1, counted)):
            whole = log.labels == label
            numbers = log.values[whole].astype(np.intp)
            levels = np.pad(levels, (0, max(numbers.max(initial=-1) + 1 - len(levels), 0)))
            np.add.at(levels, numbers, log.weights[whole])
        return levels

    def _simulator(self, *kinds: Sample) -> Simulator:
        return Simulator(self.net, self.lines, self.key, kinds, 1)

    def _after_warm_up(self, simulator: Simulator) -> Iterator[Log]:
        for _ in simulator.logs(0, 1, self.services // _WARM_UP):
            pass
        for name in ("busy", "came", "lost"):
            simulator.lines[name] = 0
        return simulator.logs(0, 1, self.services)

    def _keep(self, simulator: Simulator, most: int) -> Samples:
        values, labels, size = np.empty(most), np.empty(most, np.int32), 0
        for log in self._after_warm_up(simulator):
            end = size + len(log.values)
            values[size:end], labels[size:end], size = log.values, log.labels, end
        return Samples(values[:size], labels[:size])
