"""Who is served when: the order of events in a cycle, whatever their lengths.

A *phase* is a switch-over, the joining of overhead customers, or a stretch in which one line is worked off. So an
exhaustive visit has a phase for each of its lines, in which the higher lines are served too, and kept empty.
A *service* is a phase with one of the lines that it serves.
A *window* is a run of phases in which customers join one line evenly, all bound for the same service.
"""

import numpy as np

from fastpoll._engine.translation.lines import Integers
from fastpoll._engine.translation.machine import Machine
from fastpoll._laws.base import Floats
from fastpoll._limits.fluid.graphs import Mask
from fastpoll._limits.fluid.ranges import members, overlaps, sums, totals
from fastpoll._limits.fluid.rates import Rates
from fastpoll._model.validation import limits
from fastpoll_kernels.network.net import NONE, Action
from fastpoll_kernels.network.rates import ELSEWHERE

MOST_WAYS = 10_000_000  # to be served or to join a line in one cycle: they take a few gigabytes


def _require_few(ways: int) -> None:
    remedy = "Use a shorter table, fewer routes, or fewer classes at exhaustive queues."
    limits.require_at_most(int(ways), MOST_WAYS, "heavy_traffic", "services and routes in a cycle", remedy)


class Phases:
    """The phases of a cycle, and its services, which are numbered by line and then by time.

    Attributes:
        of_step: The first phase of each step. A gate takes none.
        position, switchover: Of each phase: where the server is, and the mean time for which it switches.
        opening, closing: Of each visit: its first phase, and the switch-over that follows it.
        line, phase, step: Of each service.
        first: The first service of each line, and the end.
        gates: How many rooms each line has behind gates.
    """

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        lines, steps = machine.lines, machine.steps
        switches = steps.switchover != NONE
        counts = steps.served + (steps.action == Action.ADD) + switches
        self.of_step = counts.cumsum() - counts
        self.position = np.repeat(2 * lines.queue[steps.line], counts)
        switching = (self.of_step + counts - 1)[switches]
        self.position[switching] += 1
        self.opening, self.closing = self.of_step[steps.first], (self.of_step + steps.served)[steps.last]
        self.switchover = np.zeros(len(self))
        self.switchover[switching] = np.array([time.mean for time in machine.times])[steps.switchover[switches]]

        step, lowest = members(0, steps.served)
        _require_few((lowest + 1).sum())
        stretch, line = members(steps.line[step], lowest + 1)
        order = np.argsort(line, kind="stable")
        stretch, self.line = stretch[order], line[order]
        self.step = step[stretch]
        self.phase = self.of_step[self.step] + lowest[stretch]
        self.first = np.searchsorted(self.line, np.arange(len(lines) + 1))
        self.gates = np.bincount(steps.room_line) - 1

        # Each service has a deadline, the first phase that is too late to join. Further gates pass it on to later ones.
        self.exhaustive = steps.action[self.step] == Action.EXHAUSTIVE
        self.deadline = self.phase + self.exhaustive
        closings = np.flatnonzero((steps.action == Action.MOVE) & (steps.room == steps.line))
        closings = closings[np.argsort(steps.line[closings], kind="stable")]
        self.deadline[steps.room[self.step] >= len(lines)] = self.of_step[closings]

    def __len__(self) -> int:
        return len(self.position)

    def key(self, line: Integers, phase: Integers | int) -> Integers:
        """A number that sorts by line and then by phase."""
        return line * (len(self) + 1) + phase

    def service_of(self, line: Integers, phase: Integers | int) -> tuple[Integers, Integers]:
        """For those who join a line in a phase: their service, and how many cycles begin before it.

        Phase −1 stands for those who are in the line's first room when the cycle begins.
        """
        met = np.searchsorted(self.key(self.line, self.deadline), self.key(line, phase), "right") - self.first[line]
        return self._counted(line, met + np.maximum(self.gates[line] - 1, 0))

    def _counted(self, line: Integers, skipped: Integers) -> tuple[Integers, Integers]:
        laps, rest = np.divmod(skipped, self.first[line + 1] - self.first[line])
        return self.first[line] + rest, laps

    def seated(self) -> Floats:
        """How many permanent customers have their first service of a cycle in each service."""
        seated, room_line = np.zeros(len(self.line)), self._machine.steps.room_line
        for kind in self._machine.permanent:
            line = room_line[kind.rooms]
            # Counted from the last, a line's rooms behind gates are served at its next services in turn.
            behind = [np.count_nonzero(kind.rooms[line == k] > room) for k, room in zip(line, kind.rooms, strict=True)]
            gated = self._counted(line, np.maximum(np.array(behind) - 1, 0))
            service, laps = np.where(kind.rooms == line, self.service_of(line, -1), gated)
            seated += totals(service, kind.population * kind.shares * (laps == 0), len(seated))
        return seated

    def spans(self, durations: Floats, starts: Integers, ends: Integers, laps: Integers) -> Floats:
        """The time from the start of some phases to the start of others, `laps` cycles on."""
        later = laps > 0
        within = sums(durations, starts, np.where(later, len(self), ends))
        return within + later * ((laps - 1) * durations.sum() + np.append(0.0, durations.cumsum())[ends])


