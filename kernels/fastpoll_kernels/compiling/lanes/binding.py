"""Makes the numbers of `algebra` types of Numba, with operators, and `formula` functions that emit code in place."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typeconv import Conversion
from numba.core.typing import templates
from numba.extending import infer_getattr, lower_builtin, lower_cast, lower_getattr_generic, models, register_model

from fastpoll_kernels.compiling.compiler import define, linkable
from fastpoll_kernels.compiling.lanes import algebra, llvm
from fastpoll_kernels.compiling.lanes.algebra import Complex, Dual, Secant, Series, Short, Tangent, Taped
from fastpoll_kernels.compiling.lanes.llvm import Real

F = TypeVar("F", bound=Callable[..., Any])

# For annotations only: a routine is specialised for the types that it meets.
Number = Any  # one of the kinds in `algebra`
Mask = Any  # a truth value for each lane
Cells = Any  # a row of numbers, from `cells`

# Scalar code differentiates by the complex step: a complex parameter is its value plus i·STEP times its derivative.
# Where such a parameter meets lanes, it becomes a `Tangent`.
STEP = 2.0**-200
_SHORT = 100  # instructions: beyond them, a call costs little to run, and copies cost much to compile
_SHORT_IF_TAPED = 160
_CACHE_LINE = 64  # bytes
_REAL = (types.Float, types.Integer, types.Boolean)
_CLASSES = {kind.__name__: kind for kind in (Complex, Series, Short, Tangent, Taped, Dual, Secant)}


class NumberType(types.Type):
    """`layers` names the classes from the outside in."""

    def __init__(self, layers: tuple[str, ...]) -> None:
        self.layers = layers
        super().__init__("_".join(layers))

    @property
    def lanes(self) -> int:
        return getattr(_CLASSES[self.layers[-1]], "length", llvm.WIDTH)

    @property
    def vector(self) -> Any:
        return ir.VectorType(llvm.DOUBLE, self.lanes) if self.lanes else llvm.DOUBLE

    @property
    def alignment(self) -> int:
        """In bytes, of every vector in a row. If more is claimed, LLVM joins short vectors in a store that faults."""
        return int(min(_CACHE_LINE, 8 * self.lanes))

    @property
    def vectors(self) -> int:
        return functools.reduce(operator.mul, (len(_CLASSES[layer].fields) for layer in self.layers))


class _TapedScalarType(NumberType):
    """A parameter's value and its node. It stands in memory where a complex number would, and mixes with floats."""

    lanes, storage = 0, "complex128"

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _REAL) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _REAL) else None


TAPED_SCALAR = _TapedScalarType(("Taped",))


class CellsType(types.Type):
    """A pointer to a row of numbers."""

    def __init__(self, element: NumberType) -> None:
        self.element = element
        super().__init__(f"Cells_{element}")


for _kind in NumberType, _TapedScalarType:
    register_model(_kind)(lambda manager, t: models.PrimitiveModel(manager, t, ir.ArrayType(t.vector, t.vectors)))
register_model(CellsType)(lambda manager, t: models.PrimitiveModel(manager, t, t.element.vector.as_pointer()))


def _assemble(layers: tuple[str, ...], vectors: Iterator[Any]) -> Any:
    if not layers:
        return Real(next(vectors))
    kind = _CLASSES[layers[0]]
    if kind is Taped:  # in the place of the slope, the first lane holds the node
        value, slope = _assemble(layers[1:], vectors), _assemble(layers[1:], vectors)
        first = slope.parts[0].value if layers[1:] else slope.value
        first = llvm.builder().extract_element(first, llvm.INDEX(0)) if layers[1:] else first
        return Taped.at(value, llvm.builder().bitcast(first, llvm.WORD))
    return kind(*(_assemble(layers[1:], vectors) for _ in kind.fields))


def _flatten(x: Any, layers: tuple[str, ...], lanes: int) -> list[Any]:
    if not layers:
        if algebra.rank(x):
            raise TypeError(f"a {type(x).__name__} does not fit here")
        return [llvm.raw(x, lanes)]
    if _CLASSES[layers[0]] is Taped:
        x, builder = Taped.lift(x), llvm.builder()
        vectors, node = _flatten(x.a, layers[1:], lanes), x.node(_CLASSES[layers[1]] if layers[1:] else None)
        node, unused = builder.bitcast(node, llvm.DOUBLE), vectors[0].type(ir.Undefined)
        return [*vectors, builder.insert_element(unused, node, llvm.INDEX(0)) if lanes else node, unused][
            : 2 * len(vectors)
        ]
    return [vector for part in _CLASSES[layers[0]].lift(x).parts for vector in _flatten(part, layers[1:], lanes)]


