"""The event simulator. It follows customers one by one, and uses no transform.

The clock jumps to the end of each service and switch-over. Those who arrived meanwhile then join, each with his own
time, and after them the customer who has been served. Only then does the server decide what to do next.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import inline, kernel
from fastpoll_kernels.simulation.arrivals import admit, adopt, announce, arrive
from fastpoll_kernels.simulation.idling import following, skip_empty_cycles
from fastpoll_kernels.simulation.lines import bit, dismiss, join, newcomer, next_line, next_set, take
from fastpoll_kernels.simulation.measuring import log, log_departure, restart_clock, rewind_clock, tally
from fastpoll_kernels.simulation.sampling import NONE, Source, choose, draw, exponential
from fastpoll_kernels.simulation.state import (
    ARRIVING,
    CYCLES,
    DEPARTURES,
    MOVING,
    SERVING,
    UNLIMITED,
    Extras,
    Population,
    Row,
    Rows,
)


@inline
def _reach(run: Row, population: Population, extras: Extras, visit: Row) -> None:
    """What happens when the server reaches a queue, before its own gate closes."""
    queue = population.queues[visit["queue"]]
    if run["position"] <= run["previous"]:
        run["cycle"] += 1
    run["previous"], run["allowance"], run["line"] = run["position"], queue["limit"], queue["first_line"]
    run["ticks"] += 1
    # Rewinding touches every customer and queue, so it waits for as many ticks.
    if run["rewinds"] and run["ticks"] > len(population.customers) + len(population.queues):
        rewind_clock(run, population)
    if run["watch"] == CYCLES:
        if not math.isnan(queue["visited"]):
            log(run, extras, run["now"] - queue["visited"], visit["queue"])
        queue["visited"] = run["now"]
    announce(run, queue["overhead"], run["now"])


@inline
def _serve(run: Row, population: Population, extras: Extras | None, source: Source, k: int) -> float:
    """Serve the first customer of line k, and return his wait."""
    line, index = population.lines[k], take(population, extras, k)
    wait = run["now"] - population.customers[index]["arrived"]
    if extras is not None:
        adopt(run, extras, source, population.queues[line["queue"]]["visit_regime"])
        run["line"], run["serving"] = k, k
        run["allowance"] -= 1
        run["ticks"] += 1
    service = draw(source, line["service"])
    run["now"] += service
    line["busy"] += service
    run["routed"], run["held"] = choose(source, line["routes"]), index
    if run["routed"] == NONE:
        if extras is not None and run["watch"] == DEPARTURES:
            log_departure(run, population, extras, index)
        dismiss(run, population, index)
    return wait


@inline
def _move_on(run: Row, visits: Rows, population: Population, extras: Extras | None, source: Source) -> None:
    """End a visit, and switch over."""
    position = run["position"]
    visit = visits[position]
    queue = population.queues[visit["queue"]]
    if visit["switchover"] != NONE:
        if extras is not None:
            adopt(run, extras, source, queue["switchover_regime"])
        run["now"] += draw(source, visit["switchover"])
    elif queue["length"] == 0 and not visit["always"]:
        population.stops[position >> 6] &= ~bit(position)
    run["position"], run["activity"] = following(visits, position), MOVING


@kernel
def advance(
    runs: Rows,
    visits: Rows,
    population: Population,
    extras: Extras | None,
    source: Source,
    waits: NDArray[np.float64],
    places: NDArray[np.int32],
    steps: int,
) -> None:
    """Continue `runs[0]`, with each wait and its line stored in `waits` and `places`.

    Stops when those are full, or the log of cycles is, when no unused customer is left, or after about `steps` events.
    A log of departures must have room for all of them.
    """
    run = runs[0]
    while steps > 0 and run["served"] < len(waits) and run["unused"] != NONE:
        steps -= 1
        if extras is not None and run["group"] != NONE:
            admit(run, population, extras, source)
            continue
        if run["arrival"] <= run["now"]:
            if extras is None:
                join(
                    run, population, extras, newcomer(run, population), choose(source, run["entrances"]), run["arrival"]
                )
                run["arrival"] += exponential(source.bits) / run["hazard"]
            else:
                arrive(run, extras, source)
            continue
        if extras is not None and run["serving"] != NONE:
            tally(run, extras, population.lines[run["serving"]], run["now"], -1)
            run["serving"] = NONE
        if run["routed"] != NONE:
            join(run, population, extras, run["held"], run["routed"], run["now"])
            run["routed"] = NONE
        if run["activity"] == MOVING:
            if run["watch"] == CYCLES:
                if extras is not None and run["logged"] == len(extras.times):
                    return
            elif run["present"] == 0:
                restart_clock(run, run["now"])
                if run["skips"]:
                    skip_empty_cycles(run, visits, population, extras, source)
                    steps -= run["skip_steps"]
                    continue
            run["position"], run["activity"] = next_set(population.stops, run["position"]), ARRIVING
            if extras is not None:
                _reach(run, population, extras, visits[run["position"]])
                if run["group"] != NONE:
                    continue
        visit = visits[run["position"]]
        if run["activity"] == ARRIVING:
            queue = population.queues[visit["queue"]]
            queue["closings"] += 1
            closing = run["cycle"] if queue["globally"] else queue["closings"]
            run["closing"], run["activity"] = UNLIMITED if visit["exhaustive"] else closing, SERVING
        k = next_line(run, population, extras, visit)
        if k == NONE:
            _move_on(run, visits, population, extras, source)
        else:
            waits[run["served"]], places[run["served"]] = _serve(run, population, extras, source, k), k
            run["served"] += 1


@kernel
def gather(
    values: NDArray[np.float64],
    labels: NDArray[np.int32],
    rows: NDArray[np.int64],
    cursors: NDArray[np.int64],
    out: NDArray[np.float64],
) -> None:
    """Copy each value to `out` at the cursor of its label's row, unless that is NONE, and move that cursor on."""
    for k in range(len(values)):
        row = rows[labels[k]]
        if row != NONE:
            out[cursors[row]] = values[k]
            cursors[row] += 1
