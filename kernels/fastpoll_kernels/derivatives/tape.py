"""Reading a tape backward. `compiling.lanes.tape` says what is on it.

A node's *adjoint* is the change of the result for a unit change of the node. That of a scalar stands in the node.
The others have a slot from when they are first added to until their node is reached, so that few slots are ever used.
The adjoint of a series stands with its highest coefficient first. Then the transpose of a product is a product.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import FEW_TERMS, TERMS
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.lanes.tape import (
    ADJOINT,
    BASE,
    EDGE_WORDS,
    FACTOR,
    FIRST_EDGE,
    LINK,
    NODE_WORDS,
    SOURCE,
    TAPE,
    Base,
    Link,
)
from fastpoll_kernels.compiling.records import Floats, Ints, Record, pointer_to

NODE_BYTES, EDGE_BYTES, SLOT_BYTES = 8 * NODE_WORDS, 8 * EDGE_WORDS, 16 * WIDTH


class Tape(Record):
    """All are addresses but for `overflowed`. The first six are those that `Taped` numbers use, in this order."""

    node_top: int
    edge_top: int
    factor_top: int
    edge_end: int  # beyond these two there is room for the edges and the factors of one more node
    factor_end: int
    overflowed: int

    own: int
    first_node: int  # there is room for a node for each edge and each parameter
    first_edge: int
    first_factor: int

    first_slot: int
    slot_top: int
    slot_end: int
    free_slot: int  # which holds the address of the next one, or 0


class Mark(NamedTuple):
    node: int
    edge: int
    factor: int


@inline
def _words(address: int) -> Ints:
    return pointer_to(address, address)


@inline
def _doubles(address: int) -> Floats:
    return pointer_to(address, 0.0)


@routine
def mark_of(tape: Tape) -> Mark:
    return Mark(tape.node_top, tape.edge_top, tape.factor_top)


@routine
def rewind(tape: Tape, mark: Mark) -> None:
    """Forget the nodes from a mark on. None of them may have an adjoint."""
    tape.node_top, tape.edge_top, tape.factor_top = mark


@routine
def erase(tape: Tape) -> None:
    rewind(tape, Mark(tape.first_node, tape.first_edge, tape.first_factor))
    tape.overflowed, tape.slot_top, tape.free_slot = 0, tape.first_slot, 0


@routine
def add_parameter(tape: Tape) -> int:
    """A node without edges."""
    node, words = tape.node_top, _words(tape.node_top)
    words[TAPE], words[ADJOINT], words[BASE], words[FIRST_EDGE] = tape.own, 0, Base.SCALAR.value, tape.edge_top
    tape.node_top += NODE_BYTES
    return node


@inline
def add_to_scalar(node: int, change: float) -> None:
    _doubles(node)[ADJOINT] += change


@routine
def take_scalar(node: int) -> float:
    """Its adjoint, which is then 0 again."""
    adjoint, _words(node)[ADJOINT] = _doubles(node)[ADJOINT], 0
    return float(adjoint)


@inline
def _number_at(address: int, kind: Number) -> Cells:
    return cells(_doubles(address), kind)


@inline
def add_to(tape: Tape, node: int, change: Number) -> None:
    slot = _words(node)[ADJOINT]
    if slot:
        _number_at(slot, change)[0] += change
        return
    if tape.free_slot:
        slot = tape.free_slot
        tape.free_slot = _words(slot)[0]
    elif tape.slot_top < tape.slot_end:
        slot, tape.slot_top = tape.slot_top, tape.slot_top + SLOT_BYTES
    else:
        tape.overflowed = 1
        return
    _words(node)[ADJOINT], _number_at(slot, change)[0] = slot, change


@inline
def _pass_on(tape: Tape, node: int, end: int, kind: Number) -> None:
    """Hand a node's adjoint to the sources of its edges, which end at an address."""
    slot, _words(node)[ADJOINT] = _words(node)[ADJOINT], 0
    adjoint = _number_at(slot, kind)[0]
    _words(slot)[0], tape.free_slot = tape.free_slot, slot
    for edge in range(_words(node)[FIRST_EDGE], end, EDGE_BYTES):
        source, link = _words(edge)[SOURCE], _words(edge)[LINK]
        if link == Link.SCALED:
            add_to(tape, source, adjoint * _doubles(edge)[FACTOR])
        elif link == Link.TIMES:
            add_to(tape, source, adjoint * _number_at(_words(edge)[FACTOR], kind)[0])
        elif link == Link.OF_SCALAR:
            add_to_scalar(source, fn.paired(adjoint * _number_at(_words(edge)[FACTOR], kind)[0]))
        else:
            add_to(tape, source, fn.lowered(adjoint))


@routine
def _pass_on_scalar(tape: Tape, node: int, end: int) -> None:
    adjoint = take_scalar(node)
    for edge in range(_words(node)[FIRST_EDGE], end, EDGE_BYTES):
        source, factor = _words(edge)[SOURCE], _doubles(edge)[FACTOR]
        if _words(edge)[LINK] == Link.SCALED:
            add_to_scalar(source, adjoint * factor)
        elif _words(source)[BASE] == Base.SERIES:
            add_to(tape, source, fn.monomial(adjoint, TERMS - 1 - int(factor), fn.variable(1.0)))
        else:
            add_to(tape, source, fn.monomial(adjoint, FEW_TERMS - 1 - int(factor), fn.short_variable(1.0)))


@routine
def go_back_to(tape: Tape, mark: Mark) -> None:
    """Hand all adjoints on, until only the nodes before a mark have any."""
    end = tape.edge_top
    for node in range(tape.node_top - NODE_BYTES, mark.node - NODE_BYTES, -NODE_BYTES):
        words = _words(node)
        if words[ADJOINT] != 0:
            if words[BASE] == Base.COMPLEX:
                _pass_on(tape, node, end, fn.line(0.0, 0.0, 0.0))
            elif words[BASE] == Base.SCALAR:
                _pass_on_scalar(tape, node, end)
            elif words[BASE] == Base.SERIES:
                _pass_on(tape, node, end, fn.variable(1.0))
            else:
                _pass_on(tape, node, end, fn.short_variable(1.0))
        end = words[FIRST_EDGE]
