"""The polling tables that a network may have.

A table is a string with one character for each visit, whose code is the queue's position. Strings are quick to cut,
compare and hash, and a search does little else.
"""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from fastpoll._model.model import Model

Table = str

_REPEATED = re.compile(r"(.)\1+", re.DOTALL)


class Space:
    """Tables that visit every queue, have at most so many visits, and in which no queue follows itself."""

    def __init__(self, model: Model, most_visits: int) -> None:
        self.size, self.most_visits = len(model), most_visits
        self.queues = "".join(map(chr, range(self.size)))
        self.once = [chr(k) for k, queue in enumerate(model.queues) if queue.discipline == "globally_gated"]
        # Global gates close when a cycle begins, and several permanent classes keep the distances that they begin with.
        self._start_matters = bool(self.once) or sum(kind.population is not None for kind in model.classes) > 1

    def table(self, queues: Iterable[int]) -> Table | None:
        return self.normal("".join(map(chr, queues)))

    def normal(self, table: Table) -> Table | None:
        """The one form that all equivalent tables share, with repeated visits merged. None if it is not allowed."""
        table = _REPEATED.sub(_first, table)
        if len(table) > 1 and table[0] == table[-1]:
            table = table[:-1]
        twice = table + table
        period = twice.find(table, 1)
        if not self.size <= period <= self.most_visits or len(set(table)) < self.size:
            return None
        if self._start_matters:
            return None if any(table.count(queue, 0, period) > 1 for queue in self.once) else table[:period]
        start, least = -1, None
        while (start := twice.find("\0", start + 1, period)) >= 0:
            if least is None or twice[start : start + period] < least:
                least = twice[start : start + period]
        return least

    def all_tables(self, most: int) -> list[Table] | None:
        """None if there are more than `most`."""
        if self._fewest(most) > most:
            return None
        firsts = self.queues if self._start_matters else self.queues[0]
        lengths = range(self.size, self._longest() + 1)
        words = (word for length in lengths for first in firsts for word in self._completions(first, length))
        tables = list(islice((word for word in words if self.normal(word) == word), most + 1))
        return tables if len(tables) <= most else None

    def _longest(self) -> int:
        """With at most two queues, a longer table only repeats itself. A lone free queue needs others in between."""
        if self.size <= 2:
            return self.size
        return self.most_visits if self.size - len(self.once) > 1 else min(self.most_visits, 2 * len(self.once))

    def _fewest(self, enough: int) -> float:
        """A lower bound on their number: the colourings of a ring that use every colour, over its turns."""
        n = self.size
        if self.once or math.lgamma(n) > math.log(enough + 1):
            return math.exp(min(math.lgamma(n), math.log(enough + 2)))
        length = min(self._longest(), n + 64)  # no enumeration gets further
        rings = (
            math.comb(n, k) * (-1) ** (n - k) * ((k - 1) ** length + (-1) ** length * (k - 1)) for k in range(n + 1)
        )
        return sum(rings) / (2 * length)  # the 2 allows for those that repeat a shorter one

    def _completions(self, start: Table, length: int) -> Iterator[Table]:
        missing = set(self.queues).difference(start)
        if len(start) == length:
            yield start
            return
        for queue in self.queues if len(start) + len(missing) < length else sorted(missing):
            if queue != start[-1] and (queue in missing or queue not in self.once):
                yield from self._completions(start + queue, length)


def _first(repeated: re.Match[str]) -> str:
    return repeated[1]
