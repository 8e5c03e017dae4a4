"""The result of a simulation: estimates, with confidence intervals by batch means."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.system import System

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

_BATCHES = 32
_STUDENT = 2.0395134463964  # the 97.5% point of Student's t with _BATCHES - 1 degrees of freedom
SLICES = 8 * _BATCHES  # shorter than batches, so that correlation shows in them before it spoils the intervals
_CORRELATED = 0.4  # between successive slices; beyond it the intervals are more than 5% too narrow
_FEW = 100  # waits at one queue
_PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99}
_ESTIMATES = ("mean", "std", *_PERCENTILES)
_LIMITS = tuple(f"{name}_{side}" for name in _ESTIMATES for side in ("low", "high"))


class Simulation:
    """The waits of a simulated network."""

    def __init__(self, net: System, waits: Floats, edges: NDArray[np.int64], duration: float, busy: Floats) -> None:
        self._net, self._duration, self._busy = net, duration, busy
        self._waits, self._edges = waits, edges  # slice k of the run at queue i is waits[edges[i, k]:edges[i, k + 1]]
        self._counts = edges[:, -1] - edges[:, 0]

    def waiting_times(self, q: str | int) -> Floats:
        """The recorded waits at a queue, in the order of service, as a new array. Empty if no one was served there."""
        return self._waits_at(self._net._index(q)).copy()

    def summary(self) -> "pd.DataFrame":
        """A table with a row for each queue.

        It has the columns of `Network.summary`, as measured. `mean_low`, `mean_high` and the like are 95% confidence
        limits, from 32 batches; they are 0 or `inf` where there are too few waits to bound an estimate. `customers`
        is the number of waits. `note` is empty, or says why a queue has no estimates (NaN) or no limits.
        """
        import pandas as pd

        return pd.DataFrame(self._columns(), index=pd.Index(self._net.names, name="queue"))

    def __repr__(self) -> str:
        names, shown = self._net.names, 12
        width = max(map(len, names[:shown]))
        lines = [f"<simulation of {len(self._waits):,} waits at load {self._net.load:.6g}"]
        for i, name in enumerate(names[:shown]):
            text = self._note(i)
            if not text:
                row = self._row(i, percentiles=False)
                text = "mean wait {mean:.5g}, 95% interval {mean_low:.5g} to {mean_high:.5g}".format(**row)
            lines.append(f"  {name:<{width}}  {text}")
        if len(names) > shown:
            lines.append(f"  ... and {len(names) - shown:,} more")
        return "\n".join(lines) + ">"

    def _columns(self) -> dict[str, NDArray[Any]]:
        """The columns of `summary`."""
        rows = [self._row(i) for i in range(len(self._net))]
        found = {name: np.array([row[name] for row in rows]) for name in (*_ESTIMATES, *_LIMITS)}
        waited = np.where(self._counts > 0, self._counts * found["mean"], 0.0)
        return {
            "load": self._busy / self._duration,
            "throughput": self._counts / self._duration,
            **{name: found[name] for name in _ESTIMATES},
            "queue_length": (waited + self._busy) / self._duration,
            **{name: found[name] for name in _LIMITS},
            "customers": self._counts.copy(),
            "note": np.array([self._note(i) for i in range(len(rows))]),
        }

    def _waits_at(self, i: int) -> Floats:
        return self._waits[self._edges[i, 0] : self._edges[i, -1]]

    def _note(self, i: int) -> str:
        if self._net.throughputs[i] == 0:
            return "no one enters this queue"
        if self._counts[i] == 0:
            return "no one was served here in this run"
        return "too few waits for intervals" if self._counts[i] < _FEW else ""

    def _row(self, i: int, percentiles: bool = True) -> dict[str, float]:
        waits = self._waits_at(i)
        if not len(waits):
            return dict.fromkeys((*_ESTIMATES, *_LIMITS), math.nan)
        edges = self._edges[i, :: SLICES // _BATCHES] - self._edges[i, 0]
        mean = waits.mean()
        squares = (waits - mean) ** 2
        found = {"mean": _positive_interval(waits, edges), "std": np.sqrt(_positive_interval(squares, edges))}
        if percentiles:
            ordered = np.sort(waits)
            found |= {name: _percentile(waits, ordered, edges, p) for name, p in _PERCENTILES.items()}
        row = {}
        for name, (estimate, low, high) in found.items():
            row[name] = estimate
            row[f"{name}_low"], row[f"{name}_high"] = (low, high) if len(waits) >= _FEW else (0.0, math.inf)
        return row

    def _doubt(self) -> str:
        """Why the run is too short for its intervals, if it evidently is."""
        names, entered = self._net.names, np.flatnonzero(self._net.throughputs)
        if len(rare := entered[self._counts[entered] < _FEW]):
            rarest = rare[self._net.throughputs[rare].argmin()]
            needed = 2 * _FEW * self._net.throughputs.sum() / self._net.throughputs[rarest]
            others = f" and {len(rare) - 1:,} more" if len(rare) > 1 else ""
            return (
                f"The simulation recorded fewer than {_FEW} waits at {names[rarest]!r}{others}, too few for confidence "
                f"intervals. Raise customers to {needed:.1g} or more, or use the exact results."
            )
        too_short = (
            f"The simulation is too short for load {self._net.load:.9g}, so its estimates may be biased and their "
            "intervals too narrow"
        )
        if len(self._waits) < (needed := 4 * _BATCHES * _memory(self._net)):
            return (
                f"{too_short}: the network forgets its state too slowly. Raise customers above {needed:.2g}, or use "
                "the exact results."
            )
        correlation, i = max(
            (_correlation(self._waits_at(i), self._edges[i] - self._edges[i, 0]), i) for i in entered.tolist()
        )
        if correlation > _CORRELATED:
            return (
                f"{too_short}: successive parts of it have correlation {correlation:.2f} at {names[i]!r}. "
                f"Raise customers well above {len(self._waits):,}, or use the exact results."
            )
        return ""


def _memory(net: System) -> float:
    """A low estimate of the number of services over which waits are correlated: a cycle, and the work's relaxation.

    A run much shorter than this need not look correlated, as its slices are then parts of single visits.
    """
    variance = net.throughputs @ [queue.service.mean**2 * (1 + queue.service.scv) for queue in net.queues]
    switchover = sum(queue.switchover.mean for queue in net.queues)
    return float(net.throughputs.sum() * (switchover + variance / (1 - net.load)) / (1 - net.load))


def _residuals(values: NDArray[Any], edges: NDArray[np.int64]) -> Floats:
    """The sum of each batch, less what the overall mean predicts for a batch of its size."""
    sizes = np.diff(edges)
    sums = np.zeros(len(sizes))
    sums[sizes > 0] = np.add.reduceat(values, edges[:-1][sizes > 0], dtype=np.float64)
    return sums - sizes * (sums.sum() / len(values))


def _half_width(values: NDArray[Any], edges: NDArray[np.int64]) -> float:
    """Of the interval for the mean, which is a ratio because the batches differ in size."""
    return _STUDENT * math.sqrt(_BATCHES / (_BATCHES - 1)) * math.hypot(*_residuals(values, edges)) / len(values)


def _positive_interval(values: Floats, edges: NDArray[np.int64]) -> Floats:
    """A mean and its limits. They are symmetric in the logarithm, which allows for the skew of waits."""
    mean = values.mean()
    return mean * np.exp(np.array([0, -1, 1]) * (_half_width(values, edges) / mean if mean else 0.0))


def _percentile(waits: Floats, ordered: Floats, edges: NDArray[np.int64], p: float) -> Floats:
    """A percentile and its limits, by Woodruff's method: an interval for the CDF there, mapped back to times."""

    def quantile(level: float) -> float:
        return 0.0 if level <= 0 else math.inf if level >= 1 else ordered[math.ceil(level * len(waits)) - 1]

    independent = _STUDENT * math.sqrt(p * (1 - p) / len(waits))
    half = max(_half_width(waits <= quantile(p), edges), independent)
    return np.array([quantile(p), quantile(p - half), quantile(p + half)])


def _correlation(waits: Floats, edges: NDArray[np.int64]) -> float:
    """Between successive slices. 0 for waits that are constant up to the rounding of the clock."""
    residuals = _residuals(waits, edges)
    size = math.hypot(*residuals)
    if size <= 1e-9 * waits.sum():
        return 0.0
    return float((residuals[1:] / size) @ (residuals[:-1] / size))
