"""The event simulator. It follows customers one by one, and uses no transform.

The clock jumps to the end of each service and switch-over. Those who arrived meanwhile then join, each with his own
time, and after them the customer who has been served. Only then does the server decide what to do next.
"""

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import kernel
from fastpoll_kernels.simulation.arrivals import admit, arrive, next_arrival, start_streams
from fastpoll_kernels.simulation.idling import is_empty, skip_empty_cycles
from fastpoll_kernels.simulation.lines import next_line
from fastpoll_kernels.simulation.measuring import end_part
from fastpoll_kernels.simulation.sampling import NONE
from fastpoll_kernels.simulation.server import close_visit, leave, open_visit, reach, release, serve
from fastpoll_kernels.simulation.state import ARRIVING, LEAVING, MOVING, SERVING, STARTING, STUCK, Extras, World

LOG_OF_A_STEP = 16  # more samples than one step logs, besides the length of each queue


@kernel
def advance(world: World, extras: Extras | None, last_part: int, steps: int) -> None:
    """Continue a run until it reaches a part.

    It stops sooner when the log is nearly full, when no unused customer is left, when the server is stuck, or after
    about `steps` events.
    """
    run, room = world.runs[0], len(world.values) - len(world.queues) - LOG_OF_A_STEP
    if run["activity"] == STARTING:
        start_streams(run, world, extras)
        run["activity"] = LEAVING if run["skip_empty"] else MOVING
    while steps > 0 and run["logged"] < room and run["unused"] != NONE:
        steps -= 1
        if extras is not None:
            if run["group"] == NONE and next_arrival(world, extras) <= run["now"]:
                arrive(run, world, extras)
            if run["group"] != NONE:
                admit(run, world, extras)
                continue
            if run["serving"] != NONE:
                release(run, world, extras)
        if run["part_left"] <= 0:
            end_part(run, world, extras)
            if run["part"] == last_part:
                return
            continue
        if run["activity"] == MOVING:
            if run["skips"] and is_empty(run, world, extras):
                skip_empty_cycles(run, world, extras)
                steps -= run["skip_steps"]
                continue
            reach(run, world, extras)
            if extras is not None and (run["group"] != NONE or run["part_left"] <= 0):
                continue
        visit = world.visits[run["position"]]
        if run["activity"] == ARRIVING:
            open_visit(run, world, extras, visit)
        if run["activity"] == SERVING:
            k = next_line(run, world, extras, visit)
            if k != NONE:
                serve(run, world, extras, k)
                continue
            run["activity"] = LEAVING
            if extras is not None:
                close_visit(run, world, visit["queue"])
        leave(run, world, extras)
        if run["activity"] == STUCK:
            return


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
