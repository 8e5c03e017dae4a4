"""The arrival rates of every stream, for each place where the server can be."""

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.model import Model

_MOST_RATES = 5_000_000  # regimes times streams
_CERTAIN = 40.0  # the hazard of an arrival in every slot: no exponential number of the generator exceeds 37


class Regimes:
    """The different sets of arrival rates. The streams are the queues, then the orders, then the classes.

    Attributes:
        of_visit: The regime while the server is at each queue.
        of_switchover: The regime while he leaves it.
        hazards: By regime and stream: the stream brings nothing in a time t with probability exp(-hazard t).
        by_stream: By regime and stream, the arrival rate.
        has_memory: By stream, whether it is neither Poisson nor Bernoulli.
        rates: By regime, the rate of the instants with an arrival.
    """

    def __init__(self, net: Model) -> None:
        sources = [source for _, source in net._sources()]
        usual = np.array([getattr(source, source._rate_key) for source in sources], np.float64)
        changes: list[list[tuple[int, float]]] = [[] for _ in range(2 * len(net))]
        for k, source in enumerate(sources):
            for offset, table in ((0, source.rate_during_visit), (len(net), source.rate_during_switchover)):
                for name, rate in table.items():
                    if rate != usual[k]:
                        changes[offset + net._index(name)].append((k, rate))
        known: dict[tuple[tuple[int, float], ...], int] = {}
        found = np.array([known.setdefault(tuple(change), len(known)) for change in changes])
        self.of_visit, self.of_switchover = found[: len(net)], found[len(net) :]
        if len(known) * len(usual) > _MOST_RATES:
            raise ModelError(
                f"rate_during_visit: the rates by position make {len(known):,} different sets of {len(usual):,} "
                f"rates, and the simulator takes at most {_MOST_RATES:,} rates in all. Merge some of the queues."
            )
        rates = np.tile(usual, (len(known), 1))
        for row, change in zip(rates, known, strict=True):
            row[[k for k, _ in change]] = [rate for _, rate in change]
        self.has_memory = np.array([source._has_memory(net.slotted) for source in sources])
        self.hazards = self.by_stream = rates
        self.rates = rates.sum(axis=1)
        if net.slotted:
            with np.errstate(divide="ignore"):
                self.hazards = np.minimum(-np.log1p(-rates), _CERTAIN)
            self.rates = -np.expm1(-self.hazards.sum(axis=1))

    def __len__(self) -> int:
        return len(self.rates)
