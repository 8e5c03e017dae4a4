"""The small changes that lead from one table to another. Each begins at some visit, to which the table is turned."""

import math
from collections.abc import Iterator
from random import Random
from typing import Any

import numpy as np

from fastpoll._decisions.tables.space import Space, Table
from fastpoll._laws.base import Floats

_RUNS = (1, 2, 3)  # the lengths of the runs of visits that are dropped, moved or copied as one
_ATTEMPTS = 8  # at a random move that changes the table and is allowed
# With a matrix, most moves bring in long set-ups. So these shares of the random ones look for short set-ups instead.
_SPLICES, _DETOURS = 0.25, 0.2
_NEAR = 2.5  # the mean rank of such a set-up, from the shortest


class Moves:
    """`setups` has the mean time from each queue to each, if that depends on where the server goes."""

    def __init__(self, space: Space, setups: Floats | None, rng: Random) -> None:
        self._space, self._rng = space, rng
        ranked: Any = [] if setups is None else np.argsort(np.where(np.eye(space.size), np.inf, setups), kind="stable")
        self._nearest = ["".join(map(chr, row)) for row in ranked]

    def neighbours(self, table: Table) -> Iterator[Table]:
        """All that one plain move leads to, each once, in a scattered order."""
        count, seen = len(table) * self._count(table), {table}
        first, stride = self._rng.randrange(count), int(count * 0.618)
        while math.gcd(stride, count) > 1:
            stride += 1
        for k in range(count):
            move, start = divmod((first + k * stride) % count, len(table))
            neighbour = self._turned_back(self._plain(table[start:] + table[:start], move), start if move else 0)
            if neighbour and neighbour not in seen:
                seen.add(neighbour)
                yield neighbour

    def random(self, table: Table) -> Table:
        """Another table, unless none is found."""
        uniform = self._rng.random
        for _ in range(_ATTEMPTS):
            start, kind = int(uniform() * len(table)), uniform() if self._nearest else 1
            turned = table[start:] + table[:start]
            if kind < _SPLICES + _DETOURS:
                changed = self._spliced(turned) if kind < _SPLICES else self._with_detour(turned)
            else:
                changed = self._plain(turned, int(uniform() * self._count(table)))
            if (neighbour := self._turned_back(changed, start if changed != turned else 0)) and neighbour != table:
                return neighbour
        return table

    def _turned_back(self, table: Table, start: int) -> Table | None:
        """A move that changes nothing else is not turned back, and so moves the start of the cycle."""
        return self._space.normal(table[-start:] + table[:-start])

    def _count(self, table: Table) -> int:
        """Of the plain moves from one visit."""
        return 1 + len(_RUNS) + 3 * self._space.size + (2 + 2 * len(_RUNS)) * len(table)

    def _plain(self, table: Table, move: int) -> Table:
        if move <= len(_RUNS):
            return table[(0, *_RUNS)[move] :]
        move, size = move - 1 - len(_RUNS), self._space.size
        if move < 3 * size:
            kind, q = divmod(move, size)
            if kind == 2:  # two queues change places everywhere
                return table.translate({q: table[0], ord(table[0]): q})
            return chr(q) + table[kind:]  # a new visit, before the first or instead of it
        kind, k = divmod(move - 3 * size, len(table))
        if kind == 0:  # a run in reverse
            return table[k::-1] + table[k + 1 :]
        if kind == 1:  # two visits change places
            return table[k] + table[1:k] + table[0] + table[k + 1 :] if k else table
        is_copy, run = divmod(kind - 2, len(_RUNS))
        return table[0 if is_copy else _RUNS[run] : k + 1] + table[: _RUNS[run]] + table[max(k + 1, _RUNS[run]) :]

    def _spliced(self, table: Table) -> Table:
        """Two neighbouring runs of any length change places, so that two of the three new set-ups are short."""
        second = table.find(self._near(table[-1]), 1)
        end = table.find(self._near(table[second - 1]), second + 1)
        return table[second:end] + table[:second] + table[end:] if 0 < second < end else table

    def _with_detour(self, table: Table) -> Table:
        """Visits to one or two near queues take the place of up to two others. The first may give up its next visit."""
        detour, rest = self._near(table[-1]), table[self._rng.randrange(3) :]
        if self._rng.random() < 0.5:
            detour += self._near(detour)
        return detour + (rest.replace(detour[0], "", 1) if self._rng.random() < 0.5 else rest)

    def _near(self, queue: str) -> str:
        return self._nearest[ord(queue)][int(self._rng.expovariate(1 / _NEAR)) % self._space.size]
