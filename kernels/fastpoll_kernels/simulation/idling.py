"""Skipping the cycles of an empty network, of which light traffic has any number."""

import numpy as np

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.simulation.arrivals import adopt
from fastpoll_kernels.simulation.measuring import restart_clock
from fastpoll_kernels.simulation.sampling import NONE, Source, choose, draw, exponential, split
from fastpoll_kernels.simulation.state import Extras, Population, Row, Rows


@inline
def following(visits: Rows, position: int) -> int:
    return position + 1 if position + 1 < len(visits) else 0


@routine
def _random_moment(run: Row, visits: Rows, source: Source, table: int) -> tuple[int, float]:
    """A moment or a slot of the coming empty cycle, in a switch-over that is picked from `table`.

    Returns that switch-over and the rest of it, or NONE if someone arrives before that moment.
    """
    chosen = choose(source, table)
    if visits[chosen]["occupancy"] == NONE:  # no switch-over takes time
        return chosen, 0.0
    past, rest = split(source, visits[chosen]["occupancy"])
    if run["slotted"]:
        past, rest = np.floor(past), np.floor(rest)
    hazard, position = past * visits[chosen]["hazard"], run["position"]
    while position != chosen:
        hazard += draw(source, visits[position]["switchover"]) * visits[position]["hazard"]
        position = following(visits, position)
    return (NONE if hazard > exponential(source.bits) else chosen), rest


@inline
def skip_empty_cycles(run: Row, visits: Rows, population: Population, extras: Extras | None, source: Source) -> None:
    """Try once to move an empty network to the end of the switch-over during which the next arrival comes.

    Every empty cycle starts afresh, so the arrival finds the server as if it fell in the first one. That is a random
    moment of a cycle, weighted by the arrival rate, and accepted if no arrival comes before it.

    With one regime, the time of the arrival has been drawn already. With several, only the mean of the time that is
    skipped matters to any result. It is `mean_gap`, times the mean number of tries, times the probability that no one
    arrives before an unweighted moment of the cycle. So each try draws such a moment too.
    """
    if extras is not None and run["by_time"] != NONE and _random_moment(run, visits, source, run["by_time"])[0] != NONE:
        run["origin"] += run["mean_gap"]
        run["changed"] -= run["mean_gap"]
    rest = 0.0
    if run["by_arrivals"] != NONE:
        interrupted, rest = _random_moment(run, visits, source, run["by_arrivals"])
        if interrupted == NONE:
            return
        run["previous"], run["position"] = interrupted, following(visits, interrupted)
        if extras is not None and run["by_time"] != NONE:
            adopt(run, extras, source, population.queues[visits[interrupted]["queue"]]["switchover_regime"])
            run["arrival"] = 0.0
    restart_clock(run, run["arrival"])
    run["now"] = rest
