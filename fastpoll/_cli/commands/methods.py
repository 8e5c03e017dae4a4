"""The choices of `analyze --method`: where each takes its laws from, and how its tables are headed."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._cli.commands.journeys import JourneyRow
from fastpoll._cli.commands.selection import Row, Selection
from fastpoll._cli.input.inputs import name_or_all
from fastpoll._cli.output.summaries import Figures, circumstances
from fastpoll._cli.output.tables import Columns
from fastpoll._engine.results.selection import EVERY
from fastpoll._errors import ModelError, NoLimitError
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Law
from fastpoll._laws.summary import Levels, columns_of
from fastpoll._model.validation.words import show, suggest
from fastpoll._network import Network

if TYPE_CHECKING:
    from fastpoll._limits.approximation import Approximation
    from fastpoll._limits.heavy_traffic import HeavyTraffic
    from fastpoll._limits.light_traffic import LightTraffic

Entry = Law | str  # the law of a row, or a note that says why it has none


class ExactAnalysis:
    def __init__(self, net: Network, levels: Levels, accuracy: Accuracy) -> None:
        self._net, self._levels, self._accuracy = net, levels, accuracy

    @property
    def _source(self) -> "Network | HeavyTraffic | LightTraffic | Approximation":
        return self._net

    def title(self, subject: str) -> str:
        return f"{subject} {circumstances(self._net)}"

    def axis(self, time: str) -> str:
        return time

    def figures(self) -> Figures | None:
        return None

    def wait(self, row: Row) -> Law:
        return self._source.waiting_time(name_or_all(row.queue), customer_class=name_or_all(row.customer_class))

    def waits(self, selection: Selection) -> Columns:
        return selection.gather(lambda queues, c: self._net._summary_columns(queues, c, self._levels, self._accuracy))

    def journey(self, row: JourneyRow) -> Entry:
        if row.kind == "order":
            return self._order(row.position)
        return _entry(lambda: self._source.time_in_system(customer_class=name_or_all(row.position)))

    def _order(self, k: int) -> Entry:
        try:
            return self._net.order_time(k)
        except ModelError:
            return "no exact method: use fastpoll simulate"

    def columns(self, entries: Sequence[Entry]) -> Columns:
        """Those of some rows, of which not all may have a law."""
        laws = {k: entry for k, entry in enumerate(entries) if isinstance(entry, Law)}
        columns: Columns = {name: np.full(len(entries), np.nan) for name in ["mean", "std", *self._levels]}
        for name, values in (columns_of(list(laws.values()), self._levels, self._accuracy) if laws else {}).items():
            columns[name][list(laws)] = values
        return columns | {"note": np.array([entry if isinstance(entry, str) else "" for entry in entries])}


class _LimitAnalysis(ExactAnalysis):
    _counts_those_in_service = True

    @property
    def _source(self) -> "HeavyTraffic | LightTraffic | Approximation":
        raise NotImplementedError

    def waits(self, selection: Selection) -> Columns:
        return selection.gather(self._wait_columns)

    def _wait_columns(self, queues: list[int], c: int | None) -> Columns:
        rows = [Row(i, EVERY if c is None else c) for i in queues]
        waits = self.columns([_entry(partial(self.wait, row)) for row in rows])
        throughputs, loads = self._source._flows(c)[:, queues]
        lengths, notes = throughputs * waits["mean"] + loads * self._counts_those_in_service, waits.pop("note")
        return {"load": loads, "throughput": throughputs, **waits, "queue_length": lengths, "note": notes}

    def _order(self, k: int) -> Entry:
        return "orders need --method exact, or fastpoll simulate"


class HeavyTrafficAnalysis(_LimitAnalysis):
    _counts_those_in_service = False  # on this scale they vanish

    @cached_property
    def _source(self) -> "HeavyTraffic":
        return self._net.heavy_traffic()

    def title(self, subject: str) -> str:
        return f"{subject} in heavy traffic, multiplied by 1 - load"

    def axis(self, time: str) -> str:
        return f"(1 − load) × {time}"

    def figures(self) -> Figures:
        try:
            shape, scale = self._source.shape, self._source.scale
        except NoLimitError as error:
            warnings.warn(str(error), stacklevel=1)
            shape = scale = math.nan
        shares = self._source._variance_shares()
        rows = [("shape", "shape of the cycle's gamma law", shape), ("scale", "scale of the cycle's gamma law", scale)]
        rows += [(f"share_of_{cause}", f"share of the variance from {cause}", x) for cause, x in shares.items()]
        return Figures("heavy_traffic", "The cycle in heavy traffic, and what makes the work vary", rows)


class LightTrafficAnalysis(_LimitAnalysis):
    @cached_property
    def _source(self) -> "LightTraffic":
        return self._net.light_traffic()

    def title(self, subject: str) -> str:
        return f"{subject} in light traffic"


class ApproximateAnalysis(_LimitAnalysis):
    @cached_property
    def _source(self) -> "Approximation":
        return self._net.approximation()

    def title(self, subject: str) -> str:
        return f"{super().title(subject)}, approximated with no error estimate"


_METHODS = {
    "exact": ExactAnalysis,
    "heavy-traffic": HeavyTrafficAnalysis,
    "light-traffic": LightTrafficAnalysis,
    "approximation": ApproximateAnalysis,
}


def method_named(name: str) -> type[ExactAnalysis]:
    if (key := name.lower().replace("_", "-")) in _METHODS:
        return _METHODS[key]
    remedy = "The command fastpoll simulate does that." if key == "simulate" else suggest(key, list(_METHODS))
    raise ModelError(f"--method: {show(name)} is not a method of analyze. {remedy}")


def _entry(law: Callable[[], Law]) -> Entry:
    """One row that has no limit does not cost the others theirs."""
    try:
        return law()
    except NoLimitError as error:
        warnings.warn(str(error), stacklevel=1)
        return "no limit: see the warning"
