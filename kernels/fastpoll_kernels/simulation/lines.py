"""Customers joining and leaving lines."""

from typing import Any

import numpy as np

from fastpoll_kernels.compiling.bits import trailing_zeros
from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.simulation.measuring import count, log
from fastpoll_kernels.simulation.ranking import take_ranked
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.state import FCFS, Bits, Extras, Row, Sample, World


@inline
def bit(i: int) -> np.uint64:
    return np.uint64(1) << np.uint64(i & 63)


@inline
def next_set(words: Bits, i: int) -> int:
    """The first bit that is set from i on, cyclically."""
    index: Any = np.int64(i) >> 6  # i may be unsigned
    word = words[index] & ~(bit(i) - np.uint64(1))
    while word == 0:
        index = index + 1 if index + 1 < len(words) else 0
        word = words[index]
    return 64 * index + trailing_zeros(word)


@inline
def newcomer(run: Row, world: World, entrance: int, time: float) -> int:
    """Take an unused customer, for one who entered the network at a line and a time."""
    index = run["unused"]
    customer = world.customers[index]
    run["unused"], customer["entrance"], customer["entered"] = customer["next"], entrance, time
    run["present"] += 1
    return index


@inline
def dismiss(run: Row, world: World, index: int) -> None:
    """Return a customer to the unused ones."""
    world.customers[index]["next"], run["unused"] = run["unused"], index
    run["present"] -= 1


@inline
def is_lost(run: Row, world: World, k: int) -> bool:
    """Note that someone comes to line k, and whether he finds its queue full."""
    line = world.lines[k]
    queue = world.queues[line["queue"]]
    full = queue["length"] >= queue["capacity"]
    if queue["length"] == queue["capacity"] - 1:
        full = run["serving"] != NONE and world.lines[run["serving"]]["queue"] == line["queue"]
    line["came"] += 1
    line["lost"] += full
    log(run, world, Sample.LOSS.value, k, 1.0 if full else 0.0)
    return full


@inline
def break_order(world: World, index: int) -> None:
    """An order that has lost a customer is never complete, so the others no longer belong to one."""
    while index != NONE and world.customers[index]["order"] != NONE:
        world.customers[index]["order"] = NONE
        index = world.customers[index]["right"]


@inline
def join(run: Row, world: World, extras: Extras | None, index: int, k: int, time: float) -> None:
    """Put a customer at the back of line k."""
    line, customer = world.lines[k], world.customers[index]
    queue = world.queues[line["queue"]]
    customer["arrived"], customer["next"], customer["line"] = time, NONE, k
    customer["ready"] = (run["cycle"] if queue["globally"] else queue["closings"]) + queue["gates"]
    if line["head"] == NONE:
        line["head"] = index
    else:
        world.customers[line["tail"]]["next"] = index
    line["tail"] = index
    queue["length"] += 1
    run["backlog"] += line["work"]
    if extras is not None:
        extras.occupied[k >> 6] |= bit(k)
        count(run, world, extras, line, time, 1)
        if queue["length"] == 1:
            for m in range(queue["first_mark"], queue["last_mark"] + 1):
                extras.stops[extras.marks[m]["word"]] |= extras.marks[m]["bits"]


@inline
def has_someone(run: Row, world: World, extras: Extras | None, i: int) -> bool:
    if extras is None and world.streams[i]["next"] <= run["now"]:  # stream, line and queue have the same number
        return True
    return world.queues[i]["length"] > 0


@inline
def _head_is_ready(run: Row, world: World, line: Row) -> bool:
    return line["head"] != NONE and world.customers[line["head"]]["ready"] <= run["closing"]


@inline
def next_line(run: Row, world: World, extras: Extras | None, visit: Row) -> int:
    """The first line of the queue that has someone who may be served in this visit, or NONE."""
    if run["allowance"] == 0 or run["time_left"] <= 0:
        return NONE
    k = visit["queue"]
    if extras is None:
        has_come = world.streams[k]["next"] <= min(run["now"], run["gate"])
        return k if has_come or _head_is_ready(run, world, world.lines[k]) else NONE
    else:
        queue = world.queues[k]
        if queue["length"] <= run["enough"]:
            return NONE
        # In a gated visit, a line that has run out of those who may be served gets no more of them.
        k = next_set(extras.occupied, queue["first_line"] if visit["exhaustive"] else run["line"])
        while k <= queue["last_line"]:
            if world.lines[k]["ranked"] != NONE or _head_is_ready(run, world, world.lines[k]):
                return k
            k = next_set(extras.occupied, k + 1)
        return NONE


@inline
def take(run: Row, world: World, extras: Extras | None, k: int) -> int:
    """Remove the customer of line k whose turn it is, and return him."""
    line = world.lines[k]
    queue = world.queues[line["queue"]]
    if extras is not None and queue["order"] != FCFS:
        index = take_ranked(run, world, line, queue["order"])
    else:
        index = line["head"]
        line["head"] = world.customers[index]["next"]
    world.customers[index]["line"] = NONE
    queue["length"] -= 1
    run["backlog"] -= line["work"]
    if extras is not None and line["head"] == NONE and line["ranked"] == NONE:
        extras.occupied[k >> 6] &= ~bit(k)
    return index
