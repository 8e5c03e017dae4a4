"""Running a sweep on this machine's threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from threading import Lock
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fastpoll._progress import REFRESH_SECONDS, Progress
from fastpoll._sweep.blocks import Block
from fastpoll._sweep.design import Design
from fastpoll._sweep.runners.work import BlockResults, Flag, compute, seconds_each, warm_up

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

T = TypeVar("T")


class Local:
    """Threads take blocks as they become free. The calling thread only waits, so that it notices Ctrl-C at once."""

    batch_seconds = 0.05

    def __init__(self, plan: "Plan", threads: int, progress: Progress) -> None:
        self._plan, self._progress = plan, progress
        self.threads = threads

    def seconds_each(self, sample: Design) -> float:
        warm_up(self._plan, sample)
        return self._on_threads(lambda cancel: seconds_each(self._plan, sample, cancel), 1)[0]

    def run(
        self, design: Design, blocks: Iterator[Block], left: int, keep: Callable[[Block, BlockResults], None]
    ) -> None:
        """Compute the blocks, which hold `left` scenarios. `keep` is called in several threads at once."""
        lock = Lock()

        def work(cancel: Flag) -> None:
            while not cancel[0]:
                with lock:
                    block = next(blocks, None)
                if block is None:
                    return
                results = compute(self._plan, design[block], cancel)
                if not cancel[0]:  # or else the results may be incomplete
                    keep(block, results)

        warm_up(self._plan, design)
        self._on_threads(work, min(self.threads, left))

    def _on_threads(self, work: Callable[[Flag], T], threads: int) -> list[T]:
        cancel = np.zeros(1, np.int64)
        with ThreadPoolExecutor(threads, "fastpoll") as pool:
            try:
                futures = [pool.submit(work, cancel) for _ in range(threads)]
                while True:
                    done, running = wait(futures, REFRESH_SECONDS, FIRST_EXCEPTION)
                    returned = [future.result() for future in done]
                    if not running:
                        return returned
                    self._progress.refresh()
            finally:
                cancel[0] = 1
