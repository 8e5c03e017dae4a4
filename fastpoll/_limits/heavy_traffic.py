"""The limit laws as the load tends to 1. docs/heavy-traffic.md derives them, in the same notation."""

from typing import Literal

import numpy as np

from fastpoll._engine.selection import EVERY, Selector
from fastpoll._engine.system import System
from fastpoll._engine.translation.lines import Integers
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats, Law
from fastpoll._laws.gamma_mixture import GammaMixture
from fastpoll._limits.fluid import MeanCycle
from fastpoll._limits.rates import Rates
from fastpoll._limits.work import Workload
from fastpoll._model.validation.words import show

Customers = Literal["all", "internal", "external"]


class HeavyTraffic:
    """The limit laws of (1 − ρ)X, as all arrival rates grow in proportion until the load ρ is 1.

    The network's own load plays no part. At a load ρ near 1, X is close to the limit divided by 1 − ρ.
    """

    def __init__(self, model: System) -> None:
        model._require_no_limit()
        if not model.load:
            closed = any(kind.population for kind in model.classes)
            raise ModelError(
                "load: the network has no work to scale, so it has no heavy-traffic limit. "
                + "Permanent customers do not count, since their number is fixed. " * closed
                + "Give some queue an arrival rate and a service time above 0."
            )
        self._model, self._machine = model, (machine := model._machine)
        self._select, rates = Selector(model, machine), Rates(machine, model.load)
        self._balance = work = Workload(machine, rates)
        self._cycle = cycle = MeanCycle(machine, rates, work)
        self._lowest = int(np.flatnonzero(cycle.critical)[-1])  # the critical line of the lowest priority
        # Backlogs that take turns have a simple law only if they all wait in one line, and nothing else takes time.
        if cycle.families > 1 and np.count_nonzero(cycle.critical | (work.flows * work.services > 0)) > 1:
            raise self._periodic("")
        self._work = work.remaining[machine.lines.own]  # β, by queue
        self._variance, self._fluid_work = work.variance, cycle.backlog()  # σ² and δ
        self._alpha = 2 * cycle.immigration() * self._fluid_work / self._variance

    def waiting_time(
        self,
        q: str | int,
        customers: Customers = "all",
        *,
        customer_class: str | int | None = None,
        visit: int | None = None,
    ) -> Law:
        """The limit law of (1 − ρ) times the wait at a queue.

        Args:
            q: The queue, or `"*"` for any wait anywhere. If no one enters it, the wait is what a customer from outside
                would have.
            customers: `"all"`, `"internal"` for those who were routed there, or `"external"` for those from outside.
            customer_class: Only the customers of this class.
            visit: Only those served in this visit to the queue, counted from 0 in the table.
        """
        return self._wait("heavy-traffic", q, customers, customer_class, visit)

    def cycle_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The limit law of (1 − ρ) times the cycle time. Without a table, it is the same gamma law from every queue.

        Args:
            q: The queue.
            visit: Which of its visits in the table the cycle starts with, from 0. By default, any of them.
        """
        i, steps, cycle = self._select.queue(q), self._machine.steps, self._cycle
        k = self._select.visit(visit, i)
        title = f"heavy-traffic cycle time from {self._select.place(i, EVERY, k).removeprefix('at ')}"
        visits = np.flatnonzero(self._machine.lines.queue[steps.line[steps.last]] == i)
        starts = cycle.phases.of_step[steps.first[visits]]
        spans = cycle.phases.spans(cycle.fluid.durations, starts, np.roll(starts, -1), 1 * (visits == visits[-1]))
        spans = spans[(steps.ordinal[visits] == k) | (k == EVERY)]
        if cycle.instant or not spans.any():
            return _gammas(title, 1.0, np.zeros(1))
        if not cycle.families:
            raise self._unbounded("the cycle time")
        if cycle.families > 1 and (len(visits) > 1 or np.count_nonzero(cycle.phases.line == self._lowest) > 1):
            raise self._periodic(" for the cycle time")
        return _gammas(title, self._alpha / cycle.families, spans * self._scale * cycle.families)

    def __repr__(self) -> str:
        return f"<heavy-traffic limit of a network with {len(self._model):,} queue{'s' * (len(self._model) > 1)}>"

    @property
    def _scale(self) -> float:
        """Of the gamma law of the cycle's length."""
        return self._variance / (2 * self._fluid_work)

    def _wait(
        self, kind: str, q: str | int, customers: Customers, customer_class: str | int | None, visit: int | None
    ) -> GammaMixture:
        select, cycle = self._select, self._cycle
        i, c = select.customers(q, customer_class)
        if not isinstance(customers, str) or customers not in ("all", "internal", "external"):
            raise ModelError(f"customers: {show(customers)} is not a choice. Give 'all', 'internal' or 'external'.")
        if (k := select.visit(visit, i)) != EVERY and customers != "all":
            raise ModelError(f"visit picks all who are served in it, not the {customers} ones. Leave out one.")
        title = f"{kind} waiting time {f'of {customers} customers ' * (customers != 'all')}{select.place(i, c, k)}"
        windows, weights, biased = self._customers(i, c, k, customers)
        if not cycle.families:  # however few customers wait for a busy period, they outweigh the rest in the moments
            counted = (weights > 0) | (cycle.trickle.joining(windows, customers) > 0)
            if cycle.waits[:, windows[counted]].any():
                raise self._unbounded(f"the wait at {select.name(i)}")
        windows, weights = windows[weights > 0], weights[weights > 0]
        ends, in_lowest = cycle.waits[:, windows], cycle.windows.line[windows] == self._lowest

        if not cycle.families:  # an M/G/1 queue with vacations, feedback and priorities: the lowest line holds all work
            work, lines = self._balance, self._machine.lines
            busy = (work.flows * work.services)[lines.at(lines.queue[self._lowest])].sum()
            mean = self._variance / 2 * busy / (work.flows * work.remaining)[self._lowest]
            return GammaMixture(title, 0.0, True, weights, ends + mean * in_lowest * biased)
        if cycle.families > 1 and ends.any() and not (biased and in_lowest.all()):
            raise self._periodic(f" for the wait at {select.name(i)}")
        return GammaMixture(title, self._alpha, biased, weights, ends * self._scale)

    def _customers(self, i: int, c: int, k: int, customers: Customers) -> tuple[Integers, Floats, bool]:
        """The windows in which they join, how many join in each, and whether their number grows with the cycle."""
        select, cycle, steps = self._select, self._cycle, self._machine.steps
        lines = select.lines(i, c)
        windows = np.flatnonzero(lines[cycle.windows.line])
        if k != EVERY:
            windows = windows[steps.ordinal[steps.visit[cycle.phases.step[cycle.windows.service[windows]]]] == k]

        if (weights := cycle.fluid.joining(windows, customers)).any():
            return windows, weights, True
        if (weights := cycle.trickle.joining(windows, customers)).any():
            return windows, weights, False
        if customers == "internal":
            raise ModelError(f"customers: no route brings anyone to {select.name(i)}. Ask for 'all' or 'external'.")
        place = select.place(i, c, k)
        if k != EVERY:
            raise ModelError(f"visit = {k}: no one is ever served {place}. Choose another visit, or leave it out.")
        if i == EVERY and not cycle.trickle.joining(windows, "all").any():
            raise ModelError(f"No one waits {place}, because no one enters. Give an arrival rate, or name a queue.")
        windows = np.flatnonzero(cycle.windows.line == np.flatnonzero(lines)[-1])  # imagine one, at a random moment
        return windows, cycle.windows.lengths(cycle.fluid.durations)[windows], True

    def _unbounded(self, what: str) -> ModelError:
        name = self._model.names[self._machine.lines.queue[self._lowest]]
        return ModelError(
            f"All work{' that sustains the load' * bool(self._machine.exceptions)} is at the exhaustive queue "
            f"{name!r}, whose busy periods outgrow 1/(1 − ρ), so {what} has no heavy-traffic limit. "
            "Use the exact results at a load near 1."
        )

    def _periodic(self, what: str) -> ModelError:
        families = self._cycle.families
        if self._machine.is_plain:
            cause = "customers pass through queues with no service time in such a way that work returns only every"
            cause += f" {families} cycles"
            remedy = ", or give those queues a service time above 0"
        else:
            cause = f"gates or routes split the work into {families} backlogs that take turns and never mix"
            remedy = ""
        return ModelError(
            f"No heavy-traffic limit is available{what}: {cause}, so successive cycles differ in length. "
            f"Use the exact results at a load near 1{remedy}."
        )


def _gammas(title: str, shape: float, scales: Floats) -> Law:
    """An even mixture of gamma laws."""
    scales, counts = np.unique(scales, return_counts=True)
    return GammaMixture(title, shape, False, counts.astype(np.float64), np.array([scales, scales]))
