"""A property that is computed when it is first read, without a lock."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # type checkers know that this one is a property
    from functools import cached_property as cached_property  # noqa: TID251
else:

    class cached_property:
        """Like that of `functools`, which on Python 3.11 holds one lock for all instances of a class while it computes.

        That makes threads take turns, and a fork that inherits the lock waits for ever. Here two threads may both
        compute the value, and both get the one that was stored first.
        """

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute = compute
            self.__doc__ = compute.__doc__

        def __set_name__(self, owner: type, name: str) -> None:
            self._name = name

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self._name, self._compute(instance))
