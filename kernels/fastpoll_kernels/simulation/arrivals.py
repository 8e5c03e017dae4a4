"""Arrivals beyond single Poisson ones: in groups, in slots, and at rates that depend on where the server is."""

import numpy as np

from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.simulation.lines import join, newcomer
from fastpoll_kernels.simulation.sampling import NONE, Source, choose, draw, exponential
from fastpoll_kernels.simulation.state import Extras, Population, Row


@inline
def _gap(run: Row, source: Source) -> float:
    """The time to the next arrival. In slots, that comes at the end of its slot."""
    gap = exponential(source.bits) / run["hazard"]
    return np.floor(gap) + 1 if run["slotted"] else gap


@inline
def adopt(run: Row, extras: Extras, source: Source, regime: int) -> None:
    """Let a regime hold from now on. Arrivals have no memory, so the next one may be drawn anew."""
    if regime != run["regime"]:
        rates = extras.regimes[regime]
        run["regime"], run["hazard"], run["entrances"] = regime, rates["hazard"], rates["entrances"]
        run["arrival"] = run["now"] + _gap(run, source)


@inline
def _later_stream(run: Row, extras: Extras, source: Source, stream: int) -> int:
    """The next stream that brings a batch in the same slot, or NONE."""
    low, high = stream, extras.hazards.shape[1] - 1
    reached = extras.hazards[run["regime"], low] + exponential(source.bits)
    if reached >= extras.hazards[run["regime"], high]:
        return NONE
    while high - low > 1:
        middle = (low + high) >> 1
        if extras.hazards[run["regime"], middle] > reached:
            high = middle
        else:
            low = middle
    return high


@inline
def announce(run: Row, group: int, moment: float) -> None:
    """Have a group join, and those that come with it."""
    run["group"], run["moment"], run["companion"] = group, moment, NONE


@inline
def arrive(run: Row, extras: Extras, source: Source) -> None:
    """Announce the arrival that is due, and draw the next one."""
    stream = choose(source, run["entrances"]) if run["stream"] == NONE else run["stream"]
    announce(run, stream, run["arrival"])
    if run["slotted"]:
        run["stream"] = _later_stream(run, extras, source, stream)
    if run["stream"] == NONE:
        run["arrival"] += _gap(run, source)


@inline
def admit(run: Row, population: Population, extras: Extras, source: Source) -> None:
    """Let one more of the announced customers join: a large batch may need more memory before it is all in."""
    group = extras.groups[run["group"]]
    if run["pending"] == NONE:
        run["pending"] = int(draw(source, group["count"]))
    if run["pending"] > 0:
        run["pending"] -= 1
        index = newcomer(run, population)
        customer = population.customers[index]
        customer["entered"], customer["group"] = run["moment"], run["group"]
        customer["left"], customer["right"] = index, index
        if group["order"] != NONE and run["companion"] != NONE:
            companion = population.customers[run["companion"]]
            customer["left"], customer["right"] = run["companion"], companion["right"]
            population.customers[companion["right"]]["left"] = index
            companion["right"] = index
        run["companion"] = index
        join(run, population, extras, index, group["line"], run["moment"])
    if run["pending"] == 0:
        run["group"], run["pending"] = group["next"], NONE
