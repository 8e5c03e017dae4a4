"""A polling table laid out as steps. Each visit is a copy of one of a few *blocks* of steps."""

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Ints, Record
from fastpoll_kernels.network.net import NONE

GLOBAL_GATES = 0  # the block with which every cycle begins. It is no visit


class StepLayout(Record):
    queues: int
    switchovers: int
    first_switchover: int  # among the times

    block_queue: Ints
    first_of_block: Ints  # in compressed rows
    block_action: Ints
    block_room: Ints
    block_line: Ints
    block_operand: Ints
    block_served: Ints

    # Tables, in compressed rows. Each visit has a block, and the number of the switch-over after it.
    first_of_table: Ints
    table_block: Ints
    table_switchover: Ints

    seen: Ints  # by queue, its visits so far
    seen_in_round: Ints  # the last round that has visited it

    # The result, as `Net` has it.
    steps: int
    visits: int
    rounds: int
    action: Ints
    room: Ints
    line: Ints
    operand: Ints
    switchover: Ints
    step_visit: Ints
    first_service: Ints
    round_of: Ints
    first_step: Ints
    last_step: Ints
    ordinal: Ints
    round_starts: Ints
    uses: Ints


@routine
def _append(layout: StepLayout, block: int, visit: int) -> None:
    for k in range(layout.first_of_block[block], layout.first_of_block[block + 1]):
        step = layout.steps
        layout.action[step], layout.room[step] = layout.block_action[k], layout.block_room[k]
        layout.line[step], layout.operand[step] = layout.block_line[k], layout.block_operand[k]
        layout.switchover[step], layout.step_visit[step] = NONE, visit
        layout.first_service[step + 1] = layout.first_service[step] + layout.block_served[k]
        layout.steps = step + 1


@routine
def _append_cycle(layout: StepLayout, table: int) -> None:
    """A round ends as soon as it has visited every queue. What is left of the cycle joins the last."""
    for queue in range(layout.queues):
        layout.seen[queue], layout.seen_in_round[queue] = 0, NONE
    _append(layout, GLOBAL_GATES, NONE)
    visited = 0
    for k in range(layout.first_of_table[table], layout.first_of_table[table + 1]):
        visit, queue, switchover = layout.visits, layout.block_queue[layout.table_block[k]], layout.table_switchover[k]
        layout.first_step[visit], layout.ordinal[visit] = layout.steps, layout.seen[queue]
        _append(layout, layout.table_block[k], visit)
        layout.last_step[visit], layout.switchover[layout.steps - 1] = (
            layout.steps - 1,
            layout.first_switchover + switchover,
        )
        layout.uses[switchover] += 1
        layout.seen[queue] += 1
        layout.visits += 1
        if layout.seen_in_round[queue] != layout.rounds:
            layout.seen_in_round[queue], visited = layout.rounds, visited + 1
        if visited == layout.queues:
            layout.rounds, visited = layout.rounds + 1, 0
            layout.round_starts[layout.rounds] = layout.steps
    layout.round_starts[layout.rounds] = layout.steps


@routine
def lay_out(layout: StepLayout, table: int, cycles: int) -> None:
    """So many cycles of a table that visits every queue. The result's arrays must be long enough."""
    layout.steps = layout.visits = layout.rounds = layout.first_service[0] = layout.round_starts[0] = 0
    for switchover in range(layout.switchovers):
        layout.uses[switchover] = 0
    for _ in range(cycles):
        _append_cycle(layout, table)
    for r in range(layout.rounds):
        for step in range(layout.round_starts[r], layout.round_starts[r + 1]):
            layout.round_of[step] = r


@kernel
def lay_out_first(layout: StepLayout, cycles: int) -> None:
    """`lay_out` of the first table, for Python."""
    lay_out(layout, 0, cycles)
