"""The flows at load 1, and the measure of work that they leave unchanged on average."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fastpoll._engine.translation.machine import Machine
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats
from fastpoll._limits.fluid.graphs import factorized, reached
from fastpoll._limits.fluid.ranges import totals
from fastpoll._limits.fluid.rates import Rates
from fastpoll._model.parts.routing import has_exit
from fastpoll_kernels.network.rates import ELSEWHERE

_TIE = 1e-9  # loads that agree so nearly cannot be told apart, in view of the rounding in their eigenvalues


class Workload:
    """Without rates by position, a customer's work is the mean service time that he has yet to receive.

    With them, service time at a queue counts h times, where h is the work that arrives in a unit of time there.

    Attributes:
        services: b, the mean service time of each line.
        flows: γ, the throughput of each line. Overhead and permanent customers are too few to count.
        remaining: β, the work of a customer in each line.
        variance: σ², the rate at which the variance of the total work grows.
        variances: The parts of that which come from arrivals, services and routes.
        routing, exits: The probabilities of going on to each line after a service, and of leaving.
    """

    def __init__(self, machine: Machine, rates: Rates) -> None:
        lines, n = machine.lines, len(machine.lines)
        self.services = np.array([time.mean for time in lines.services])
        self.routing = routing = sparse.csr_array((lines.shares, lines.targets, lines.starts), (n, n))
        self.exits = np.array([_exit(row) for row in np.split(lines.shares, lines.starts[1:-1])])

        # The queues during whose visits no rate is special form group 0. Each other queue is a group of its own.
        positions = [ELSEWHERE, *(at for at in rates.positions if at % 2 == 0)]
        groups = np.zeros(machine.queues, np.int64)
        groups[[at // 2 for at in positions[1:]]] = np.arange(1, len(positions))
        group = groups[lines.queue]
        arriving = np.column_stack([rates.of_lines(at) for at in positions])
        serving = sparse.csr_array((self.services, (group, np.arange(n))), (len(positions), n))

        entrances = rates.of_lines(ELSEWHERE) > 0
        for at in rates.positions:
            entrances |= rates.of_lines(at) > 0
        entrances[machine.overhead_lines] = True
        used = np.flatnonzero(reached(routing.T, entrances))  # the others may have no way out
        factors, caused = factorized(routing[used][:, used]), np.zeros(arriving.shape)
        caused[used] = factors.solve(arriving[used], "T")
        shares, weights = _critical_vectors(serving @ caused)
        self.flows, self.remaining = caused @ shares, np.zeros(n)
        self.remaining[used] = factors.solve((weights[group] * self.services)[used])

        # A service changes the work by chance in three ways: its length, the arrivals in it, and the route after it.
        lengths = (weights[group] * self.services) ** 2 * [time.scv for time in lines.services]
        arrivals = self.services * np.array([rates.variance(at, self.remaining) for at in positions])[group]
        onward, sources = routing @ self.remaining, lines.sources
        routes = totals(sources, lines.shares * (self.remaining[lines.targets] - onward[sources]) ** 2, n)
        routes += self.exits * onward**2
        parts = {"arrivals": arrivals, "services": lengths, "routes": routes}
        self.variances = {cause: float(self.flows @ part) for cause, part in parts.items()}
        self.variance = sum(self.variances.values())


def _exit(shares: Floats) -> float:
    """What a row of routing probabilities leaves of 1, beyond rounding."""
    row = shares.tolist()
    return math.fsum([1.0, *-shares]) if has_exit(row, "heavy_traffic") else 0.0


def _critical_vectors(caused: Floats) -> tuple[Floats, Floats]:
    """The shares of time τ and the weights h, with Σ τ = Σ hτ = 1.

    `caused[i, j]` is the time in group i that a unit of time in group j causes. Its spectral radius is 1.
    """
    if len(caused) == 1:
        return np.ones(1), np.ones(1)
    count, labels = csgraph.connected_components(caused > 0, connection="strong")
    blocks = [caused[np.ix_(labels == k, labels == k)] for k in range(count)]
    radii = np.array([np.linalg.eigvals(block).real.max() for block in blocks])
    if (radii > 1 - _TIE).sum() > 1:
        raise ModelError(
            "rate_during_visit: separate parts of the network reach load 1 together, and each has a backlog of its "
            "own, so no heavy-traffic limit is available. Use the exact results at a load near 1."
        )
    # Fix the entry of the group that matters most. The rest is then a stable network, and far from critical.
    block = blocks[radii.argmax()]
    right, left = (vectors[:, values.real.argmax()] for values, vectors in map(np.linalg.eig, (block, block.T)))
    fixed = np.flatnonzero(labels == radii.argmax())[abs(left * right).argmax()]
    rest = np.arange(len(caused)) != fixed
    factors, (shares, weights) = factorized(sparse.csr_array(caused[np.ix_(rest, rest)])), np.ones((2, len(caused)))
    shares[rest], weights[rest] = factors.solve(caused[rest, fixed]), factors.solve(caused[fixed, rest], "T")
    shares /= shares.sum()
    return shares, weights / (weights @ shares)
