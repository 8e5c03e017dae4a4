"""Where permanent customers are in the long run.

They move independently of each other and of everyone else, so each follows a Markov chain on its class's rooms, from
one cycle to the next. If that is periodic, the machine's cycle is made as many of the server's as the period.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.translation.lines import Integers, Lines
from fastpoll._engine.translation.steps import EXHAUSTIVE, GATED, MOVE, Steps
from fastpoll._errors import ModelError
from fastpoll._model.validation import limits

Matrix = NDArray[np.float64]

MOST_ROOMS = 2_000  # of one class: the chain's powers then take some seconds
_SQUARINGS = 80  # 2^80 cycles, after which even a place that is left with a chance of 1e-20 holds exactly 0
_SETTLED = 1e-15  # for each room: the relative change that is only the rounding of a product


class Chain(NamedTuple):
    name: str
    rooms: Integers
    start: int  # among those
    moves: Matrix  # in one cycle

    def period(self) -> int:
        """That of the closed set of rooms in which the customers end up."""
        reach = (self.moves > 0) | np.eye(len(self.rooms), dtype=bool)
        for _ in range(len(self.rooms).bit_length()):
            reach = reach.astype(np.float32) @ reach > 0
        lasting = reach[self.start] & (reach <= reach.T).all(axis=1)
        distances, front = np.full(len(self.rooms), -1), np.array([lasting.argmax()])
        for distance in range(len(self.rooms)):
            distances[front] = distance
            front = np.flatnonzero((self.moves[front] > 0).any(axis=0) & (distances < 0))
        if (distances[lasting] < 0).any():
            raise ModelError(
                f"classes.{self.name}.routing: these permanent customers can end up in separate parts of the network "
                "that they never leave, so the long run depends on chance. Give each part a class of its own."
            )
        sources, targets = np.nonzero(self.moves * lasting[:, None])
        return int(np.gcd.reduce(distances[sources] + 1 - distances[targets]))

    def limit(self, period: int) -> NDArray[np.float64]:
        """The law of a customer's room after very many times that many cycles. Nothing is subtracted."""
        power = np.linalg.matrix_power(self.moves, period)
        for _ in range(_SQUARINGS):
            last, power = power, power @ power
            power /= power.sum(axis=1, keepdims=True)
            if np.allclose(power[self.start], last[self.start], rtol=_SETTLED * len(self.rooms), atol=0):
                break
        return power[self.start]


def chain(lines: Lines, steps: Steps, customer_class: int, name: str) -> Chain:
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
        if action == EXHAUSTIVE:
            for member in 2 * [k for k in range(line, line + served) if ours[k]]:  # a route may start again here
                empty(member, {target: share for target, share in lines.routes(member).items() if target != member})
        elif ours[line] and action in (GATED, MOVE):
            empty(room, {operand: 1.0} if action == MOVE else lines.routes(line))
    return Chain(name, rooms, index[lines.entrances[customer_class]], held.T)
