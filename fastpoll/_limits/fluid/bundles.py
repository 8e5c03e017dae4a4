"""Customers on their way through the fluid cycle, and how those with nearly the same past are merged."""

import math
from typing import NamedTuple, Self

import numpy as np

from fastpoll._engine.translation.lines import Integers
from fastpoll._laws.base import Floats
from fastpoll._limits.fluid.ranges import totals

_MOST_SPLITS = 60  # of one group in turn. What is still together by then differs only by rounding


class Bundles(NamedTuple):
    """A bundle holds those who entered in one window and have come the same way since, or several such, merged.

    From its first customer to its last, their turns and their times change evenly. A merged bundle has the averages of
    its parts, and the scatter of those about them. So means and variances stay exact.
    """

    place: Integers  # the window in which they join, or the service that they are in
    weight: Floats
    turn: Floats  # how far into that place the first and the last are, from 0 to 1, in two rows
    time: Floats  # since they entered, in two rows
    scatter: Floats  # the variance of the turn, its covariance with the time, and the variance of the time

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.weight)

    def moved(self, which: Integers, place: Integers, shares: Floats) -> "Bundles":
        """Some shares of some of the bundles, at other places."""
        return Bundles(place, self.weight[which] * shares, *(x.take(which, 1) for x in self[2:]))

    def served(self, services: Integers, turns: Floats, waits: Floats) -> "Bundles":
        """From their windows to their services. The arguments are by window, for the first and the last to join."""
        turns, waits, x = turns.take(self.place, 1), waits.take(self.place, 1), self.turn
        slope, delay = turns[1] - turns[0], waits[1] - waits[0]
        of_turn, shared, of_time = self.scatter
        onward = shared + delay * of_turn
        scatter = np.array([slope**2 * of_turn, slope * onward, of_time + delay * (shared + onward)])
        turn, time = turns[0] * (1 - x) + turns[1] * x, self.time + waits[0] * (1 - x) + waits[1] * x
        return Bundles(services[self.place], self.weight, turn, time, scatter)

    def merged(self, threshold: float, sharpness: float, leverage: float) -> tuple["Bundles", float]:
        """Fewer bundles, and their blur: a measure of how much the merging may have changed the law.

        Merging keeps two moments, so the harm grows with the cube of the distances that it bridges. The bundles of each
        place are halved along their widest extent until every group's blur is below its part of the threshold.
        A bundle counts for more the fewer have been there as long, so that the tail keeps some relative accuracy.

        Args:
            threshold: For all places together. Their errors have either sign, and add up like random ones.
            sharpness: A time over the width by which the gamma law smooths it.
            leverage: The most time that a whole turn can add to the rest of a journey.
        """
        _, group = np.unique(2 * self.place + self.time.any(axis=0), return_inverse=True)  # a time of 0 is an atom
        threshold /= math.sqrt(group.max() + 1)
        active, weight = np.arange(self.size), self.weight
        points = np.concatenate([_moments(self.time), leverage * _moments(self.turn)])
        longest_first, stakes = np.argsort(-points[0]), np.empty(self.size)
        stakes[longest_first] = weight[longest_first] / np.sqrt(weight[longest_first].cumsum())
        final, count, blur = np.empty(self.size, np.int64), 0, 0.0
        for splits in range(_MOST_SPLITS + 1):
            centres = _means(group, weight, points)
            offsets = points - centres.take(group, 1)
            distances = sharpness * np.sqrt((offsets**2).sum(axis=0))
            shares = distances / np.maximum(np.maximum(centres[0], np.finfo(float).tiny)[group], distances)
            blurs = np.bincount(group, stakes[active] * shares**3)
            wide = (blurs > threshold) & (splits < _MOST_SPLITS)
            final[active], count, blur = count + group, count + len(wide), blur + blurs[~wide].sum()
            if not wide.any():
                break
            widest = _means(group, stakes[active], offsets**2).argmax(axis=0)
            half = 2 * (wide.cumsum() - 1)[group] + (offsets[widest[group], np.arange(len(group))] > 0)
            stay = wide[group]
            active, group, weight, points = active[stay], half[stay], weight[stay], points.compress(stay, 1)
        return self._averaged(final), float(blur)

    def _averaged(self, labels: Integers) -> "Bundles":
        _, first, group = np.unique(labels, return_index=True, return_inverse=True)
        turn, time = _means(group, self.weight, self.turn), _means(group, self.weight, self.time)
        x, t = _moments(self.turn - turn.take(group, 1)), _moments(self.time - time.take(group, 1))
        scatter = _means(group, self.weight, self.scatter + np.array([x * x, x * t, t * t]).sum(axis=1))
        return Bundles(self.place[first], totals(group, self.weight, len(first)), turn, time, scatter)

    def uniforms(self) -> tuple[Floats, Floats]:
        """The weights and the ends of a mixture of uniform times, with the mean and the variance of each bundle.

        A bundle with scatter gives two: its time is stretched by some factor, or else shrunk by it.
        """
        scattered, ends = self.scatter[2] > 0, np.maximum(self.time, 0.0)  # a turn may be rounded beyond 1
        time, weight = ends[:, scattered], self.weight[scattered]
        excess = self.scatter[2, scattered] / (_moments(time) ** 2).sum(axis=0)
        factor = 1 + excess / 2 + np.sqrt(excess * (1 + excess / 4))  # factor + 1/factor = 2 + excess
        weights = [self.weight[~scattered], weight / (1 + factor), weight * factor / (1 + factor)]
        return np.concatenate(weights), np.hstack([ends[:, ~scattered], time * factor, time / factor])


def _moments(ends: Floats) -> Floats:
    """The mean and the signed standard deviation of what changes evenly between two ends."""
    return np.array([(ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / math.sqrt(12)])


def _means(group: Integers, weight: Floats, rows: Floats) -> Floats:
    """Those of each row in each group, or 0 where a group is empty."""
    shares = weight / np.bincount(group, weight)[group]
    return np.array([np.bincount(group, shares * row) for row in rows])
