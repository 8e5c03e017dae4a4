"""Choices and distributions in the form from which the simulator draws."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._model import distributions as laws
from fastpoll._model.distributions.continuous import is_exponential
from fastpoll._simulation.setup.curves import curve
from fastpoll_kernels.simulation import sampling
from fastpoll_kernels.simulation.sampling import AHEAD, ENTRY, NONE, SOURCE, STAGE, Form, Rows, Way

_POISSON_REACH = 10  # standard deviations, and as many values more: beyond lies less than a draw can resolve, 2**-53
_SLIP_PERIOD = 512  # gaps. Slips then give a constant stream an scv of 0.0002
_MOST_PHASES = 1000  # that a slip in slots chooses from
_KIND_BITS = 56  # those below number the sources of one kind


class Chance(IntEnum):
    """The kinds of source."""

    GAP = 0
    SERVICE = 1
    ROUTE = 2
    SWITCHOVER = 3
    COUNT = 4
    LIMIT = 5
    TIME_LIMIT = 6
    RANK = 7
    IDLING = 8


class Time(NamedTuple):
    """A distribution in the tables."""

    table: int  # of its first stage
    stages: NDArray[np.int64]
    occupancy: NDArray[np.float64]  # the mean time spent in each stage
    steps: float  # the mean number of stages in a draw


class TableBuilder:
    """Collects alias tables, stages, curves and sources."""

    def __init__(self) -> None:
        self._entries: list[tuple[float, int, int, int]] = []
        self._stages: list[NDArray[Any]] = []
        self._stage_count = 0
        self._times: dict[laws.Distribution, Time] = {}
        self._occupancies: dict[laws.Distribution, int] = {}
        self._curves: list[NDArray[np.float64]] = []
        self._curved: dict[laws.Distribution, NDArray[Any]] = {}  # the stage of each distribution that has a curve
        self._sources: list[tuple[int, float, int, int, int]] = []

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
        """The table that picks a stage of a distribution by the mean time spent in it, for `split`."""
        if law not in self._occupancies:
            time = self.time(law)
            self._occupancies[law] = self.choice(time.stages, time.occupancy)
            if law in self._curved:
                self._curved[law]["biased_curve"] = self._curve(law, biased=True)
        return self._occupancies[law]

    def source(self, kind: Chance, number: int, law: laws.Distribution | None = None, table: int = NONE) -> int:
        """Add a source of draws from a law or a table. Its random numbers depend only on the seed, kind and number."""
        mean, way = 0.0, Way.CHOICE
        if law is not None and not (law.scv and law.mean):
            mean, way = law.mean, Way.CONSTANT
        elif law is not None:
            mean, table = law.mean, self.time(law).table
            way = Way.EXPONENTIAL if is_exponential(law) else Way.CURVE if law in self._curved else Way.WALK
        return self._new_source(kind, number, mean, way, table)

    def _new_source(self, kind: Chance, number: int, mean: float, way: Way, table: int) -> int:
        self._sources.append((kind << _KIND_BITS | number, mean, way, table, (len(self._sources) + 1) * AHEAD))
        return len(self._sources) - 1

    def slipping(self, number: int, gap: float, *, whole: bool) -> int:
        """Add a source of constant gaps, of which a rare one is up to half longer or shorter: it draws a new phase."""
        if whole:
            points = min(gap, _MOST_PHASES)
            slips = np.rint(gap * ((np.arange(2 * points) + 0.5) / (2 * points) - 0.5))
            time = self._mixture(
                np.append(_SLIP_PERIOD - 1, np.full(len(slips), 1 / len(slips))), low=np.append(gap, gap + slips)
            )
        else:
            time = self._mixture(np.array([_SLIP_PERIOD - 1, 1.0]), low=[gap, gap / 2], width=[0, gap])
        return self._new_source(Chance.GAP, number, gap, Way.WALK, time.table)

    def finish(self, key: int) -> tuple[Rows, sampling.Tables]:
        """The sources, seeded from a key of 64 bits, and what they draw from."""
        sources = np.array(self._sources, SOURCE)
        sources["state"] = _scrambled(_scrambled(sources["state"]) + np.uint64(key))
        stages = np.concatenate([np.empty(0, STAGE), *self._stages], dtype=STAGE)
        entries, curves = np.array(self._entries, ENTRY), np.concatenate([[], *self._curves])
        return sources, sampling.Tables(entries, stages, curves, np.empty(len(sources) * AHEAD))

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
            case _ if is_exponential(law):
                return self._mixture(1.0, form=Form.EXPONENTIAL, width=law.mean)
            case laws.Lognormal() | laws.Weibull() | laws.Erlang() | laws.Gamma():
                indices, self._curved[law] = self._new_stages(
                    1, form=Form.CURVE, width=law.mean, curve=self._curve(law)
                )
                return Time(self.choice(indices, 1.0), indices, np.array([law.mean]), 1.0)
            case laws.HyperExponential():
                return self._mixture(law.probabilities, form=Form.EXPONENTIAL, width=law.means)
            case laws.Geometric():
                return self._mixture(1.0, form=Form.GEOMETRIC, width=-1 / math.log1p(-1 / law.mean) if law.scv else 0.0)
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
        means = stages["low"] + stages["width"] * np.where(stages["form"] == Form.UNIFORM, 0.5, 1.0)
        means += stages["form"] == Form.GEOMETRIC  # roughly: it has one stage, which any weight above 0 picks
        return Time(self.choice(indices, probabilities), indices, probabilities * means, 1.0)

    def _wedges(self, law: laws.Triangular) -> Time:
        if law.low == law.high:
            return self._mixture(1.0, low=law.low)
        ends = np.array([law.low, law.high])
        widths = law.mode - ends
        indices, _ = self._new_stages(2, form=Form.WEDGE, low=ends, width=widths)
        probabilities = abs(widths) / (law.high - law.low)
        return Time(self.choice(indices, probabilities), indices, probabilities * (ends + 2 / 3 * widths), 1.0)

    def _curve(self, law: laws.Distribution, *, biased: bool = False) -> int:
        self._curves.append(curve(law._type, law.scv, biased))
        return (len(self._curves) - 1) * len(self._curves[0])

    def _chain(self, initial: NDArray[np.float64], generator: NDArray[np.float64]) -> Time:
        rates = -generator.diagonal()
        moves = generator + np.diag(rates)
        occupancy = np.linalg.solve(-generator.T, initial).astype(np.float64)
        indices, stages = self._new_stages(len(rates), form=Form.EXPONENTIAL, width=1 / rates)
        for k in range(len(rates)):
            stages["after"][k] = self.choice_or_none(indices, moves[k] / rates[k])
            stages["before"][k] = self.choice([*indices, NONE], [*(occupancy * moves[:, k]), initial[k]])
        return Time(self.choice_or_none(indices, initial), indices, occupancy, float(occupancy @ rates))


def _scrambled(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """MurmurHash3's last step, which sends neighbouring numbers far apart."""
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        words = (words ^ words >> np.uint64(33)) * np.uint64(factor)
    return words ^ words >> np.uint64(33)


def _poisson(mean: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The values that a Poisson number can take in doubles, and their probabilities."""
    reach = _POISSON_REACH * (math.sqrt(mean) + 1) if mean else 0
    values = np.arange(max(0, math.floor(mean - reach)), math.ceil(mean + reach) + 1, dtype=np.float64)
    logarithms = np.append(0.0, np.log(mean / values[1:]).cumsum())
    weights = np.exp(logarithms - logarithms.max())
    return values, weights / weights.sum()
