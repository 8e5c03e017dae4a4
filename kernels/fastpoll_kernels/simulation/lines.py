"""Customers joining and leaving lines."""

import numpy as np

from fastpoll_kernels.compiling.bits import trailing_zeros
from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.simulation.measuring import tally
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.state import Bits, Extras, Population, Row


@inline
def bit(i: int) -> np.uint64:
    return np.uint64(1) << np.uint64(i & 63)


@inline
def next_set(words: Bits, i: int) -> int:
    """The first bit that is set from i on, cyclically."""
    index = i >> 6
    word = words[index] & ~(bit(i) - np.uint64(1))
    while word == 0:
        index = index + 1 if index + 1 < len(words) else 0
        word = words[index]
    return 64 * index + trailing_zeros(word)


@inline
def newcomer(run: Row, population: Population) -> int:
    """Take an unused customer."""
    customer = run["unused"]
    run["unused"] = population.customers[customer]["next"]
    run["present"] += 1
    return customer


@inline
def join(run: Row, population: Population, extras: Extras | None, index: int, k: int, time: float) -> None:
    """Put a customer at the back of line k."""
    line, customer = population.lines[k], population.customers[index]
    queue = population.queues[line["queue"]]
    customer["arrived"], customer["next"] = time, NONE
    customer["ready"] = (run["cycle"] if queue["globally"] else queue["closings"]) + queue["gates"]
    if line["head"] == NONE:
        line["head"] = index
    else:
        population.customers[line["tail"]]["next"] = index
    line["tail"] = index
    queue["length"] += 1
    if extras is None:
        population.stops[k >> 6] |= bit(k)  # line, queue and visit have the same number
    else:
        extras.occupied[k >> 6] |= bit(k)
        tally(run, extras, line, time, 1)
        if queue["length"] == 1:
            for m in range(queue["first_mark"], queue["last_mark"] + 1):
                population.stops[extras.marks[m]["word"]] |= extras.marks[m]["bits"]


@inline
def next_line(run: Row, population: Population, extras: Extras | None, visit: Row) -> int:
    """The first line of the queue that has someone who may be served in this visit, or NONE."""
    queue = population.queues[visit["queue"]]
    if queue["length"] == 0:
        return NONE
    if extras is None:
        k = visit["queue"]
        return k if population.customers[population.lines[k]["head"]]["ready"] <= run["closing"] else NONE
    else:
        # In a gated visit, a line that has run out of those who may be served gets no more of them.
        k = next_set(extras.occupied, queue["first_line"] if visit["exhaustive"] else run["line"])
        while run["allowance"] > 0 and k <= queue["last_line"]:
            if population.customers[population.lines[k]["head"]]["ready"] <= run["closing"]:
                return k
            k = next_set(extras.occupied, k + 1)
        return NONE


@inline
def take(population: Population, extras: Extras | None, k: int) -> int:
    """Remove the first customer of line k, and return him."""
    line = population.lines[k]
    index = line["head"]
    line["head"] = population.customers[index]["next"]
    population.queues[line["queue"]]["length"] -= 1
    if extras is not None and line["head"] == NONE:
        extras.occupied[k >> 6] &= ~bit(k)
    return index


@inline
def dismiss(run: Row, population: Population, index: int) -> None:
    """Return a customer to the unused ones."""
    population.customers[index]["next"], run["unused"] = run["unused"], index
    run["present"] -= 1
