"""From what a user asks for to a variable of the kernels, refusing questions that have no answer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._engine.solver import Solver, Variable
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError
from fastpoll._laws.base import Law, numbers, shaped
from fastpoll._laws.counts import QueueLength
from fastpoll._laws.exact import ExactLaw
from fastpoll._model.words import show, suggest
from fastpoll_kernels.net import Kind

# The kind of each law that has a method of its own, and whether it includes the customer's service.
LAWS = {
    "waiting_time": (Kind.WAIT, False),
    "sojourn_time": (Kind.WAIT, True),
    "cycle_time": (Kind.CYCLE, False),
    "visit_time": (Kind.VISIT, False),
    "intervisit_time": (Kind.INTERVISIT, False),
    "queue_length": (Kind.ANY, False),
}
_CUSTOMERS = {"all": Kind.WAIT, "internal": Kind.INTERNAL_WAIT, "external": Kind.EXTERNAL_WAIT}
_CONDITIONS = {
    "routed_from": (Kind.ROUTED_WAIT, Kind.SERVICE_END, "internal"),
    "during_visit": (Kind.VISIT_WAIT, Kind.DURING_VISIT, "external"),
    "during_switchover": (Kind.SWITCHOVER_WAIT, Kind.DURING_SWITCHOVER, "external"),
}
_EPOCHS = {kind.name.lower(): kind for kind in Kind if kind >= Kind.ANY}


def _choice(name: str, given: Any, choices: dict[str, Kind]) -> Kind:
    if not isinstance(given, str) or given not in choices:
        raise ModelError(f"{name} = {show(given)} is not known. {suggest(str(given), list(choices))}")
    return choices[given]


class Results:
    def __init__(self, model: System) -> None:
        self._solver = Solver(model)
        self._names, self._index = model.names, model._directory.index

    def checked_solver(self) -> Solver:
        self._solver.warn_if_too_heavy()
        return self._solver

    def time(self, name: str, q: str | int) -> Law:
        i, (kind, served) = self._index(q), LAWS[name]
        return ExactLaw(f"{name.replace('_', ' ')} at {self._names[i]}", self._solver, Variable(kind, i, 0, served))

    def wait(self, q: str | int, customers: str, conditions: dict[str, str | int]) -> Law:
        i, kind, j = self._index(q), _choice("customers", customers, _CUSTOMERS), 0
        title = f"waiting time at {self._names[i]}"
        if len(conditions) > 1:
            raise ModelError(f"{' and '.join(conditions)} exclude each other. Give one of them.")
        if conditions:
            ((condition, other),) = conditions.items()
            j, (kind, epoch, implied) = self._index(other), _CONDITIONS[condition]
            if customers not in ("all", implied):
                raise ModelError(f"{condition} is about {implied} customers, not {customers}. Leave out customers.")
            self._require_epoch(epoch, j, f"{condition} = {show(other)}")
            title += f" ({condition.replace('_', ' ')} {self._names[j]})"
        elif kind != Kind.WAIT:
            title += f" ({customers})"
        if kind == Kind.INTERNAL_WAIT and not self._is_routed_to(i):
            raise ModelError(
                f"customers = 'internal': no route brings customers to {show(self._names[i])}. Use 'all' or 'external'."
            )
        return ExactLaw(title, self._solver, Variable(kind, i, j))

    def _is_routed_to(self, i: int) -> bool:
        net = self._solver.net
        return bool(np.repeat(net.flow, np.diff(net.starts))[net.targets == i].any())

    def _require_epoch(self, epoch: Kind, j: int, place: str) -> None:
        net, name = self._solver.net, show(self._names[j])
        if epoch in (Kind.SERVICE_START, Kind.SERVICE_END, Kind.DURING_VISIT) and net.flow[j] == 0:
            raise ModelError(f"{place}: no one is ever served at {name}. Choose a queue that customers enter.")
        if epoch == Kind.DURING_VISIT and net.mean[j] == 0:
            raise ModelError(f"{place}: visits to {name} take no time. Choose a queue with a service time above 0.")
        if epoch == Kind.DURING_SWITCHOVER and (net.instant or net.mean[net.size + j] == 0):
            raise ModelError(f"{place}: the switch-over after {name} takes no time. Choose one that does.")

    def queue_length(self, q: str | int, at: str) -> QueueLength:
        i, epoch = self._index(q), _choice("at", at, _EPOCHS)
        self._require_epoch(epoch, i, f"at = {at!r}")
        when = "" if epoch == Kind.ANY else f" ({at.replace('_', ' ')})"
        return QueueLength(f"queue length at {self._names[i]}{when}", self._solver, Variable(epoch, i))

    def joint_pgf(self, z: ArrayLike, at: str, queue: str | int | None, gate: ArrayLike | None) -> Any:
        epoch, n, points = _choice("at", at, _EPOCHS), len(self._names), numbers("z", z, np.complex128)
        if points.shape[-1:] != (n,):
            raise ModelError(f"z has shape {points.shape}. Its last axis needs one value for each of the {n} queues.")
        if queue is None and epoch != Kind.ANY:
            raise ModelError(f"at = {at!r} needs to know whose visit is meant. Give queue.")
        j = 0 if queue is None else self._index(queue)
        self._require_epoch(epoch, j, f"at = {at!r}")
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
        radii = radii[(radii > 1 + 1e-12).any(axis=1)]
        try:
            self._solver.joint_pgf(epoch, j, radii.astype(np.complex128), tilted=True, guard=True)
        except ConvergenceError:
            raise ModelError(
                f"z: the PGF diverges this far outside the unit disc, with |z| up to {radii.max():g}. Stay nearer."
            ) from None
        values[known] = self.checked_solver().joint_pgf(epoch, j, rows[known], tilted=len(radii) > 0)
        return shaped(
            values if np.iscomplexobj(z) or np.iscomplexobj(0 if gate is None else gate) else values.real.copy(), shape
        )

    def mean_time_in_system(self) -> float:
        net = self._solver.net
        if not net.rate.any():
            raise ModelError("No one enters this network, so there is no time in it. Give some queue an arrival rate.")
        return float((net.flow @ self.checked_solver().mean_waits() + net.load) / net.rate.sum())  # Little's law