class Windows:
    """Each line's windows fill the cycle. They are numbered by their service, and then by their turn in it.

    Attributes:
        line, start, end: Of each window, with its phases as a range.
        service, laps: Its customers' service, and how many cycles begin before that.
        rate, overhead: Its rate of arrivals from outside, and its mean number of overhead customers.
        route_source, route_window, route_share: The routes, from a service into a window.
    """

    def __init__(self, machine: Machine, phases: Phases, rates: Rates) -> None:
        self._phases, lines, steps = phases, machine.lines, machine.steps
        fan_out = np.diff(lines.starts)[phases.line]
        _require_few(fan_out.sum())
        self.route_source, route = members(lines.starts[phases.line], fan_out)
        self.route_share = lines.shares[route]
        routed = phases.key(lines.targets[route], phases.phase[self.route_source])
        adds = np.flatnonzero(steps.action == Action.ADD)
        added = phases.key(steps.line[adds], phases.of_step[adds])
        usual = rates.of_lines(ELSEWHERE)
        special, special_rates = _special_rates(phases, rates, usual)

        alone = np.concatenate([routed, added, special, phases.key(phases.line, phases.phase)[phases.exhaustive]])
        edges = [phases.key(np.arange(len(lines)), phase) for phase in (0, len(phases))]
        keys = np.sort(np.concatenate([alone, alone + 1, phases.key(phases.line, phases.deadline), *edges]))
        line, phase = np.divmod(keys, len(phases) + 1)
        kept = np.flatnonzero(phase[:-1] < phase[1:])
        service, laps = phases.service_of(line[kept], phase[kept])
        order = np.lexsort((-laps, service))
        numbers, keys, kept = np.argsort(order), keys[kept], kept[order]
        self.line, self.start, self.end = line[kept], phase[kept], phase[kept + 1]
        self.service, self.laps = service[order], laps[order]

        self.route_window = numbers[np.searchsorted(keys, routed)]
        self.rate, self.overhead = usual[self.line], np.zeros(len(kept))
        self.rate[numbers[np.searchsorted(keys, special)]] = special_rates
        self.overhead[numbers[np.searchsorted(keys, added)]] = [machine.times[k].mean for k in steps.operand[adds]]

    def lengths(self, durations: Floats) -> Floats:
        return sums(durations, self.start, self.end)

    def routed(self, served: Floats) -> Floats:
        """How many come to each window from a service."""
        return totals(self.route_window, served[self.route_source] * self.route_share, len(self.line))

    def turns(self, joining: Floats) -> Floats:
        """The share of its service that has passed when each window's first and last are served, in two rows."""
        ahead = sums(joining, np.searchsorted(self.service, self.service), np.arange(len(self.line)))
        together = totals(self.service, joining, len(self._phases.line))[self.service]
        turns = np.array([ahead, ahead + joining]) / np.where(together > 0, together, 1.0)
        return np.where(self._meanwhile & (together == 0), [[0.0], [1.0]], turns)  # they are served as they come

    @property
    def _meanwhile(self) -> Mask:
        """The windows in which customers join while their line is being emptied."""
        return (self.start == self._phases.phase[self.service]) & (self.laps == 0)

    def waits(self, durations: Floats, joining: Floats) -> Floats:
        """The waits of the first and the last to join in each window, in two rows, if customers flow like a fluid."""
        phase = self._phases.phase[self.service]
        turns = self.turns(joining) * durations[phase]
        until = self._phases.spans(durations, self.end, phase, self.laps)
        waits = turns + np.array([until + self.lengths(durations), until])
        return np.where(self._meanwhile, turns * [[1.0], [0.0]], waits)

    def present(self, chosen: Mask, durations: Floats, joining: Floats) -> Floats:
        """How many of those who join in some windows are there as each phase begins. An empty line has exactly 0."""
        count, laps, start, end = len(self._phases), self.laps[chosen], self.start[chosen], self.end[chosen]
        last, joining, later = self._phases.phase[self.service[chosen]] + 1, joining[chosen], laps > 0
        # All are there from the end of their window to the start of their service.
        present = overlaps(count, end, np.where(later, count, last), joining)
        present += overlaps(count, 0 * last, last * later, joining) + joining @ np.maximum(laps - 1, 0)
        # Only those from outside join in a window of several phases, once one of these has taken time.
        clock, lasting = np.append(0.0, durations.cumsum())[:-1], np.append(np.flatnonzero(durations), count)
        first, rate = lasting[np.searchsorted(lasting, start)] + 1, self.rate[chosen]
        arrived = clock * overlaps(count, first, end, rate) - overlaps(count, first, end, rate * clock[start])
        return present + np.maximum(arrived, 0.0)


def _special_rates(phases: Phases, rates: Rates, usual: Floats) -> tuple[Integers, Floats]:
    """The keys of the lines and phases in which the rate is not the usual one, and those rates."""
    keys, values, count = [np.empty(0, np.int64)], [np.empty(0)], 0
    for position in rates.positions:
        here, when = rates.of_lines(position), np.flatnonzero(phases.position == position)
        changed = np.flatnonzero(here != usual)
        _require_few(count := count + len(changed) * len(when))
        keys.append(phases.key(changed[:, None], when).ravel())
        values.append(np.repeat(here[changed], len(when)))
    return np.concatenate(keys), np.concatenate(values)
