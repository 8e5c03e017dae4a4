"""A run that goes on until its estimates are as precise as is wanted.

It always has the same number of parts. When they are not enough, they are joined in pairs and the run goes on for as
long again, so its memory does not grow. The first few are the warm-up. No run ends while successive parts are
correlated, so the warm-up grows until it is many times as long as the network remembers.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from fastpoll._engine.system import System
from fastpoll._errors import UnstableError
from fastpoll._laws.arguments import Floats
from fastpoll._simulation.driver import Crowded, Simulator, stride_of
from fastpoll._simulation.options import Precision
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.refusals import timeless
from fastpoll._simulation.statistics import diagnostics
from fastpoll._simulation.statistics.estimates import FEW
from fastpoll._simulation.statistics.intervals import BATCHES, correlation
from fastpoll._simulation.statistics.probes import PARTS, WARM_UP, Evidence, Measurement, Probes, Quantity, Statistic
from fastpoll._simulation.statistics.unmet import RareTimes
from fastpoll_kernels.simulation.state import Rows, Sample

_SHORTEST_PART = 128  # services
_SUMMED = ("duration", "shocks", "weighted_shocks", "served")
_NEGLIGIBLE_SCATTER = 3e-4  # values that vary less between parts may be periodic, and then correlation says nothing
_COARSE = 0.25  # of the error that is allowed, and of the one that there is: from here on, bins are too wide
_MOST_REFINEMENTS = 4  # each repeats the run

# A queue is taken to grow without bound if all this holds at two lengths of the run in a row.
_DRIFT_SERVICES = 2**18
_DRIFT_CUSTOMERS = 500
_DRIFT_ERRORS = 5.0  # standard errors of the growth. A stable queue has about 1, however near it is to its limit
_DRIFT_STEADINESS = 0.6  # the growth in the second half over that in the first. A queue that fills up has 0.41 or less


class Shortfall(IntEnum):
    """Why an estimate misses its precision."""

    NONE = 0
    TOO_WIDE = 1
    UNSETTLED = 2
    NO_SAMPLES = 3


REMEDIES = {
    Shortfall.TOO_WIDE: (
        "A run reached customers before its interval was narrow enough. Raise customers, or give a larger rtol, or a "
        "larger tol for a probability."
    ),
    Shortfall.UNSETTLED: (
        "A run reached customers before it had settled, so its estimates may be biased and their intervals too narrow. "
        "The network may be overloaded, or nearly so. Raise customers."
    ),
    Shortfall.NO_SAMPLES: "A run reached customers before it met anyone whom it was to measure. Raise customers.",
}


class Findings(NamedTuple):
    """By question, from so many services in so long a time, after the warm-up."""

    estimates: list[Measurement]
    shortfalls: list[Shortfall]
    services: int
    duration: float
    loads: Floats  # the share of the time for which each line is served


class Interrupted(Exception):
    """The caller has cancelled a run."""


def run_to_precision(
    net: System,
    lines: SimulatedLines,
    questions: Sequence[Quantity],
    precision: Precision,
    *,
    counted: np.ndarray | bool = True,
    is_cancelled: Callable[[], object] = bool,
) -> Findings:
    """Answer some questions. One that has no owners has no answer, and does not lengthen the run.

    Raises:
        UnstableError: If the queues are seen to grow without bound.
    """
    longest = max(law.mean for law in (*net._switchover_after, *(line.service for line in lines.lines)))
    probes = Probes(questions, stride_of(net, lines), longest or 1.0, net.slotted)
    judge = _Judge(net, lines, probes, precision)
    while True:
        kinds = {question.kind for question in questions}
        simulator = Simulator(net, lines, precision.key, kinds, PARTS, counted, every_phase=True)
        first, length = 0, precision.customers // PARTS
        while length >= 2 * _SHORTEST_PART:  # whatever the network, so that scenarios share the same stretches
            length //= 2
        while True:
            try:
                for log in simulator.logs(first, PARTS, length):
                    probes.add(log)
                    if is_cancelled():
                        raise Interrupted
            except Crowded:
                if judge.is_drifting:
                    raise _drift() from None
                raise
            if findings := judge.findings(simulator, is_last=2 * length * PARTS > precision.customers):
                return findings
            if judge.refines():
                probes.clear()
                break
            probes.merge()
            _merge(simulator.parts)
            first, length = PARTS // 2, 2 * length


def _merge(parts: Rows) -> None:
    merged = parts[1::2].copy()
    for name in _SUMMED:
        merged[name] += parts[name][::2]
    parts[: PARTS // 2] = merged


def _drift() -> UnstableError:
    return UnstableError(
        "The queues grow without bound: the number who wait rose steadily all through the simulation. "
        "Raise the limits, or lower the load."
    )


class _Judge:
    """Decides whether a run is long enough."""

    def __init__(self, net: System, lines: SimulatedLines, probes: Probes, precision: Precision) -> None:
        self._probes, self._precision, self._rare = probes, precision, RareTimes(net, lines)
        self._timeless = partial(timeless, net, lines, precision.customers)
        self._memory = max(diagnostics.memory(net, lines), 1.0)
        self._needs_services = net.loads.sum() >= diagnostics.NOTICEABLE_LOAD
        self._may_drift = net._saturation.is_limited or net.skip_empty
        # With Poisson arrivals some do wait, so a mean wait of 0 only shows that a run was too short.
        self._some_wait = bool(net.load) and not net.slotted and not any(x.interarrival for _, x in net._sources())
        self._order = list(range(len(probes.questions)))  # the one that failed last comes first
        self._coarse: list[tuple[int, float]] = []
        self._refinements, self.is_drifting = 0, False

    def findings(self, simulator: Simulator, *, is_last: bool) -> Findings | None:
        """None if the run is to go on."""
        parts, kept = simulator.parts, simulator.parts[WARM_UP:]
        services, duration = int(kept["served"].sum()), float(kept["duration"].sum())
        if not duration and is_last:
            raise self._timeless()
        is_settled = duration > 0 and self._is_settled(parts, services, is_last)
        if not (is_settled or is_last):
            return None
        controls = np.column_stack([kept["shocks"], kept["weighted_shocks"]])
        controls /= np.maximum(abs(controls).max(axis=0), math.ulp(0.0))
        evidence = Evidence(controls, self._rare.unmet(duration, max(services, 1)), services, self._memory)
        found, self._coarse = {}, []
        for k in self._order:
            found[k] = estimate = self._estimate(k, evidence)
            if self._is_coarse(k, estimate):
                self._coarse.append((k, estimate.value))
            elif self._shortfall(k, estimate) and not is_last:
                self._order.insert(0, self._order.pop(self._order.index(k)))
                self._coarse = []
                return None
        if self._coarse:
            return None
        estimates = [found[k] for k in sorted(found)]
        unsettled = Shortfall.NONE if is_settled else Shortfall.UNSETTLED
        shortfalls = [max(self._shortfall(k, estimate), unsettled) for k, estimate in enumerate(estimates)]
        return Findings(estimates, shortfalls, services, duration, simulator.lines["busy"] / parts["duration"].sum())

    def refines(self) -> bool:
        """Whether only the bins of some histograms were too wide. The run must then begin again with narrower ones."""
        coarse, self._coarse = self._coarse, []
        for k, around in coarse:
            self._probes.refine(k, around)
        self._refinements += bool(coarse)
        return bool(coarse)

    def _is_settled(self, parts: Rows, services: int, is_last: bool) -> bool:
        """Whether the run has outlasted the network's memory."""
        if self._may_drift:
            waiting = parts["waiting"][WARM_UP - 1 :]
            was_drifting, self.is_drifting = self.is_drifting, services >= _DRIFT_SERVICES and _grows(waiting)
            if self.is_drifting and (was_drifting or is_last):
                raise _drift()
            if correlation(waiting - waiting.mean(), waiting.sum()) > diagnostics.CORRELATED:
                return False
        return services >= max(diagnostics.MEMORIES * self._memory, FEW) or not self._needs_services

    def _estimate(self, k: int, evidence: Evidence) -> Measurement:
        question, estimate = self._probes.questions[k], self._probes.estimate(k, evidence)
        is_moment_of_waits = question.kind == Sample.WAIT and question.statistic is Statistic.MOMENT
        return (
            estimate._replace(high=math.inf)
            if self._some_wait and is_moment_of_waits and not estimate.high
            else estimate
        )

    def _allowed(self, k: int, estimate: Measurement) -> float:
        if self._probes.questions[k].statistic is Statistic.SHARE:
            return self._precision.tol
        return self._precision.rtol * estimate.value

    def _is_coarse(self, k: int, estimate: Measurement) -> bool:
        limit = _COARSE * max(self._allowed(k, estimate), estimate.error)
        return self._refinements < _MOST_REFINEMENTS and estimate.coarseness > limit

    def _shortfall(self, k: int, estimate: Measurement) -> Shortfall:
        if not estimate.weight:
            return Shortfall.NO_SAMPLES if self._probes.questions[k].owners else Shortfall.NONE
        if estimate.correlation > diagnostics.CORRELATED and estimate.scatter > _NEGLIGIBLE_SCATTER:
            return Shortfall.UNSETTLED
        return Shortfall.NONE if estimate.error <= self._allowed(k, estimate) else Shortfall.TOO_WIDE


def _grows(waiting: Floats) -> bool:
    steps = np.diff(waiting[:: len(waiting) // BATCHES])
    early, late = steps.reshape(2, -1).sum(axis=1)
    is_significant = steps.sum() > max(_DRIFT_ERRORS * steps.std(ddof=1) * math.sqrt(BATCHES), _DRIFT_CUSTOMERS)
    return bool(is_significant and late >= _DRIFT_STEADINESS * early)
