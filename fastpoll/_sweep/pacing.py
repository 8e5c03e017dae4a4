"""How many scenarios go into a batch or a store's chunk, and how many are in flight. No result depends on it."""

from typing import TYPE_CHECKING

from fastpoll._sweep.blocks import Block, Shape, block_from, chunk_shape, count
from fastpoll._sweep.design import Design

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

_NUMBERS = 2**19  # parameters and results in one block
_GROWTH = 8  # the most by which a batch may exceed the largest that has been timed
_SHORTEST = 1 / 32  # of a full batch, when the last ones shrink to keep every thread busy
_CHUNK_SECONDS = 0.05, 1.0  # the shortest and the longest
_CHUNKS_PER_THREAD = 8  # so that the last ones leave few threads idle
_CHUNKS = 100_000  # each is a file for every variable

_OVERSUPPLY = 3  # an adaptive cluster grows by up to this factor at a time
_PACE_BATCHES = 8  # the pace is that of about so many recent batches
_BACKLOG_TASKS = 10_000  # enough to ask for a thousand threads, and little for a scheduler
_BACKLOG_NUMBERS = 2**27  # 1 GB of parameters and results
_TICK = 1e-9  # seconds: stands for a time that the clock cannot tell from 0


def largest_block(plan: "Plan") -> int:
    return max(1, _NUMBERS // (len(plan.paths) + len(plan.variables) * len(plan.queues)))


def store_chunk(plan: "Plan", design: Design, seconds_each: float, threads: int) -> Shape:
    """A chunk that is little work to lose, and still worth its files."""
    shortest, longest = _CHUNK_SECONDS
    seconds = min(max(design.size * seconds_each / (_CHUNKS_PER_THREAD * threads), shortest), longest)
    scenarios = max(int(seconds / max(seconds_each, _TICK)), design.size // _CHUNKS)
    return chunk_shape(design.shape, min(scenarios, largest_block(plan)))


class Batches:
    """Consecutive blocks that cover a design, each sized to take `seconds` at the pace last recorded."""

    def __init__(self, plan: "Plan", design: Design, seconds: float, threads: int) -> None:
        self._shape, self._size, self._largest = design.shape, design.size, largest_block(plan)
        self._seconds, self.threads = seconds, threads
        self._start = 0
        self._proven = 1  # the largest batch so far
        self._full = 1

    def record(self, scenarios: int, seconds: float) -> None:
        self._proven = max(self._proven, scenarios)
        self._full = int(scenarios * self._seconds / max(seconds, _TICK))

    def __iter__(self) -> "Batches":
        return self

    def __next__(self) -> Block:
        left = self._size - self._start
        if not left:
            raise StopIteration
        share = max(left // (2 * self.threads), int(self._full * _SHORTEST))
        block = block_from(self._shape, self._start, min(self._full, share, _GROWTH * self._proven, self._largest))
        self._start += count(block)
        return block


class InFlight:
    """The work that is in flight on a cluster, and whether more is needed to make the cluster grow.

    An adaptive cluster asks for a thread for every `target_seconds` of the work that has been submitted. A few tasks
    for each thread keep it busy, but never add up to that.
    """

    def __init__(self, plan: "Plan", design: Design, left: int, batch_seconds: float, target_seconds: float) -> None:
        self._left, self._batch_seconds, self._target_seconds = left, batch_seconds, target_seconds
        numbers_each = len(plan.variables) * len(plan.queues) + (0 if design.crossed else len(plan.paths))
        self._most_scenarios = _BACKLOG_NUMBERS // numbers_each
        self._tasks = self._scenarios = 0
        self._timed_scenarios = self._timed_seconds = 0.0

    def add(self, scenarios: int) -> None:
        self._tasks += 1
        self._scenarios += scenarios

    def remove(self, scenarios: int, seconds: float) -> None:
        self._tasks -= 1
        self._scenarios -= scenarios
        self._left -= scenarios
        kept = min(1.0, _PACE_BATCHES * self._batch_seconds / max(self._timed_seconds, _TICK))
        self._timed_scenarios = kept * self._timed_scenarios + scenarios
        self._timed_seconds = kept * self._timed_seconds + seconds

    def is_short(self, threads: int) -> bool:
        if self._timed_seconds < self._batch_seconds:  # too little to tell the pace by
            return False
        if self._tasks >= _BACKLOG_TASKS or self._scenarios >= self._most_scenarios:
            return False
        enough = threads * self._target_seconds * self._timed_scenarios / self._timed_seconds
        return self._left > enough and self._scenarios < _OVERSUPPLY * enough
