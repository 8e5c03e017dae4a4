"""Arrivals from outside. Each stream knows its next one, so there is no list of events."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.simulation.lines import break_order, is_lost, join, newcomer
from fastpoll_kernels.simulation.measuring import surprise
from fastpoll_kernels.simulation.sampling import NONE, draw, split
from fastpoll_kernels.simulation.state import Extras, Row, World


@inline
def _gap(run: Row, world: World, stream: Row) -> float:
    """In slots, an arrival without a memory comes at the end of its slot."""
    gap = draw(world.tables, world.sources[stream["gap"]]) * stream["spacing"]
    return np.floor(gap) + 1 if run["slotted"] and stream["occupancy"] == NONE else gap


@inline
def renew(run: Row, world: World, stream: Row) -> None:
    """Draw the arrival that follows a stream's next one."""
    gap = _gap(run, world, stream)
    surprise(run, stream["load"] * (stream["mean_gap"] - gap))
    stream["next"] += gap
    run["backlog"] -= stream["load"] * gap


@inline
def _replay(world: World, extras: Extras, k: int) -> None:
    """Bring the tournament up to date with stream k. Of two that come at once, the one listed first wins."""
    node = (len(extras.winners) >> 1) + k >> 1
    while node > 0:
        a, b = extras.winners[2 * node], extras.winners[2 * node + 1]
        extras.winners[node] = b if world.streams[b]["next"] < world.streams[a]["next"] else a
        node >>= 1


@inline
def start_streams(run: Row, world: World, extras: Extras | None) -> None:
    """Each begins at a random moment of its steady state."""
    for k in range(len(world.streams)):
        stream = world.streams[k]
        if stream["occupancy"] == NONE:
            stream["next"] = _gap(run, world, stream)
        else:
            rest = split(world.tables, world.sources[stream["gap"]], stream["occupancy"])[1]
            stream["next"] = np.floor(rest) + 1 if run["slotted"] else rest
        if stream["load"]:
            run["backlog"] -= stream["load"] * stream["next"]
        if extras is not None:
            _replay(world, extras, k)


@inline
def next_arrival(world: World, extras: Extras | None) -> float:
    """The time of the first arrival that has not yet joined a line."""
    if extras is None:
        first = math.inf
        for k in range(len(world.streams)):
            first = min(first, world.streams[k]["next"])
        return first
    else:
        return world.streams[extras.winners[1]]["next"]


@inline
def adopt(run: Row, world: World, extras: Extras, regime: int) -> None:
    """Let a regime hold from now on. These arrivals have no memory, so the next ones may be drawn anew."""
    if regime != run["regime"]:
        run["regime"] = regime
        for j in range(len(extras.varying)):
            stream = world.streams[extras.varying[j]]
            if stream["spacing"] != extras.spacings[regime, j]:
                stream["spacing"] = extras.spacings[regime, j]
                stream["next"] = run["now"] + _gap(run, world, stream)
                _replay(world, extras, extras.varying[j])


@inline
def announce(run: Row, extras: Extras, group: int, moment: float) -> None:
    """Have a group join, and those that come with it."""
    run["group"], run["moment"], run["companion"] = group, moment, NONE
    run["order"] = NONE if group == NONE else extras.groups[group]["order"]


@inline
def arrive(run: Row, world: World, extras: Extras) -> None:
    """Announce the arrival that is due, and draw the next one of its stream."""
    k = extras.winners[1]
    announce(run, extras, k, world.streams[k]["next"])
    renew(run, world, world.streams[k])
    _replay(world, extras, k)


@inline
def _enter(run: Row, world: World, extras: Extras, k: int) -> None:
    index = newcomer(run, world, k, run["moment"])
    customer = world.customers[index]
    customer["order"], customer["left"], customer["right"] = run["order"], index, index
    if run["order"] != NONE and run["companion"] != NONE:
        companion = world.customers[run["companion"]]
        customer["left"], customer["right"] = run["companion"], companion["right"]
        world.customers[companion["right"]]["left"] = index
        companion["right"] = index
    run["companion"] = index
    join(run, world, extras, index, k, run["moment"])


@inline
def admit(run: Row, world: World, extras: Extras) -> None:
    """Let one more of the announced customers join: a large batch may need more memory before it is all in."""
    group = extras.groups[run["group"]]
    if run["pending"] == NONE:
        source = world.sources[group["count"]]
        run["pending"] = int(draw(world.tables, source))
        surprise(run, world.lines[group["line"]]["work"] * (run["pending"] - source["mean"]))
    if run["pending"] > 0:
        run["pending"] -= 1
        if is_lost(run, world, group["line"]):
            break_order(world, run["companion"])
            run["order"] = NONE
        else:
            _enter(run, world, extras, group["line"])
    if run["pending"] == 0:
        run["group"], run["pending"] = group["next"], NONE
