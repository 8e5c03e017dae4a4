"""The behaviour that distributions, queues and networks share."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

Key = TypeVar("Key")
Value = TypeVar("Value")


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


class FrozenMap(Mapping[Key, Value]):
    """A read-only dict that can be hashed and pickled, which `types.MappingProxyType` cannot."""

    def __init__(self, entries: dict[Key, Value]) -> None:
        self._entries = entries

    def __getitem__(self, key: Key) -> Value:
        return self._entries[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


EMPTY: FrozenMap[Any, Any] = FrozenMap({})


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, locked against writing."""
    array.setflags(write=False)
    return array


def floats(values: Any) -> NDArray[np.float64]:
    """A read-only copy as float64."""
    return read_only(np.array(values, np.float64))
