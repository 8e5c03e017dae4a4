"""A whole model as lines, rooms, steps and streams."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.translation.lines import Integers, Lines
from fastpoll._engine.translation.permanent import chain
from fastpoll._engine.translation.steps import Steps
from fastpoll._engine.translation.switchovers import Switchovers
from fastpoll._model.distributions import Distribution, Geometric, Poisson
from fastpoll._model.distributions.counts import NOBODY, ONE
from fastpoll._model.model import Model
from fastpoll._model.parts.sources import POSITIONS, Source
from fastpoll._model.paths.targets import ROUTES, Target
from fastpoll._model.validation import limits
from fastpoll_kernels.network.net import NONE

_CROWD = 8  # permanent customers: see `has_crowds`


class Stream(NamedTuple):
    """Arrivals that are not single customers at a fixed Poisson rate."""

    source: Target  # the parameter that is its rate
    rate: float
    parts: dict[int, int]  # by line, the place of its count among the times, or NONE for one customer
    exceptions: dict[int, float]  # by position: 2q for a visit to queue q, and 2q + 1 for the switch-over after it


class PermanentClass(NamedTuple):
    customer_class: int
    population: int
    rooms: Integers
    shares: NDArray[np.float64]  # where a customer is when the machine's cycle begins


class Machine:
    """The parameters in `varied` get a place even where they have their defaults, so that a sweep can set them.

    Attributes:
        times: The service of each line, then `steps.switchovers`, then the counts.
        rates: Of the single Poisson arrivals, by room.
        period: How many of the server's cycles `steps` holds. It is above 1 if permanent customers need so many to
            come round.
        counts: The place among `times` of each queue's batch and overhead, where it has one.
        overhead_lines: Those that overhead customers join.
        stream_of: The stream whose rate a parameter is.
        exceptions: The place of each rate by position, by its position and its stream.
    """

    def __init__(self, model: Model, varied: Collection[Target] = ()) -> None:
        self.queues, self.slotted, self._varied = len(model), model.slotted, frozenset(varied)
        self.gates = max(queue.gates for queue in model.queues)
        self.lines = lines = Lines(model, [(t.queue, t.other) for t in varied if t.field in ROUTES])
        self._counts: list[Distribution] = []
        self.counts: dict[Target, int] = {}
        overhead = {
            q: self._add_count(queue.overhead, target)
            for q, queue in enumerate(model.queues)
            if (target := Target("overhead.mean", q, NONE)) in self._varied
            or not (queue._is_plain or queue.overhead == NOBODY)
        }
        self.steps = steps = Steps(model, lines, Switchovers(model, varied), overhead)
        self.rates = np.zeros(len(steps.room_line))
        self.streams: list[Stream] = []
        self._add_arrivals(model)
        self.stream_of = {stream.source: k for k, stream in enumerate(self.streams)}
        excepted = sorted((at, k) for k, stream in enumerate(self.streams) for at in stream.exceptions)
        self.exceptions = {pair: place for place, pair in enumerate(excepted)}
        self.times = [*lines.services, *steps.switchovers.times, *self._counts]
        first_count = len(self.times) - len(self._counts)
        self.counts = {target: k + first_count for target, k in self.counts.items()}
        for stream in self.streams:
            stream.parts.update({line: k + first_count for line, k in stream.parts.items() if k != NONE})

        kinds = {c: kind for c, kind in enumerate(model.classes) if kind.population is not None}
        chains = {c: chain(lines, steps, c, kind.name) for c, kind in kinds.items()}
        self.period = math.lcm(*(x.period() for x in chains.values()))
        if self.period > 1:
            steps.repeat(self.period)
        self.permanent = [
            PermanentClass(c, kinds[c].population or 0, x.rooms, x.limit(self.period)) for c, x in chains.items()
        ]
        self.overhead_lines = lines.own[list(overhead)]
        self.forced = bool(overhead or self.permanent)

    @property
    def is_plain(self) -> bool:
        """Whether each queue is one room with one step, and nothing arrives but single Poisson customers."""
        return (
            len(self.steps) == len(self.rates) == self.queues
            and not self.streams
            and not any(isinstance(time, Geometric | Poisson) for time in self.times)
            and not self.slotted
            and not any(target.field == "visits" for target in self._varied)
        )

    @property
    def size(self) -> int:
        """Its steps, its rooms or the parts of its batches, whichever are the most. Work grows with a power of that."""
        return max(len(self.steps), len(self.rates), sum(len(stream.parts) for stream in self.streams))

    @property
    def has_arrivals(self) -> bool:
        return bool(self.rates.any() or self.streams)

    @property
    def has_crowds(self) -> bool:
        """Whether so many customers are permanent that the chance of their all doing one thing may be lost."""
        return sum(kind.population for kind in self.permanent) > _CROWD

    @property
    def has_occupancy_equations(self) -> bool:
        """Whether the kernels can find all means at once."""
        return len(self.rates) <= limits.QUEUES_AT_ONCE

    def _add_count(self, count: Distribution, target: Target | None = None) -> int:
        if target:
            self.counts[target] = len(self._counts)
        self._counts.append(count)
        return len(self._counts) - 1

    def _add_arrivals(self, model: Model) -> None:
        own = self.lines.own.tolist()
        moved: dict[int, dict[int, float]] = {}  # the rates by position that a sweep brings
        for field, q, other in self._varied:
            if field in POSITIONS:
                moved.setdefault(q, {})[2 * other + POSITIONS.index(field)] = 0.0
        for q, queue in enumerate(model.queues):
            if queue._is_plain and not (self.slotted or q in moved or Target("batch.mean", q, NONE) in self._varied):
                self.rates[own[q]] = queue.arrival_rate
                continue
            batch = Target("batch.mean", q, NONE)
            size = self._add_count(queue.batch, batch) if queue.batch != ONE or batch in self._varied else NONE
            self._add_source(model, queue, Target("arrival_rate", q, NONE), {own[q]: size}, moved.get(q, {}))
        for k, order in enumerate(model.arrivals):
            parts = {own[model._index(q)]: self._size(count) for q, count in order.batch.items()}
            self._add_source(model, order, Target("arrivals.rate", k, NONE), parts, {})
        for c, kind in enumerate(model.classes):
            if kind.population is None:
                parts = {self.lines.entrances[c]: self._size(kind.batch)}
                self._add_source(model, kind, Target("classes.arrival_rate", c, NONE), parts, {})

    def _size(self, count: Distribution) -> int:
        return NONE if count == ONE else self._add_count(count)

    def _add_source(
        self, model: Model, source: Source, target: Target, parts: dict[int, int], varied: Mapping[int, float]
    ) -> None:
        rate, exceptions = getattr(source, source._rate_key), dict(varied)
        for kind, key in enumerate(POSITIONS):
            exceptions |= {2 * model._index(q) + kind: x for q, x in getattr(source, key).items()}
        (line, size), *_ = parts.items()
        if size == NONE and not (exceptions or self.slotted or target.field == "arrivals.rate"):
            self.rates[line] = rate
        elif rate or exceptions or target in self._varied:
            self.streams.append(Stream(target, rate, parts, exceptions))
