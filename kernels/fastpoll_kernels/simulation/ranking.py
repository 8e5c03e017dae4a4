"""Orders of service other than that of arrival. Those who may be served get a rank, and wait in a skew heap."""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.simulation.measuring import surprise
from fastpoll_kernels.simulation.sampling import NONE, draw, exponential
from fastpoll_kernels.simulation.state import LCFS, RANDOM, Row, Rows, World


@inline
def _comes_first(a: Row, b: Row) -> bool:
    return a["rank"] < b["rank"] or (a["rank"] == b["rank"] and a["arrived"] <= b["arrived"])


@routine
def _merged(customers: Rows, a: int, b: int) -> int:
    """The top of the union of two of Sleator and Tarjan's heaps."""
    top = last = NONE
    while a != NONE and b != NONE:
        if not _comes_first(customers[a], customers[b]):
            a, b = b, a
        if last == NONE:
            top = a
        else:
            customers[last]["child"] = a
        last, a = a, customers[a]["next"]
        customers[last]["next"] = customers[last]["child"]
    if last == NONE:
        return max(a, b)
    customers[last]["child"] = max(a, b)
    return top


@inline
def take_ranked(run: Row, world: World, line: Row, order: int) -> int:
    """Rank those of a line who have become ready, then remove the first in rank and return him.

    A random rank is an exponential number past the last one served. Having no memory, all are then equally likely next.
    The rank for the shortest service is the service time itself.
    """
    while line["head"] != NONE and world.customers[line["head"]]["ready"] <= run["closing"]:
        index = line["head"]
        customer = world.customers[index]
        line["head"], customer["next"], customer["child"] = customer["next"], NONE, NONE
        if order == LCFS:
            line["rank"] -= 1
            customer["rank"] = line["rank"]
        elif order == RANDOM:
            customer["rank"] = line["rank"] + exponential(world.sources[line["draws"]])
        else:
            source = world.sources[line["service"]]
            customer["rank"] = draw(world.tables, source)
            surprise(run, run["load"] * (customer["rank"] - source["mean"]))
        line["ranked"] = _merged(world.customers, line["ranked"], index)
    index = line["ranked"]
    customer = world.customers[index]
    line["ranked"] = _merged(world.customers, customer["next"], customer["child"])
    if order == RANDOM:
        line["rank"] = customer["rank"]
    return index
