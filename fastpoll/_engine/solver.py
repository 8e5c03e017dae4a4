"""One network, set up for the kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastpoll._engine import jobs, packing
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, warn_inaccurate
from fastpoll._laws.base import Complexes, Floats, Tolerance
from fastpoll._threads import spread
from fastpoll_kernels import occupancy, transforms
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.inversion import entry
from fastpoll_kernels.inversion.curves import INPUT_ROUNDING
from fastpoll_kernels.inversion.entry import Task
from fastpoll_kernels.inversion.tails import TILTED_SLACK
from fastpoll_kernels.net import Kind, Net, Query
from fastpoll_kernels.status import Status

_BATCH_WORK = 1e7  # in units of `jobs.point_cost`: some milliseconds
_BATCH_TIMES = 4096

NO_CONVERGENCE = (
    "The queue lengths' infinite product did not settle, or a busy period was not found. That happens when customers "
    "circle for very many cycles in separate parts of the network, or when its times span too many orders of "
    "magnitude. Lower the load or the highest routing probabilities, or use simulate."
)


class Variable(NamedTuple):
    """A random variable of a network, as `Query` names it."""

    kind: Kind
    queue: int
    other: int = 0
    served: bool = False


def _require(status: int) -> None:
    if status != Status.OK:
        raise ConvergenceError(NO_CONVERGENCE)


class Solver:
    """Safe to share between threads: each call works in memory of its own."""

    def __init__(self, model: System) -> None:
        model._require_stable()
        self.net = net = packing.pack(model)
        if transforms.set_up(net) == Status.NEEDS_ROOM:
            packing.give_room(net, net.size * (net.size + 1))
            transforms.set_up(net)
        self._spare: list[Query] = []
        self._model = model._with_queues(list(model.queues))  # not the one that holds this solver: no cycle to collect

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model,)

    def _own_net(self) -> Net:
        net = self.net.copy(weight=self.net.weight.copy(), tail=self.net.tail.copy(), waits=self.net.waits.copy())
        packing.give_room(net, packing.room_needed(net.size))
        return net

    @cached_property
    def _closed(self) -> Net:
        net = self._own_net()
        packing.give_scratch(net)
        transforms.close_tail(net)
        self._spare.append(packing.new_query(net.copy()))
        return net

    @cached_property
    def _batch(self) -> int:
        """Points in a batch. It must not depend on the number of threads, or results would."""
        return max(1, min(int(_BATCH_WORK / jobs.point_cost(self.net)), 16384) // 32) * 32

    @contextmanager
    def _query(self, variable: Variable, tilted: bool = False, guard: bool = False) -> Iterator[Query]:
        closed = self._closed
        try:
            query = self._spare.pop()
        except IndexError:
            query = packing.new_query(closed.copy())
            packing.give_room(query.net, packing.room_needed(query.net.size))
            packing.give_scratch(query.net)
        query.kind, query.queue, query.other, query.served = variable
        query.net.slack, query.net.guard = TILTED_SLACK if tilted else 1.0, guard
        yield query
        self._spare.append(query)

    @property
    def rounding(self) -> float:
        """The relative error of any result that follows from the parameters being doubles."""
        return INPUT_ROUNDING / (1 - self.net.load)

    def warn_if_too_heavy(self) -> None:
        if self.rounding > Tolerance().alarm:
            warn_inaccurate(
                f"The load is within {1 - self.net.load:.1e} of 1, so rounding in the parameters alone can change "
                f"results by a share of {self.rounding:.0e}. Use heavy_traffic() this close to the limit."
            )

    def lst(self, variable: Variable, omega: Complexes, tilted: bool = False) -> Complexes:
        """`tilted` says that some points are left of the imaginary axis."""
        count = len(omega)
        if count % WIDTH:
            omega = np.concatenate([omega, np.full(-count % WIDTH, omega[-1])])
        omega, values = np.ascontiguousarray(omega), np.empty(len(omega), np.complex128)

        def batch(first: int) -> None:
            with self._query(variable, tilted) as query:
                query.omega, query.values = omega[first:], values[first:]
                query.count = min(self._batch, len(omega) - first)
                status = transforms.transform(query)
                query.omega = query.values = np.empty(0, np.complex128)
            _require(status)

        list(spread(batch, range(0, len(omega), self._batch)))
        return values[:count]

    def moments(self, variable: Variable, order: int) -> Floats:
        """The raw moments of orders 1 to `order`."""
        with self._query(variable) as query:
            query.count = order
            _require(transforms.moments(query))
            return query.moments[1 : order + 1].copy()

    def joint_pgf(self, epoch: Kind, queue: int, z: Complexes, tilted: bool, guard: bool = False) -> Complexes:
        """`z` has a row for each point, with the gate last. With `guard`, this only raises where the PGF diverges."""
        values = np.empty(len(z) + -len(z) % WIDTH, np.complex128)
        size = max(1, self._batch // self.net.size // WIDTH) * WIDTH if epoch == Kind.ANY else self._batch

        def batch(first: int) -> None:
            out = values[first : first + size]
            rows = z[np.minimum(np.arange(first, first + len(out)), len(z) - 1)]
            blocks = np.ascontiguousarray(rows.reshape(-1, WIDTH, z.shape[1]).transpose(0, 2, 1)).ravel()
            with self._query(Variable(epoch, queue), tilted, guard) as query:
                _require(transforms.joint_pgfs(query.net, int(epoch), queue, blocks, out))

        list(spread(batch, range(0, len(z), size)))
        return values[: len(z)]

    def invert(
        self, variable: Variable, task: Task, arguments: Floats, tolerance: Tolerance, talbot: bool = False
    ) -> tuple[Floats, Floats]:
        """Values and errors. Arguments go in order, since neighbours share their nodes."""
        order = np.argsort(arguments)
        arguments = arguments[order]
        values, errors = np.empty((2, len(order)))

        def batch(part: slice) -> None:
            with self._query(variable) as query, jobs.borrowed_request(query, tolerance) as request:
                request.task = Task.SURVEY
                entry.answer(request)
                request.arguments, request.values, request.errors = arguments[part], values[part], errors[part]
                request.task, request.count = task, len(request.arguments)
                _require(entry.answer(request))
                if talbot and entry.by_talbot(request.job, int(task), arguments[part], values[part], errors[part]) != 1:
                    values[part] = np.nan

        edges = {*range(0, len(order), _BATCH_TIMES), len(order)}
        if self._batch <= 1024 and task <= Task.PDF:  # costly enough to give each octave of times its own thread
            edges.update(np.flatnonzero(np.diff(np.frexp(0.75 * arguments)[1])) + 1)
        ends = sorted(edges)
        list(spread(batch, map(slice, ends, ends[1:])))
        back = np.argsort(order)
        return values[back], errors[back]

    def mean_waits(self) -> Floats:
        net = self._own_net()
        packing.give_matrices(net)
        _require(occupancy.mean_waits(net))
        return net.waits

    def covariance(self, queue: int) -> Floats:
        net = self._own_net()
        packing.give_matrices(net)
        _require(occupancy.covariance(net, queue, out := np.empty((net.size, net.size))))
        return out
