"""The limit laws as the load tends to 1. docs/heavy-traffic.md derives them, in the same notation."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._engine.results.epochs import Epochs
from fastpoll._engine.results.selection import EVERY, Selector
from fastpoll._engine.system import System
from fastpoll._engine.translation.lines import Integers
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats, Law
from fastpoll._laws.gamma_mixture import GammaMixture
from fastpoll._laws.merged_mixture import ScalableLaw, mixture_law
from fastpoll._limits.backlog import Backlog
from fastpoll._limits.fluid.cycle import MeanCycle
from fastpoll._limits.fluid.graphs import Mask
from fastpoll._limits.fluid.journeys import FluidJourneys, Routes
from fastpoll._limits.fluid.rates import Rates
from fastpoll._limits.fluid.work import Workload
from fastpoll._limits.renewal import gap_variability, with_poisson_arrivals
from fastpoll._model.validation.words import show
from fastpoll_kernels.transforms.query import Kind

Customers = Literal["all", "internal", "external"]


class HeavyTraffic:
    """The limit laws of (1 − ρ)X, as all arrival rates grow in proportion until the load ρ is 1.

    The network's own load plays no part. At a load ρ near 1, X is close to the limit divided by 1 − ρ.
    """

    def __init__(self, model: System) -> None:
        with_poisson_arrivals(model)  # which refuses the other keys that have no transform
        if not model.load:
            closed = any(kind.population for kind in model.classes)
            raise ModelError(
                "load: the network has no work to scale, so it has no heavy-traffic limit. "
                + "Permanent customers do not count, since their number is fixed. " * closed
                + "Give some queue an arrival rate and a service time above 0."
            )
        self._model, self._machine = model, (machine := model._machine)
        self._select = Selector(model, machine)
        rates = Rates(machine, model.load, gap_variability(model))
        self._work = Workload(machine, rates)
        self._cycle = MeanCycle(machine, rates, self._work)
        self._backlog = Backlog(model, self._work, self._cycle)

    @property
    def shape(self) -> float:
        """The shape of the gamma law of (1 − ρ) times a whole cycle."""
        return self._backlog.of_cycle("the cycle time")[0]

    @property
    def scale(self) -> float:
        """The scale of that law, in units of time."""
        return self._backlog.of_cycle("the cycle time")[1] / self._machine.period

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
        return self._wait("heavy-traffic waiting time", q, customers, customer_class, visit)

    def sojourn_time(self, q: str | int, *, customer_class: str | int | None = None, visit: int | None = None) -> Law:
        """The limit law of (1 − ρ) times a wait plus a service. One service vanishes on this scale."""
        return self._wait("heavy-traffic sojourn time", q, "all", customer_class, visit)

    def time_in_system(
        self, q: str | int = "*", customer_class: str | int | None = None, path: Sequence[str | int] | None = None
    ) -> Law:
        """The limit law of (1 − ρ) times the time from entering to leaving, with the arguments of the exact law.

        It is in closed form for fixed routes and for one path. Under random routing, similar paths are merged, and a
        probability is then right to 1e-4 or comes with a warning.
        """
        return self._journey("heavy-traffic", q, customer_class, path)

    def queue_length(
        self, q: str | int, at: str = "any", *, customer_class: str | int | None = None, visit: int | None = None
    ) -> Law:
        """The limit law of (1 − ρ) times the number of customers, with the arguments of the exact law.

        It is not on whole numbers, so it has a `pdf` and no `pmf`.
        """
        i, c = self._select.customers(q, customer_class)
        epochs = Epochs(self._select, lambda *asked: bool(np.any(self._epochs(*asked)[1:])))
        epoch, k = epochs.chosen(at, i, visit)
        ends, fluid, trickle = self._epochs(epoch, i, k)
        what = f"the queue length {self._select.place(i)}"
        counts = self._backlog.counts(self._select.lines(i, c), what, ends[:, fluid + trickle > 0]).ravel()[ends]
        biased = bool(fluid.any())
        title, weights = f"heavy-traffic {epochs.title(epoch, i, c, k)}", fluid if biased else trickle
        law = GammaMixture(title, self._backlog.alpha, biased, weights, counts)
        law._unit = "customers"
        return law

    def cycle_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The limit law of (1 − ρ) times the cycle time. Without a table, it is the same gamma law from every queue.

        Args:
            q: The queue.
            visit: Which of its visits in the table the cycle starts with, from 0. By default, any of them.
        """
        return self._stretch("cycle", q, visit)

    def visit_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The limit law of (1 − ρ) times the length of a visit. See `cycle_time` for `visit`."""
        return self._stretch("visit", q, visit)

    def intervisit_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The limit law of (1 − ρ) times the time from the end of a visit to the start of the next one there."""
        return self._stretch("intervisit", q, visit)

    def __repr__(self) -> str:
        return f"<heavy-traffic limit of a network with {len(self._model):,} queue{'s' * (len(self._model) > 1)}>"

    def _flows(self, customer_class: int | None) -> Floats:
        """At load 1, as `Results.flows` gives them."""
        return self._select.totals(customer_class, self._work.flows, self._work.services)

    def _variance_shares(self) -> dict[str, float]:
        """The shares of σ² that come from arrivals, services and routes."""
        return {cause: part / self._work.variance for cause, part in self._work.variances.items()}

    def _visits(self, i: int, k: int = EVERY) -> Mask:
        """Which of the machine's visits are to a queue, and its k-th."""
        steps = self._machine.steps
        at_queue = (self._machine.lines.queue[steps.line[steps.last]] == i) | (i == EVERY)
        return at_queue & ((steps.ordinal == k) | (k == EVERY))

    def _stretch(self, kind: Literal["cycle", "visit", "intervisit"], q: str | int, visit: int | None) -> Law:
        i, cycle, phases = self._select.queue(q), self._cycle, self._cycle.phases
        k, visits = self._select.visit(visit, i), self._visits(i)
        place = self._select.place(i, EVERY, k)
        title = f"heavy-traffic {kind} time {f'from {place[3:]}' if kind == 'cycle' else place}"
        opening, closing = phases.opening[visits], phases.closing[visits]
        starts = closing if kind == "intervisit" else opening
        ends = closing if kind == "visit" else np.roll(opening, -1)
        laps = 1 * ((opening == opening[-1]) & (kind != "visit"))
        spans = phases.spans(cycle.fluid.durations, starts, ends, laps)[self._visits(i, k)[visits]]
        if cycle.instant or not spans.any():
            return _gammas(title, 1.0, np.zeros(1))
        shape, scale = self._backlog.of_cycle(f"the {kind} time", len(opening))
        return _gammas(title, shape, spans * scale)

    def _epochs(self, epoch: Kind, i: int, k: int) -> tuple[Integers, Floats, Floats]:
        """Where in the cycle the epochs of a kind lie, and how many there are in the fluid and in the trickle.

        The first result has two rows of ends, which are flat indices for `MeanCycle.present`.
        """
        cycle, phases, visits = self._cycle, self._cycle.phases, self._visits(i, k)
        if epoch in (Kind.VISIT_START, Kind.VISIT_END, Kind.DURING_SWITCHOVER):
            at = (phases.opening if epoch == Kind.VISIT_START else phases.closing)[visits]
            weights = phases.switchover[at] if epoch == Kind.DURING_SWITCHOVER else np.ones(len(at))
            return np.array([at, at]), 0 * weights, weights
        services = visits[self._machine.steps.visit[phases.step]] | (epoch == Kind.ANY)
        each = self._work.services[phases.line] if epoch in (Kind.ANY, Kind.DURING_VISIT) else 1.0
        fluid, trickle = ((flow.served * each)[services] for flow in (cycle.fluid, cycle.trickle))
        return phases.phase[services] + np.array([[0], [len(phases)]]), fluid, trickle

    def _wait(
        self, kind: str, q: str | int, customers: Customers, customer_class: str | int | None, visit: int | None
    ) -> GammaMixture:
        select = self._select
        i, c = select.customers(q, customer_class)
        if not isinstance(customers, str) or customers not in ("all", "internal", "external"):
            raise ModelError(f"customers: {show(customers)} is not a choice. Give 'all', 'internal' or 'external'.")
        if (k := select.visit(visit, i)) != EVERY and customers != "all":
            raise ModelError(f"visit picks all who are served in it, not the {customers} ones. Leave out one.")
        title = f"{kind} {f'of {customers} customers ' * (customers != 'all')}{select.place(i, c, k)}"
        windows, weights, biased = self._customers(select.lines(i, c), i, c, k, customers)
        waits, lacking = self._backlog.waits(biased)
        if lacking[windows[self._counted(windows, weights, customers) > 0]].any():
            raise self._backlog.refusal(f"the wait at {select.name(i)}")
        return GammaMixture(title, self._backlog.alpha, biased, weights, waits[:, windows])

    def _journey(
        self, kind: str, q: str | int, customer_class: str | int | None, path: Sequence[str | int] | None
    ) -> ScalableLaw:
        cycle, routes, alpha = self._cycle, self._routes, self._backlog.alpha
        entered = np.bincount(cycle.windows.line, cycle.fluid.external + cycle.trickle.external) > 0
        i, c, stops, title = self._select.journey(q, customer_class, path, entered)
        lines = self._select.lines(i, c) & (routes.beginnings(stops) if stops else True)
        windows, weights, biased = self._customers(lines, i, c, EVERY, "external")
        waits, lacking = self._backlog.waits(biased)

        def journeys(weights: Floats, waits: Floats) -> FluidJourneys:
            return FluidJourneys(routes, windows[weights > 0], weights[weights > 0], waits, stops, alpha + biased)

        # With a wait of 1 wherever a limit is lacking, a journey's time says whether it passes such a place.
        marked = np.tile(1.0 * lacking, (2, 1))
        if lacking.any() and journeys(self._counted(windows, weights, "external"), marked)(0).ends.any():
            raise self._backlog.refusal(f"the {title}")
        return mixture_law(f"{kind} {title}", alpha, biased, journeys(weights, waits))

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self._cycle, self._work, self._machine.lines.queue)

    def _counted(self, windows: Integers, weights: Floats, customers: Customers) -> Floats:
        """Those whose times need a limit. However few wait for a busy period, they outweigh the rest in the moments."""
        return weights if self._cycle.families else weights + self._cycle.trickle.joining(windows, customers)

    def _customers(self, lines: Mask, i: int, c: int, k: int, customers: Customers) -> tuple[Integers, Floats, bool]:
        """The windows in which they join, how many join in each, and whether their number grows with the cycle."""
        select, cycle, steps = self._select, self._cycle, self._machine.steps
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


def _gammas(title: str, shape: float, scales: Floats) -> Law:
    """An even mixture of gamma laws."""
    scales, counts = np.unique(scales, return_counts=True)
    return GammaMixture(title, shape, False, counts.astype(np.float64), np.array([scales, scales]))
