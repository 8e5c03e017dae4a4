"""One tagged customer, and the periods in which he may have joined his line."""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes.binding import Cells, Number
from fastpoll_kernels.network.net import Action, Net, is_shared, lines_served, route_share


class Tagged(NamedTuple):
    """Going back from his service, `star` holds what each other customer adds to his time.

    In his own room that is for those behind him, and `ahead` is for those in front of him.
    """

    line: int
    step: int  # that serves him
    ahead: Number
    omega: Number
    star: Cells
    goes_on: bool  # whether his time goes on after that step
    telescopes: bool  # whether the sum over the periods of his arrival may telescope


class Window(NamedTuple):
    """The periods in which someone may have joined a line, to be served in a step. They count back from that step."""

    nearest: int  # 0 if he may have joined during the step itself
    farthest: int


@inline
def _empties(net: Net, step: int, room: int) -> bool:
    return net.action[step] != Action.ADD and net.room[step] <= room < net.room[step] + max(lines_served(net, step), 1)


@routine
def window_of(net: Net, step: int, line: int) -> Window:
    back = 0
    if net.general:
        room = line if is_shared(net, step) else net.room[step]
        while room != line:  # back through the gates
            step, back = (step - 1) % net.steps, back + 2
            if net.action[step] == Action.MOVE and net.operand[step] == room:
                room = net.room[step]
    nearest, steps = back if net.action[step] == Action.EXHAUSTIVE else back + 1, net.steps
    if net.general:
        steps = 1
        while not _empties(net, (step - steps) % net.steps, line):
            steps += 1
    # Whoever joins during a gated step is left for the next. The other steps leave their room empty.
    gated = net.action[(step - steps) % net.steps] == Action.GATED
    return Window(nearest, back + 2 * steps - (not gated))


@routine
def first_source(net: Net, step: int, line: int, window: Window) -> int:
    """How many periods before a step the earliest service in a window may route someone to its line, or −1."""
    for back in range(window.farthest & ~1, window.nearest - 1, -2):
        source = (step - (back >> 1)) % net.steps
        for k in range(lines_served(net, source)):
            if route_share(net, net.line[source] + k, line) != 0:
                return back
    return -1


@routine
def periods_until_served(net: Net, room: int, period: int) -> int:
    """From one in which a customer joins a room, to the step that serves him."""
    later = period + 1 if period & 1 else period if net.action[period >> 1] == Action.EXHAUSTIVE else period + 2
    while True:
        step = (later >> 1) % net.steps
        if net.action[step] == Action.MOVE and net.room[step] == room:
            room = net.operand[step]
        elif net.room[step] <= room < net.room[step] + lines_served(net, step):
            return later - period
        later += 2
