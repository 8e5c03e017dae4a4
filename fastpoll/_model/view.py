"""What the checks and the display see of a network. `Model` calls them, so they cannot import it."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastpoll._model.distributions import Distribution
from fastpoll._model.parts.classes import CustomerClass
from fastpoll._model.parts.orders import Arrivals
from fastpoll._model.parts.queue import Queue
from fastpoll._model.parts.sources import Source
from fastpoll._model.parts.switchovers import Matrix
from fastpoll._model.parts.visits import Visit
from fastpoll._model.validation.names import Directory


class ModelView(Protocol):
    """The members of `Model` that have these names."""

    queues: tuple[Queue, ...]
    names: tuple[str, ...]
    arrivals: tuple[Arrivals, ...]
    classes: tuple[CustomerClass, ...]
    slotted: bool
    skip_empty: bool
    _directory: Directory
    _own_visits: tuple[Visit, ...] | None
    _matrix: Matrix
    _starts: NDArray[np.int64]
    _targets: NDArray[np.int64]
    _shares: NDArray[np.float64]

    @property
    def visits(self) -> tuple[Visit, ...]: ...

    @property
    def _table(self) -> NDArray[np.int64]: ...

    @property
    def _switchover_after(self) -> list[Distribution]: ...

    def _sources(self) -> Iterator[tuple[str, Source]]: ...

    def _disciplines(self) -> list[str]: ...

    def _options(self) -> dict[str, Any]: ...

    def __len__(self) -> int: ...
