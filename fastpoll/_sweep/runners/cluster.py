"""Running a sweep on a Dask cluster. Results come back to the client, so workers need no shared file system."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

from fastpoll._errors import ModelError
from fastpoll._extras import require, uninterrupted
from fastpoll._model.validation.words import show
from fastpoll._progress import REFRESH_SECONDS, Progress
from fastpoll._sweep.blocks import Block, count
from fastpoll._sweep.design import Design
from fastpoll._sweep.pacing import InFlight
from fastpoll._sweep.runners import remote
from fastpoll._sweep.runners.roster import Roster
from fastpoll._sweep.runners.work import BlockResults, compute, seconds_each, warm_up

if TYPE_CHECKING:
    import distributed

    from fastpoll._scenarios.plan import Plan

T = TypeVar("T")
Work = Callable[["Plan", Design], object]

_TASKS_PER_THREAD = 3  # one that runs, one whose result is on its way back, and one on its way out


def _on_worker(work: Work, pickled_plan: bytes, design: Design) -> object:
    plan = pickle.loads(pickled_plan)
    warm_up(plan, design)
    return work(plan, design)


class Cluster:
    """Each task carries all that it needs and depends on no other, so Dask can run it again if a worker dies."""

    batch_seconds = 0.5

    def __init__(self, plan: "Plan", client: Any, progress: Progress, *, stored: bool) -> None:
        if not isinstance(client, require("distributed", "cluster").Client):
            raise ModelError(f"client: {show(client)} is not a Dask client. Give dask.distributed.Client(address).")
        if client.asynchronous:
            raise ModelError("client: a sweep cannot use an asynchronous client. Make one with asynchronous=False.")
        if client.status in ("closing", "closed"):
            raise ModelError("client: this client is closed. Connect a new one.")
        self._plan, self._pickled_plan, self._client, self._progress = plan, pickle.dumps(plan), client, progress
        self._stored, self._roster = stored, Roster(client, progress)
        self._require_sound()
        with self._explained():
            self._roster.count()
        self._require_sound()

    @property
    def threads(self) -> int:
        return self._roster.threads

    def seconds_each(self, sample: Design) -> float:
        landed: SimpleQueue[distributed.Future] = SimpleQueue()
        with self._roster, self._explained():
            future = self._submit(seconds_each, sample, landed)
            try:
                while not _take_all(landed):
                    self._require_sound()
                    self._progress.refresh()
                return float(future.result())
            finally:
                future.release()

    def run(
        self, design: Design, blocks: Iterator[Block], left: int, keep: Callable[[Block, BlockResults], None]
    ) -> None:
        """Compute the blocks, which hold `left` scenarios."""
        flying: dict[distributed.Future, Block] = {}
        landed: SimpleQueue[distributed.Future] = SimpleQueue()
        backlog = InFlight(self._plan, design, left, self.batch_seconds, _target_seconds(self._client))
        try:
            with self._roster:
                while True:
                    while len(flying) < _TASKS_PER_THREAD * self.threads or backlog.is_short(self.threads):
                        if (block := next(blocks, None)) is None:
                            break
                        with self._explained():
                            flying[self._submit(compute, design[block], landed)] = block
                        backlog.add(count(block))
                    if not flying:
                        return
                    for future, results in self._collect(_take_all(landed)):
                        block = flying.pop(future)
                        future.release()
                        keep(block, results)
                        backlog.remove(count(block), results.seconds)
                    if flying:
                        self._require_sound()
                    self._progress.refresh()
        finally:
            for future in flying:  # unlike cancel, this does not wait for the scheduler to answer
                future.release()

    def _submit(self, work: Work, design: Design, landed: "SimpleQueue[distributed.Future]") -> "distributed.Future":
        task = remote.task(_on_worker, work, self._pickled_plan, design)
        future = self._client.submit(*task, key=f"fastpoll_sweep-{uuid4().hex}")  # the dashboard shows this name
        future.add_done_callback(landed.put)
        return future

    def _collect(self, ready: "list[distributed.Future]") -> "Iterator[tuple[distributed.Future, BlockResults]]":
        """The results of these tasks. Those that succeeded come first, so that a failure does not lose them."""
        failed = [future for future in ready if future.status in ("error", "cancelled")]
        for futures in [future for future in ready if future not in failed], failed:
            with self._explained():
                results = self._client.gather(futures) if futures else []
            yield from zip(futures, results, strict=True)

    def _require_sound(self) -> None:
        if self._roster.refusal is not None:
            raise self._roster.refusal
        if self._client.status != "running":
            raise self._lost()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn what Dask raises, when a cluster fails, into one sentence and a remedy."""
        with uninterrupted():
            import distributed

        try:
            yield
        except ImportError as error:
            with suppress(OSError):
                self._roster.count()  # which can name the worker
            raise self._roster.refusal or ModelError(remote.complaint("a worker", error)) from None
        except distributed.KilledWorker:
            cause = "worker after worker died on the same task; their logs say why, such as a lack of memory"
            raise self._stopped(cause) from None
        except Exception as error:
            if self._client.status != "running" or isinstance(error, distributed.comm.CommClosedError):
                raise self._lost() from None
            if isinstance(error, CancelledError):
                raise self._stopped("the sweep's tasks were cancelled, as when a cluster closes or restarts") from None
            raise

    def _lost(self) -> ModelError:
        return self._stopped(f"the connection to the scheduler at {self._roster.address} was lost")

    def _stopped(self, cause: str) -> ModelError:
        if self._stored:
            return ModelError(f"client: {cause}. The finished chunks are kept: run the same sweep again to resume it.")
        return ModelError(f"client: {cause}. Run the sweep again, and give store a path to keep what it finishes.")


def _target_seconds(client: "distributed.Client") -> float:
    """The work that an adaptive cluster wants for each thread. Only a cluster made in this process tells its own."""
    with uninterrupted():
        import dask

    chosen = getattr(getattr(client.cluster, "_adaptive", None), "target_duration", None)
    return float(dask.utils.parse_timedelta(chosen or dask.config.get("distributed.adaptive.target-duration")))


def _take_all(queue: SimpleQueue[T]) -> list[T]:
    """What a queue holds, after a short wait if it is empty."""
    items = []
    with suppress(Empty):
        items.append(queue.get(timeout=REFRESH_SECONDS))
        while True:
            items.append(queue.get_nowait())
    return items
