"""Keys and keywords as people type them, and the wording of messages about them."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.validation import foreign

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 2, 80, 80
_JOINT = re.compile("[._ -]+")
_LONG_WORD = 9  # letters, from which two slips in one word are likelier than another word that near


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
    with uninterrupted():
        from difflib import get_close_matches

    choices = list(choices)
    folded = {fold(choice): choice for choice in choices}
    if isinstance(word, str) and (close := get_close_matches(fold(word[:300]), folded, n=1)):
        return f"Did you mean {folded[close[0]]!r}?"
    return _one_of(choices)


def _one_of(choices: Sequence[str]) -> str:
    return f"Use one of {', '.join(map(repr, choices[:12]))}{', …' if len(choices) > 12 else '.'}"


def meant(word: object, choices: Iterable[str]) -> str | None:
    """The choice of which a word is a slip in typing, if any.

    This is stricter than `suggest`, because a keyword that is merely similar means something else: `median` is not
    `mean`, and `normal` is not `uniform`.
    """
    if not isinstance(word, str):
        return None
    typed = _JOINT.split(fold(word[:600]))
    slips = {choice: _slips(typed, _JOINT.split(fold(choice))) for choice in choices}
    return min((choice for choice in slips if slips[choice] < math.inf), key=slips.__getitem__, default=None)


def _slips(typed: list[str], proper: list[str]) -> float:
    """How many letters are wrong, missing, extra or swapped in some words; infinite if a word has too many."""
    with uninterrupted():
        from difflib import SequenceMatcher

    if len(typed) != len(proper):
        typed, proper = ["".join(typed)], ["".join(proper)]
    total = 0
    for a, b in zip(typed, proper, strict=True):
        allowed = 2 if min(len(a), len(b)) >= _LONG_WORD else 1
        if abs(len(a) - len(b)) > allowed:
            return math.inf
        wrong = max(len(a), len(b)) - sum(block.size for block in SequenceMatcher(None, a, b).get_matching_blocks())
        if wrong > allowed:
            return math.inf
        total += wrong
    return total


def _explain(word: object, answers: Mapping[str, str]) -> str | None:
    typed = squash(word) if isinstance(word, str) else None
    return next((answer for known, answer in answers.items() if squash(known) == typed), None)


def explain_key(key: object, answers: Mapping[str, str] = foreign.KEYS) -> str | None:
    """What fastpoll has or lacks in place of another tool's key, if it is one."""
    return _explain(key, answers)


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
            raise ModelError(f"{place}: {show(word)} is not known. {self.remedy(word, place)}")
        return found

    def remedy(self, word: object, place: str) -> str:
        """What to write in place of a word that is not known, as the value of the key at the end of `place`."""
        return _explain(word, foreign.VALUES.get(place.rpartition(".")[2], {})) or self._nearest(word)

    def _nearest(self, word: object) -> str:
        close = meant(word, self.words)
        return f"Did you mean {close!r}?" if close else _one_of(self.words)

    def table(self, table: Mapping[Any, Any], required: Iterable[str] = ()) -> dict[str, Any]:
        """A copy of a table with its keys properly spelt. Unknown, repeated and missing keys are refused."""
        if self._exact.issuperset(table):
            result = dict(table)
        else:
            result = {}
            for key, value in table.items():
                found = self.find(key)
                if found is None:
                    raise ModelError(f"{label(key)}: this key is not known. {explain_key(key) or self._nearest(key)}")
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
