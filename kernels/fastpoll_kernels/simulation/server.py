"""What the server does: he reaches a queue, opens a visit, serves, and leaves."""

import math

from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.simulation.arrivals import adopt, announce, next_arrival, renew
from fastpoll_kernels.simulation.idling import await_arrival, following, is_empty
from fastpoll_kernels.simulation.lines import (
    bit,
    break_order,
    dismiss,
    has_someone,
    is_lost,
    join,
    newcomer,
    next_set,
    take,
)
from fastpoll_kernels.simulation.measuring import count, leave_order, log, pass_time, restart_clock, surprise
from fastpoll_kernels.simulation.sampling import NONE, draw
from fastpoll_kernels.simulation.state import (
    ARRIVING,
    MOVING,
    PERIODS,
    SERVING,
    SHORTEST,
    STUCK,
    UNLIMITED,
    Extras,
    Row,
    Sample,
    World,
)

_TICKS = 128  # the fewest between restarts of the clock
_ROUNDING = 1e-12  # services that fill a time limit up to this share have filled it


@inline
def reach(run: Row, world: World, extras: Extras | None) -> None:
    """What happens when the server reaches a queue, before its own gate closes."""
    run["ticks"] += 1
    # Restarting touches every customer and stream, so it waits for as many ticks.
    if run["ticks"] > _TICKS + len(world.customers) + len(world.streams):
        restart_clock(run, world, extras, run["now"])
    run["activity"] = ARRIVING
    if extras is not None:
        run["position"] = next_set(extras.stops, run["position"])
        run["cycle"] += run["position"] <= run["previous"]
        i = world.visits[run["position"]]["queue"]
        queue = world.queues[i]
        run["previous"], run["line"] = run["position"], queue["first_line"]
        if run["watch"] & PERIODS:
            if not math.isnan(queue["visited"]):
                log(run, world, Sample.CYCLE.value, i, run["now"] - queue["visited"])
                log(run, world, Sample.INTERVISIT.value, i, run["now"] - queue["left"])
            queue["visited"] = run["now"]
            run["part_left"] -= 1
        announce(run, extras, queue["overhead"], run["now"])


@inline
def open_visit(run: Row, world: World, extras: Extras | None, visit: Row) -> None:
    """Close the gate, and draw the limits. An empty queue draws none, since some runs pass it without a stop."""
    queue = world.queues[visit["queue"]]
    queue["closings"] += 1
    closing = run["cycle"] if queue["globally"] else queue["closings"]
    run["closing"], run["gate"] = (UNLIMITED, math.inf) if visit["exhaustive"] else (closing, run["now"])
    run["allowance"], run["time_left"], run["activity"] = queue["most_services"], math.inf, SERVING
    if extras is not None:
        run["enough"] = max(queue["length"] - 1, 0) if visit["decrementing"] else 0
    if queue["limit"] != NONE and has_someone(run, world, extras, visit["queue"]):
        run["allowance"] = int(draw(world.tables, world.sources[queue["limit"]]))
    if queue["time_limit"] != NONE and has_someone(run, world, extras, visit["queue"]):
        run["time_left"] = draw(world.tables, world.sources[queue["time_limit"]]) * (1 - _ROUNDING)


@inline
def _service_time(run: Row, world: World, extras: Extras | None, line: Row, index: int) -> float:
    if extras is not None and world.queues[line["queue"]]["order"] == SHORTEST:
        return world.customers[index]["rank"]
    source = world.sources[line["service"]]
    time = draw(world.tables, source)
    surprise(run, run["load"] * (time - source["mean"]))
    return time


@inline
def _route(run: Row, world: World, line: Row) -> int:
    if line["route"] == NONE:
        return NONE
    k = int(draw(world.tables, world.sources[line["route"]]))
    surprise(run, (0.0 if k == NONE else world.lines[k]["work"]) - line["onward_work"])
    return k


