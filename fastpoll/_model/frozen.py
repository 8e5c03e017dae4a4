"""The behaviour that distributions, queues and networks share."""

from collections.abc import Hashable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray


class Frozen:
    """An immutable object that compares by value. Constructors and `cached_property` write to `__dict__`."""

    def _key(self) -> Hashable:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: object) -> NoReturn:
        self.__delattr__(name)

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"{type(self).__name__}.{name} cannot be changed. Make a new object, or use Network.replace."
        )


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, locked against writing."""
    array.setflags(write=False)
    return array


def floats(values: Any) -> NDArray[np.float64]:
    """A read-only copy as float64."""
    return read_only(np.array(values, np.float64))
