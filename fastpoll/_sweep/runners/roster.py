"""Watching a cluster's workers, which come and go."""

from contextlib import suppress
from threading import Event, Thread
from typing import TYPE_CHECKING, Self

from fastpoll._errors import ModelError
from fastpoll._progress import Progress
from fastpoll._sweep.runners import remote
from fastpoll._version import release

if TYPE_CHECKING:
    import distributed

_RECOUNT_SECONDS = 1.0  # as often as an adaptive cluster decides its size
_PARTING_SECONDS = 0.2  # enough for an answer that is on its way, and too short to hold up Ctrl-C


class Roster:
    """Counts the threads of a cluster, checks each new worker, and says so when there are none.

    While it is entered, a thread of its own does that, so that a worker which is slow to answer holds nothing up.
    """

    def __init__(self, client: "distributed.Client", progress: Progress) -> None:
        self._client, self._progress = client, progress
        self.address: str = client.scheduler.address
        self.threads = 1
        self.refusal: ModelError | None = None
        self._checked: set[str] = set()
        self._waiting = False

    def __enter__(self) -> Self:
        self._stop = Event()
        self._watcher = Thread(target=self._watch, args=[self._stop], name="fastpoll-roster", daemon=True)
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._watcher.join(_PARTING_SECONDS)

    def count(self) -> bool:
        """Look at the workers now, and return whether there are any. One that is unfit sets `refusal`."""
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        self.threads = max(1, sum(worker["nthreads"] for worker in workers.values()))
        # Until a worker is running, a plugin may still be installing fastpoll on it.
        new = [name for name, worker in workers.items() if worker["status"] == "running" and name not in self._checked]
        answers = self._client.run(*remote.task(release), workers=new, on_error="return") if new else {}
        for name, answer in answers.items():
            if not isinstance(answer, BaseException):
                self._checked.add(name)
            elif not isinstance(answer, OSError):  # which means that the worker has just left
                self.refusal = ModelError(remote.complaint(f"the worker at {name}", answer))
        return bool(workers)

    def _watch(self, stop: Event) -> None:
        while not stop.wait(_RECOUNT_SECONDS) and self._client.status == "running":
            with suppress(Exception):  # the tasks check their workers too, and they tell of a lost scheduler
                waiting = not self.count()
                if waiting and not self._waiting and not stop.is_set() and self._client.status == "running":
                    self._progress.say(f"the cluster at {self.address} has no workers. The sweep is waiting for one.")
                self._waiting = waiting
