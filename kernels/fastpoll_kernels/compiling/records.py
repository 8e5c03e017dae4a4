"""Records that Python fills and kernels read and write through a single pointer.

A subclass of `Record` lists its fields as annotations. Arrays appear in kernels as bare pointers, without a length.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self, cast, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from fastpoll_kernels.compiling.compiler import define

# A `Scalar` is a model parameter or follows from one: a float, or complex where it carries a derivative.
Scalar = Annotated[Any, "scalar"]
Scalars = Annotated[Any, "scalar*"]
Ints = Annotated[Any, "int64*"]
Address = Annotated[Any, "address"]  # of a record of any class, for `call`
Bytes = Annotated[Any, "int8*"]
Floats = Annotated[Any, "float64*"]
Complexes = Annotated[Any, "complex128*"]
IN_FLOATS = "in floats"  # annotates a record whose scalars are floats, whatever its owner's are

_BYTES = ir.IntType(8).as_pointer()


class Variety(NamedTuple):
    """Kernels are compiled anew for each variety of the records that they are given."""

    scalar: str = "float64"  # or complex128, to carry derivatives
    general: bool = False  # what `record.general` is. It is known while compiling, and removes the branch not taken
    carrier: Any = None  # the type of a scalar in kernels, if it only borrows the room of `scalar`


PLAIN = Variety()


class RecordType(types.Type):
    def __init__(self, record: type, variety: Variety, fields: dict[str, tuple[int, Any]]) -> None:
        self.record, self.general = record, variety.general
        self.fields = fields  # the offset and the type of each
        super().__init__(f"{record.__name__}_{variety.carrier or variety.scalar}{'_general' * variety.general}")


register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BYTES))


@functools.cache
def _layout(record: Any, variety: Variety) -> tuple[Any, RecordType]:
    formats, kinds = {}, {}
    for name, hint in get_type_hints(record, include_extras=True).items():
        if name.startswith("_") or name == "general":
            continue
        if Record in getattr(hint, "__bases__", ()):
            formats[name], kinds[name] = "uintp", _layout(hint, variety)[1]
            continue
        if getattr(hint, "__metadata__", ()) == (IN_FLOATS,):
            formats[name], kinds[name] = "uintp", _layout(hint.__origin__, Variety(general=variety.general))[1]
            continue
        if hint is Address:
            formats[name], kinds[name] = "uintp", types.int64
            continue
        code = {int: "int64", float: "float64"}.get(hint) or hint.__metadata__[0].replace("scalar", variety.scalar)
        carries = variety.carrier is not None and hint in (Scalar, Scalars)
        element = variety.carrier if carries else from_dtype(np.dtype(code.rstrip("*")))
        formats[name], kinds[name] = ("uintp", types.CPointer(element)) if "*" in code else (code, element)
    dtype: Any = np.dtype(list(formats.items()), align=True)
    fields = {name: (dtype.fields[name][1], kind) for name, kind in kinds.items()}
    return dtype, RecordType(record, variety, fields)


def taking(record: type) -> Callable[..., bool]:
    """For `variant`: whether any argument is a record of this class."""
    return lambda *kinds: any(isinstance(kind, RecordType) and kind.record is record for kind in kinds)


@functools.cache
def _targets(kind: RecordType) -> dict[str, Any]:
    """By field, what it points to: the dtype of an array, `Record`, or None for a number."""
    pointers = {name: field for name, (_, field) in kind.fields.items() if isinstance(field, types.CPointer)}
    records = [name for name, (_, field) in kind.fields.items() if isinstance(field, RecordType)]
    arrays = {name: np.dtype(getattr(field.dtype, "storage", field.dtype.name)) for name, field in pointers.items()}
    return dict.fromkeys(kind.fields) | dict.fromkeys(records, Record) | arrays


def _address_of(array: Any) -> int:
    """Several times faster than `array.ctypes.data`, which serves where there is no writable buffer."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return int(array.ctypes.data)


class Record:
    """Numbers live in the record itself. Arrays and other records are pointed to, and kept alive."""

    general: ClassVar[bool]
    _header: ClassVar[Any]
    _address: ClassVar[int]
    _variety: ClassVar[Variety]
    _numba_type_: ClassVar[RecordType]
    _targets: ClassVar[dict[str, Any]]

    def __init__(self, variety: Variety = PLAIN, /, **fields: Any) -> None:
        dtype, kind = _layout(cast(Any, type(self)), variety)
        header = np.zeros((), dtype)
        vars(self).update(_header=header, _address=header.ctypes.data, _numba_type_=kind, _variety=variety)
        vars(self).update(general=variety.general, _targets=_targets(kind))
        self._fill(fields)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._header[name].item()

    def __setattr__(self, name: str, value: Any) -> None:
        self._fill({name: value})

    def update(self, **fields: Any) -> None:
        self._fill(fields)

    def _fill(self, fields: dict[str, Any]) -> None:
        kept, header, targets = vars(self), self._header, self._targets
        for name, value in fields.items():
            target = targets[name]
            if target is None and not isinstance(value, Record):
                header[name] = value
            elif target is Record or target is None:
                kept[name], header[name] = value, value._address
            elif value.dtype == target and value.flags.c_contiguous:
                kept[name], header[name] = value, _address_of(value)
            else:
                raise TypeError(f"{name} needs a contiguous array of {target}")

    def __reduce__(self) -> Any:
        raise TypeError("a record holds addresses, and cannot be pickled")

    def copy(self, **changes: Any) -> Self:
        """A record with its own numbers, pointing to the same arrays."""
        copied = object.__new__(type(self))
        header = self._header.copy()
        vars(copied).update(vars(self), _header=header, _address=header.ctypes.data)
        copied._fill(changes)
        return copied


@unbox(RecordType)
def _unbox(kind: RecordType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(templates.AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


def _field(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    offset, field = kind.fields[name]
    return cgutils.pointer_add(builder, record, offset, context.get_value_type(field).as_pointer())


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    return builder.load(_field(context, builder, kind, record, name))


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, kind.fields[name][1])
    builder.store(value, _field(context, builder, kind, values[0], name))


def offset(pointer: Any, count: int) -> Any:
    """A pointer so many elements further on."""


define(offset, lambda pointer, count: pointer, lambda _, builder, __, values: builder.gep(values[0], values[1:]))


def record_in(memory: Any, like: Any) -> Any:
    """Memory as a record of the class of `like`, which holds nothing but numbers."""


define(
    record_in,
    lambda memory, like: like,
    lambda context, builder, signature, values: builder.bitcast(values[0], _BYTES),
)


def length_of(record: type) -> int:
    """In doubles."""
    return int(_layout(record, PLAIN)[0].itemsize) // 8


def pointer_to(address: int, like: Any) -> Any:
    """An address as a pointer to numbers like the given one."""


define(
    pointer_to,
    lambda address, like: types.CPointer(like),
    lambda context, builder, signature, values: builder.inttoptr(
        values[0], context.get_value_type(signature.return_type)
    ),
)


def start_of(array: Any) -> Any:
    """A pointer to the first element of a contiguous array."""


define(
    start_of,
    lambda array: types.CPointer(array.dtype),
    lambda context, builder, signature, values: context.make_array(signature.args[0])(context, builder, values[0]).data,
)


def aligned(count: int) -> Any:
    """So many doubles, starting on a cache line."""
    memory = np.empty(count + 8)
    skip = -_address_of(memory) % 64 // 8
    return memory[skip : skip + count]
