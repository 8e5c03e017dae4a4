"""How many scenarios go into a batch or a store's chunk. No result depends on it."""

from typing import TYPE_CHECKING

from fastpoll._sweep.blocks import Block, Shape, block_from, chunk_shape, count
from fastpoll._sweep.design import Design

if TYPE_CHECKING:
    from fastpoll._sweep.plan import Plan

_NUMBERS = 2**19  # parameters and results in one block
_GROWTH = 8
_SHORTEST = 1 / 32  # of a full batch, when the last ones shrink to keep every thread busy
_CHUNK_SECONDS = 0.05, 1.0
_CHUNKS_PER_THREAD = 8
_CHUNKS = 100_000  # each is a file for every variable


def largest_block(plan: "Plan") -> int:
    return max(1, _NUMBERS // (len(plan.paths) + len(plan.metrics) * len(plan.queues)))


def store_chunk(plan: "Plan", design: Design, seconds_each: float, threads: int) -> Shape:
    """A chunk that is little work to lose, and still worth its files."""
    shortest, longest = _CHUNK_SECONDS
    seconds = min(max(design.size * seconds_each / (_CHUNKS_PER_THREAD * threads), shortest), longest)
    scenarios = max(int(seconds / max(seconds_each, 1e-9)), design.size // _CHUNKS)
    return chunk_shape(design.shape, min(scenarios, largest_block(plan)))


class Batches:
    """Consecutive blocks that cover a design, each sized to take `seconds` at the pace last recorded."""

    def __init__(self, plan: "Plan", design: Design, seconds: float, threads: int) -> None:
        self._shape, self._size, self._largest = design.shape, design.size, largest_block(plan)
        self._seconds, self._threads = seconds, threads
        self._start = 0
        self._proven = 1  # the largest batch so far
        self._full = 1

    def record(self, scenarios: int, seconds: float) -> None:
        self._proven = max(self._proven, scenarios)
        self._full = int(scenarios * self._seconds / max(seconds, 1e-9))

    def __iter__(self) -> "Batches":
        return self

    def __next__(self) -> Block:
        left = self._size - self._start
        if not left:
            raise StopIteration
        share = max(left // (2 * self._threads), int(self._full * _SHORTEST))
        block = block_from(self._shape, self._start, min(self._full, share, _GROWTH * self._proven, self._largest))
        self._start += count(block)
        return block
