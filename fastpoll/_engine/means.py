"""Means and covariances of all queues at once: by the buffer occupancy equations where they apply, or by series."""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from fastpoll._engine.solver import Solver, Variable
from fastpoll._laws.base import Floats
from fastpoll._threads import spread
from fastpoll_kernels.transforms.query import EVERY, Kind


def mean_waits(solver: Solver, customer_class: int = EVERY) -> Floats:
    """At each queue. NaN where the class has no line."""
    lines, n = solver.machine.lines, solver.net.queues
    if solver.machine.is_plain:
        return solver.waits_of_lines()[lines.own]
    chosen = (lines.customer_class == customer_class) | (customer_class == EVERY)
    waits, flows = np.full(n, np.nan), solver.balance.flow * chosen
    if solver.machine.has_occupancy_equations:
        totals = np.bincount(lines.queue, flows)
        waited = np.bincount(lines.queue, np.where(flows > 0, solver.waits_of_lines() * flows, 0.0))
        np.divide(waited, totals, out=waits, where=totals > 0)
    left = np.flatnonzero(np.isnan(waits) & (np.bincount(lines.queue, chosen) > 0))
    variables = [Variable(Kind.WAIT, q, customer_class=customer_class) for q in left.tolist()]
    waits[left] = _moments(solver, variables, 1)[:, 0]
    return waits


def covariance(solver: Solver, queue: int, visit: int) -> Floats:
    """Of the queue lengths at the starts of visits to a queue."""
    steps, n = solver.machine.steps, solver.net.queues
    if solver.machine.has_occupancy_equations:
        at_queue = solver.machine.lines.queue[steps.line[steps.last]] == queue
        chosen = at_queue & ((steps.ordinal == visit) | (visit == EVERY))
        means, within = solver.lengths_at(steps.first[chosen])
        means -= means.mean(axis=0)
        return within + means.T @ means / len(means) if len(means) > 1 else within
    pairs = list(combinations_with_replacement(range(n), 2))
    moments = _moments(solver, [Variable(Kind.VISIT_START, i, queue, visit=visit, also=k) for i, k in pairs], 2)
    of_sums, (rows, columns) = np.empty((n, n)), np.transpose(pairs)
    of_sums[rows, columns] = of_sums[columns, rows] = moments[:, 1] - moments[:, 0] ** 2
    variances = np.maximum(of_sums.diagonal(), 0) / 4
    return (of_sums - (variances + variances[:, None])) / 2 * np.outer(variances > 0, variances > 0)


def _moments(solver: Solver, variables: list[Variable], order: int) -> Floats:
    moments = partial(solver.moments, order=order)
    first = list(map(moments, variables[:1]))  # it may compile, and Ctrl-C must reach that
    return np.reshape([*first, *spread(moments, variables[1:], "queues")], (-1, order))
