"""Polling tables that the kernels lay out themselves, so that all of about the same length share one packed network."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from fastpoll._engine import packing
from fastpoll._engine.system import System
from fastpoll._engine.translation.machine import Machine
from fastpoll._laws.base import Floats
from fastpoll._model.paths.tables import queues_in
from fastpoll._model.validation import limits
from fastpoll_kernels.network.layout import GLOBAL_GATES, StepLayout
from fastpoll_kernels.network.net import Net

_MOST_STEPS = 1_000_000  # that a layout may need room for. A longer table gets a network of its own


class SweptTables:
    """Those of one column, in which `text` gives the table that a code stands for. Safe to share between threads."""

    def __init__(self, model: System, column: int, text: Callable[[float], object], gates_vary: bool) -> None:
        self.column, self._model, self._text = column, model, text
        self._known: dict[float, list[int]] = {}
        machine = model._machine
        gates = limits.GATES if gates_vary else machine.gates
        longest_visit = (gates + 2) * int(np.bincount(machine.lines.queue).max())
        # Where permanent customers are depends on the table, and is found in Python.
        self._longest = 0 if machine.permanent else _MOST_STEPS // longest_visit

    def _queues(self, code: float) -> list[int]:
        """None at all for a code that stands for no table."""
        if code not in self._known:
            if not isinstance(text := self._text(code), str):
                return []
            self._known[code] = queues_in(self._model, text)
        return self._known[code]

    def keys(self, x: Floats) -> Floats:
        """For each row, minus the number of visits that its network needs room for. Or its code, to have its own."""
        codes, rows = np.unique(x[:, self.column], return_inverse=True)
        lengths = np.array([len(self._queues(code)) for code in codes.tolist()])
        rooms = 2.0 ** np.ceil(np.log2(np.maximum(lengths, 1)))
        return np.where(lengths == 0, np.nan, np.where(rooms <= self._longest, -rooms, codes))[rows]

    def install(self, layout: StepLayout, machine: Machine, x: Floats) -> Floats:
        """Give a layout the tables of some rows. Returns the rows, with the layout's numbers in place of the codes."""
        x = x.copy()
        codes, x[:, self.column] = np.unique(x[:, self.column], return_inverse=True)
        tables = [self._queues(code) for code in codes.tolist()]
        queues = np.fromiter(chain.from_iterable(tables), np.int64)
        layout.first_of_table = starts = np.cumsum([0, *map(len, tables)])
        following = np.roll(queues, -1)
        following[starts[1:] - 1] = queues[starts[:-1]]
        layout.table_block = GLOBAL_GATES + 1 + queues  # the machine visits each queue once and in order
        layout.table_switchover = machine.steps.switchovers.between(queues, following)
        return x


def make_room(net: Net, machine: Machine, visits: int) -> StepLayout:
    """Give a network the arrays of a new layout. Until that is used, it looks as large as so many visits can be."""
    layout = machine.steps.new_layout(more_visits=visits - machine.queues)
    layout.first_service[:] = np.arange(len(layout.first_service)) * machine.steps.served.max()
    net.update(steps=len(layout.action), visits=visits, rounds=visits // machine.queues, **packing.arrays_of(layout))
    return layout
