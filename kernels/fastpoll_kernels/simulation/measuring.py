"""The clock, and what is measured besides the waits. None of it draws a random number or changes what happens."""

from fastpoll_kernels.compiling.compiler import cold, inline
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.state import Extras, Population, Row


@inline
def restart_clock(run: Row, at: float) -> None:
    """Call the time `at` 0, in an empty network."""
    run["origin"] += at
    run["now"] -= at
    run["arrival"] -= at
    run["changed"] -= at


@cold
def rewind_clock(run: Row, population: Population) -> None:
    """Call the present time 0, in a network that need never be empty."""
    for k in range(len(population.customers)):
        population.customers[k]["arrived"] -= run["now"]
        population.customers[k]["entered"] -= run["now"]
    for i in range(len(population.queues)):
        population.queues[i]["visited"] -= run["now"]
    restart_clock(run, run["now"])
    run["ticks"] = 0


@inline
def log(run: Row, extras: Extras, time: float, label: int) -> None:
    extras.times[run["logged"]], extras.labels[run["logged"]] = time, label
    run["logged"] += 1


@inline
def tally(run: Row, extras: Extras, line: Row, time: float, change: int) -> None:
    """Note that the number in a line, with one in service, changes."""
    if line["counted"]:
        if time > run["changed"]:
            extras.levels[run["level"]] += time - run["changed"]
            run["changed"] = time
        run["level"] += change


@inline
def log_departure(run: Row, population: Population, extras: Extras, index: int) -> None:
    """Log the time in the system of one who leaves, and that of his order if he is the last of it."""
    customer = population.customers[index]
    time, order = run["now"] - customer["entered"], extras.groups[customer["group"]]["order"]
    log(run, extras, time, customer["group"])
    if order != NONE:
        population.customers[customer["left"]]["right"] = customer["right"]
        population.customers[customer["right"]]["left"] = customer["left"]
        if customer["left"] == index:
            log(run, extras, time, len(extras.groups) + order)
