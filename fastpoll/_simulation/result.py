"""The result of a simulation."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._engine.system import System
from fastpoll._errors import ModelError, warn_inaccurate
from fastpoll._extras import uninterrupted
from fastpoll._model.validation.names import is_every
from fastpoll._simulation.setup.refusals import has_periods, timeless
from fastpoll._simulation.statistics import diagnostics
from fastpoll._simulation.statistics.estimates import (
    ESTIMATES,
    FEW,
    LIMITS,
    Floats,
    Missing,
    Samples,
    SampleSeries,
    columns_of,
)
from fastpoll._simulation.statistics.unmet import RareTimes

if TYPE_CHECKING:
    import pandas as pd

    from fastpoll._simulation.recording import Experiment

Columns = dict[str, NDArray[Any]]
Name = str | int  # of a queue, a class or an order, or else its index
_NEVER_LEAVE = "permanent customers never leave"


class Simulation:
    """What a simulated network did.

    The waits are recorded at once. The first call for any other measurement repeats the run to take it.
    """

    def __init__(self, net: System, experiment: "Experiment") -> None:
        self._net, self._experiment, self._lines, self._count = net, experiment, experiment.lines, experiment.services
        waits, self._duration, self._busy, self._came, self._lost, oldest = experiment.waits()
        if self._duration == 0:
            raise timeless(net, self._lines, self._count)
        unmet = RareTimes(net, self._lines).unmet(self._duration, self._count)
        self._missing = Missing(unmet.share(1), unmet.share(2), unmet.probability())
        self._by_queue = waits._replace(missing=self._missing).split(self._lines.queues, len(net))
        self._places = waits.labels.astype(np.min_scalar_type(len(self._lines.queues)))
        self._doubted = _warn(
            diagnostics.about_limits(net, self._lines, oldest, self._duration)
            or diagnostics.about_waits(net, self._lines, self._count, self._by_queue, net.throughputs)
            or diagnostics.about_rare_times(net, self._count, self._missing)
        )

    def waiting_times(self, q: Name, customer_class: Name | None = None) -> Floats:
        """The recorded waits at a queue, in the order of service, as a new array. Empty if no one was served there.

        Args:
            q: The queue, or `"*"` for all of them.
            customer_class: One class only. By default, everyone.
        """
        if customer_class is None and not is_every(q):
            return self._by_queue[self._net._index(q)].values.copy()
        return self._waits().select(self._chosen(q, customer_class)).values

    def summary(self, customer_class: Name | None = None) -> "pd.DataFrame":
        """A table with a row for each queue, for everyone or for one class.

        It has the columns of `Network.summary`, as measured. `mean_low`, `mean_high` and the like are 95% confidence
        limits, from 32 batches; they are 0 or `inf` where there are too few waits to bound an estimate. `customers`
        is the number of waits. `note` is empty, or says why a queue has no estimates (NaN) or no limits. In a
        network with a capacity, `loss` is the share of those who came to the queue and were lost.
        """
        with uninterrupted():
            import pandas as pd

        return pd.DataFrame(self._columns(customer_class), index=pd.Index(self._net.names, name="queue"))

    def times_in_system(self, q: Name = "*", customer_class: Name | None = None) -> Floats:
        """The times from entering the network to leaving it, of all who left during the run, in that order.

        Args:
            q: The queue at which they entered, or `"*"` for any.
            customer_class: One class only. By default, everyone but permanent customers, who never leave.
        """
        chosen = self._chosen(q, customer_class)
        if customer_class is not None and self._is_permanent(c := self._net._class_index(customer_class)):
            raise ModelError(
                f"customer_class: {self._net.classes[c].name!r} has no time in the system, because {_NEVER_LEAVE}. "
                "Ask for its waiting_times."
            )
        self._require_departures()
        return self._times_of_customers(chosen).values

    def order_times(self, k: Name) -> Floats:
        """For each order that is not empty, the time until its last customer has left the network.

        Args:
            k: The name or the index of an entry of `arrivals`.
        """
        return self._times_of_order(self._net._order_index(k)).values

    def time_in_system_summary(self) -> "pd.DataFrame":
        """A table of the time in the system, with a row for everyone, for each class and for each order.

        `kind` says which of the three a row is. The estimates, their limits and `note` are as in `summary`, and
        `customers` is the number of times.
        """
        with uninterrupted():
            import pandas as pd

        return pd.DataFrame(self._time_in_system_columns()).set_index("name")

    def cycle_times(self, q: Name) -> Floats:
        """The times from the start of a visit to a queue to the start of its next visit, in order.

        They come from a run that skips no empty cycle, and that ends after `customers` visits and services.
        """
        i = self._net._index(q)
        if not has_periods(self._net, self._lines):
            raise ModelError(
                "switchover: every one is 0, so the idle server makes endless cycles of length 0, and there are no "
                "cycle times to record. Give some queue a switch-over time."
            )
        cycles, served = self._cycles
        _warn(diagnostics.about_cycles(self._net, self._count, served))
        return cycles.values[cycles.labels == i]

    def queue_length_pmf(self, q: Name, customer_class: Name | None = None) -> Floats:
        """The share of the time for which a queue held 0, 1, 2, … customers, counting one in service.

        Each call repeats the run.

        Args:
            q: The queue, or `"*"` for the whole network.
            customer_class: One class only. By default, everyone.
        """
        levels = self._experiment.levels(self._chosen(q, customer_class))
        return levels / levels.sum()

    def __repr__(self) -> str:
        names, shown = self._net.names, 12
        width = max(map(len, names[:shown]))
        lines = [f"<simulation of {self._count:,} waits at load {self._net.load:.6g}"]
        lines[0] += f", saturation {self._net.saturation:.6g}" * (self._net.saturation != self._net.load)
        for name, series, flow in zip(names[:shown], self._by_queue, self._net.throughputs, strict=False):
            text = note_on(series, flow)
            if not text:
                row = series.row(percentiles=False)
                text = "mean wait {mean:.5g}, 95% interval {mean_low:.5g} to {mean_high:.5g}".format(**row)
            lines.append(f"  {name:<{width}}  {text}")
        if len(names) > shown:
            lines.append(f"  ... and {len(names) - shown:,} more")
        return "\n".join(lines) + ">"

    def _columns(self, customer_class: Name | None = None) -> Columns:
        """The columns of `summary`."""
        net, lines, chosen = self._net, self._lines, self._chosen("*", customer_class)
        series, flows, whose = self._by_queue, net.throughputs, ""
        if not (customer_class is None or is_every(customer_class)):
            c = net._class_index(customer_class)
            series = self._waits().split(np.where(chosen, lines.queues, -1), len(net))
            flows, whose = net._traffic.served[c], " of this class"
            if not self._doubted:
                _warn(diagnostics.about_waits(net, lines, self._count, series, flows, f" of {net.classes[c].name!r}"))
        found, counts = columns_of(series), np.array([len(one.values) for one in series])
        busy, came, lost = (np.bincount(lines.queues, x * chosen) for x in (self._busy, self._came, self._lost))
        waited = np.where(counts > 0, counts * found["mean"], 0.0)
        return {
            "load": busy / self._duration,
            "throughput": counts / self._duration,
            **{name: found[name] for name in ESTIMATES},
            "queue_length": (waited + busy) / self._duration,
            **({"loss": lost / np.maximum(came, 1)} if any(queue.capacity for queue in net.queues) else {}),
            **{name: found[name] for name in LIMITS},
            "customers": counts,
            "note": np.array([note_on(one, flow, whose) for one, flow in zip(series, flows, strict=True)]),
        }

    def _time_in_system_columns(self) -> Columns:
        """The columns of `time_in_system_summary`, after one with the names of its rows."""
        self._require_departures()
        net, flows = self._net, self._net._traffic.served.sum(axis=1)
        rows = [("everyone", "everyone", self._times_of_customers(self._chosen("*", None)), "")]
        for c, kind in enumerate(net.classes):
            absence = _NEVER_LEAVE if self._is_permanent(c) else "" if flows[c] else "no one of this class arrives"
            rows.append((kind.name, "class", self._times_of_customers(self._lines.classes == c), absence))
        for k, order in enumerate(net.arrivals):
            absence = "" if order._brings_anyone else "this order brings no one"
            rows.append((net._order_directory.names[k], "order", self._times_of_order(k), absence))
        names, kinds, series, absences = zip(*rows, strict=True)
        if not self._doubted:
            whose = ["of all customers", *(f"of {name!r}" for name in names[1:])]
            expected = {text: one for text, one, absence in zip(whose, series, absences, strict=True) if not absence}
            _warn(diagnostics.about_times(net, self._count, self._duration, expected))
        counts = np.array([len(one.values) for one in series])
        shortages = np.select([counts == 0, counts < FEW], ["no one left in this run", "too few for intervals"], "")
        return {
            "name": np.array(names),
            "kind": np.array(kinds),
            **columns_of(series),
            "customers": counts,
            "note": np.array([absence or str(text) for absence, text in zip(absences, shortages, strict=True)]),
        }

    def _waits(self) -> Samples:
        """All waits back in the order of service, labelled by line. To keep that copy too would double the memory."""
        queues = self._lines.queues.astype(self._places.dtype)[self._places]
        values = np.empty(self._count)
        values[np.argsort(queues, kind="stable")] = np.concatenate([one.values for one in self._by_queue])
        return Samples(values, self._places.astype(np.int32), self._missing)

    def _chosen(self, q: Name, customer_class: Name | None) -> NDArray[np.bool_]:
        """Whether each line is of this queue and class."""
        chosen = np.ones(len(self._lines.queues), bool) if is_every(q) else self._lines.queues == self._net._index(q)
        if not (customer_class is None or is_every(customer_class)):
            chosen &= self._lines.classes == self._net._class_index(customer_class)
        return chosen

    def _is_permanent(self, c: int) -> bool:
        return self._net.classes[c].population is not None

    def _require_departures(self) -> None:
        if not self._net._passing_throughputs.any():
            raise ModelError(
                f"The network is closed, and has no time in the system: {_NEVER_LEAVE}. Ask for waiting_times."
            )

    @cached_property
    def _departures(self) -> Samples:
        return self._experiment.departures()._replace(missing=self._missing)

    @cached_property
    def _cycles(self) -> tuple[Samples, int]:
        return self._experiment.cycles()

    def _times_of_customers(self, entrances: NDArray[np.bool_]) -> SampleSeries:
        return self._departures.select(np.pad(entrances, (0, len(self._net.arrivals))))

    def _times_of_order(self, k: int) -> SampleSeries:
        first = len(self._lines.lines)
        return self._departures.select(np.arange(first + len(self._net.arrivals)) == first + k)


def _warn(reason: str) -> bool:
    if reason:
        warn_inaccurate(reason)
    return bool(reason)


def note_on(waits: SampleSeries, flow: float, whose: str = "") -> str:
    """Why some waits have no estimates or no intervals, if so."""
    if flow == 0:
        return f"no one{whose} enters this queue"
    if not len(waits.values):
        return f"no one{whose} was served here in this run"
    return "too few waits for intervals" if len(waits.values) < FEW else ""
