"""The threads that large calls are spread over. Kernels are serial and release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import Lock, current_thread, main_thread
from typing import TypeVar

from fastpoll._errors import ModelError
from fastpoll._interrupts import UNWATCHED, Watch, adopt, watch_for
from fastpoll._progress import REFRESH_SECONDS, Progress

T = TypeVar("T")
R = TypeVar("R")

MAX_WORKERS = 4096
_AHEAD = 3  # items under way for each thread
_MANY_HANDOVERS = 8  # to the background thread: from so many, it costs less to do all the work on one new thread
_chosen: int | None = None


class ForkSafeLock:
    """A lock that is free in the child of a fork, where the thread that held it does not exist.

    What it guards must be in order at every moment, as a cache is that lacks an entry.
    """

    def __init__(self) -> None:
        self._by_process: dict[int, Lock] = {}

    def __call__(self) -> "Lock":
        """The lock of this process, for a `with` block."""
        return self._by_process.setdefault(os.getpid(), Lock())


def checked_workers(given: object, name: str = "workers") -> int:
    count = getattr(given, "__index__", lambda: 0)()
    if isinstance(given, bool) or not 1 <= count <= MAX_WORKERS:
        raise ModelError(f"{name} = {given!r}: give a whole number of threads from 1 to {MAX_WORKERS}.")
    return count


def set_workers(n: int | None) -> None:
    """Set how many threads large calls use. Results do not depend on it.

    `None` restores the default: `FASTPOLL_WORKERS` if that is set, or else every core that the process may use.
    """
    global _chosen
    _chosen = None if n is None else checked_workers(n)


def workers() -> int:
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("FASTPOLL_WORKERS", "").strip():
        return checked_workers(int(text) if text.isdecimal() else text, "FASTPOLL_WORKERS")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(function: Callable[[T], R], items: Sequence[T], things: str = "", hands_over: bool = False) -> list[R]:
    """`map` on threads. Ctrl-C stops their kernels, and long work shows how many of the `things` are done.

    `hands_over` says that on the main thread each item would hand a kernel to the background thread.
    """
    threads, watch, on_main = min(workers(), len(items)), Watch(), current_thread() is main_thread()
    pooled = threads > 1 or (hands_over and on_main and len(items) >= _MANY_HANDOVERS)
    results: list[R] = []
    with Progress(len(items), None if on_main else False, things) as bar:
        if not pooled or watch_for(False) is not UNWATCHED:  # that is within another call's threads
            for item in items:
                results.append(function(item))
                bar.advance(1)
                bar.refresh()
            return results
        pending: deque[Future[R]] = deque()

        def collect() -> None:
            while not wait([pending[0]], REFRESH_SECONDS).done:
                bar.refresh()
            results.append(pending.popleft().result())
            bar.advance(1)
            bar.refresh()

        pool = ThreadPoolExecutor(threads, "fastpoll", adopt, (watch,))  # a pool for each call survives a fork
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) >= _AHEAD * threads:
                    collect()
            while pending:
                collect()
        finally:
            watch.cancel[0] = 1
            pool.shutdown(cancel_futures=True)
    return results
