"""The mean cycle at load 1.

Its flows have two parts. The *fluid* grows with the cycle's length, and is given for a length of 1. The *trickle* does
not: it is what switch-overs, overhead and permanent customers bring, and it matters only where there is no fluid.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from fastpoll._caching import cached_property
from fastpoll._engine.translation.lines import Integers
from fastpoll._engine.translation.machine import Machine
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats
from fastpoll._limits.fluid import ranges
from fastpoll._limits.fluid.graphs import CyclicGraph, Mask, reached
from fastpoll._limits.fluid.rates import Rates
from fastpoll._limits.fluid.timetable import Phases, Windows
from fastpoll._limits.fluid.work import Workload


class Flow(NamedTuple):
    served: Floats  # in each service
    durations: Floats  # of each phase
    external: Floats  # how many join in each window
    internal: Floats

    @property
    def joined(self) -> Floats:
        return self.external + self.internal

    def joining(self, windows: Integers, customers: str) -> Floats:
        return self.external[windows] * (customers != "internal") + self.internal[windows] * (customers != "external")


class MeanCycle:
    """It solves a balance whose nodes are the services, and then the tree of sums over the phases' durations.

    Attributes:
        instant: Whether an empty network's cycles take no time. Switch-overs then count as equal and tiny.
        critical: The lines that keep the load at 1: they have both fluid and work.
        families: How many backlogs take turns without ever mixing. It is 0 if a single visit can last for ever.
    """

    def __init__(self, machine: Machine, rates: Rates, work: Workload) -> None:
        self._work, self.phases = work, (phases := Phases(machine))
        self.windows = windows = Windows(machine, phases, rates)
        self._services = len(phases.line)
        self._leaves = self._services + ranges.first_leaf(len(phases)) + np.arange(len(phases))
        permanent = [kind.customer_class for kind in machine.permanent]
        self._permanent = np.isin(machine.lines.customer_class, permanent)[phases.line]
        self._graph = self._balance()
        self._matrix = self._graph.matrix()

        forced = phases.seated() + ranges.totals(windows.service, windows.overhead, self._services)
        self.instant = not (phases.switchover.any() or forced.any())
        self._added = self._nodes(forced)
        self._added[self._leaves] = phases.position % 2 if self.instant else phases.switchover
        self._entered = reached(self._matrix, self._added > 0)

        self.critical: Mask = (work.flows > 0) & (work.remaining > 0)
        labels, loops = self._closed_loops()
        self._looping = np.isin(labels, loops)
        self._has_fluid = reached(self._matrix, self._looping)
        # Loops within a visit have period 0. Separate loops with laps are alike, so the first stands for them all.
        self.families = len(loops) * self._graph.period(labels == loops[0])

    def _nodes(self, served: Floats, durations: Floats | None = None) -> Floats:
        return np.append(served, ranges.tree(np.zeros(len(self.phases)) if durations is None else durations))

    def _durations(self, served: Floats) -> Floats:
        return ranges.totals(self.phases.phase, served * self._work.services[self.phases.line], len(self.phases))

    def _balance(self) -> CyclicGraph:
        phases, windows, offset = self.phases, self.windows, self._services
        leaves = ranges.first_leaf(len(phases))
        children, into, laps = np.arange(2, 2 * leaves), windows.route_window, windows.laps
        # Permanent customers are seated anew in every cycle, so their routes into the next are left out.
        shares = windows.route_share * ~(self._permanent[windows.route_source] & (laps[into] > 0))
        edges = [
            (np.arange(offset), self._leaves[phases.phase], self._work.services[phases.line], 0 * phases.line),
            (offset + children, offset + children // 2, np.ones(len(children)), 0 * children),
            (windows.route_source, windows.service[into], shares, laps[into]),
        ]
        fed = np.flatnonzero(windows.rate)
        for k, nodes in ranges.cover(len(phases), windows.start[fed], windows.end[fed]):
            edges.append((offset + nodes, windows.service[fed[k]], windows.rate[fed[k]], laps[fed[k]]))
        sources, targets, weights, laps = map(np.concatenate, zip(*edges, strict=True))

        # A node of the tree comes after its last phase, and after the nodes below it.
        heights = leaves.bit_length() - np.frexp(np.arange(2 * leaves))[1].astype(np.int64)
        last = ((np.arange(2 * leaves) + 1) << heights) - leaves - 1
        order = np.lexsort((np.append(np.full(offset, -1), heights), np.append(phases.phase, last)))
        used = weights > 0
        return CyclicGraph(order, sources[used], targets[used], weights[used].astype(np.float64), laps[used])

    def _closed_loops(self) -> tuple[Integers, Integers]:
        """The strongly connected component of each node, and those components that work enters and never leaves."""
        graph, critical = self._graph, self._nodes(self.critical[self.phases.line].astype(np.float64)) > 0
        labels = csgraph.connected_components(self._matrix, connection="strong")[1]
        leaving = (labels[graph.sources] != labels[graph.targets]) & reached(self._matrix.T, critical)[graph.targets]
        loops = np.setdiff1d(labels[critical & self._entered], labels[graph.sources[leaving]])
        if not len(loops):
            raise ModelError(
                "rate_during_switchover: once the network is empty, nothing arrives that would build up a backlog, so "
                "it has no heavy-traffic limit. Let customers arrive during some switch-over, or use the exact results."
            )
        return labels, loops

    def _flow(self, served: Floats, durations: Floats, overhead: Floats | float = 0.0) -> Flow:
        external = self.windows.rate * self.windows.lengths(durations) + overhead
        return Flow(served, durations, external, self.windows.routed(served))

    @cached_property
    def fluid(self) -> Flow:
        """If single visits can last for ever, their shares are arbitrary, and only show who waits for them."""
        line, count = self.phases.line, self._services
        served = self._work.flows[line]
        if count > len(self._work.flows):  # some lines have several services, which share their flow
            wet = self._has_fluid[:count]
            served = served * wet / np.maximum(np.bincount(line, wet), 1)[line]
            nodes = self._nodes(served, self._durations(served))
            if self.families:
                served = self._graph.eigenvector(self._has_fluid, nodes)[:count]
            else:
                served = self._work.flows[line] * self._looping[:count]
                nodes = self._nodes(served, self._durations(served)) * self._looping
                served += self._graph.steady(self._has_fluid & ~self._looping, self._matrix @ nodes)[:count]
        served = served / self._durations(served).sum()
        return self._flow(served, self._durations(served))

    @cached_property
    def trickle(self) -> Flow:
        """It is left at 0 in the services that have fluid."""
        served = self._graph.steady(self._entered & ~self._has_fluid, self._added)[: self._services]
        return self._flow(served, self._durations(served) + self._added[self._leaves], self.windows.overhead)

    @cached_property
    def waits(self) -> Floats:
        """See `Windows.waits`."""
        return self.windows.waits(self.fluid.durations, self.fluid.joined)

    def present(self, lines: Mask) -> Floats:
        """The fluid in some lines at the start and at the end of each phase, in two rows."""
        present = self.windows.present(lines[self.windows.line], self.fluid.durations, self.fluid.joined)
        return np.array([present, np.roll(present, -1)])

    def endless(self, line: int) -> Mask:
        """The phases in which a line's own loop keeps the server."""
        served = self._looping[: self._services] & (self.phases.line == line)
        return np.isin(np.arange(len(self.phases)), self.phases.phase[served])

    def backlog(self) -> float:
        """δ: the work in the fluid. It is the same all through the cycle."""
        carried = self.fluid.joined * self.windows.laps
        return float(self._work.remaining[self.windows.line] @ carried)

    def immigration(self) -> float:
        """r: the work that is added in a cycle by its switch-overs, and by overhead and permanent customers."""
        served = self.trickle.served * self._permanent if self._permanent.any() else np.zeros(self._services)
        added = self._flow(served, self._durations(served) + self.phases.switchover, self.windows.overhead)
        return float(self._work.remaining[self.windows.line] @ added.external)
