"""Writes a machine's cycle as the kernels' `Program`, with the sums that its means are ratios of.

A room's content is kept as Y + λT, with T the clock. The area under a waiting line is the sum of the times at which
customers leave it, less those at which they join it. When the clock is reset, all count as leaving, and joining at 0.
"""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastpoll._engine.translation.machine import Machine
from fastpoll._engine.translation.steps import EXHAUSTIVE, MOVE, NONE
from fastpoll_kernels.compiling.lanes.blocks import BLOCK
from fastpoll_kernels.means.derivatives import ONE, RATES, ZERO
from fastpoll_kernels.means.program import BORDER, Terms


class Parameters(NamedTuple):
    """Where each kind begins. See the kernels' `Chain`."""

    times: int
    shares: int
    refills: int
    columns: int

    def mean(self, time: int) -> int:
        return self.times + 2 * time

    def variance(self, time: int) -> int:
        return self.times + 2 * time + 1


class _TermList:
    def __init__(self) -> None:
        self._numbers, self.first = array("d"), array("q")

    def __len__(self) -> int:
        return len(self._numbers) // 4

    def add(self, target: int, source: int, parameter: int = ONE, factor: float = 1.0) -> None:
        self._numbers.extend((target, source, parameter, factor))

    def pack(self) -> Terms:
        *indices, factor = np.reshape(self._numbers, (-1, 4)).T
        terms = Terms(count=len(self), first=np.append(self.first, len(self)), factor=factor.copy())
        terms.target, terms.source, terms.parameter = np.array(indices, np.int64)
        terms.coefficient, terms.operand = np.zeros((2, len(self)))
        return terms


