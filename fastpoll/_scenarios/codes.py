"""Numbers for texts that are not known beforehand, such as polling tables, since the kernels take only numbers."""

from collections.abc import Iterable
from typing import Any

from fastpoll._threads import ForkSafeLock


class Codes:
    """Picklable, and safe to share between threads. A text's code is its index in `words`."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        self.words = list(words)
        self._codes, self._lock = {word: code for code, word in enumerate(self.words)}, ForkSafeLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.words.copy(),)

    def code(self, word: str) -> int:
        with self._lock():  # or else two threads could give their texts the same code
            if word not in self._codes:
                self.words.append(word)
                self._codes[word] = len(self.words) - 1
            return self._codes[word]
