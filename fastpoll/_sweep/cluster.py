"""Running a sweep on a Dask cluster. Results come back to the client, so workers need no shared file system."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from fastpoll._errors import ModelError
from fastpoll._extras import require
from fastpoll._model.words import show
from fastpoll._sweep.blocks import Block
from fastpoll._sweep.design import Design
from fastpoll._sweep.progress import REFRESH_SECONDS, Progress
from fastpoll._sweep.work import Results, compute, seconds_each, warm_up

if TYPE_CHECKING:
    from fastpoll._sweep.plan import Plan

T = TypeVar("T")

_TASKS_PER_THREAD = 3
_RECOUNT_SECONDS = 2.0  # workers come and go


def fastpoll_sweep(work: Callable[["Plan", Design], T], pickled_plan: bytes, pickled_design: bytes) -> T:
    """The task that a worker runs. Dask's dashboard shows this name."""
    plan, design = pickle.loads(pickled_plan), pickle.loads(pickled_design)
    warm_up(plan, design)
    return work(plan, design)


class Cluster:
    """Each task carries all that it needs and depends on no other, so Dask can run it again if a worker dies."""

    batch_seconds = 0.5

    def __init__(self, plan: "Plan", client: Any, progress: Progress) -> None:
        if not isinstance(client, require("distributed", "cluster").Client):
            raise ModelError(f"client: {show(client)} is not a Dask client. Give dask.distributed.Client(address).")
        if client.asynchronous:
            raise ModelError("client: a sweep cannot use an asynchronous client. Make one with asynchronous=False.")
        if client.status in ("closing", "closed"):
            raise ModelError("client: this client is closed. Connect a new one.")
        self._plan, self._client, self._progress = pickle.dumps(plan), client, progress
        self._count_threads()

    def seconds_each(self, sample: Design) -> float:
        return self._submit(seconds_each, sample).result()

    def run(self, design: Design, blocks: Iterator[Block], keep: Callable[[Block, Results], None]) -> None:
        """Compute the blocks, a few for each thread of the cluster at a time."""
        flying: dict[Any, Block] = {}
        landed: SimpleQueue[Any] = SimpleQueue()
        try:
            while True:
                if monotonic() > self._counted + _RECOUNT_SECONDS:
                    self._count_threads()
                for block in islice(blocks, max(0, _TASKS_PER_THREAD * self.threads - len(flying))):
                    future = self._submit(compute, design[block])
                    flying[future] = block
                    future.add_done_callback(landed.put)
                if not flying:
                    return
                ready = _take_all(landed)
                for future, results in zip(ready, self._client.gather(ready) if ready else (), strict=True):
                    keep(flying.pop(future), results)
                    future.release()
                self._progress.refresh()
        finally:
            for future in flying:  # unlike cancel, this does not wait for the scheduler to answer
                future.release()

    def _count_threads(self) -> None:
        self.threads = max(1, sum(self._client.nthreads().values()))
        self._counted = monotonic()

    def _submit(self, work: Callable[["Plan", Design], object], design: Design) -> Any:
        # As bytes, the arguments pass through a scheduler that is not asked to rebuild them.
        return self._client.submit(fastpoll_sweep, work, self._plan, pickle.dumps(design), pure=False)


def _take_all(queue: SimpleQueue[T]) -> list[T]:
    """What a queue holds, after a short wait if it is empty."""
    items = []
    with suppress(Empty):
        items.append(queue.get(timeout=REFRESH_SECONDS))
        while True:
            items.append(queue.get_nowait())
    return items
