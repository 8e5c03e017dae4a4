"""The memory of reverse mode's tapes. Only the part that is written to is ever touched, so it is kept for reuse."""

from typing import NamedTuple

from fastpoll._engine.pool import Pool
from fastpoll._laws.base import Floats
from fastpoll_kernels.compiling.records import aligned
from fastpoll_kernels.derivatives.tape import EDGE_BYTES, NODE_BYTES, SLOT_BYTES, Tape

TAPE_BYTES = 2**30  # for one thread. What does not fit is done in forward mode
_EDGES, _SLOTS = TAPE_BYTES // 160, TAPE_BYTES // 16 // SLOT_BYTES  # an edge has 64 to 512 bytes of factors
_ONE_NODE = 64  # edges, at most
MOST_PARAMETERS = 2**20


class TapeMemory(NamedTuple):
    tape: Tape
    memory: Floats


tapes = Pool[TapeMemory]()


def new_tape() -> TapeMemory:
    memory = aligned(TAPE_BYTES // 8)
    start = memory.ctypes.data
    slots, nodes = start, start + _SLOTS * SLOT_BYTES
    edges = nodes + (_EDGES + MOST_PARAMETERS + _ONE_NODE) * NODE_BYTES
    factors = edges + (_EDGES + _ONE_NODE) * EDGE_BYTES
    factors += -factors % SLOT_BYTES
    tape = Tape(
        first_slot=slots,
        slot_end=nodes,
        first_node=nodes,
        first_edge=edges,
        edge_end=edges + _EDGES * EDGE_BYTES,
        first_factor=factors,
        factor_end=start + TAPE_BYTES - _ONE_NODE * SLOT_BYTES,
    )
    tape.own = tape._address
    return TapeMemory(tape, memory)
