"""An empty network: waiting for an arrival, and skipping the cycles until then, of which there may be any number."""

import numpy as np

from fastpoll_kernels.compiling.compiler import cold, inline
from fastpoll_kernels.simulation.arrivals import adopt, next_arrival
from fastpoll_kernels.simulation.measuring import add_unseen_time, pass_time, restart_clock
from fastpoll_kernels.simulation.sampling import NONE, Tables, choose, draw, exponential, split
from fastpoll_kernels.simulation.state import Extras, Row, Rows, World


@inline
def following(visits: Rows, position: int) -> int:
    return (position + 1) * (position + 1 < len(visits))


@inline
def is_empty(run: Row, world: World, extras: Extras | None) -> bool:
    return run["present"] == 0 and next_arrival(world, extras) > run["now"]


@inline
def await_arrival(run: Row, world: World, extras: Extras | None) -> None:
    """Move the clock to the next arrival, exactly."""
    at = next_arrival(world, extras)
    run["backlog"] += run["load"] * (at - run["now"])
    run["now"] = at
    if at > run["far"]:
        restart_clock(run, world, extras, at)


@cold
def _random_moment(run: Row, visits: Rows, sources: Rows, tables: Tables, table: int) -> tuple[int, float]:
    """A moment or a slot of the coming empty cycle, in a switch-over that is picked from `table`.

    Returns that switch-over and the rest of it, or NONE if someone arrives before that moment.
    """
    source = sources[run["idling"]]
    chosen = choose(tables, source, table)
    if visits[chosen]["occupancy"] == NONE:  # no switch-over takes time
        return chosen, 0.0
    past, rest = split(tables, source, visits[chosen]["occupancy"])
    if run["slotted"]:
        past, rest = np.floor(past), np.floor(rest)
    hazard, position = past * visits[chosen]["hazard"], run["position"]
    while position != chosen:
        if visits[position]["switchover"] != NONE:
            hazard += draw(tables, sources[visits[position]["switchover"]]) * visits[position]["hazard"]
        position = following(visits, position)
    return (NONE if hazard > exponential(source) else chosen), rest


@inline
def skip_empty_cycles(run: Row, world: World, extras: Extras | None) -> None:
    """Try once to move an empty network to the end of the switch-over during which the next arrival comes.

    Every empty cycle starts afresh, so the arrival finds the server as if it fell in the first one. That is a random
    moment of a cycle, weighted by the arrival rate, and accepted if no arrival comes before it.

    With one regime, the time of the arrival has been drawn already. With several, only the mean of the time that is
    skipped matters to any result. It is `mean_gap`, times the mean number of tries, times the probability that no one
    arrives before an unweighted moment of the cycle. So each try draws such a moment too.
    """
    visits, sources, tables = world.visits, world.sources, world.tables
    if extras is not None and run["by_time"] != NONE:  # noqa: SIM102
        if _random_moment(run, visits, sources, tables, run["by_time"])[0] != NONE:
            add_unseen_time(run, extras, run["mean_gap"])
    interrupted, rest = _random_moment(run, visits, sources, tables, run["by_arrivals"])
    if interrupted == NONE:
        return
    run["previous"], run["position"] = interrupted, following(visits, interrupted)
    if extras is not None and run["by_time"] != NONE:
        adopt(run, world, extras, world.queues[visits[interrupted]["queue"]]["switchover_regime"])
        restart_clock(run, world, extras, run["now"])
        gap = next_arrival(world, extras)  # its time is counted already, so all streams are brought forward by it
        for k in range(len(world.streams)):
            world.streams[k]["next"] -= gap
        run["backlog"] += run["load"] * gap
    else:
        await_arrival(run, world, extras)
    pass_time(run, rest)
