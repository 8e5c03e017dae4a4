"""Where permanent customers are in the long run.

They move independently of each other and of everyone else, so each follows a Markov chain on its class's rooms, from
one cycle to the next. If that is periodic, the machine's cycle is made as many of the server's as the period.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.translation.lines import Integers, Lines
from fastpoll._engine.translation.steps import Steps
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.validation import limits
from fastpoll_kernels.network.net import Action

Matrix = NDArray[np.float64]

MOST_ROOMS = 2_000  # of one class: the chain's powers then take some seconds
_SQUARINGS = 80  # 2^80 cycles, after which even a place that is left with a chance of 1e-20 holds exactly 0
_SETTLED = 1e-15  # for each room: the relative change that is only the rounding of a product


class MarkovChain(NamedTuple):
    name: str
    rooms: Integers
    start: int  # among those
    moves: Matrix  # in one cycle

    def period(self) -> int:
        """That of the closed set of rooms in which the customers end up."""
        with uninterrupted():
            from scipy.sparse import csgraph, csr_array

        graph = csr_array(self.moves > 0)
        labels, (sources, targets) = csgraph.connected_components(graph, connection="strong")[1], graph.nonzero()
        lasting = ~np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
        lasting &= np.isfinite(csgraph.dijkstra(graph, indices=self.start, unweighted=True))
        distances = csgraph.dijkstra(graph, indices=lasting.argmax(), unweighted=True)
        if np.isinf(distances[lasting]).any():
            raise ModelError(
                f"classes.{self.name}.routing: these permanent customers can end up in separate parts of the network "
                "that they never leave, so the long run depends on chance. Give each part a class of its own."
            )
        sources, targets = sources[lasting[sources]], targets[lasting[sources]]
        return int(np.gcd.reduce((distances[sources] + 1 - distances[targets]).astype(np.int64)))

    def limit(self, period: int) -> NDArray[np.float64]:
        """The law of a customer's room after very many times that many cycles. Nothing is subtracted."""
        power = np.linalg.matrix_power(self.moves, period)
        for _ in range(_SQUARINGS):
            last, power = power, power @ power
            power /= power.sum(axis=1, keepdims=True)
            if np.allclose(power[self.start], last[self.start], rtol=_SETTLED * len(self.rooms), atol=0):
                break
        return power[self.start]


def chain(lines: Lines, steps: Steps, customer_class: int, name: str) -> MarkovChain:
    ours = lines.customer_class == customer_class
    rooms = np.flatnonzero(ours[steps.room_line])
    remedy = "Use a shorter route, or fewer gates."
    limits.require_at_most(len(rooms), MOST_ROOMS, f"classes.{name}", "places for permanent customers", remedy)
    index = {room: k for k, room in enumerate(rooms.tolist())}
    held = np.eye(len(rooms))  # row k: the chance of being in room k now, from each room at the start

    def empty(room: int, onward: dict[int, float]) -> None:
        leaving, held[index[room]] = held[index[room]].copy(), 0.0
        for target, share in onward.items():
            held[index[target]] += leaving * (share / sum(onward.values()))

    for action, room, line, operand, served in zip(
        *(x.tolist() for x in (steps.action, steps.room, steps.line, steps.operand, steps.served)), strict=True
    ):
        if action == Action.EXHAUSTIVE:
            for member in 2 * [k for k in range(line, line + served) if ours[k]]:  # a route may start again here
                empty(member, {target: share for target, share in lines.routes(member).items() if target != member})
        elif ours[line] and action in (Action.GATED, Action.MOVE):
            empty(room, {operand: 1.0} if action == Action.MOVE else lines.routes(line))
    return MarkovChain(name, rooms, index[lines.entrances[customer_class]], held.T)
