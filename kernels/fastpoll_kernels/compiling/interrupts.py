"""Work that neither Ctrl-C nor a fork may cut in two: importing a library, and compiling.

A library whose import is interrupted stays half loaded, and fails from then on. LLVM calls back into Python, where an
exception is dropped together with the machine code. And the child of a fork inherits the locks of imports and of the
compiler, but not the thread that would release them.

This module imports no library, so that it can guard the import of Numba itself.
"""

import concurrent.futures.thread  # noqa: F401  (see the end of the file)
import logging  # noqa: F401
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_changed = threading.Condition()
_busy_threads: list[int] = []  # once for each block that a thread is in


class _Postponing:
    """A handler of Ctrl-C that keeps the signal for the one whose place it takes."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self.handler, self._pending = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._pending = True

    def deliver(self) -> None:
        if self._pending:
            self._pending = False
            self.handler(signal.SIGINT, None)


def _handler() -> Any:
    """The handler of Ctrl-C, if it runs on this thread."""
    return signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None


@contextmanager
def _postponing_ctrl_c() -> Iterator[None]:
    handler = _handler()
    if not callable(handler) or isinstance(handler, _Postponing):
        yield
        return
    postponing = _Postponing(handler)
    signal.signal(signal.SIGINT, postponing)
    try:
        yield
    finally:
        if _handler() is postponing:  # a library may have set its own
            signal.signal(signal.SIGINT, handler)
        postponing.deliver()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A block, or a function, at whose end a Ctrl-C takes effect. A fork in another thread waits for that end too."""
    with _postponing_ctrl_c():
        with _changed:
            _busy_threads.append(threading.get_ident())
        try:
            yield
        finally:
            with _changed:
                _busy_threads.remove(threading.get_ident())
                _changed.notify_all()


def allow_interrupt() -> None:
    """Let a postponed Ctrl-C take effect here, where an exception does no harm."""
    if isinstance(handler := _handler(), _Postponing):
        handler.deliver()


def _wait_for_other_threads() -> None:
    _changed.acquire()
    _changed.wait_for(lambda: set(_busy_threads) <= {threading.get_ident()})


# A fork first runs what was registered last. So this wait comes before `logging` and `concurrent.futures` take their
# locks, which the busy threads may need.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_for_other_threads, after_in_parent=_changed.release, after_in_child=_changed.release
    )
