"""A network laid out in the records that the compiled simulator reads."""

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._simulation.lines import Lines, switchovers
from fastpoll._simulation.regimes import Regimes
from fastpoll._simulation.tables import Tables
from fastpoll_kernels.simulation import state
from fastpoll_kernels.simulation.sampling import NONE

_MOST_STAGES = 10_000  # the mean number of phases that one draw of a phase-type time may pass through
_SCANS = 16  # of lines or of words of stops, in the time of one simple event


class Layout:
    """The records of an empty network, which the kernels' `state` module describes.

    Attributes:
        basic: Whether the network can run without `Extras`.
        effort: Roughly the most work that an event takes, if a simple one takes 1.
    """

    def __init__(self, net: Model, lines: Lines, rare_arrivals: float) -> None:
        """Empty cycles are skipped if they have fewer than `rare_arrivals` arrivals on average."""
        self._net, self._lines, self._regimes = net, lines, Regimes(net)
        self.tables, self.effort = Tables(), 1.0
        self.basic = not net._options() and all(q._is_plain and q.discipline != "globally_gated" for q in net.queues)
        self._switchovers = switchovers(net)
        self._means = np.array([law.mean for law in self._switchovers])
        self._rates_away = self._regimes.rates[self._regimes.of_switchover[net._table]]
        self._skips = not lines.self_driven and self._rates_away @ self._means < rare_arrivals

        self._lay_lines()
        self._lay_arrivals()
        self._lay_visits()
        self._lay_queues()
        self._lay_run()
        self.effort += (np.bincount(lines.queues).max() + len(self.visits) // 64) / _SCANS

    def _time(self, law: Distribution, queue: int) -> int:
        time = self.tables.time(law)
        self.effort = max(self.effort, time.steps)
        if time.steps > _MOST_STAGES:
            raise ModelError(
                f"{self._net.names[queue]}: a phase-type time passes through {time.steps:.3g} phases on average, and "
                f"the simulator takes at most {_MOST_STAGES:,}. Merge the phases that it keeps moving between."
            )
        return time.table

    def _lay_lines(self) -> None:
        lines, tables = self._lines, self.tables
        self.lines = np.zeros(len(lines.lines), state.LINE)
        self.lines["queue"], self.lines["head"] = lines.queues, NONE
        self.lines["service"] = [self._time(line.service, line.queue) for line in lines.lines]
        for k, line in enumerate(lines.lines):
            # A permanent customer must not leave through the rounding of his routing row.
            choice = tables.choice if line.permanent and line.onward else tables.choice_or_none
            self.lines["routes"][k] = choice(lines.onward(line), line.shares)

    def _lay_arrivals(self) -> None:
        tables, regimes = self.tables, self._regimes
        groups = [(g.line, tables.time(g.size).table, g.order, _or_none(g.next)) for g in self._lines.groups]
        self.groups = np.array(groups, state.GROUP)
        self.regimes = np.zeros(len(regimes), state.REGIME)
        self.regimes["hazard"] = regimes.hazards.sum(axis=1)
        self.regimes["entrances"] = [tables.choice(np.arange(len(row)), row) for row in regimes.firsts]
        self.hazards = regimes.hazards.cumsum(axis=1)

    def _lay_visits(self) -> None:
        net, table = self._net, self._net._table
        timed = [(law, i) if law.mean else None for law, i in zip(self._switchovers, table.tolist(), strict=True)]
        self.visits = visits = np.zeros(len(table), state.VISIT)
        visits["queue"] = table
        visits["exhaustive"] = [
            (visit.discipline or net.queues[i].discipline) == "exhaustive"
            for visit, i in zip(net.visits, table, strict=True)
        ]
        visits["switchover"] = [self._time(*time) if time else NONE for time in timed]
        visits["occupancy"] = [self.tables.occupancy(time[0]) if time and self._skips else NONE for time in timed]
        visits["hazard"] = self.regimes["hazard"][self._regimes.of_switchover[table]]
        visits["always"] = (self._means > 0) | np.isin(table, list(self._lines.overheads))

    def _lay_queues(self) -> None:
        net, lines = self._net, self._lines
        self.queues = queues = np.zeros(len(net), state.QUEUE)
        queues["gates"] = [queue.gates for queue in net.queues]
        queues["globally"] = [queue.discipline == "globally_gated" for queue in net.queues]
        queues["limit"] = [queue.limit or state.UNLIMITED for queue in net.queues]
        queues["overhead"] = [_or_none(lines.overheads.get(i)) for i in range(len(net))]
        queues["visit_regime"], queues["switchover_regime"] = self._regimes.of_visit, self._regimes.of_switchover
        queues["visited"] = np.nan
        queues["first_line"], queues["last_line"] = _ranges(lines.queues, len(net))

        optional = np.flatnonzero(self.visits["always"] == 0)
        pairs, marks = np.unique(np.stack([net._table[optional], optional // 64]), axis=1, return_inverse=True)
        self.marks = np.zeros(pairs.shape[1], state.MARK)
        self.marks["word"] = pairs[1]
        np.bitwise_or.at(self.marks["bits"], marks.ravel(), np.uint64(1) << (optional % 64).astype(np.uint64))
        queues["first_mark"], queues["last_mark"] = _ranges(pairs[0], len(net))

    def _lay_run(self) -> None:
        self.runs = np.zeros(1, state.RUN)
        run, varies = self.runs[0], len(self.regimes) > 1
        for field in ("regime", "stream", "pending", "by_arrivals", "by_time", "serving", "routed", "unused"):
            run[field] = NONE
        run["slotted"], run["rewinds"], run["skips"] = self._net.slotted, not self.basic, self._skips
        run["group"], run["previous"], run["arrival"] = _or_none(self._lines.permanent), len(self.visits), np.inf
        run["skip_steps"] = len(self.visits) if self._means.any() else 0
        if not varies and self.regimes[0]["hazard"]:  # the run begins with an arrival
            run["regime"], run["arrival"] = 0, 0.0
            run["hazard"], run["entrances"] = self.regimes[0]["hazard"], self.regimes[0]["entrances"]
        # With no switch-over time, the server idles in all switch-overs alike. Which one matters to no lone customer.
        if self._skips and (self._means.any() or not self.basic):
            positions = np.arange(len(self.visits))
            lengths = self._means if self._means.any() else np.ones(len(positions))
            run["by_arrivals"] = self.tables.choice(positions, lengths * (self._rates_away if varies else 1))
            if varies:
                run["by_time"] = self.tables.choice(positions, lengths)
                run["mean_gap"] = lengths.sum() / (lengths @ self._rates_away)


def bits_of(flags: NDArray[np.bool_]) -> state.Bits:
    """Flags as the bits of words."""
    return np.packbits(np.pad(flags, (0, -len(flags) % 64)), bitorder="little").view("<u8")


def _ranges(owners: NDArray[np.int64], count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the last position of each number below `count` in a sorted array."""
    edges = np.searchsorted(owners, np.arange(count + 1))
    return edges[:-1], edges[1:] - 1


def _or_none(index: int | None) -> int:
    return NONE if index is None else index