def _layers(x: Any) -> set[type]:
    return {type(x)}.union(*map(_layers, x.parts)) if isinstance(x, algebra.Number) else set()


def _type_of(x: Any) -> Any:
    if isinstance(x, tuple):
        return types.Tuple([_type_of(item) for item in x])
    if isinstance(x, ir.Value):
        return types.boolean
    layers = tuple(kind.__name__ for kind in sorted(_layers(x), key=algebra.rank, reverse=True))
    return {(): types.float64, ("Tangent",): types.complex128, ("Taped",): TAPED_SCALAR}.get(layers) or NumberType(
        layers
    )


def _unpack(kind: Any, value: Any) -> Any:
    builder = llvm.builder()
    if isinstance(kind, NumberType):
        return _assemble(kind.layers, (builder.extract_value(value, k) for k in range(kind.vectors)))
    if isinstance(kind, types.Complex):
        return Tangent(Real(builder.extract_value(value, 0)), Real(builder.extract_value(value, 1)) * (1 / STEP))
    return Real(value) if isinstance(kind, types.Float) else value


def _pack(kind: Any, x: Any) -> Any:
    builder = llvm.builder()
    if isinstance(kind, types.BaseTuple):
        pack = cgutils.pack_array if isinstance(kind, types.UniTuple) else cgutils.pack_struct
        return pack(builder, [_pack(*pair) for pair in zip(kind, x, strict=True)])
    if isinstance(kind, NumberType):
        return cgutils.pack_array(builder, _flatten(x, kind.layers, kind.lanes))
    if isinstance(kind, types.Complex):
        return cgutils.pack_struct(builder, [llvm.raw(x.a, 0), llvm.raw(x.slope * STEP, 0)])
    return llvm.raw(x, 0) if isinstance(kind, types.Float) else x


def _is_short(code: Any, result: Any) -> bool:
    """Writing to the tape takes many instructions. That is worth a copy only where a call would move whole vectors."""
    size = sum(len(block.instructions) for block in code.blocks)
    if len(code.blocks) == 1:
        return size <= _SHORT
    return getattr(result, "lanes", 0) == llvm.WIDTH and size <= _SHORT_IF_TAPED


def _tracer(function: Callable[..., Any]) -> tuple[Callable[..., Any], Any]:
    """The typing and the lowering of straight-line code on numbers. It becomes one LLVM function for each signature."""

    @functools.cache
    def traced(*kinds: Any) -> tuple[Any, Any, Any]:
        context = cpu_target.target_context
        name = ".".join(map(str, (function.__module__, function.__name__, *kinds)))
        signature = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
        code = ir.Function(context.create_module(name), signature, name)
        with llvm.emitting(builder := ir.IRBuilder(code.append_basic_block())):
            value = function(*map(_unpack, kinds, code.args))
            kind = _type_of(value)
            signature.return_type = code.return_value.type = context.get_value_type(kind)
            builder.ret(_pack(kind, value))
        code.attributes.add("alwaysinline" if _is_short(code, kind) else "noinline")
        return kind, code, linkable(code.module)

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, code, library = traced(*signature.args)
        context.add_linking_libs([library])
        return builder.call(cgutils.get_or_insert_function(builder.module, code.function_type, code.name), values)

    return lambda *kinds: traced(*kinds)[0], lowering


def formula(function: F) -> F:
    """A function without loops or branches on values. It may call other formulas and the methods of `algebra`.

    Floats arrive as `Real`, and integers and pointers as LLVM values.
    """
    define(function, *_tracer(function))
    return function


