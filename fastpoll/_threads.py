"""The threads that large calls are spread over. Kernels are serial and release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from fastpoll._errors import ModelError

T = TypeVar("T")
R = TypeVar("R")

MAX_WORKERS = 4096
_chosen: int | None = None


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


def spread(function: Callable[[T], R], items: Iterable[T], threads: int | None = None) -> Iterator[R]:
    """`map` on threads, in order. Only a few items are under way at once, so an interrupt takes effect soon."""
    threads = threads or workers()
    rest = iter(items)
    head = list(islice(rest, 2))
    if threads == 1 or len(head) < 2:
        yield from map(function, chain(head, rest))
        return
    pool = ThreadPoolExecutor(threads, "fastpoll")  # a pool for each call survives a fork
    try:
        pending: deque[Future[R]] = deque()
        for item in chain(head, rest):
            pending.append(pool.submit(function, item))
            if len(pending) >= 3 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
