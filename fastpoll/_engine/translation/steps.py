"""The server's round as rooms and steps."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from fastpoll._engine.translation.lines import Lines
from fastpoll._engine.translation.switchovers import Switchovers
from fastpoll._model.model import Model
from fastpoll._model.validation import limits
from fastpoll_kernels.network.layout import GLOBAL_GATES, StepLayout, lay_out_first
from fastpoll_kernels.network.net import NONE, Action

MOST_STEPS = 5_000_000  # of a cycle: they take about a gigabyte

_Step = tuple[int, int, int, int, int]
_OF_BLOCKS = "block_action", "block_room", "block_line", "block_operand", "block_served"  # the fields of a `_Step`
_BY_STEP = "action", "room", "line", "operand", "switchover", "step_visit", "round_of"
_BY_VISIT = "first_step", "last_step", "ordinal"
LAID_OUT = (
    *_BY_STEP,
    *_BY_VISIT,
    "first_service",
    "round_starts",
    "uses",
)  # the arrays that a `Net` takes from a layout


class Steps:
    """One cycle.

    Gated service is a move behind the gate, and then the service of a room that no one joins. A lone line with one
    local gate needs no second room: its step serves those who are in its room when the step begins.

    Attributes:
        room_line: The line of each room. The rooms behind a line's gates are consecutive, from the first gate on.
        switchovers: Their places and distributions.
        layout: The kernels' record, of whose arrays the following are parts.
        action, room, line, operand, served, switchover, visit: Of each step. `served` is its number of lines, and
            `switchover` a place among the machine's times.
        first, last, ordinal: Of each visit: its steps, and which visit to its queue it is.
    """

    def __init__(self, model: Model, lines: Lines, switchovers: Switchovers, overhead: Mapping[int, int]) -> None:
        """`overhead` gives, for the queues that have overhead customers, which of the machine's counts is theirs."""
        self._model, self._lines = model, lines
        self._behind: dict[int, int] = {}  # the first room behind the gates of a line
        self._room_line = list(range(len(lines)))
        kinds: dict[tuple[int, str | None], int] = {}  # the block of each kind of visit
        table = []
        for k, q in enumerate(model._table.tolist()):
            discipline = model._own_visits[k].discipline if model._own_visits else None
            table.append(kinds.setdefault((q, discipline), len(kinds) + 1))
        self.switchovers = switchovers
        self._overhead = {q: len(lines) + len(self.switchovers) + k for q, k in overhead.items()}

        _require_few(int(np.array([queue.gates for queue in model.queues])[lines.queue].sum()))
        gated = (q for q, queue in enumerate(model.queues) if queue.discipline == "globally_gated")
        blocks = [[step for q in gated for step in self._close(q)], *(self._visit(*kind) for kind in kinds)]
        sizes = np.array([len(block) for block in blocks])
        self.room_line = np.array(self._room_line, np.int64)
        self._blocks = dict(zip(_OF_BLOCKS, np.array(list(chain(*blocks)), np.int64).T.copy(), strict=True))
        self._blocks["first_of_block"] = np.append(0, sizes.cumsum())
        self._blocks["block_queue"] = np.array([NONE, *(q for q, _ in kinds)], np.int64)
        self._table = np.array([table, switchovers.of_visits], np.int64)
        self._length = int(sizes[GLOBAL_GATES] + sizes[self._table[0]].sum())
        self._longest_visit = int(sizes[GLOBAL_GATES + 1 :].max())
        self.repeat(1)

    def __len__(self) -> int:
        return len(self.action)

    def repeat(self, cycles: int) -> None:
        """Lay out so many of the server's cycles as one."""
        self.layout = layout = self.new_layout(cycles)
        lay_out_first(layout, cycles)
        self.action, self.room, self.line, self.operand = layout.action, layout.room, layout.line, layout.operand
        self.served, self.switchover, self.visit = np.diff(layout.first_service), layout.switchover, layout.step_visit
        self.first, self.last, self.ordinal = layout.first_step, layout.last_step, layout.ordinal

    def new_layout(self, cycles: int = 1, more_visits: int = 0) -> StepLayout:
        """It has the model's own table, and room for so many cycles of that and so many visits of any kind."""
        steps = cycles * self._length + more_visits * self._longest_visit
        visits, queues = cycles * self._table.shape[1] + more_visits, len(self._model)
        _require_few(steps)
        sizes = dict.fromkeys(_BY_STEP, steps) | dict.fromkeys(_BY_VISIT, visits) | {"first_service": steps + 1}
        sizes |= {"round_starts": visits // queues + 1, "uses": len(self.switchovers)}
        sizes |= {"seen": queues, "seen_in_round": queues}
        return StepLayout(
            queues=queues,
            switchovers=len(self.switchovers),
            first_switchover=len(self._lines),
            first_of_table=np.array([0, self._table.shape[1]], np.int64),
            table_block=self._table[0],
            table_switchover=self._table[1],
            **self._blocks,
            **{name: np.empty(size, np.int64) for name, size in sizes.items()},
        )

    def _rooms(self, line: int) -> list[int]:
        """A line's rooms, from the one that customers join to the one that they are served from."""
        gates = self._model.queues[self._lines.queue[line]].gates
        if line not in self._behind:
            self._behind[line] = len(self._room_line)
            self._room_line += [line] * gates
        return [line, *range(self._behind[line], self._behind[line] + gates)]

    def _close(self, q: int) -> list[_Step]:
        moves: list[_Step] = []
        for line in self._lines.at(q):
            rooms = self._rooms(line)
            moves += [(Action.MOVE, rooms[k - 1], line, rooms[k], 0) for k in range(len(rooms) - 1, 0, -1)]
        return moves

    def _visit(self, q: int, discipline: str | None) -> list[_Step]:
        queue, lines = self._model.queues[q], self._lines.at(q)
        discipline = discipline or queue.discipline
        steps: list[_Step] = [(Action.ADD, lines[-1], lines[-1], self._overhead[q], 0)] if q in self._overhead else []
        if discipline == "exhaustive":
            return [*steps, (Action.EXHAUSTIVE, lines[0], lines[0], NONE, len(lines))]
        if discipline == "gated" and len(lines) == queue.gates == 1:
            return [*steps, (Action.GATED, lines[0], lines[0], NONE, 1)]
        if discipline == "gated":
            steps += self._close(q)
        return steps + [(Action.GATED, self._rooms(line)[-1], line, NONE, 1) for line in lines]


def _require_few(steps: int) -> None:
    remedy = "Use a shorter table, fewer gates, or fewer and shorter routes of classes."
    limits.require_at_most(steps, MOST_STEPS, "visits", "moves and services in a cycle", remedy)
