"""The server's round as rooms and steps."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from fastpoll._engine.translation.lines import Integers, Lines
from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._model.validation import limits

NONE = -1
GATED, EXHAUSTIVE, MOVE, ADD = range(4)  # the kernels' `Action`
MOST_STEPS = 5_000_000  # of a cycle: they take about a gigabyte

_Step = tuple[int, int, int, int, int]  # action, room, line, operand, number of lines served


class Steps:
    """One cycle.

    Gated service is a move behind the gate, and then the service of a room that no one joins. A lone line with one
    local gate needs no second room: its step serves those who are in its room when the step begins.

    Attributes:
        room_line: The line of each room. The rooms behind a line's gates are consecutive, from the first gate on.
        switchovers: Their distributions: each queue's own, and then those of single visits.
        action, room, line, operand, served, switchover, visit: Of each step. `served` is its number of lines.
        first, last, ordinal: Of each visit: its steps, and which visit to its queue it is.
    """

    def __init__(self, model: Model, lines: Lines, overhead: Mapping[int, int]) -> None:
        """`overhead` gives the operand of the step that adds overhead customers, for the queues that have one."""
        self._model, self._lines, self._overhead = model, lines, overhead
        self._behind: dict[int, int] = {}  # the first room behind the gates of a line
        self._room_line = list(range(len(lines)))
        self.switchovers: list[Distribution] = [queue.switchover for queue in model.queues]
        steps = [
            s for q, queue in enumerate(model.queues) if queue.discipline == "globally_gated" for s in self._close(q)
        ]
        blocks: dict[tuple[int, str | None], list[_Step]] = {}
        overrides: dict[Distribution, int] = {}
        seen, visits = [0] * len(model), []
        for k, q in enumerate(model._table.tolist()):
            visit, switchover = model._own_visits and model._own_visits[k], q
            key = q, visit.discipline if visit else None
            if key not in blocks:
                blocks[key] = self._visit(*key)
            if visit and visit.switchover is not None:
                switchover = overrides.setdefault(visit.switchover, len(model) + len(overrides))
            visits.append((len(steps), len(steps) + len(blocks[key]) - 1, seen[q], switchover))
            steps += blocks[key]
            seen[q] += 1
            if len(steps) > MOST_STEPS:
                _require_few(len(steps))
        self.switchovers += overrides
        self.room_line = np.array(self._room_line, np.int64)
        self.action, self.room, self.line, self.operand, self.served = np.array(steps, np.int64).T.copy()
        self.first, self.last, self.ordinal, after = np.array(visits, np.int64).T.copy()
        self.switchover, self.visit = np.full((2, len(steps)), NONE, np.int64)
        self.switchover[self.last] = after
        self.visit[self.first[0] :] = np.repeat(np.arange(len(visits)), self.last + 1 - self.first)
        self.round_starts = self._find_rounds()

    def __len__(self) -> int:
        return len(self.action)

    def repeated(self, times: int) -> Self:
        """So many cycles as one."""
        _require_few(times * len(self))
        longer, shifts = copy(self), np.arange(times)[:, None]
        for name in ("action", "room", "line", "operand", "served", "switchover", "ordinal"):
            setattr(longer, name, np.tile(getattr(self, name), times))
        longer.first, longer.last = ((steps + shifts * len(self)).ravel() for steps in (self.first, self.last))
        longer.visit = np.where(self.visit == NONE, NONE, self.visit + shifts * len(self.first)).ravel()
        longer.round_starts = np.append((self.round_starts[:-1] + shifts * len(self)).ravel(), len(longer))
        return longer

    def _rooms(self, line: int) -> list[int]:
        """A line's rooms, from the one that customers join to the one that they are served from."""
        gates = self._model.queues[self._lines.queue[line]].gates
        if line not in self._behind:
            self._behind[line] = len(self._room_line)
            self._room_line += [line] * gates
        return [line, *range(self._behind[line], self._behind[line] + gates)]

    def _close(self, q: int) -> list[_Step]:
        moves = []
        for line in self._lines.at(q):
            rooms = self._rooms(line)
            moves += [(MOVE, rooms[k - 1], line, rooms[k], 0) for k in range(len(rooms) - 1, 0, -1)]
        return moves

    def _visit(self, q: int, discipline: str | None) -> list[_Step]:
        queue, lines = self._model.queues[q], self._lines.at(q)
        discipline = discipline or queue.discipline
        steps = [(ADD, lines[-1], lines[-1], self._overhead[q], 0)] if q in self._overhead else []
        if discipline == "exhaustive":
            return [*steps, (EXHAUSTIVE, lines[0], lines[0], NONE, len(lines))]
        if discipline == "gated" and len(lines) == queue.gates == 1:
            return [*steps, (GATED, lines[0], lines[0], NONE, 1)]
        if discipline == "gated":
            steps += self._close(q)
        return steps + [(GATED, self._rooms(line)[-1], line, NONE, 1) for line in lines]

    def _find_rounds(self) -> Integers:
        """The first step of each stretch that visits every queue, and the end. What is left joins the last."""
        ends, visited = [0], set()
        for visit, q in enumerate(self._model._table.tolist()):
            visited.add(q)
            if len(visited) == len(self._model):
                ends.append(int(self.last[visit]) + 1)
                visited = set()
        return np.array([*ends[:-1], len(self)], np.int64)


def _require_few(steps: int) -> None:
    remedy = "Use a shorter table, fewer gates, or fewer and shorter routes of classes."
    limits.require_at_most(steps, MOST_STEPS, "visits", "moves and services in a cycle", remedy)
