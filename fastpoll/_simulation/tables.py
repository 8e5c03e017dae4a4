"""Choices and distributions in the form from which the simulator draws."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._model import distributions as laws
from fastpoll._model.distributions.skewed import lognormal_parameters, weibull_parameters
from fastpoll_kernels.simulation.sampling import ENTRY, NONE, STAGE, Form, Source

_POISSON_REACH = 10  # standard deviations, and as many values more: beyond lies less than a draw can resolve, 2**-53


class Time(NamedTuple):
    """A distribution in the tables."""

    table: int  # of its first stage
    stages: NDArray[np.int64]
    occupancy: NDArray[np.float64]  # the mean time spent in each stage
    steps: float  # the mean number of stages in a draw


class Tables:
    """Collects alias tables and stages."""

    def __init__(self) -> None:
        self._entries: list[tuple[float, int, int, int]] = []
        self._stages: list[NDArray[Any]] = []
        self._stage_count = 0
        self._times: dict[laws.Distribution, Time] = {}
        self._occupancies: dict[laws.Distribution, int] = {}

    def choice(self, outcomes: ArrayLike, weights: ArrayLike) -> int:
        """Add a table, by Vose's method, and return it: NONE if nothing has a weight above 0."""
        pairs = zip(np.ravel(outcomes).tolist(), np.ravel(weights).tolist(), strict=True)
        possible = [(outcome, weight) for outcome, weight in pairs if weight > 0]
        if not possible:
            return NONE
        size, total = len(possible), sum(weight for _, weight in possible)
        own, cuts = [outcome for outcome, _ in possible], [weight / total * size for _, weight in possible]
        alias = own.copy()
        short, tall = [k for k in range(size) if cuts[k] < 1], [k for k in range(size) if cuts[k] >= 1]
        while short and tall:
            k, donor = short.pop(), tall[-1]
            alias[k] = own[donor]
            cuts[donor] -= 1 - cuts[k]
            if cuts[donor] < 1:
                short.append(tall.pop())
        self._entries += zip(cuts, own, alias, [size] * size, strict=True)
        return len(self._entries) - size

    def choice_or_none(self, outcomes: Iterable[int], probabilities: NDArray[np.float64]) -> int:
        """A table that gives NONE with the probability that is left over."""
        return self.choice([*outcomes, NONE], [*probabilities, 1 - probabilities.sum()])

    def time(self, law: laws.Distribution) -> Time:
        """Add a distribution, unless it is there already."""
        if law not in self._times:
            self._times[law] = self._new_time(law)
        return self._times[law]

    def occupancy(self, law: laws.Distribution) -> int:
        """The table that picks a stage of a distribution by the mean time spent in it."""
        if law not in self._occupancies:
            self._occupancies[law] = self.choice(self.time(law).stages, self.time(law).occupancy)
        return self._occupancies[law]

    def source(self, bits: NDArray[np.uint64]) -> Source:
        """The finished tables, with a generator's state."""
        return Source(bits, np.array(self._entries, ENTRY), np.concatenate(self._stages, dtype=STAGE))

    def _new_time(self, law: laws.Distribution) -> Time:
        match law:
            case laws.Deterministic():
                return self._mixture(1.0, low=law.value)
            case laws.Discrete():
                return self._mixture(law.probabilities, low=law.values)
            case laws.Uniform():
                return self._mixture(1.0, low=law.low, width=law.high - law.low)
            case laws.Triangular():
                return self._wedges(law)
            case laws.Lognormal():
                return self._of_logarithm(law.mean, Form.LOGNORMAL, *lognormal_parameters(law.scv))
            case laws.Weibull():
                return self._of_logarithm(law.mean, Form.WEIBULL, *weibull_parameters(law.scv))
            case laws.Erlang():
                return self._mixture(1.0, shape=law.phases, scale=law.mean / law.phases)
            case laws.Exponential() | laws.Gamma():
                return self._mixture(1.0, shape=1 / law.scv, scale=law.mean * law.scv)
            case laws.HyperExponential():
                return self._mixture(law.probabilities, shape=1.0, scale=law.means)
            case laws.Geometric():
                scale = -1 / math.log1p(-1 / law.mean) if law.mean > 1 else 0.0
                return self._mixture(1.0, low=1.0, scale=scale)
            case laws.Poisson():
                values, probabilities = _poisson(law.mean)
                return self._mixture(probabilities, low=values)
            case laws.PhaseType():
                return self._chain(law.initial, law.generator)
        raise TypeError(f"{law!r} is not one of fastpoll's distributions.")

    def _new_stages(self, count: int, **fields: ArrayLike) -> tuple[NDArray[np.int64], NDArray[Any]]:
        stages = np.zeros(count, STAGE)
        for name, values in {"after": NONE, "before": NONE, **fields}.items():
            stages[name] = values
        self._stages.append(stages)
        self._stage_count += count
        return np.arange(self._stage_count - count, self._stage_count), stages

    def _mixture(self, probabilities: float | NDArray[np.float64], **fields: ArrayLike) -> Time:
        indices, stages = self._new_stages(np.size(probabilities), **fields)
        means = stages["low"] + stages["width"] / 2 + stages["shape"] * stages["scale"]
        return Time(self.choice(indices, probabilities), indices, probabilities * means, 1.0)

    def _wedges(self, law: laws.Triangular) -> Time:
        if law.low == law.high:
            return self._mixture(1.0, low=law.low)
        ends = np.array([law.low, law.high])
        widths = law.mode - ends
        indices, _ = self._new_stages(2, form=Form.WEDGE, low=ends, width=widths)
        probabilities = abs(widths) / (law.high - law.low)
        return Time(self.choice(indices, probabilities), indices, probabilities * (ends + 2 / 3 * widths), 1.0)

    def _of_logarithm(self, mean: float, form: Form, mu: float, sigma: float) -> Time:
        indices, _ = self._new_stages(1, form=form, shape=sigma, scale=mean * math.exp(mu))
        return Time(self.choice(indices, 1.0), indices, np.array([mean]), 1.0)

    def _chain(self, initial: NDArray[np.float64], generator: NDArray[np.float64]) -> Time:
        rates = -generator.diagonal()
        moves = generator + np.diag(rates)
        occupancy = np.linalg.solve(-generator.T, initial).astype(np.float64)
        indices, stages = self._new_stages(len(rates), shape=1.0, scale=1 / rates)
        for k in range(len(rates)):
            stages["after"][k] = self.choice_or_none(indices, moves[k] / rates[k])
            stages["before"][k] = self.choice([*indices, NONE], [*(occupancy * moves[:, k]), initial[k]])
        return Time(self.choice_or_none(indices, initial), indices, occupancy, float(occupancy @ rates))


def _poisson(mean: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The values that a Poisson number can take in doubles, and their probabilities."""
    reach = _POISSON_REACH * (math.sqrt(mean) + 1) if mean else 0
    values = np.arange(max(0, math.floor(mean - reach)), math.ceil(mean + reach) + 1, dtype=np.float64)
    logarithms = np.append(0.0, np.log(mean / values[1:]).cumsum())
    weights = np.exp(logarithms - logarithms.max())
    return values, weights / weights.sum()
