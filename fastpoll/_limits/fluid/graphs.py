"""Linear balances x = Ax + b with A ≥ 0, as graphs. An edge from j to i says that a unit of x[j] brings some x[i]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres, splu

from fastpoll._engine.translation.lines import Integers
from fastpoll._errors import ConvergenceError
from fastpoll._laws.base import Floats

Mask = NDArray[np.bool_]

_TOLERANCE = 1e-14  # for the relative residual of a balance: some dozens of rounding errors
_ACCEPTED = 1e-9  # the default tolerance of all laws
_RESTART, _RESTARTS = 500, 6  # of GMRES, which takes about one step for each slow mode of the cycle
_FEW_NODES = 20_000  # up to here, elimination over the whole cycle is quick however it fills in
_UNSETTLED = (
    "The visits' shares of a cycle in heavy traffic could not be found accurately. That happens when customers circle "
    "for very many cycles, or when nearly all work is at one exhaustive queue. Use the exact results at a load near 1."
)


def reached(matrix: sparse.sparray, starts: Mask) -> Mask:
    """The nodes that the edges lead to from `starts`, those included."""
    distances = csgraph.dijkstra(matrix.T, indices=np.flatnonzero(starts), unweighted=True, min_only=True)
    return np.isfinite(distances)


def factorized(matrix: sparse.sparray, ordering: str = "MMD_AT_PLUS_A") -> SuperLU:
    """Of I − A. With pivots on the diagonal only they subtract, so solutions keep their zeros and their small parts."""
    balance = sparse.csc_array(sparse.eye_array(matrix.shape[0]) - matrix)
    try:
        return splu(balance, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot has been rounded to 0
        raise ConvergenceError(_UNSETTLED) from None


class CyclicGraph(NamedTuple):
    """Nodes that recur in every cycle, in the `order` of their time in it. An edge arrives `laps` cycles later."""

    order: Integers
    sources: Integers
    targets: Integers
    weights: Floats
    laps: Integers

    def matrix(self, edges: Mask | slice = slice(None)) -> sparse.csr_array:
        size = len(self.order)
        return sparse.csr_array((self.weights[edges], (self.targets[edges], self.sources[edges])), shape=(size, size))

    def period(self, component: Mask) -> int:
        """The greatest common divisor of the laps of the loops in a strongly connected component."""
        inside = component[self.sources] & component[self.targets]
        sources, targets, laps = self.sources[inside], self.targets[inside], self.laps[inside]
        root = int(component.argmax())
        parents = csgraph.breadth_first_order(self.matrix(inside).T, root)[1]
        branches = parents[targets] == sources
        depths = np.zeros(len(component), np.int64)  # in laps from the root, along the tree of the search
        depths[targets[branches]] = laps[branches]
        parents[parents < 0] = root
        while (parents != root).any():
            depths, parents = depths + depths[parents], parents[parents]
        return int(np.gcd.reduce(depths[sources] + laps - depths[targets]))

    def steady(self, nodes: Mask, added: Floats) -> Floats:
        """The x on `nodes` with x = Ax + `added`. Elsewhere it is 0."""
        if nodes.sum() <= _FEW_NODES:
            x = np.zeros(len(nodes))
            x[nodes] = factorized(self.matrix()[nodes][:, nodes]).solve(added[nodes])
            return x
        cycle = _Cycle(self, nodes)
        first = cycle.run(np.zeros(len(cycle.carried)), added)
        if not (start := first[cycle.carried]).any():
            return first
        scale = np.where(start > 0, start, start.max())
        return cycle.checked(_solve(lambda x: x - cycle.next(x), start, scale), added)

    def eigenvector(self, nodes: Mask, guess: Floats) -> Floats:
        """An x on `nodes` with x = Ax, of about the size of `guess`."""
        cycle = _Cycle(self, nodes)
        start = cycle.next(guess[cycle.carried])
        scale = np.where(start > 0, start, start.max())
        # The last term fixes the size of x, and so makes the system regular.
        return cycle.checked(_solve(lambda x: x - cycle.next(x) + start * (x / scale).mean(), start, scale), 0 * guess)


class _Cycle:
    """One cycle is a triangular solve, but for loops within a visit. Only the `carried` nodes affect later cycles."""

    def __init__(self, graph: CyclicGraph, nodes: Mask) -> None:
        inside = nodes[graph.sources] & nodes[graph.targets]
        self._size, self._nodes = len(nodes), graph.order[nodes[graph.order]]
        self.carried = np.unique(graph.sources[inside & (graph.laps > 0)])
        self._carry = graph.matrix(inside & (graph.laps > 0))[self._nodes][:, self.carried]
        self._factors = factorized(graph.matrix(inside & (graph.laps == 0))[self._nodes][:, self._nodes], "NATURAL")

    def run(self, carried: Floats, added: Floats | None = None) -> Floats:
        x = np.zeros(self._size)
        x[self._nodes] = self._factors.solve(self._carry @ carried + (0.0 if added is None else added[self._nodes]))
        return x

    def next(self, carried: Floats) -> Floats:
        return self.run(carried)[self.carried]

    def checked(self, carried: Floats, added: Floats) -> Floats:
        """All of x, if another cycle leaves it as it is."""
        last = self.run(np.maximum(carried, 0.0), added)
        x = self.run(last[self.carried], added)
        if not abs(x - last).sum() < _ACCEPTED * x.sum():
            raise ConvergenceError(_UNSETTLED)
        return x


def _solve(apply: Callable[[Floats], Floats], right: Floats, scale: Floats) -> Floats:
    """The x with apply(x) = `right`. Errors are weighed against `scale`, so that rare customers count as much."""
    operator = LinearOperator((len(right),) * 2, lambda y: apply(y * scale) / scale, dtype=np.float64)
    return scale * gmres(operator, right / scale, rtol=_TOLERANCE, restart=_RESTART, maxiter=_RESTARTS)[0]
