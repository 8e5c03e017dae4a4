"""The covariances of all queues at once, by the buffer occupancy equations."""

from fastpoll._engine.results.selection import EVERY
from fastpoll._engine.solver import Solver
from fastpoll._laws.base import Floats

_ROUNDING = 4e-15  # of a mean length: a smaller variance is what is left of 0, as of a fixed number of customers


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
