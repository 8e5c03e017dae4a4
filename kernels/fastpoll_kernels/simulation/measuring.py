"""The clock, and what is measured. None of it draws a random number or changes what happens."""

from fastpoll_kernels.compiling.compiler import cold, inline
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.state import UNLIMITED, Extras, Row, Rows, Sample, World


@inline
def pass_time(run: Row, time: float) -> None:
    run["now"] += time
    run["backlog"] += run["load"] * time


@inline
def surprise(run: Row, work: float) -> None:
    """Note how much more work a draw has brought than it does on average, before the backlog changes by it.

    That has mean 0 whatever came before, and so has its product with the backlog. Both sums go up and down with the
    waits, so most of an estimate's error can be regressed out on them: they are control variates.
    """
    run["shocks"] += work
    run["weighted_shocks"] += work * run["backlog"]


@cold
def _shift(run: Row, customers: Rows, streams: Rows, at: float) -> None:
    for k in range(len(customers) if run["present"] else 0):
        customers[k]["arrived"] -= at
        customers[k]["entered"] -= at
    for k in range(len(streams)):
        streams[k]["next"] -= at


@inline
def restart_clock(run: Row, world: World, extras: Extras | None, at: float) -> None:
    """Call the time `at` 0."""
    _shift(run, world.customers, world.streams, at)
    if extras is not None:
        for i in range(len(world.queues)):
            world.queues[i]["visited"] -= at
            world.queues[i]["left"] -= at
        add_unseen_time(run, extras, at)
    else:
        run["origin"] += at
    run["now"] -= at
    run["ticks"] = 0


@inline
def add_unseen_time(run: Row, extras: Extras, time: float) -> None:
    """Count a time in which nothing changed, without moving the clock."""
    run["origin"] += time
    for i in range(len(extras.counters)):
        extras.counters[i]["changed"] -= time


@inline
def log(run: Row, world: World, kind: int, owner: int, value: float) -> None:
    """Log a sample, if its kind is watched."""
    if run["watch"] >> kind & 1:
        world.values[run["logged"]], world.labels[run["logged"]] = value, kind * run["stride"] + owner
        run["logged"] += 1


@inline
def _count(run: Row, world: World, extras: Extras, i: int, time: float, change: int) -> None:
    counter = extras.counters[i]
    if time > counter["changed"]:
        extras.weights[run["logged"]], counter["changed"] = time - counter["changed"], time
        log(run, world, Sample.LENGTH.value, i, float(counter["level"]))
    counter["level"] += change


@inline
def count(run: Row, world: World, extras: Extras, line: Row, time: float, change: int) -> None:
    """Note that the number in a line, with one in service, changes."""
    if line["counted"]:
        _count(run, world, extras, line["queue"], time, change)
        _count(run, world, extras, len(world.queues), time, change)


@inline
def leave_order(run: Row, world: World, index: int) -> None:
    """Log the time of an order, if this customer is the last of it to leave."""
    customer = world.customers[index]
    if customer["order"] != NONE:
        world.customers[customer["left"]]["right"] = customer["right"]
        world.customers[customer["right"]]["left"] = customer["left"]
        if customer["left"] == index:
            log(run, world, Sample.ORDER.value, customer["order"], run["now"] - customer["entered"])


@inline
def end_part(run: Row, world: World, extras: Extras | None) -> None:
    """Note the sums of a part of the run, and about how many wait at the queues that could grow without bound."""
    waiting = 0.0
    for i in range(len(world.queues)):
        waiting += world.queues[i]["length"] if world.queues[i]["capacity"] == UNLIMITED else 0
        if extras is None and world.streams[i]["next"] < run["now"]:
            waiting += (run["now"] - world.streams[i]["next"]) * world.streams[i]["rate"]
    if extras is not None:
        for i in range(len(extras.counters) if run["watch"] >> Sample.LENGTH.value & 1 else 0):
            _count(run, world, extras, i, run["now"], 0)
    part = world.parts[run["part"]]
    part["duration"], part["waiting"] = run["origin"] + run["now"], waiting
    part["shocks"], part["weighted_shocks"] = run["shocks"], run["weighted_shocks"]
    part["served"], part["logged"] = run["served"], run["logged"]
    run["origin"], run["shocks"], run["weighted_shocks"], run["served"] = -run["now"], 0.0, 0.0, 0
    run["part"], run["part_left"] = run["part"] + 1, run["part_length"]
