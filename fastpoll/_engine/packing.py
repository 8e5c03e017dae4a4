"""A model as the kernels' record, and the memory that they work in."""

from collections.abc import Sequence

import numpy as np

from fastpoll._engine import tables
from fastpoll._engine.system import System
from fastpoll._model import limits
from fastpoll_kernels.closure import room_needed
from fastpoll_kernels.compiling.lanes.algebra import TERMS
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import aligned
from fastpoll_kernels.mean_cycle import matrix_room
from fastpoll_kernels.motion import FACTOR_CELLS
from fastpoll_kernels.net import TAYLOR, Family, Net, Query
from fastpoll_kernels.traffic import DENSE_QUEUES

PARAMETERS = ("exhaustive", "rate", "shares", "family", "mean", "scv")  # the arrays that a scenario may change


def pack(model: System, scalar: str = "float64", new_routes: Sequence[tuple[int, int]] = ()) -> Net:
    """The parameters, and room for what follows from them.

    With `complex128` they can carry derivatives. Any of `new_routes` that the model lacks gets a place, holding 0.
    """
    n = len(model)
    starts, targets, shares = model._starts, model._targets, model._shares
    if new_routes:
        present = np.repeat(np.arange(n), np.diff(starts)) * n + targets
        routes = np.union1d(present, np.array(new_routes) @ (n, 1))
        starts, targets, shares = np.searchsorted(routes, np.arange(n + 1) * n), routes % n, np.zeros(len(routes))
        shares[np.searchsorted(routes, present)] = model._shares
    times = [queue.service for queue in model.queues] + [queue.switchover for queue in model.queues]
    families = [tables.family(time) for time in times]
    places, pool, end = {}, [np.zeros(1)], 1
    for time, family in zip(times, families, strict=True):
        if family >= Family.HYPEREXPONENTIAL and id(time) not in places:
            pool.append(tables.table(time))
            places[id(time)], end = end, end + len(pool[-1])
    net = Net(
        scalar,
        size=n,
        queue=np.arange(n),
        exhaustive=np.array([queue.discipline == "exhaustive" for queue in model.queues], np.int64),
        rate=model._rates.astype(scalar),
        starts=starts,
        targets=targets,
        shares=shares.astype(scalar),
        family=np.array(families, np.int64),
        mean=np.array([time.mean for time in times], scalar),
        scv=np.array([time.scv if family else 0 for time, family in zip(times, families, strict=True)], scalar),
        table_at=np.array([places.get(id(time), 0) for time in times], np.int64),
        tables=np.concatenate(pool),
        taylor=np.empty(2 * n * TAYLOR, scalar),
        taylor_reach=np.empty(2 * n * TAYLOR),
        tail=np.empty(TERMS, scalar),
        slack=1.0,
    )
    net.flow, net.own_rate, net.own_share, net.weight, net.waits = np.empty((5, n), scalar)
    give_room(net, max(room_needed(n), n * (min(n, DENSE_QUEUES) + 1)))
    return net


def give_room(net: Net, room: int) -> None:
    net.vectors, net.room = np.empty(room, net.rate.dtype), room


def give_scratch(net: Net) -> None:
    """Lanes for one thread."""
    n, number = net.size, 2 * WIDTH * (net.rate.itemsize // 8)
    phases = int(net.tables[net.table_at[net.family == Family.PHASE_TYPE]].max(initial=0))
    row = (n + FACTOR_CELLS) * number  # a secant takes three
    memory = aligned(5 * row + 3 * phases * number)
    net.star, net.point, net.pair, net.phases = (memory[k * row :] for k in (0, 1, 2, 5))
    net.cycles = np.empty(2 * n, np.int64)


def give_matrices(net: Net) -> None:
    remedy = "Ask for the queues that matter one by one, as in waiting_time(q).mean()."
    limits.require_at_most(net.size, limits.QUEUES_AT_ONCE, "All second moments at once", "queues", remedy)
    net.matrices = aligned(matrix_room(net.size) * net.rate.itemsize // 8).view(net.rate.dtype)


def new_query(net: Net) -> Query:
    scalar = net.rate.dtype.name
    return Query(scalar, net=net, shifts=np.empty(net.size + 2), moments=np.empty(TERMS, scalar))