def _define_operator(target: Any, plain: Any, arity: int) -> None:
    result, lowering = _tracer(plain)

    @templates.infer_global(target)
    class Template(templates.AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            if not any(isinstance(kind, NumberType) for kind in args):
                return None
            args = [types.float64 if isinstance(kind, types.Integer | types.Boolean) else kind for kind in args]
            return result(*args)(*args)

    if arity == 1:
        lower_builtin(target, NumberType)(lowering)
    else:
        for pair in (NumberType, NumberType), (NumberType, types.Number), (types.Number, NumberType):
            lower_builtin(target, *pair)(lowering)


_define_operator(operator.neg, operator.neg, 1)
for _name in "add", "sub", "mul", "truediv":
    for _prefix in "", "i":
        _define_operator(getattr(operator, _prefix + _name), getattr(operator, _name), 2)


def _are_equal(x: Any, y: Any) -> Any:
    """Of scalars. One that has a node differs from any constant, as one that has a derivative does."""
    builder, (x, y) = llvm.builder(), (Taped.lift(x), Taped.lift(y))
    same_node = builder.icmp_unsigned("==", x.node(None), y.node(None))
    return builder.and_(builder.fcmp_ordered("==", x.a.value, y.a.value), same_node)


def _differ(x: Any, y: Any) -> Any:
    return llvm.builder().not_(_are_equal(x, y))


_define_operator(operator.eq, _are_equal, 2)
_define_operator(operator.ne, _differ, 2)


def _to_taped(context: Any, builder: Any, given: Any, kind: Any, value: Any) -> Any:
    return cgutils.pack_array(builder, [context.cast(builder, value, given, types.float64), llvm.DOUBLE(0.0)])


for _kind in _REAL:
    lower_cast(_kind, _TapedScalarType)(_to_taped)


@infer_getattr
class _Parts(templates.AttributeTemplate):
    """`x.a`, `x.b` and `x.slope` of a `Secant`, `Dual` or `Tangent`. `x.real` of a taped scalar, whose `imag` is 0."""

    key = NumberType

    def generic_resolve(self, kind: NumberType, name: str) -> Any:
        if kind == TAPED_SCALAR:
            return types.float64 if name in ("real", "imag") else None
        return NumberType(kind.layers[1:]) if name in ("a", "b", "slope") and kind.layers[1:] else None


@lower_getattr_generic(NumberType)
def _part(context: Any, builder: Any, kind: NumberType, value: Any, name: str) -> Any:
    if kind == TAPED_SCALAR:
        return builder.extract_value(value, 0) if name == "real" else llvm.DOUBLE(0.0)
    with llvm.emitting(builder):
        return _pack(NumberType(kind.layers[1:]), getattr(_unpack(kind, value), name))


def cells(memory: Any, like: Any) -> Any:
    """Memory, aligned to 64 bytes, as a row of numbers of the kind of `like`."""


define(
    cells,
    lambda memory, like: CellsType(like),
    lambda context, builder, signature, values: builder.bitcast(values[0], signature.args[1].vector.as_pointer()),
)


def _addresses(kind: NumberType, row: Any, index: Any) -> list[Any]:
    builder = llvm.builder()
    first = builder.mul(index, index.type(kind.vectors))
    return [builder.gep(row, [builder.add(first, index.type(k))], inbounds=True) for k in range(kind.vectors)]


@templates.infer_global(operator.getitem)
class _GetCell(templates.AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return args[0].element(args[0], types.intp) if isinstance(args[0], CellsType) else None


@templates.infer_global(operator.setitem)
class _SetCell(templates.AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return types.none(args[0], types.intp, args[2]) if isinstance(args[0], CellsType) else None


@lower_builtin(operator.getitem, CellsType, types.Integer)
def _get_cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    with llvm.emitting(builder):
        addresses = _addresses(kind, *values)
        return cgutils.pack_array(builder, [builder.load(address, align=kind.alignment) for address in addresses])


@lower_builtin(operator.setitem, CellsType, types.Integer, types.Any)
def _set_cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0].element
    with llvm.emitting(builder):
        vectors = _flatten(_unpack(signature.args[2], values[2]), kind.layers, kind.lanes)
        for address, vector in zip(_addresses(kind, *values[:2]), vectors, strict=True):
            builder.store(vector, address, align=kind.alignment)
    return context.get_dummy_value()


def like(x: Any, model: Any) -> Any:
    """`x` as a number of the kind of `model`."""


def _convert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    with llvm.emitting(builder):
        return _pack(signature.return_type, _unpack(signature.args[0], values[0]))


define(like, lambda x, model: model, _convert)


def having(layer: type) -> Callable[..., bool]:
    """For `variant`: whether any argument is, or holds, numbers with this layer."""

    def applies(*kinds: Any) -> bool:
        names = (name for kind in kinds for name in getattr(getattr(kind, "element", kind), "layers", ()))
        return any(issubclass(_CLASSES[name], layer) for name in names)

    return applies


def are_taped_values(*kinds: Any) -> bool:
    """For `variant`: whether the last argument is a block of points on a tape, and nothing more."""
    return bool(kinds[-1].layers == (Taped.__name__, Complex.__name__))
