"""Memory that is dear to make, kept for the next call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

T = TypeVar("T")


class Pool(Generic[T]):
    """Safe to share between threads: each borrower has an item to itself."""

    def __init__(self) -> None:
        self._spare: list[T] = []

    def add(self, item: T) -> None:
        self._spare.append(item)

    @contextmanager
    def borrow(self, make: Callable[[], T]) -> Iterator[T]:
        """A spare item or a new one. After an error a kernel may still be using it, so it is not kept."""
        try:
            item = self._spare.pop()
        except IndexError:
            item = make()
        yield item
        self.add(item)
