"""Calls of kernels that may take long: Ctrl-C stops them, and they show their progress.

Python notices a signal only in its main thread, and only between its own instructions. So the main thread hands such a
call to a background thread and waits. If it is interrupted, it raises a flag that the kernels watch.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpoll._progress import REFRESH_SECONDS, Progress

R = TypeVar("R")


class Watch:
    """What the kernels of one call share with their caller."""

    def __init__(self, cancel: NDArray[np.int64] | None = None) -> None:
        self.cancel = np.zeros(1, np.int64) if cancel is None else cancel
        self.progress = np.zeros(2, np.int64)  # the work that is done, and all that is known of


UNWATCHED = Watch()
_local = threading.local()
_call_queues: dict[int, SimpleQueue[tuple[Callable[[], Any], Future[Any]]]] = {}  # by process, since a fork has none


def adopt(watch: Watch) -> None:
    """Make this thread's kernels stop when a watch says so."""
    _local.watch = watch


def watch_for(may_be_long: bool) -> Watch:
    """The watch that the next call of a kernel should be given, before it is passed to `call_interruptibly`."""
    if may_be_long and threading.current_thread() is threading.main_thread():
        return Watch()
    return getattr(_local, "watch", UNWATCHED)


def call_interruptibly(watch: Watch, kernel: Callable[..., R], *arguments: Any) -> R:
    """Call a kernel whose records hold the watch."""
    if watch is UNWATCHED or threading.current_thread() is not threading.main_thread():
        return kernel(*arguments)
    _compile_for(kernel, arguments)
    result: Future[R] = Future()
    try:
        _background_calls().put((lambda: kernel(*arguments), result))
        try:
            return result.result(REFRESH_SECONDS)
        except TimeoutError:
            _show_progress(watch, result)
        return result.result()
    except BaseException:
        watch.cancel[0] = 1
        _outlast(result)
        raise


def _outlast(result: Future[Any]) -> None:
    """Wait for an interrupted kernel. It knows some of its records only by address, so its callers must keep them.

    If the wait is interrupted too, they live on in that error's frames, which are then kept with the result.
    """
    if not result.cancel():
        try:
            wait([result])
        except BaseException as error:
            vars(result)["keeps"] = error
            raise


def _compile_for(kernel: Any, arguments: tuple[Any, ...]) -> None:
    """On this thread, where Ctrl-C reaches the compiler."""
    signature = tuple(getattr(x, "_numba_type_", None) or kernel.typeof_pyval(x) for x in arguments)
    if signature not in kernel.overloads:
        kernel.compile(signature)


def _show_progress(watch: Watch, result: Future[Any]) -> None:
    with Progress(0, None, "") as bar:
        while not wait([result], REFRESH_SECONDS).done:
            bar.move_to(*watch.progress.tolist())
            bar.refresh()


def _background_calls() -> SimpleQueue[tuple[Callable[[], Any], Future[Any]]]:
    if os.getpid() not in _call_queues:
        calls = _call_queues[os.getpid()] = SimpleQueue()
        threading.Thread(target=_serve, args=(calls,), name="kernels of fastpoll", daemon=True).start()
    return _call_queues[os.getpid()]


def _serve(calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]]]) -> None:
    while True:
        call, result = calls.get()
        try:
            if result.set_running_or_notify_cancel():
                result.set_result(call())
        except Exception as error:
            result.set_exception(error)
        del call, result  # they may hold large arrays