def row_stride(rooms: int) -> int:
    """Whole blocks, but never a multiple of eight, with which a column would crowd into a few sets of the cache."""
    blocks = -(-(rooms + BORDER) // BLOCK)
    return (blocks + (blocks % 8 == 0)) * BLOCK


class CycleProgram:
    """For a machine that has occupancy equations.

    Attributes:
        length: Of the state.
        cycle: The place of E[C] in the state.
        served, work, waited: For each line, the places of the mean number of services in a cycle, of the time that they
            take, and of the area under the waiting line.
    """

    def __init__(self, machine: Machine) -> None:
        lines, steps = machine.lines, machine.steps
        self.rooms, self._lines = len(machine.rates), lines
        self.stride, self._clock, self._one = row_stride(self.rooms), self.rooms, self.rooms + 1
        shares = RATES + len(lines) + 2 * len(machine.times)
        refills = shares + len(lines.targets)
        self.parameters = Parameters(RATES + len(lines), shares, refills, refills + 2 * len(lines))
        self.moves, self.sums, self.length = _TermList(), _TermList(), (self.rooms + BORDER) * self.stride
        self.cycle, self._squares = self.new_number(), self.new_number()
        self.served, self.work, self.waited = ([self.new_number() for _ in range(len(lines))] for _ in range(3))
        self._stage(self._clock, [(self._clock, ZERO)])
        round_ends = set(steps.round_starts[1:].tolist())
        table = np.column_stack([steps.action, steps.room, steps.line, steps.operand, steps.switchover]).tolist()
        for number, (action, room, line, operand, switchover) in enumerate(table, 1):
            if action == MOVE:
                self._close_gate(room, operand)
            elif action == EXHAUSTIVE:
                self._serve_exhaustively(line)
            else:
                self._serve_gated(room, line)
            if switchover != NONE:
                self._switch_over(len(lines) + switchover)
            if number in round_ends:
                self._reset_clock(steps.room_line.tolist())

    def new_number(self) -> int:
        self.length += 1
        return self.length - 1

    def total(self, terms: Iterable[tuple[int, int]]) -> int:
        """A new number: the sum of some others, each times a parameter."""
        total = self.new_number()
        for number, parameter in terms:
            self.sums.add(total, number, parameter)
        return total

    def _stage(self, source: int, moves: Iterable[tuple[int, int] | tuple[int, int, float]]) -> None:
        """Each move is a target, a parameter, and perhaps a factor."""
        self.moves.first.append(len(self.moves))
        self.sums.first.append(len(self.sums))
        for target, *coefficient in moves:
            self.moves.add(target, source, *coefficient)

    def _entry(self, row: int, column: int) -> int:
        return row * self.stride + column

    def _read(self, target: int, row: int, column: int, parameter: int = ONE) -> int:
        """Add a moment to a number. Half comes from each side of the diagonal, so that an adjoint is symmetric too."""
        self.sums.add(target, self._entry(row, column), parameter, 0.5)
        self.sums.add(target, self._entry(column, row), parameter, 0.5)
        return target

    def _add_with_clock(self, room: int, source: int, parameter: int = ONE) -> None:
        self.sums.add(self._entry(room, self._clock), source, parameter)
        self.sums.add(self._entry(self._clock, room), source, parameter)

    def _count_arrivals(self, room: int, sign: float) -> None:
        """Make a room's variable its content, or with a sign of −1 make it Y again."""
        if room < len(self._lines):
            self._stage(self._clock, [(room, RATES + room, sign)])

    def _routes(self, line: int) -> list[tuple[int, int]]:
        """The line that each leads to, and the parameter that is its probability."""
        first, end = self._lines.starts[line : line + 2].tolist()
        return [(to, k) for k, to in enumerate(self._lines.targets[first:end].tolist(), self.parameters.shares + first)]

    def _close_gate(self, room: int, behind: int) -> None:
        self._count_arrivals(room, 1.0)
        self._stage(room, [(behind, ONE), (room, ZERO)])
        self._count_arrivals(room, -1.0)

    def _count_services(self, line: int, count: int, sign: float) -> int:
        """Returns the place of their work. The clock gets their noise, count·(Var[B] ± E[B]²)."""
        mean, square = self.parameters.mean(line), self._entry(self._clock, self._clock)
        work = self.total([(count, mean)])
        self.sums.add(self.served[line], count)
        self.sums.add(self.work[line], work)
        self.sums.add(square, count, self.parameters.variance(line))
        self.sums.add(square, work, mean, sign)
        return work

    def _serve(self, room: int, line: int, left: int) -> int:
        """As many services as the room's variable says, of which each leaves the parameter `left` in that room.

        Returns the place of E[NT] + βE[N(N − 1)]/2 for that number N.
        """
        mean, times = self.parameters.mean(line), self._read(self.new_number(), room, self._clock)
        self.sums.add(times, self._entry(room, room), mean, 0.5)
        onward = [route for route in self._routes(line) if route[0] != room]
        self._stage(room, [(self._clock, mean), *onward, (room, left)])
        self._count_arrivals(room, -1.0)
        return times

    def _add_waiting(self, line: int, starts: int, work: int) -> None:
        """From the sum of the times at which a step's services start."""
        self.sums.add(self.waited[line], starts)
        if routes := self._routes(line):
            ends = self.total([(starts, ONE), (work, ONE)])
            for target, share in routes:
                self.sums.add(self.waited[target], ends, share, -1.0)

    def _serve_gated(self, room: int, line: int) -> None:
        self._count_arrivals(room, 1.0)
        count = self._read(self.new_number(), room, self._one)
        starts = self._serve(room, line, self.parameters.refills + 2 * line if room == line else ZERO)
        work = self._count_services(line, count, 1.0)
        for target, share in self._routes(line):
            self._add_with_clock(target, work, share)
        self._add_waiting(line, starts, work)

    def _serve_exhaustively(self, line: int) -> None:
        """The noise comes first, since the busy period stretches it. The services' times then count to their ends."""
        stretch, present = self.parameters.refills + 2 * line + 1, self._read(self.new_number(), line, self._one)
        self._read(present, self._clock, self._one, RATES + line)
        work = self._count_services(line, self.total([(present, stretch)]), -1.0)
        self._add_with_clock(line, work)
        self._count_arrivals(line, 1.0)
        self._stage(line, [(line, stretch)])
        starts = self._serve(line, line, ZERO)
        self.sums.add(starts, work, ONE, -1.0)
        self._add_waiting(line, starts, work)

    def _switch_over(self, time: int) -> None:
        self._stage(self._one, [(self._clock, self.parameters.mean(time))])
        square, one = self._entry(self._clock, self._clock), self._entry(self._one, self._one)
        self.sums.add(square, one, self.parameters.variance(time))

    def _reset_clock(self, room_lines: list[int]) -> None:
        self._read(self.cycle, self._clock, self._one)
        self.sums.add(self._squares, self._entry(self._clock, self._clock))
        for room, line in enumerate(room_lines):
            self._read(self.waited[line], room, self._clock)
        for line, waited in enumerate(self.waited):
            self.sums.add(waited, self._entry(self._clock, self._clock), RATES + line, 0.5)
        self._stage(self._clock, [*((line, RATES + line) for line in range(len(self._lines))), (self._clock, ZERO)])
