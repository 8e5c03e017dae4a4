"""A network laid out in the records that the compiled simulator reads."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution, Exponential
from fastpoll._model.distributions.counts import ONE
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import SERVICE_ORDERS, UNGATED, Queue
from fastpoll._model.validation import limits
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.regimes import Regimes
from fastpoll._simulation.setup.tables import Chance, TableBuilder
from fastpoll_kernels.simulation import state
from fastpoll_kernels.simulation.sampling import NONE

RARE_ARRIVALS = 0.25  # with fewer arrivals in an empty cycle, skipping such cycles is quicker than running them
_MOST_STAGES = 10_000  # the mean number of phases that one draw of a phase-type time may pass through
_SCANS = 16  # of lines or of words of stops, in the time of one simple event
_FEW_VISITS = 16  # among more, a search for customers needs the stops and the tournament of `Extras`
_UNIT_GAP = Exponential(mean=1)
_FAR = 256  # times the longest mean service: a clock that has jumped so far is restarted


class Layout:
    """The records of an empty network, which the kernels' `state` module describes.

    Attributes:
        basic: Whether the network can run without `Extras`.
        effort: Roughly the most work that an event takes, if a simple one takes 1.
    """

    def __init__(
        self, net: Model, lines: SimulatedLines, *, every_cycle: bool = False, every_phase: bool = False
    ) -> None:
        """Unless `every_cycle` is wanted, those of an empty network are skipped where that is exact and quicker.

        A constant stream keeps its phase beside another, or beside a server whose times are all constant. If
        `every_phase` is wanted, such streams slip now and then, so that one run averages over their phases.
        """
        self._net, self._lines, self._regimes = net, lines, Regimes(net)
        self.tables, self.effort, self._work = TableBuilder(), 1.0, lines.work
        self._switchovers = net._switchover_after
        if net.skip_empty:  # he looks up the next queue among the set-ups, and these serve where it is not
            visits = zip(net.visits, net._table.tolist(), strict=True)
            self._switchovers = [visit.switchover or net.queues[i].switchover for visit, i in visits]
        self._means = np.array([law.mean for law in self._switchovers])
        self._rates_away = self._regimes.rates[self._regimes.of_switchover[net._table]]
        self._skips = not every_cycle and self._can_skip()

        self._lay_lines()
        self._lay_arrivals(every_phase and self._keeps_phases())
        self._lay_visits(every_cycle)
        self._lay_setups()
        self._lay_queues()
        self._lay_run()
        searches = self._skips or net.skip_empty or not self._means.all()
        self.basic = (
            not (net.arrivals or net.classes or net.slotted or len(self.varying) or self.visits["decrementing"].any())
            and all(map(_is_basic, net.queues))
            and (len(self.visits) <= _FEW_VISITS or not searches)
        )
        self.effort += (np.bincount(lines.queues).max() + len(self.visits) // 64 + len(self.varying)) / _SCANS

    def _can_skip(self) -> bool:
        """If empty cycles take time, skipping them needs arrivals without a memory."""
        if self._lines.self_driven or self._net.skip_empty or (self._regimes.has_memory.any() and self._means.any()):
            return False
        return bool(self._rates_away @ self._means < RARE_ARRIVALS)

    def _keeps_phases(self) -> bool:
        constant = sum(
            source.interarrival is not None and not source.interarrival.scv for _, source in self._net._sources()
        )
        times = (*self._switchovers, *(line.service for line in self._lines.lines))
        has_timetable = self._means.any() and not self._net.skip_empty and not any(x.scv and x.mean for x in times)
        return constant + bool(has_timetable) > 1

    def _source(self, kind: Chance, number: int, law: Distribution, queue: int) -> int:
        steps = self.tables.time(law).steps if law.scv else 1.0
        self.effort = max(self.effort, steps)
        if steps > _MOST_STAGES:
            raise ModelError(
                f"{self._net.names[queue]}: a phase-type time passes through {steps:.3g} phases on average, and "
                f"the simulator takes at most {_MOST_STAGES:,}. Merge the phases that it keeps moving between."
            )
        return self.tables.source(kind, number, law)

    def _lay_lines(self) -> None:
        lines, tables = self._lines, self.tables
        self.lines = laid = np.zeros(len(lines.lines), state.LINE)
        laid["queue"], laid["head"], laid["ranked"], laid["route"] = lines.queues, NONE, NONE, NONE
        laid["work"], laid["onward_work"] = self._work, lines.mean_onward(self._work)
        laid["service"] = [self._source(Chance.SERVICE, k, x.service, x.queue) for k, x in enumerate(lines.lines)]
        for k, line in enumerate(lines.lines):
            if line.onward:  # a permanent customer must not leave through the rounding of his routing row
                choice = tables.choice if line.permanent else tables.choice_or_none
                laid["route"][k] = tables.source(Chance.ROUTE, k, table=choice(lines.onward(line), line.shares))
            if self._net.queues[line.queue].service_order == "random":
                laid["draws"][k] = tables.source(Chance.RANK, k)

    def _lay_arrivals(self, slips: bool) -> None:
        tables, regimes, groups = self.tables, self._regimes, self._lines.groups
        counts = [tables.source(Chance.COUNT, k, group.size) for k, group in enumerate(groups)]
        laid = [(g.line, count, g.order, _or_none(g.next)) for g, count in zip(groups, counts, strict=True)]
        self.groups = np.array(laid, state.GROUP)

        rates, varies = regimes.by_stream[0], (regimes.by_stream != regimes.by_stream[0]).any(axis=0)
        self.streams = streams = np.zeros(len(rates), state.STREAM)
        with np.errstate(divide="ignore"):
            spacings = 1 / regimes.hazards
        self.varying, self.spacings = np.flatnonzero(varies), np.ascontiguousarray(spacings[:, varies])
        streams["spacing"], streams["occupancy"] = np.where(varies, np.inf, spacings[0]), NONE
        streams["rate"], streams["mean_gap"] = rates, 1 / np.where(rates > 0, rates, np.inf)
        for k, (_, source) in enumerate(self._net._sources()):
            if regimes.has_memory[k] and (law := source.interarrival):
                if slips and not law.scv:
                    streams["gap"][k] = tables.slipping(k, law.mean, whole=self._net.slotted)
                else:
                    streams["gap"][k] = self._source(Chance.GAP, k, law, self._lines.queues[groups[k].line])
                streams["occupancy"][k], streams["spacing"][k] = tables.occupancy(law), 1.0
            else:
                streams["gap"][k] = tables.source(Chance.GAP, k, _UNIT_GAP)
            work = sum(group.size.mean * self._work[group.line] for group in self._lines.together(k))
            streams["load"][k] = 0.0 if varies[k] else rates[k] * work

        leaves = 1 << (len(streams) - 1).bit_length()  # those beyond the streams repeat the last
        self.winners = np.zeros(2 * leaves, np.uint32)
        self.winners[leaves:] = np.minimum(np.arange(leaves), len(streams) - 1)
        for node in range(leaves - 1, 0, -1):
            self.winners[node] = self.winners[2 * node]

    def _lay_visits(self, every_cycle: bool) -> None:
        net, table, disciplines = self._net, self._net._table, self._net._disciplines()
        self.visits = visits = np.zeros(len(table), state.VISIT)
        visits["queue"], visits["switchover"], visits["occupancy"] = table, NONE, NONE
        visits["exhaustive"] = [discipline in UNGATED for discipline in disciplines]
        visits["decrementing"] = [discipline == "decrementing" for discipline in disciplines]
        earlier: Counter[int] = Counter()  # a visit keeps its random numbers when the table is put in another order
        for k, (law, i) in enumerate(zip(self._switchovers, table.tolist(), strict=True)):
            if law.mean:
                visits["switchover"][k] = self._source(Chance.SWITCHOVER, earlier[i] * limits.QUEUES + i, law, i)
                visits["occupancy"][k] = self.tables.occupancy(law) if self._skips else NONE
            earlier[i] += 1
        visits["hazard"] = self._regimes.hazards.sum(axis=1)[self._regimes.of_switchover[table]]
        if not net.skip_empty:
            visits["always"] = every_cycle | (self._means > 0) | np.isin(table, list(self._lines.overheads))

    def _lay_setups(self) -> None:
        """Only a server who skips queues can go elsewhere than to the next visit."""
        net, laid = self._net, []
        pairs = net._matrix if net.skip_empty else {}
        for (i, j), law in pairs.items():
            number = (limits.VISITS + j) * limits.QUEUES + i  # beyond those of the visits
            laid.append((j, self._source(Chance.SWITCHOVER, number, law, i) if law.mean else NONE))
        self.setups = np.array(laid, state.SETUP)
        if net.skip_empty:
            first, last = _ranges(np.array([i for i, _ in pairs], np.int64), len(net))
            inherits = np.array([visit.switchover is None for visit in net.visits])
            self.visits["first_setup"], self.visits["end_setup"] = (x[net._table] * inherits for x in (first, last + 1))

    def _lay_queues(self) -> None:
        net, lines = self._net, self._lines
        self.queues = queues = np.zeros(len(net), state.QUEUE)
        queues["gates"] = [queue.gates for queue in net.queues]
        queues["globally"] = [queue.discipline == "globally_gated" for queue in net.queues]
        queues["most_services"] = [q.limit if isinstance(q.limit, int) else state.UNLIMITED for q in net.queues]
        for key, kind in ("limit", Chance.LIMIT), ("time_limit", Chance.TIME_LIMIT):
            laws = enumerate(getattr(queue, key) for queue in net.queues)
            queues[key] = [self._source(kind, i, x, i) if isinstance(x, Distribution) else NONE for i, x in laws]
        queues["capacity"] = [queue.capacity or state.UNLIMITED for queue in net.queues]
        queues["order"] = [SERVICE_ORDERS.words.index(queue.service_order) for queue in net.queues]
        queues["overhead"] = [_or_none(lines.overheads.get(i)) for i in range(len(net))]
        queues["visit_regime"], queues["switchover_regime"] = self._regimes.of_visit, self._regimes.of_switchover
        queues["visited"] = queues["left"] = np.nan
        queues["first_line"], queues["last_line"] = _ranges(lines.queues, len(net))

        optional = np.flatnonzero(self.visits["always"] == 0)
        pairs, marks = np.unique(np.stack([net._table[optional], optional // 64]), axis=1, return_inverse=True)
        self.marks = np.zeros(pairs.shape[1], state.MARK)
        self.marks["word"] = pairs[1]
        np.bitwise_or.at(self.marks["bits"], marks.ravel(), np.uint64(1) << (optional % 64).astype(np.uint64))
        queues["first_mark"], queues["last_mark"] = _ranges(pairs[0], len(net))

    def _lay_run(self) -> None:
        self.runs = np.zeros(1, state.RUN)
        run, net = self.runs[0], self._net
        for field in ("regime", "pending", "order", "companion", "by_arrivals", "by_time", "serving", "unused"):
            run[field] = NONE
        run["slotted"], run["skip_empty"], run["skips"] = net.slotted, net.skip_empty, self._skips
        run["group"], run["previous"] = _or_none(self._lines.permanent), len(self.visits)
        run["position"] = len(self.visits) - 1 if net.skip_empty else 0  # from where he looks for the first visit
        run["load"], run["far"] = self.streams["load"].sum(), _FAR * max(x.service.mean for x in self._lines.lines)
        run["skip_steps"] = len(self.visits) if self._means.any() else 0
        run["idling"] = self.tables.source(Chance.IDLING, 0)
        if self._skips:  # with no switch-over time, the server idles in all switch-overs alike
            positions, varies = np.arange(len(self.visits)), len(self.varying) > 0
            lengths = self._means if self._means.any() else np.ones(len(positions))
            run["by_arrivals"] = self.tables.choice(positions, lengths * (self._rates_away if varies else 1))
            if varies:
                run["by_time"] = self.tables.choice(positions, lengths)
                run["mean_gap"] = lengths.sum() / (lengths @ self._rates_away)


def _is_basic(queue: Queue) -> bool:
    return queue.discipline != "globally_gated" and (
        queue._is_plain
        or (queue.gates, queue.batch, queue.overhead.mean, queue.capacity, queue.service_order)
        == (1, ONE, 0, None, "fcfs")
    )


def bits_of(flags: NDArray[np.bool_]) -> state.Bits:
    """Flags as the bits of words."""
    return np.packbits(np.pad(flags, (0, -len(flags) % 64)), bitorder="little").view("<u8")


def _ranges(owners: NDArray[np.int64], count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the last position of each number below `count` in a sorted array."""
    edges = np.searchsorted(owners, np.arange(count + 1))
    return edges[:-1], edges[1:] - 1


def _or_none(index: int | None) -> int:
    return NONE if index is None else index
