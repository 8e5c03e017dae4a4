"""The event simulator. It follows customers one by one, and uses no transform."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fastpoll_kernels.compiling.compiler import inline, kernel, routine
from fastpoll_kernels.simulation.sampling import NONE, Source, choose, draw, exponential, split

# `service`, `switchover`, `occupancy` and `routes` are tables; `switchover` is NONE if it takes no time.
QUEUE = np.dtype(
    [
        *[(name, "i8") for name in ("service", "switchover", "occupancy", "routes", "exhaustive")],
        *[(name, "i8") for name in ("head", "tail", "length")],
        ("busy", "f8"),
    ],
    align=True,
)

# Every queue is a linked list of these, and so are the unused ones.
CUSTOMER = np.dtype([("arrived", "f8"), ("next", "i8")], align=True)

RUN = np.dtype(
    [
        ("rate", "f8"),  # of all arrivals from outside
        ("entrances", "i8"),  # the table of the queue that such an arrival joins
        ("skips", "i8"),  # whether to skip the cycles of an empty system
        ("switchovers", "i8"),  # the table that picks a switch-over by its mean, or NONE if all take no time
        ("origin", "f8"),  # the clock restarts whenever the system is empty, so that waits keep their digits
        ("now", "f8"),
        ("arrival", "f8"),  # the time of the next one from outside
        ("position", "i8"),
        ("gate", "i8"),  # the number still to be served in a gated visit, or NONE between visits
        ("routed", "i8"),  # the queue that the customer who has just been served is about to join
        ("present", "i8"),
        ("unused", "i8"),
        ("served", "i8"),
    ],
    align=True,
)


@inline
def _bit(i: int) -> Any:
    return np.uint64(1) << np.uint64(i & 63)


@inline
def _next_stop(stops: Any, i: int) -> Any:
    """The first queue from i on, cyclically, that has customers or a switch-over time. `stops` has a bit for each."""
    index = i >> 6
    word = stops[index] & ~(_bit(i) - np.uint64(1))
    while word == 0:
        index = index + 1 if index + 1 < len(stops) else 0
        word = stops[index]
    return 64 * index + np.int64(trailing_zeros(word))


@inline
def _join(run: Any, queues: Any, customers: Any, stops: Any, i: int, time: float) -> None:
    queue, customer = queues[i], run["unused"]
    run["unused"] = customers[customer]["next"]
    customers[customer]["arrived"] = time
    if queue["length"]:
        customers[queue["tail"]]["next"] = customer
    else:
        queue["head"] = customer
        stops[i >> 6] |= _bit(i)
    queue["tail"] = customer
    queue["length"] += 1
    run["present"] += 1


@inline
def _serve(run: Any, queue: Any, customers: Any, source: Source) -> Any:
    """Serve the first customer of a queue, and return the wait."""
    customer = customers[queue["head"]]
    wait = run["now"] - customer["arrived"]
    queue["head"], customer["next"], run["unused"] = customer["next"], run["unused"], queue["head"]
    queue["length"] -= 1
    run["present"] -= 1
    service = draw(source, queue["service"])
    run["now"] += service
    queue["busy"] += service
    run["routed"] = choose(source, queue["routes"])
    return wait


@routine
def _skip_empty_cycles(run: Any, queues: Any, source: Source) -> None:
    """Try once to move an empty system to the end of the switch-over during which the next customer arrives.

    Every empty cycle starts afresh, so the arrival finds the server as if it fell in the first one. That is a random
    moment of a cycle, accepted if no arrival comes before it.
    """
    i, rest = run["position"], 0.0
    if run["switchovers"] != NONE:
        interrupted = choose(source, run["switchovers"])
        past, rest = split(source, queues[interrupted]["occupancy"])
        while i != interrupted:
            past += draw(source, queues[i]["switchover"])
            i = i + 1 if i + 1 < len(queues) else 0
        if past * run["rate"] > exponential(source.bits):
            return
        run["position"] = i + 1 if i + 1 < len(queues) else 0
    run["origin"] += run["arrival"]
    run["arrival"], run["now"] = 0.0, rest


@kernel
def advance(
    runs: Any, queues: Any, customers: Any, stops: Any, source: Source, waits: Any, places: Any, steps: int
) -> None:
    """Continue `runs[0]`, with each wait and its queue stored in `waits` and `places`.

    Stops when those are full, when no unused customer is left, or after about `steps` events.
    """
    run = runs[0]
    while steps > 0 and run["served"] < len(waits) and run["unused"] != NONE:
        steps -= 1
        if run["arrival"] <= run["now"]:
            _join(run, queues, customers, stops, choose(source, run["entrances"]), run["arrival"])
            run["arrival"] += exponential(source.bits) / run["rate"]
            continue
        if run["routed"] != NONE:
            _join(run, queues, customers, stops, run["routed"], run["now"])
            run["routed"] = NONE
            continue
        if run["gate"] == NONE:
            if run["present"] == 0:
                run["origin"] += run["now"]
                run["arrival"], run["now"] = run["arrival"] - run["now"], 0.0
                if run["skips"]:
                    _skip_empty_cycles(run, queues, source)
                    steps -= len(queues)
                    continue
            run["position"] = _next_stop(stops, run["position"])
            run["gate"] = queues[run["position"]]["length"]
        i = run["position"]
        queue = queues[i]
        if queue["exhaustive"]:
            run["gate"] = queue["length"]
        if run["gate"]:
            run["gate"] -= 1
            waits[run["served"]], places[run["served"]] = _serve(run, queue, customers, source), i
            run["served"] += 1
            continue
        if queue["switchover"] != NONE:
            run["now"] += draw(source, queue["switchover"])
        elif queue["length"] == 0:
            stops[i >> 6] &= ~_bit(i)
        run["position"], run["gate"] = i + 1 if i + 1 < len(queues) else 0, NONE


@kernel
def group(waits: Any, places: Any, cursors: Any, out: Any) -> None:
    """Copy each wait to `out` at the cursor of its queue, and move that cursor on."""
    for k in range(len(waits)):
        out[cursors[places[k]]] = waits[k]
        cursors[places[k]] += 1
