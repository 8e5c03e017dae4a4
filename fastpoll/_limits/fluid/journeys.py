"""The time from entering to leaving in the fluid cycle.

A customer's turn in his window fixes his wait and his turn in his service, and that is his turn in the next window. So
along one path the time changes evenly with the moment of entering, and over all paths it is a mixture of uniform ones.
"""

import math

import numpy as np

from fastpoll._engine.translation.lines import Integers
from fastpoll._errors import ConvergenceError
from fastpoll._laws.base import Floats
from fastpoll._laws.merged_mixture import Uniforms
from fastpoll._limits.fluid.bundles import Bundles
from fastpoll._limits.fluid.cycle import MeanCycle
from fastpoll._limits.fluid.graphs import Mask, reached
from fastpoll._limits.fluid.ranges import members
from fastpoll._limits.fluid.work import Workload

_COARSEST, _FINER = 3e-4, 20.0  # the threshold of merging at level 0, and the step to each next level
_LEFT_OUT, _FARTHER = 1e-13, 100.0  # the share of customers who are not followed to the end, and its step
_FEW = 200  # bundles, which take no longer to follow than one does
_MOST_KEPT = 50_000  # bundles that have left, before they are merged to save memory
_MOST_STEPS = 100_000  # services of one customer: about ten seconds


class Routes:
    """The ways from each service of the cycle into a window, or out of the network."""

    def __init__(self, cycle: MeanCycle, work: Workload, queue_of_line: Integers) -> None:
        windows, line = cycle.windows, cycle.phases.line
        self._routing, self._exits, self._queue_of_line = work.routing, work.exits, queue_of_line
        self._starts = np.searchsorted(windows.route_source, np.arange(len(line) + 1))
        self._targets, self._shares = windows.route_window, windows.route_share
        self._line, self.service, self.turns = windows.line, windows.service, windows.turns(cycle.fluid.joined)
        self._exit_of_service = work.exits[line]

    def beginnings(self, path: tuple[int, ...]) -> Mask:
        """The lines from which a customer can pass exactly these queues."""
        able = self._exits > 0
        for queue in path[:0:-1]:
            able = self._routing @ (able & (self._queue_of_line == queue)) > 0
        return able & (self._queue_of_line == path[0])

    def branch(self, windows: Integers) -> bool:
        """Whether those who join in some windows ever have a choice."""
        lines = reached(self._routing.T, np.isin(np.arange(len(self._exits)), self._line[windows]))
        return bool((np.diff(self._routing.indptr) + (self._exits > 0) > 1)[lines].any())

    def leaving(self, served: Bundles) -> Bundles:
        exits = self._exit_of_service[served.place]
        leave = np.flatnonzero(served.weight * exits)
        return served.moved(leave, 0 * leave, exits[leave])

    def onward(self, served: Bundles, queue: int | None = None) -> Bundles:
        """Those who join again, anywhere or at one queue."""
        starts = self._starts[served.place]
        which, route = members(starts, self._starts[served.place + 1] - starts)
        taken = served.weight[which] * self._shares[route] > 0
        if queue is not None:
            taken &= self._queue_of_line[self._line[self._targets[route]]] == queue
        return served.moved(which[taken], self._targets[route[taken]], self._shares[route[taken]])


class FluidJourneys:
    """Those of the customers who enter in some windows. Called with a level, it gives their times that finely.

    Args:
        routes: Those of the cycle.
        windows: Where they enter.
        weights: How many enter in each.
        waits: Of the first and the last to join in every window of the cycle, in two rows.
        path: The queues that they pass, or none for any way.
        shape: That of the gamma law that will multiply the times.
    """

    def __init__(
        self, routes: Routes, windows: Integers, weights: Floats, waits: Floats, path: tuple[int, ...], shape: float
    ) -> None:
        self._routes, self._waits, self._path, self._sharpness = routes, waits, path, math.sqrt(max(shape, 1.0))
        count = len(windows)
        turn = np.array([np.zeros(count), np.ones(count)])
        self._entering = Bundles(windows, weights / weights.sum(), turn, np.zeros((2, count)), np.zeros((3, count)))
        self._is_fixed = not routes.branch(windows)

    def __call__(self, level: int) -> Uniforms:
        if self._path:
            return self._along_path()
        routes, leverage = self._routes, float(abs(self._waits[1] - self._waits[0]).max())
        threshold, left_out = _COARSEST / _FINER**level, _LEFT_OUT / _FARTHER**level
        joining, gone, kept, blur, work, is_exact = self._entering, [], 0, 0.0, 0, True

        def fewer(bundles: Bundles, threshold: float, leverage: float) -> Bundles:
            nonlocal blur, is_exact
            if self._is_fixed or bundles.size <= _FEW:
                return bundles
            bundles, more = bundles.merged(threshold, self._sharpness, leverage)
            blur, is_exact = blur + more, False
            return bundles

        for _ in range(_MOST_STEPS):
            served, work = self._served(joining), work + max(joining.size, _FEW)
            gone.append(routes.leaving(served))
            if (kept := kept + gone[-1].size) > _MOST_KEPT:
                gone, kept = [fewer(Bundles.joined(gone), threshold / _FINER, 0.0)], 0
            joining = routes.onward(fewer(served, threshold, leverage))
            if (rest := float(joining.weight.sum())) <= left_out * (not self._is_fixed):
                weights, ends = fewer(Bundles.joined(gone), threshold, 0.0).uniforms()
                return Uniforms(weights, ends, is_exact and not rest, blur, rest, work)
        raise ConvergenceError(
            f"Some customers are still there after {_MOST_STEPS:,} services, which is too many to follow in heavy "
            "traffic. Ask for one path, or use mean_time_in_system at a load near 1."
        )

    def _served(self, joining: Bundles) -> Bundles:
        return joining.served(self._routes.service, self._routes.turns, self._waits)

    def _along_path(self) -> Uniforms:
        served = self._served(self._entering)
        for queue in self._path[1:]:
            # A long path is unlikely, and its weight would underflow.
            served = self._served(
                self._routes.onward(served._replace(weight=served.weight / served.weight.sum()), queue)
            )
        return Uniforms(*self._routes.leaving(served).uniforms())