@inline
def serve(run: Row, world: World, extras: Extras | None, k: int) -> None:
    """Serve a customer of line k. With `extras`, `release` follows once those who arrived meanwhile have joined."""
    line = world.lines[k]
    if extras is None and (line["head"] == NONE or world.streams[k]["next"] < world.customers[line["head"]]["arrived"]):
        index, entrance = NONE, k
        arrived = entered = world.streams[k]["next"]
        renew(run, world, world.streams[k])
    else:
        index = take(run, world, extras, k)
        customer = world.customers[index]
        arrived, entered, entrance = customer["arrived"], customer["entered"], customer["entrance"]
    if extras is not None:
        adopt(run, world, extras, world.queues[line["queue"]]["visit_regime"])
    wait, service = run["now"] - arrived, _service_time(run, world, extras, line, index)
    pass_time(run, service)
    log(run, world, Sample.WAIT.value, k, wait)
    log(run, world, Sample.SOJOURN.value, k, wait + service)
    line["busy"] += service
    run["time_left"] -= service
    run["allowance"] -= 1
    run["part_left"] -= 1
    run["served"] += 1
    run["ticks"] += 1
    routed = _route(run, world, line)
    if routed == NONE:
        log(run, world, Sample.JOURNEY.value, entrance, run["now"] - entered)
    if extras is not None:
        run["line"], run["serving"], run["routed"], run["held"] = k, k, routed, index
    elif routed != NONE:
        join(
            run, world, extras, newcomer(run, world, entrance, entered) if index == NONE else index, routed, run["now"]
        )
    elif index != NONE:
        dismiss(run, world, index)


@inline
def release(run: Row, world: World, extras: Extras) -> None:
    """The customer who has been served leaves his queue, and only then joins another."""
    count(run, world, extras, world.lines[run["serving"]], run["now"], -1)
    run["serving"], index = NONE, run["held"]
    if run["routed"] == NONE:
        leave_order(run, world, index)
    elif is_lost(run, world, run["routed"]):
        break_order(world, index)
    else:
        join(run, world, extras, index, run["routed"], run["now"])
        return
    dismiss(run, world, index)


@inline
def close_visit(run: Row, world: World, i: int) -> None:
    if run["watch"] & PERIODS:
        log(run, world, Sample.VISIT.value, i, run["now"] - world.queues[i]["visited"])
        world.queues[i]["left"] = run["now"]


@inline
def _next_with_someone(run: Row, world: World, extras: Extras | None, position: int) -> int:
    """From a position on, in a network that is not empty."""
    while True:
        if extras is not None:
            position = next_set(extras.stops, position)
        if has_someone(run, world, extras, world.visits[position]["queue"]):
            return position
        if extras is not None:
            extras.stops[position >> 6] &= ~bit(position)
        position = following(world.visits, position)


@inline
def _switchover_to(world: World, visit: Row, queue: int) -> int:
    """The visit's set-up for that queue, found by bisection, or else its usual switch-over."""
    low, high = visit["first_setup"], visit["end_setup"]
    while low < high:
        middle = (low + high) >> 1
        setup = world.setups[middle]
        if setup["queue"] == queue:
            return setup["switchover"]
        low, high = (middle + 1, high) if setup["queue"] < queue else (low, middle)
    return visit["switchover"]


@inline
def leave(run: Row, world: World, extras: Extras | None) -> None:
    """Switch over to the next visit. A server who skips empty queues may have to wait where he is instead."""
    position = run["position"]
    visit, target = world.visits[position], following(world.visits, position)
    queue, switchover = world.queues[visit["queue"]], visit["switchover"]
    if run["skip_empty"]:
        if is_empty(run, world, extras):
            if extras is not None:
                adopt(run, world, extras, queue["visit_regime"])
            if next_arrival(world, extras) == math.inf:
                run["activity"] = STUCK
            else:
                await_arrival(run, world, extras)
            return
        target = _next_with_someone(run, world, extras, target)
        there = world.visits[target]["queue"]
        switchover = NONE if there == visit["queue"] else _switchover_to(world, visit, there)
    if switchover > NONE:
        if extras is not None:
            adopt(run, world, extras, queue["switchover_regime"])
        source = world.sources[switchover]
        time = draw(world.tables, source)
        surprise(run, run["load"] * (time - source["mean"]))
        pass_time(run, time)
    elif extras is not None and queue["length"] == 0 and not visit["always"]:
        extras.stops[position >> 6] &= ~bit(position)
    run["position"], run["activity"] = target, MOVING
