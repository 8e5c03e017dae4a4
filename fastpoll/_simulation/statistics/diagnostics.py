"""The signs that a run is too short for its intervals. Each function says why it is, or returns no text."""

from collections.abc import Sequence

import numpy as np

from fastpoll._engine.system import System
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.refusals import or_exact, services_per_cycle
from fastpoll._simulation.statistics.estimates import FEW, Floats, Missing, SampleSeries
from fastpoll._simulation.statistics.intervals import BATCHES

CORRELATED = 0.4  # between successive slices; beyond it the intervals are more than 5% too narrow
MEMORIES = 4 * BATCHES  # a run must outlast the network's memory so many times, for its batches to be independent
_MUCH_MISSING = 0.5  # of a variance: beyond it, the estimate says little
NOTICEABLE_LOAD = 0.01  # below it, the cycles with a service are too rare to matter to the cycle times


def about_limits(net: System, lines: SimulatedLines, oldest: Floats, duration: float) -> str:
    """Whether a limit has kept someone waiting for more than a batch. Those who are never served leave no wait."""
    limited = np.array([net._saturation.is_limited and not queue.capacity for queue in net.queues])[lines.queues]
    k = int((oldest * limited).argmax())
    if not limited[k] or oldest[k] * BATCHES <= duration:
        return ""
    queue = net.queues[lines.queues[k]]
    has_limit = bool(queue.limit or queue.time_limit)
    return (
        f"{queue.name!r} may not keep up{' with its limit' * has_limit}: when the simulation ended, someone there had "
        f"waited for {min(1, oldest[k] / duration):.0%} of it. The estimates count only those who were served. "
        f"{'Raise the limit' if has_limit else 'Lower the load'}. "
        "Raise customers to see whether the waits go on growing."
    )


def about_waits(
    net: System, lines: SimulatedLines, count: int, series: Sequence[SampleSeries], flows: Floats, whose: str = ""
) -> str:
    """`series` and `flows` have the waits and the throughput of each queue, for everyone or for one class."""
    entered = np.flatnonzero(flows).tolist()
    if sparse := [i for i in entered if len(series[i].values) < FEW]:
        sparsest = min(sparse, key=flows.__getitem__)
        needed = max(2 * FEW * net.throughputs.sum() / flows[sparsest], 2 * count)
        others = f" and {len(sparse) - 1:,} more" if len(sparse) > 1 else ""
        return (
            f"The simulation recorded fewer than {FEW} waits{whose} at {net.names[sparsest]!r}{others}, too few for "
            f"confidence intervals. Raise customers to {needed:.1g} or more{or_exact(net)}"
        )
    if count < (needed := MEMORIES * memory(net, lines)):
        return (
            f"{_too_short(net)}: the network forgets its state too slowly. Raise customers above {needed:.2g}"
            f"{or_exact(net)}"
        )
    return _about_correlation(net, count, {f"at {net.names[i]!r}": series[i] for i in entered})


def about_rare_times(net: System, count: int, missing: Missing) -> str:
    """Whether times that a run of this length seldom meets make much of the mean wait or of its variance."""
    if missing.variance <= _MUCH_MISSING:
        return ""
    return (
        f"The simulation is too short for the longest times of this network. Those that it is unlikely to meet make "
        f"up to {missing.mean:.0%} of a mean wait and {missing.variance:.0%} of its variance, so `mean` and `std` are "
        f"probably too low. Their upper limits allow for that. Raise customers well above {count:,}{or_exact(net)}"
    )


def about_times(net: System, count: int, duration: float, series: dict[str, SampleSeries]) -> str:
    """`series` has times in the system, by whose they are."""
    for whose, times in series.items():
        if len(times.values) < FEW:
            return (
                f"The simulation recorded fewer than {FEW} times in the system {whose}, too few for confidence "
                f"intervals. Raise customers well above {count:,}{or_exact(net)}"
            )
        if MEMORIES * times.values.mean() > duration:
            return (
                f"{_too_short(net)}: the mean time in the system {whose} is {times.values.mean() / duration:.1%} of "
                f"it. Raise customers well above {count:,}{or_exact(net)}"
            )
    return _about_correlation(net, count, series)


def about_cycles(net: System, count: int, served: int) -> str:
    """Whether nearly all cycles are so short that the few long ones, which take much of the time, were missed."""
    if served >= FEW or net.loads.sum() < NOTICEABLE_LOAD:
        return ""
    return (
        f"The simulated cycles hold only {served:,} services, so their mean and their tail may be far off. Raise "
        f"customers well above {count:,}{or_exact(net)}"
    )


def _too_short(net: System) -> str:
    cause = f"load {net.load:.9g}" if net.load and net.saturation == net.load else "this network"
    cause = f"saturation {net.saturation:.9g}" if net.saturation > net.load else cause
    return f"The simulation is too short for {cause}, so its estimates may be biased and their intervals too narrow"


def _about_correlation(net: System, count: int, series: dict[str, SampleSeries]) -> str:
    correlations = {where: one.correlation() for where, one in series.items()}
    high = [(x, where) for where, x in correlations.items() if x > CORRELATED and not series[where].is_even()]
    if not high:
        return ""
    correlation, where = max(high)
    return (
        f"{_too_short(net)}: successive parts of it have correlation {correlation:.2f} {where}. "
        f"Raise customers well above {count:,}{or_exact(net)}"
    )


def memory(net: System, lines: SimulatedLines) -> float:
    """A low estimate of the number of services over which waits are correlated: a cycle, and the work's relaxation.

    A run much shorter than this need not look correlated, as its slices are then parts of single visits.
    """
    squares = np.full(net._traffic.served.shape, np.inf)  # the least second moment, by class and queue
    moments = [line.service.mean**2 * (1 + line.service.scv) for line in lines.lines]
    np.minimum.at(squares, (lines.classes, lines.queues), moments)
    variance = (net._traffic.served * np.where(np.isfinite(squares), squares, 0.0)).sum()
    is_bounded = any(queue.capacity for queue in net.queues)  # then the load tells nothing
    relaxation = 0.0 if is_bounded else net.throughputs.sum() * variance / (1 - net.load) ** 2
    return float(services_per_cycle(net) + relaxation)
