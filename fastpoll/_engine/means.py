"""Means and covariances of all queues at once, by the buffer occupancy equations."""

import numpy as np

from fastpoll._engine.selection import EVERY
from fastpoll._engine.solver import Solver
from fastpoll._laws.base import Floats

_ROUNDING = 4e-15  # of a mean length: a smaller variance is what is left of 0, as of a fixed number of customers


def mean_waits(solver: Solver, customer_class: int = EVERY) -> Floats:
    """At each queue. NaN where the class has no line."""
    lines, of_lines = solver.machine.lines, solver.waits_of_lines()
    if solver.machine.is_plain:
        return of_lines[lines.own]
    chosen = (lines.customer_class == customer_class) | (customer_class == EVERY)
    waits, flows = np.full(solver.net.queues, np.nan), solver.balance.flow * chosen
    last = np.flatnonzero(chosen)[np.diff(lines.queue[chosen], append=-1) != 0]
    waits[lines.queue[last]] = of_lines[last]  # where no one comes, a customer is imagined in the last line
    totals = np.bincount(lines.queue, flows)
    return np.divide(np.bincount(lines.queue, of_lines * flows), totals, out=waits, where=totals > 0)


def covariance(solver: Solver, queue: int, visit: int) -> Floats:
    """Of the queue lengths at the starts of visits to a queue."""
    steps = solver.machine.steps
    at_queue = solver.machine.lines.queue[steps.line[steps.last]] == queue
    means, found = solver.lengths_at(steps.first[at_queue & ((steps.ordinal == visit) | (visit == EVERY))])
    overall = means.mean(axis=0)
    if len(means) > 1:
        found += (means - overall).T @ (means - overall) / len(means)
    is_fixed = found.diagonal() <= _ROUNDING * overall
    found[is_fixed], found[:, is_fixed] = 0.0, 0.0
    return found
