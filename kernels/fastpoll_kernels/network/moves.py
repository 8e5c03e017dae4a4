"""A linear program: a list of moves, which runs forward or transposed. `mean_cycle` writes the one that networks have.

A *move* adds a multiple of one variable to another, or sets that other to it. Its coefficient is a place in a table, so
that a derivative can be traced back to the parameters.
"""

from typing import Annotated, Any, NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Record, Scalars, offset

SmallInts = Annotated[Any, "int32*"]


class Move(NamedTuple):
    target: int
    coefficient: int
    source: int
    adds: bool  # or else it replaces its target


WORDS = len(Move._fields)


class Moves(Record):
    count: int  # it goes on counting beyond the capacity, to tell how much is needed
    capacity: int
    words: SmallInts  # the fields of one move after another
    table: Scalars


@inline
def read(words: SmallInts, m: int) -> Move:
    fields = offset(words, WORDS * m)
    return Move(fields[0], fields[1], fields[2], fields[3] != 0)


@inline
def _write(moves: Moves, target: int, coefficient: int, source: int, adds: int) -> None:
    m = moves.count
    moves.count = m + 1
    if m < moves.capacity:
        fields = offset(moves.words, WORDS * m)
        fields[0], fields[1], fields[2], fields[3] = target, coefficient, source, adds


@inline
def add(moves: Moves, target: int, coefficient: int, source: int) -> None:
    """Write the move x[target] += table[coefficient]·x[source]."""
    _write(moves, target, coefficient, source, 1)


@inline
def put(moves: Moves, target: int, coefficient: int, source: int) -> None:
    """Write the move x[target] = table[coefficient]·x[source]."""
    _write(moves, target, coefficient, source, 0)


@inline
def apply(move: Move, table: Scalars, x: Scalars) -> None:
    term = table[move.coefficient] * x[move.source]
    x[move.target] = x[move.target] + term if move.adds else term


@routine
def run_forward(moves: Moves, first: int, end: int, x: Scalars) -> None:
    """Take the contents x from before some moves to after them."""
    words, table = moves.words, moves.table
    for m in range(first, end):
        apply(read(words, m), table, x)


@routine
def run_transposed(moves: Moves, first: int, end: int, y: Scalars) -> None:
    """Take y, the worth of a unit of each variable, from after some moves back to before them."""
    words, table = moves.words, moves.table
    for m in range(end - 1, first - 1, -1):
        move = read(words, m)
        worth = y[move.target]
        if not move.adds:
            y[move.target] = 0.0
        y[move.source] += table[move.coefficient] * worth
