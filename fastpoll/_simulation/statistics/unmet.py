"""What a run has probably not met: the longest services, switch-overs and batches.

The scatter of a run cannot tell of them, yet with a heavy tail they make much of a wait's moments. Their share follows
from the model, and widens each interval upwards.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fastpoll._engine.system import System
from fastpoll._extras import uninterrupted
from fastpoll._model import distributions as laws
from fastpoll._model.distributions.skewed import lognormal_parameters, weibull_parameters
from fastpoll._simulation.setup.lines import SimulatedLines

_UNMET = 1.5  # times that a run meets so seldom on average count as unmet
_HEAVIEST = 0.99  # the load up to which a long time's delay is taken to grow


class Unmet(NamedTuple):
    """For a run of a given length. Each of its `times` is a law, a unit, a rate, and the share of it that is unmet."""

    times: tuple[tuple[laws.Distribution, float, float, float], ...] = ()
    load: float = 0.0

    def share(self, order: int) -> float:
        """Of a wait's moment of this order, which grows with the next moment of the times."""
        whole, unmet = self._moments(order + 1)
        return float(np.exp(unmet - whole)) if whole > -math.inf else 0.0

    def probability(self) -> float:
        """The share of all time that such times take, with the backlog that they leave."""
        return min(float(np.exp(self._moments(1)[1])) / (1 - min(self.load, _HEAVIEST)), 1.0)

    def _moments(self, power: int) -> tuple[float, float]:
        """The logarithms of the sum of the times' powers in a unit of time, and of its unmet part."""
        terms = np.full((len(self.times) + 1, 2), -math.inf)
        with np.errstate(divide="ignore"):
            for term, (law, unit, rate, tail) in zip(terms, self.times, strict=False):
                moment, share = _moment(law, power, tail)
                term[:] = math.log(rate) + power * math.log(unit * law.mean) + moment + np.log([1.0, share])
        whole, unmet = np.logaddexp.reduce(terms)
        return whole, unmet


class RareTimes:
    """How often a network draws each of its times."""

    def __init__(self, net: System, lines: SimulatedLines) -> None:
        self._rates: dict[tuple[laws.Distribution, float], float] = defaultdict(float)
        self._load, served = net._saturation.sure.load, net._traffic.served
        alike = np.zeros(served.shape)  # the steps of a route that come to one queue have equal flows
        np.add.at(alike, (lines.classes, lines.queues), 1)
        for line, flow in zip(lines.lines, (served / np.maximum(alike, 1))[lines.classes, lines.queues], strict=True):
            self._add(line.service, 1.0, flow)
        if cycle := net._saturation.sure._traffic.cycle:
            for law in net._switchover_after:
                self._add(law, 1.0, 1 / cycle)
        for k, (_, source) in enumerate(net._sources()):
            for group in lines.together(k):
                if group.size.scv:
                    self._add(group.size, lines.work[group.line], getattr(source, source._rate_key))

    def unmet(self, duration: float, services: int) -> Unmet:
        """A run that skips empty cycles meets no more switch-overs than it has services."""
        tails = ((key, rate, _UNMET / max(min(rate * duration, services), _UNMET)) for key, rate in self._rates.items())
        return Unmet(tuple((*key, rate, tail) for key, rate, tail in tails), self._load)

    def _add(self, law: laws.Distribution, unit: float, rate: float) -> None:
        """A mixture of exponential times counts as its parts."""
        if not (law.mean and unit and rate):
            return
        if isinstance(law, laws.HyperExponential):
            parts = zip(law.means, law.probabilities, strict=True)
        elif isinstance(law, laws.PhaseType):
            means = -1 / law.generator.diagonal()
            parts = zip(means, np.linalg.solve(-law.generator.T, law.initial) / means, strict=True)
        else:
            self._rates[law, unit] += rate
            return
        for mean, visits in parts:
            self._add(laws.Exponential(mean=mean), unit, rate * max(visits, 0.0))


def _moment(law: laws.Distribution, power: int, tail: float) -> tuple[float, float]:
    """The logarithm of a moment at mean 1, and the share of it that lies in an upper tail of this probability.

    A law that has no formula here is taken as a gamma law.
    """
    with uninterrupted():
        from scipy.special import gammaincc, gammainccinv, ndtr, ndtri

    if not law.scv:
        return 0.0, tail
    if isinstance(law, laws.Discrete):
        order = np.argsort(-law.values)
        chances, largest = law.probabilities[order], law.values[law.probabilities > 0].max()
        powers = np.minimum(law.values[order] / largest, 1.0) ** power
        whole, within = chances @ powers, np.clip(tail - (chances.cumsum() - chances), 0, chances)
        return math.log(whole) + power * math.log(largest / law.mean), float(within @ powers / whole)
    if isinstance(law, laws.Lognormal):
        mu, sigma = lognormal_parameters(law.scv)
        return power * mu + (power * sigma) ** 2 / 2, float(ndtr(power * sigma + ndtri(tail)))
    if isinstance(law, laws.Weibull):
        mu, sigma = weibull_parameters(law.scv)
        return power * mu + math.lgamma(1 + power * sigma), float(gammaincc(1 + power * sigma, -math.log(tail)))
    shape = 1 / law.scv
    return sum(math.log1p(k * law.scv) for k in range(power)), float(
        gammaincc(shape + power, gammainccinv(shape, tail))
    )
