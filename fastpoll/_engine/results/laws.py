"""From what a user asks for to a variable of the kernels, refusing questions that have no answer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._engine.results.covariances import covariance
from fastpoll._engine.results.epochs import EPOCHS, Epochs, choice
from fastpoll._engine.results.exact_law import ExactLaw
from fastpoll._engine.results.queue_length import OUTSIDE_THE_DISC, QueueLength
from fastpoll._engine.results.selection import EVERY, Name, Selector
from fastpoll._engine.solver import Solver, Variable
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError
from fastpoll._extras import uninterrupted
from fastpoll._laws.base import Floats, Law, numbers, shaped
from fastpoll._model.paths.parameters import Target
from fastpoll._model.validation.labelled import by_queue
from fastpoll._model.validation.words import show
from fastpoll_kernels.transforms.query import Kind

# The kind of each law that has a method of its own, and whether it includes the customer's service.
LAWS = {
    "waiting_time": (Kind.WAIT, False),
    "sojourn_time": (Kind.WAIT, True),
    "cycle_time": (Kind.CYCLE, False),
    "visit_time": (Kind.VISIT, False),
    "intervisit_time": (Kind.INTERVISIT, False),
    "queue_length": (Kind.ANY, False),
    "time_in_system": (Kind.JOURNEY, False),
}
_CUSTOMERS = {"all": Kind.WAIT, "internal": Kind.INTERNAL_WAIT, "external": Kind.EXTERNAL_WAIT}
_CONDITIONS = {
    "routed_from": (Kind.ROUTED_WAIT, Kind.SERVICE_END, "internal"),
    "during_visit": (Kind.VISIT_WAIT, Kind.DURING_VISIT, "external"),
    "during_switchover": (Kind.SWITCHOVER_WAIT, Kind.DURING_SWITCHOVER, "external"),
}


class Results:
    def __init__(self, model: System) -> None:
        self._solver = Solver(model)
        self._select = Selector(self._solver._model, self._solver.machine)

    @property
    def _epochs(self) -> Epochs:
        return Epochs(self._select, self._occurs)

    def checked_solver(self) -> Solver:
        self._solver.warn_if_too_heavy()
        return self._solver

    def stretch(self, name: str, q: Name, visit: int | None) -> Law:
        """A cycle, visit or intervisit time."""
        i = self._select.queue(q)
        k = self._select.visit(visit, i)
        title = f"{name.replace('_', ' ')} {self._select.place(i, EVERY, k)}"
        return ExactLaw(title, self._solver, Variable(LAWS[name][0], i, visit=k))

    def wait(
        self,
        q: Name,
        customers: str,
        conditions: dict[str, Name],
        customer_class: Name | None,
        visit: int | None,
        served: bool = False,
    ) -> Law:
        select, kind = self._select, choice("customers", customers, _CUSTOMERS)
        i, c = select.customers(q, customer_class)
        if len(conditions) > 1:
            raise ModelError(f"{' and '.join(conditions)} exclude each other. Give one of them.")
        if conditions:
            ((condition, other),) = conditions.items()
            j, (kind, epoch, implied) = select.queue(other), _CONDITIONS[condition]
            if customers not in ("all", implied):
                raise ModelError(f"{condition} is about {implied} customers, not {customers}. Leave out customers.")
            k = select.visit(visit, j)
            self._epochs.require(epoch, j, k, f"{condition} = {show(other)}")
            place = f"{select.place(i, c)} ({condition.replace('_', ' ')} {select.place(j, EVERY, k)[3:]})"
        else:
            j, k = i, select.visit(visit, i)
            if k != EVERY and kind != Kind.WAIT:
                raise ModelError(f"visit picks all who are served in it, not the {customers} ones. Leave out one.")
            place = select.place(i, c, k) + f" ({customers})" * (kind != Kind.WAIT)
        variable = Variable(kind, i, j, served, c, k)
        if kind == Kind.INTERNAL_WAIT and not self._solver.occurs(variable):
            raise ModelError(
                f"customers = 'internal': no route brings customers to {select.name(i)}. Use 'all' or 'external'."
            )
        if kind == Kind.WAIT and k != EVERY and not self._solver.occurs(variable):
            raise ModelError(f"visit = {k}: no one is ever served {place}. Choose another visit, or leave it out.")
        if i == EVERY and not self._solver.balance.flow[select.lines(i, c)].any():
            raise ModelError(f"No one waits {place}, because no one enters. Give an arrival rate, or name a queue.")
        return ExactLaw(f"{'sojourn' if served else 'waiting'} time {place}", self._solver, variable)

    def _occurs(self, epoch: Kind, j: int, visit: int) -> bool:
        instant = epoch == Kind.DURING_SWITCHOVER and self._solver.balance.instant
        return not instant and self._solver.occurs(Variable(epoch, j, visit=visit))

    def queue_length(self, q: Name, at: str, customer_class: Name | None, visit: int | None) -> QueueLength:
        i, c = self._select.customers(q, customer_class)
        epoch, k = self._epochs.chosen(at, i, visit)
        return QueueLength(
            self._epochs.title(epoch, i, c, k), self._solver, Variable(epoch, i, customer_class=c, visit=k)
        )

    def joint_pgf(self, z: ArrayLike, at: str, queue: Name | None, gate: ArrayLike | None, visit: int | None) -> Any:
        z = by_queue(z, "z", self._solver._model._directory)
        n, points = self._solver.net.queues, numbers("z", z, np.complex128)
        if points.shape[-1:] != (n,):
            raise ModelError(f"z has shape {points.shape}. Its last axis needs one value for each of the {n} queues.")
        if queue is None and choice("at", at, EPOCHS) != Kind.ANY:
            raise ModelError(f"at = {at!r} needs to know whose visit is meant. Give queue.")
        j = 0 if queue is None else self._select.queue(queue)
        epoch, k = self._epochs.chosen(at, j, visit)
        variable = Variable(epoch, EVERY, j, visit=k)
        gates = points[..., j] if gate is None else numbers("gate", gate, np.complex128)
        try:
            shape = np.broadcast_shapes(points.shape[:-1], gates.shape)
        except ValueError:
            raise ModelError(f"gate has shape {gates.shape}. Give a scalar or one value for each point of z.") from None
        rows = np.empty((*shape, n + 1), np.complex128)
        rows[..., :n], rows[..., n] = points, gates
        rows = rows.reshape(-1, n + 1)
        values, known = np.full(len(rows), np.nan, np.complex128), ~np.isnan(rows).any(axis=1)
        radii = np.maximum(abs(rows[known]), 1.0)
        radii = radii[(radii > OUTSIDE_THE_DISC).any(axis=1)]
        try:
            self._solver.joint_pgf(variable, radii.astype(np.complex128), tilted=True, finiteness=True)
        except ConvergenceError:
            raise ModelError(
                f"z: the PGF diverges this far outside the unit disc, with |z| up to {radii.max():g}. Stay nearer."
            ) from None
        values[known] = self.checked_solver().joint_pgf(variable, rows[known], tilted=len(radii) > 0)
        return shaped(
            values if np.iscomplexobj(z) or np.iscomplexobj(0 if gate is None else gate) else values.real.copy(), shape
        )

    def queues_of(self, customer_class: Name | None) -> list[int]:
        return self._select.queues_of(self._select.customers("*", customer_class)[1])

    def flows(self, customer_class: Name | None) -> Floats:
        """The throughputs and the loads in two rows, with a column for each queue and a last one for their sums."""
        net = self._solver.net
        return self._select.totals(customer_class, self._solver.balance.flow, net.times.mean[: net.lines])

    def covariance(self, queue: Name, visit: int | None) -> Floats:
        j = self._select.queue(queue)
        return covariance(self.checked_solver(), j, self._select.visit(visit, j))

    def mean_waits(self, customer_class: Name | None) -> Floats:
        c = self._select.customers("*", customer_class)[1]
        return self.checked_solver().means(Kind.WAIT, np.arange(self._solver.net.queues), c)

    def time_in_system(self, q: Name, customer_class: Name | None, path: Sequence[Name] | None) -> Law:
        with uninterrupted():
            from fastpoll._engine.journeys import Route
            from fastpoll._engine.results.merged_law import journey_law

        i, c, stops, title = self._select.journey(q, customer_class, path, self._solver.entering() > 0)
        return journey_law(title, self._solver, Variable(Kind.JOURNEY, i, customer_class=c, extension=Route(stops)))

    def order_time(self, order: Name) -> Law:
        model, machine = self._solver._model, self._solver.machine
        k = model._order_index(order)
        name, stream = model._order_directory.names[k], machine.stream_of.get(Target("arrivals.rate", k, -1))
        filled = [queue for queue, count in model.arrivals[k].batch.items() if count.mean]
        if routed := [queue for queue in filled if queue in model.routing]:
            raise ModelError(
                f"{name}: its customers may be routed on from {routed[0]!r}, and an order's time is exact only where "
                "they leave after one service. Use simulate, whose order_times allows any routing."
            )
        variable = Variable(Kind.ORDER, EVERY, served=True, stream=-1 if stream is None else stream)
        if stream is None or not filled or not self._solver.occurs(variable):
            raise ModelError(f"{name}: no such order ever brings a customer. Give it a rate and a batch above 0.")
        return ExactLaw(f"time of an order of {name}", self._solver, variable)

    def mean_time_in_system(self, customer_class: Name | None) -> float:
        """By Little's law, for the customers who leave."""
        mean = float(self.checked_solver().means(Kind.JOURNEY, [EVERY], self._select.passing_class(customer_class))[0])
        if math.isnan(mean):
            raise ModelError("No one enters this network, so there is no time in it. Give some queue an arrival rate.")
        return mean
