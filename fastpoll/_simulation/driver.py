"""Drives the compiled simulator, and gives it memory."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._laws.arguments import Floats
from fastpoll._model.model import Model
from fastpoll._simulation.setup.layout import Layout, bits_of
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll_kernels.simulation import state
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.simulator import LOG_OF_A_STEP, advance
from fastpoll_kernels.simulation.state import Sample

_STEPS = 1_000_000  # events between returns to Python, which can then see Ctrl-C
_LOG = 2**15  # samples between returns, which are few enough to stay in the cache
_MOST_PRESENT = 40_000_000  # customers in the network at once, which is 2.6 GB
_FEWEST_PRESENT = 32
_BASIC_SAMPLES = {Sample.WAIT, Sample.SOJOURN, Sample.JOURNEY}


class Crowded(ModelError):
    """A run has more customers at once than it has memory for."""


class Log(NamedTuple):
    """The samples since the last log. Its arrays are used again for the next one.

    The samples before `ends[k]` belong to part `first_part + k`, or to an earlier one. Only lengths have weights.
    """

    values: Floats
    labels: NDArray[np.int32]
    weights: Floats
    first_part: int
    ends: NDArray[np.int64]


def stride_of(net: Model, lines: SimulatedLines) -> int:
    """More than the number of any owner of samples."""
    return max(len(lines.lines), len(net) + 1, len(net.arrivals))


class Simulator:
    """The memory of one run, which starts with no one but the permanent customers. A run is cut into parts.

    Attributes:
        parts: What was noted at the end of each part.
    """

    def __init__(
        self,
        net: Model,
        lines: SimulatedLines,
        key: int,
        watched: Iterable[Sample],
        parts: int,
        counted: NDArray[np.bool_] | bool = True,
        *,
        every_phase: bool = False,
    ) -> None:
        """`key` decides all that happens. Lengths are of the lines that are `counted`. `Layout` has the rest."""
        kinds, self._names = set(watched), net.names
        watch = sum(1 << kind for kind in kinds)
        layout = Layout(net, lines, every_cycle=bool(watch & state.PERIODS), every_phase=every_phase)
        self._run, self.parts = layout.runs[0], np.zeros(parts, state.PART)
        self._run["watch"], self._run["stride"] = watch, stride_of(net, lines)
        layout.lines["counted"] = counted & (Sample.LENGTH in kinds)
        size = _LOG + 2 * (len(net) + LOG_OF_A_STEP)
        self._weights, self._steps = np.empty(size), int(_STEPS / layout.effort)
        self._world = state.World(
            *(layout.runs, layout.visits, layout.queues, layout.lines, layout.streams, np.empty(0, state.CUSTOMER)),
            *layout.tables.finish(key),
            setups=layout.setups,
            parts=self.parts,
            values=np.empty(size),
            labels=np.empty(size, np.int32),
        )
        self._extras = None
        if not (layout.basic and kinds <= _BASIC_SAMPLES):
            self._extras = state.Extras(
                *(layout.groups, layout.winners, layout.varying, layout.spacings, layout.marks),
                stops=bits_of(layout.visits["always"] > 0),
                occupied=bits_of(np.arange(len(layout.lines) + 1) == len(layout.lines)),
                counters=np.zeros(len(net) + 1, state.COUNTER),
                weights=self._weights,
            )

    @property
    def lines(self) -> state.Rows:
        """The lines' records, whose sums a caller may read and clear."""
        return self._world.lines

    def logs(self, first_part: int, last_part: int, length: int) -> Iterator[Log]:
        """Run on for the parts from the first up to the last, each of so many services."""
        run, world = self._run, self._world
        run["part"], run["part_length"], run["part_left"] = first_part, length, length
        while (part := int(run["part"])) < last_part:
            if run["unused"] == NONE:
                self._grow()
            run["logged"] = 0
            advance(self._world, self._extras, last_part, self._steps)
            if run["activity"] == state.STUCK:
                place = self._names[world.visits["queue"][run["position"]]]
                raise ModelError(
                    f"skip_empty: the server waits for ever at {place!r}, "
                    "since all queues are empty and no one arrives while he is there. Give some queue arrivals then."
                )
            ends, size = self.parts["logged"][part : min(run["part"] + 1, last_part)].copy(), run["logged"]
            ends[-1] = size
            yield Log(world.values[:size], world.labels[:size], self._weights[:size], part, ends)

    def longest_waits(self) -> Floats:
        """For each line, how long the one who came first has been waiting."""
        world, now = self._world, self._run["now"]
        longest = np.zeros(len(world.lines)) if self._extras else np.maximum(now - world.streams["next"], 0.0)
        waiting = world.customers[world.customers["line"] != NONE]
        np.maximum.at(longest, waiting["line"], now - waiting["arrived"])
        return longest

    def _grow(self) -> None:
        old = len(self._world.customers)
        if old >= _MOST_PRESENT:
            raise Crowded(
                f"The simulation has {_MOST_PRESENT:,} customers in the network at once, which is all that it takes. "
                "Lower the load, the batches or the populations."
            )
        customers = np.zeros(min(2 * old + _FEWEST_PRESENT, _MOST_PRESENT), state.CUSTOMER)
        customers[:old], customers["line"][old:] = self._world.customers, NONE
        customers["next"][old:-1], customers["next"][-1] = np.arange(old + 1, len(customers)), NONE
        self._world, self._run["unused"] = self._world._replace(customers=customers), old
