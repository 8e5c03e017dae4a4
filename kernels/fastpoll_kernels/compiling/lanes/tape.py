"""How `Taped` numbers write to a tape. `derivatives.tape` reads it.

A *node* stands for one number, and has an *edge* from each number that it was computed from. A number that depends on
no parameter has no node, and writes nothing. A node is known by its address and points to its tape, so arithmetic
needs no other context.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from fastpoll_kernels.compiling.lanes import llvm
from fastpoll_kernels.compiling.lanes.llvm import WORD, Real

# The words of a node, of an edge, and with which a tape begins.
TAPE, ADJOINT, BASE, FIRST_EDGE, NODE_WORDS = range(5)
SOURCE, LINK, FACTOR, EDGE_WORDS = range(4)
_NODE_TOP, _EDGE_TOP, _FACTOR_TOP, _EDGE_END, _FACTOR_END, _OVERFLOWED = range(6)
_CACHE_LINE = 64  # bytes


class Base(IntEnum):
    """The kind of a node's value."""

    SCALAR = 0
    COMPLEX = 1
    SERIES = 2
    SHORT = 3


class Link(IntEnum):
    """How a node changes with the source of an edge."""

    SCALED = 0  # by a real factor
    TIMES = 1  # by a factor of its own kind, which stands at an address
    OF_SCALAR = 2  # the same, where the source is a scalar
    TERM = 3  # it is one coefficient of a series, whose order is the factor
    LOWERED = 4  # it is a series over its variable


class Edge(NamedTuple):
    source: Any
    link: Link
    factor: Any  # a real number, or a list of vectors


def _word(address: Any, place: int, kind: Any = WORD) -> Any:
    builder = llvm.builder()
    return builder.gep(builder.inttoptr(address, kind.as_pointer()), [WORD(place)])


def _is_live(edge: Edge) -> Any:
    """A factor of 0 cuts the link, so that `x * 0.0` is a constant."""
    builder = llvm.builder()
    live = builder.icmp_unsigned("!=", edge.source, WORD(0))
    if edge.link == Link.SCALED and isinstance(edge.factor, Real):
        return builder.and_(live, builder.fcmp_unordered("!=", edge.factor.value, llvm.DOUBLE(0.0)))
    return live


def _write(edge: Edge, live: Any, at: Any, factors: Any) -> tuple[Any, Any]:
    """Returns where the next edge and the next factor go. An edge that is not live is overwritten."""
    builder = llvm.builder()
    builder.store(edge.source, _word(at, SOURCE))
    builder.store(WORD(edge.link.value), _word(at, LINK))
    after = builder.select(live, builder.add(at, WORD(8 * EDGE_WORDS)), at)
    if not isinstance(edge.factor, list):
        builder.store(llvm.raw(edge.factor, 0), _word(at, FACTOR, llvm.DOUBLE))
        return after, factors
    builder.store(factors, _word(at, FACTOR))
    size = 8 * llvm.count(edge.factor[0])
    for k, vector in enumerate(edge.factor):
        builder.store(vector, _word(factors, k, vector.type), align=min(size, _CACHE_LINE))
    end = builder.add(factors, WORD(max(size * len(edge.factor), _CACHE_LINE)))
    return after, builder.select(live, end, factors)


def record(base: Base, edges: list[Edge]) -> Any:
    """Emit the code that adds a node, and return its address or 0. A full tape stays as it is, and says so."""
    builder, edges = llvm.builder(), [edge for edge in edges if not llvm.is_constant(edge.factor, 0)]
    if not edges:
        return WORD(0)
    lives, source = [_is_live(edge) for edge in edges], WORD(0)
    for edge, live in zip(edges, lives, strict=True):
        source = builder.select(live, edge.source, source)
    before = builder.block
    with builder.if_then(builder.icmp_unsigned("!=", source, WORD(0)), likely=True):
        tape = builder.load(_word(source, TAPE))
        node, at, factors = (builder.load(_word(tape, top)) for top in (_NODE_TOP, _EDGE_TOP, _FACTOR_TOP))
        for place, value in (TAPE, tape), (ADJOINT, WORD(0)), (BASE, WORD(base.value)), (FIRST_EDGE, at):
            builder.store(value, _word(node, place))
        for edge, live in zip(edges, lives, strict=True):
            at, factors = _write(edge, live, at, factors)
        builder.call(_advance(), [tape, node, at, factors])
        inside = builder.block
    result = builder.phi(WORD)
    result.add_incoming(WORD(0), before)
    result.add_incoming(node, inside)
    return result


def _advance() -> Any:
    """The function that moves a tape's three tops, unless they would pass its ends."""
    kind = ir.FunctionType(ir.VoidType(), [WORD] * 4)
    function = cgutils.get_or_insert_function(llvm.builder().module, kind, "advance_tape")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("alwaysinline")
        builder, (tape, node, edges, factors) = ir.IRBuilder(function.append_basic_block()), function.args
        with llvm.emitting(builder):
            ends = zip((edges, factors), (_EDGE_END, _FACTOR_END), strict=True)
            full = builder.or_(*(builder.icmp_unsigned(">", top, builder.load(_word(tape, end))) for top, end in ends))
            with builder.if_then(full, likely=False):
                builder.store(WORD(1), _word(tape, _OVERFLOWED))
                builder.ret_void()
            builder.store(builder.add(node, WORD(8 * NODE_WORDS)), _word(tape, _NODE_TOP))
            builder.store(edges, _word(tape, _EDGE_TOP))
            builder.store(factors, _word(tape, _FACTOR_TOP))
            builder.ret_void()
    return function
