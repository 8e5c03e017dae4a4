"""The progress bar."""

import sys
from importlib.util import find_spec
from threading import Lock
from time import monotonic
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.validation.words import show

if TYPE_CHECKING:
    import rich.progress

REFRESH_SECONDS = 0.1
_PATIENCE_SECONDS = 1.0


class Progress:
    """A count of things that any thread may advance. The thread that entered it calls `refresh` to draw it."""

    _drawn: ClassVar[set[int]] = set()  # the bars on the screen, by id. A count could go wrong at a Ctrl-C

    def __init__(self, total: int, wanted: bool | None, things: str = "scenarios") -> None:
        if wanted is not None and not isinstance(wanted, bool | np.bool_):
            raise ModelError(f"progress: {show(wanted)} is not True, False or None. Give one of these.")
        self._total, self._done, self._lock = total, 0, Lock()
        self._things = things  # if empty, only the share that is done is shown
        self._demanded = bool(wanted)
        self._wanted = wanted
        self._due = monotonic() + (0 if wanted else _PATIENCE_SECONDS)
        self._bar: rich.progress.Progress | None = None

    def advance(self, scenarios: int) -> None:
        with self._lock:
            self._done += scenarios

    def move_to(self, done: int, total: int) -> None:
        self._done, self._total = done, total

    def refresh(self) -> None:
        if monotonic() >= self._due and self._may_show():
            self._due = monotonic() + REFRESH_SECONDS / 2
            self._draw()

    def _may_show(self) -> bool:
        """Of calls within each other, the first to be long has the one bar."""
        if self._wanted is None:
            return self._bar is not None or (not Progress._drawn and (_on_terminal() or _in_notebook()))
        return bool(self._wanted)

    def say(self, message: str) -> None:
        """A line on stderr, above the bar if there is one. A log gets it too."""
        if self._bar is not None:
            self._bar.console.out(f"fastpoll: {message}", highlight=False)
        elif sys.stderr is not None:
            print(f"fastpoll: {message}", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None or (self._demanded and error is None):
            try:
                self._draw().stop()
            finally:
                Progress._drawn.discard(id(self))

    def _draw(self) -> "rich.progress.Progress":
        if self._bar is None:
            bar = _new_bar(self._things, transient=not self._demanded)
            bar.add_task("", total=self._total, completed=self._done)
            self._bar = bar
            Progress._drawn.add(id(self))
            bar.start()
        self._bar.update(self._bar.task_ids[0], total=self._total, completed=self._done, refresh=True)
        return self._bar


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return False


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _new_bar(things: str, *, transient: bool) -> "rich.progress.Progress":
    with uninterrupted():
        from rich import console, progress

    if _in_notebook() and find_spec("ipywidgets") is None:  # rich cannot draw a widget, but can redraw a line
        screen = console.Console(stderr=True, force_jupyter=False, force_terminal=True)
    else:
        screen = console.Console(stderr=True)
    return progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn(things and "{task.completed:,} of {task.total:,} " + things),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=screen,
        auto_refresh=False,
        transient=transient,
        redirect_stdout=False,
        redirect_stderr=False,
    )
