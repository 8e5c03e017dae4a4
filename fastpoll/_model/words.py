"""Keys and keywords as people type them, and the wording of messages about them."""

import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from fastpoll._errors import ModelError

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 2, 80, 80


def show(value: object) -> str:
    """A value for a message, on one short line."""
    if isinstance(value, float):
        return repr(float(value))
    try:
        return " ".join(_BRIEF.repr(value).splitlines())
    except ValueError:  # Python will not print an integer of thousands of digits
        return "a huge number"


def label(key: object) -> str:
    """A key as a place in a message: bare if it is plain text."""
    return key if isinstance(key, str) and key.isprintable() and 0 < len(key) <= 80 else show(key)


def fold(text: str) -> str:
    """Text without regard to letter case, spacing or the way that accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def squash(text: str) -> str:
    """A keyword's letters alone, so that `Arrival Rate`, `arrivalRate` and `arrival_rate` agree."""
    return fold(text).replace(" ", "").replace("_", "").replace("-", "")


def suggest(word: object, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest choice, or else a list of them."""
    from difflib import get_close_matches

    choices = list(choices)
    folded = {fold(choice): choice for choice in choices}
    if isinstance(word, str) and (close := get_close_matches(fold(word[:300]), folded, n=1)):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Use one of {', '.join(map(repr, choices[:12]))}{', …' if len(choices) > 12 else '.'}"


class Vocabulary:
    """A fixed set of keywords, recognised in any letter case and spacing."""

    def __init__(self, *words: str) -> None:
        self.words = words
        self._exact = frozenset(words)
        self._squashed = {squash(word): word for word in words}

    def find(self, word: object) -> str | None:
        """The keyword's proper spelling, if it is one."""
        if not isinstance(word, str):
            return None
        return word if type(word) is str and word in self._exact else self._squashed.get(squash(word))

    def choose(self, word: object, place: str) -> str:
        """The keyword's proper spelling."""
        found = self.find(word)
        if found is None:
            raise ModelError(f"{place}: {show(word)} is not known. {suggest(word, self.words)}")
        return found

    def table(self, table: Mapping[Any, Any], required: Iterable[str] = ()) -> dict[str, Any]:
        """A copy of a table with its keys properly spelt. Unknown, repeated and missing keys are refused."""
        if self._exact.issuperset(table):
            result = dict(table)
        else:
            result = {}
            for key, value in table.items():
                found = self.find(key)
                if found is None:
                    raise ModelError(f"{label(key)}: this key is not known. {suggest(key, self.words)}")
                if found in result:
                    raise ModelError(f"{found}: this key is given twice, once as {show(key)}. Remove one.")
                result[found] = value
        for key in required:
            if key not in result:
                raise ModelError(f"{key}: this key is missing. Add it.")
        return result


def inside(place: str, error: ModelError) -> ModelError:
    """An error whose message starts with a field, with that field's parent put in front."""
    return type(error)(f"{place}.{error}")
