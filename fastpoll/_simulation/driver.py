"""Drives the compiled simulator, and gives it memory.

A run records only waits. Its seed decides all that happens in it, so anything else is measured by running it again:
those who do not ask for more pay nothing for it, in time or in memory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.model import Model
from fastpoll._simulation.estimates import Floats, Samples
from fastpoll._simulation.layout import Layout, bits_of
from fastpoll._simulation.lines import Lines
from fastpoll_kernels.simulation import state
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.simulator import advance

_STEPS = 1_000_000  # events between returns to Python, which can then see Ctrl-C
_RARE_ARRIVALS = 0.25  # with fewer arrivals in an empty cycle, skipping such cycles is quicker than running them
_MOST_PRESENT = 40_000_000  # customers in the network at once, which is 1.6 GB
_WARM_UP = 10  # the recorded part of a run is so many times as long


class Waits(NamedTuple):
    """What a run records."""

    samples: Samples  # labelled by line
    duration: float
    busy: Floats  # the service time of each line
    oldest: Floats  # how long the first in each line has waited when the run ends


class Experiment(NamedTuple):
    """A run of so many services, after a warm-up, that can be repeated."""

    net: Model
    lines: Lines
    bits: state.Bits
    services: int

    def waits(self) -> Waits:
        return _Simulator(self).record()

    def departures(self) -> Samples:
        """Times in the system, labelled by group, and orders' times, labelled by their number after the groups.

        They are those that end during the run, wherever they began. To take those that begin in it instead would
        lose the long ones, which are still going on at its end.
        """
        simulator = _Simulator(self, state.DEPARTURES, log=self.services * (2 if self.net.arrivals else 1))
        simulator.record()
        return simulator.log()

    def cycles(self) -> tuple[Samples, int]:
        """Cycle times labelled by queue, and the number of services in them.

        This run skips no cycle, so it may differ from the others. It also ends after as many visits as `services`.
        """
        simulator = _Simulator(self, state.CYCLES, log=self.services)
        served = len(simulator.record().samples.values)
        return simulator.log(), served

    def levels(self, counted: NDArray[np.bool_]) -> Floats:
        """For each number, the time for which these lines held that many customers."""
        simulator = _Simulator(self, counted=counted)
        simulator.record()
        return simulator.levels()


class _Simulator:
    """The memory of one run, which starts with no one but the permanent customers."""

    def __init__(
        self,
        experiment: Experiment,
        watch: int = state.NOTHING,
        log: int = 0,
        counted: NDArray[np.bool_] | None = None,
    ) -> None:
        layout, self._count = Layout(experiment.net, experiment.lines, _RARE_ARRIVALS), experiment.services
        self._runs, self._run, self._visits = layout.runs, layout.runs[0], layout.visits
        self._run["watch"] = watch
        if watch == state.CYCLES:
            self._visits["always"], self._run["rewinds"] = True, True
        if counted is not None:
            layout.lines["counted"] = counted
        stops = bits_of(self._visits["always"] > 0)
        self._population = state.Population(layout.queues, layout.lines, np.empty(0, state.CUSTOMER), stops)
        self._extras = state.Extras(
            layout.groups,
            layout.regimes,
            layout.hazards,
            layout.marks,
            occupied=bits_of(np.arange(len(layout.lines) + 1) == len(layout.lines)),
            times=np.empty(log),
            labels=np.empty(log, np.int32),
            levels=np.zeros(0),
        )
        self._basic = layout.basic and watch == state.NOTHING and counted is None
        self._source, self._steps = layout.tables.source(experiment.bits.copy()), int(_STEPS / layout.effort)

    def record(self) -> Waits:
        """Warm up, and run."""
        run, lines = self._run, self._population.lines
        waits, places = np.empty(self._count), np.empty(self._count, np.int32)
        warm_up = self._count // _WARM_UP
        self._fill(waits[:warm_up], places[:warm_up])
        run["served"], run["logged"], run["origin"], run["changed"] = 0, 0, -run["now"], run["now"]
        lines["busy"], self._extras.levels[:] = 0.0, 0.0
        self._fill(waits, places)
        oldest = np.where(lines["head"] == NONE, 0.0, run["now"] - self._population.customers["arrived"][lines["head"]])
        samples = Samples(waits[: run["served"]], places[: run["served"]])
        return Waits(samples, float(run["origin"] + run["now"]), lines["busy"].copy(), oldest)

    def log(self) -> Samples:
        return Samples(self._extras.times[: self._run["logged"]], self._extras.labels[: self._run["logged"]])

    def levels(self) -> Floats:
        levels = self._extras.levels.copy()
        levels[self._run["level"]] += self._run["now"] - self._run["changed"]
        return np.trim_zeros(levels, "b")

    def _fill(self, waits: Floats, places: NDArray[np.int32]) -> None:
        """Run on until the arrays are full, or until as many cycles are logged."""
        run, room = self._run, len(waits) if self._run["watch"] == state.CYCLES else None
        while run["served"] < len(waits) and run["logged"] != room:
            if run["unused"] == NONE:
                self._grow()
            extras = None if self._basic else self._extras._replace(times=self._extras.times[:room])
            advance(self._runs, self._visits, self._population, extras, self._source, waits, places, self._steps)

    def _grow(self) -> None:
        old = len(self._population.customers)
        if old >= _MOST_PRESENT:
            raise ModelError(
                f"The simulation has {_MOST_PRESENT:,} customers in the network at once, which is all that it takes. "
                "Lower the load, the batches or the populations."
            )
        customers = np.zeros(min(2 * old + 256, _MOST_PRESENT), state.CUSTOMER)
        customers[:old] = self._population.customers
        customers["next"][old:-1], customers["next"][-1] = np.arange(old + 1, len(customers)), NONE
        self._population, self._run["unused"] = self._population._replace(customers=customers), old
        # A line can hold all the customers, and one more who is about to leave.
        levels = np.pad(self._extras.levels, (0, len(customers) + 2 - len(self._extras.levels)))
        self._extras = self._extras._replace(levels=levels)
