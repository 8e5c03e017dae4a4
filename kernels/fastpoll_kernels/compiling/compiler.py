"""How functions are compiled, cached and linked.

A `kernel` is called from Python and cached on disk. A `routine`, `inline` or `cold` function is called from compiled
code only, and is specialised for the types that it meets. No compiled code allocates, counts references, raises or
holds the GIL: callers pass the memory, and get a status back.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import compiler, config, cpu_options, registry
from numba.core.typing import templates
from numba.extending import lower_builtin

from fastpoll_kernels.compiling.cache import keep_on_disk, say_once
from fastpoll_kernels.compiling.frontend import PLAIN, Frontend
from fastpoll_kernels.compiling.interrupts import allow_interrupt, uninterrupted

F = TypeVar("F", bound=Callable[..., Any])
Lowering = Callable[[Any, Any, Any, Any], Any]

# Full fastmath would remove the NaN checks through which failures travel.
_FASTMATH = {"contract"}


@functools.cache
def chosen_frontend() -> Frontend:
    """The fast front end if it works with this version of Numba, or else the plain one. A cached kernel needs none."""
    try:
        from fastpoll_kernels.compiling.shortcuts import FAST

        _try_out(FAST)
    except Exception as error:
        say_once(
            f"compiling takes longer than usual, since Numba {numba.__version__} does not allow fastpoll's shortcuts "
            f"({type(error).__name__}). The results are the same."
        )
        return PLAIN
    return FAST


def _try_out(frontend: Frontend) -> None:
    """Compile and run a kernel with a call, a loop, a pruned branch, a power and indexing. Raise if it goes wrong."""

    def term(pair: tuple[int, float], absent: Any) -> float:
        return pair[0] * pair[1] ** 2 if absent is None else absent[0]

    def running_sums(x: Any) -> None:
        total = 0.0
        for k in range(len(x)):
            total += term((k, x[k]), None)
            x[k] = total

    _internal(term, frontend=lambda: frontend)
    compiled, interpreted = np.arange(4.0), np.arange(4.0)
    _dispatcher(running_sums, lambda: frontend)(compiled)
    running_sums(interpreted)
    if not np.array_equal(compiled, interpreted):
        raise ArithmeticError("the compiled code gives a wrong result")


@contextmanager
def _compiling() -> Iterator[None]:
    """Collect the compiler's garbage once, at the end, and before Ctrl-C can take effect.

    Compiling makes millions of objects, and scanning them again and again takes seconds. Some have finalizers, in
    which a `KeyboardInterrupt` would be dropped.
    """
    with uninterrupted():
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.collect(0)
                gc.enable()


def _dispatcher(function: Callable[..., Any], frontend: Callable[[], Frontend]) -> Any:
    if config.DISABLE_JIT:
        raise ImportError(
            "NUMBA_DISABLE_JIT is set, but fastpoll's kernels have no form that runs without Numba's compiler. "
            "Unset it, or set it to 0."
        )
    dispatcher = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath=_FASTMATH,
        _nrt=False,
        no_cfunc_wrapper=True,
        pipeline_class=lambda *arguments: frontend().kernel_pipeline(*arguments),
    )(function)
    dispatcher.compile = _compiling()(dispatcher.compile)
    return dispatcher


def kernel(function: F) -> F:
    """Compile an entry point on first use."""
    dispatcher = _dispatcher(function, chosen_frontend)
    keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def define(target: Any, result: Callable[..., Any], lowering: Lowering) -> None:
    """Teach Numba a function: `result` maps argument types to the return type, and `lowering` emits a call."""

    class Template(templates.AbstractTemplate):
        key = target

        def generic(self, args: Any, keywords: Any) -> Any:
            args = tuple(types.unliteral(argument) for argument in args)
            returned = result(*args)
            return None if returned is None else returned(*args)

    templates.infer_global(target, types.Function(Template))
    lower_builtin(target, types.VarArg(types.Any))(lowering)


def linkable(module: Any) -> Any:
    """A module of LLVM functions, as a library that kernels can link."""
    library = chosen_frontend().new_library(registry.cpu_target.target_context.codegen(), module.name)
    library.add_ir_module(module)
    library.finalize()
    return library


def _emit_call(context: Any, builder: Any, function: Any, signature: Any, values: Any, attributes: Any = ()) -> Any:
    """A call in Numba's convention, less its check for exceptions and its clearing of the result, which is large."""
    with builder.goto_entry_block():
        result, exception = (builder.alloca(kind.pointee) for kind in function.function_type.args[:2])
    arguments = context.get_arg_packer(signature.args).as_arguments(builder, values)
    builder.call(function, [result, exception, *arguments], attrs=attributes)
    return context.get_returned_value(builder, signature.return_type, builder.load(result))


_VARIANTS: dict[Any, list[tuple[Callable[..., bool], Any]]] = {}


def _internal(function: F, *attributes: str, frontend: Callable[[], Frontend] = chosen_frontend) -> F:
    variants = _VARIANTS[function] = []

    @functools.cache
    def compiled(*args: Any) -> Any:
        allow_interrupt()
        chosen = next((variant for applies, variant in variants if applies(*args)), function)
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.forceinline, flags.error_model = False, "alwaysinline" in attributes, "numpy"
        flags.fastmath = cpu_options.FastMathOptions(_FASTMATH)
        typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
        library = frontend().new_library(target.codegen(), chosen.__name__)
        return compiler.compile_extra(
            typing, target, chosen, args, None, flags, {}, library=library, pipeline_class=frontend().routine_pipeline
        )

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(*signature.args)
        context.add_linking_libs(frontend().to_link(callee.library))
        declared = context.declare_function(builder.module, callee.fndesc)
        return _emit_call(context, builder, declared, signature, values, attributes)

    define(function, lambda *args: compiled(*args).signature.return_type, lowering)
    return function


def routine(function: F) -> F:
    """A function for compiled callers. LLVM decides whether to inline it."""
    return _internal(function)


def inline(function: F) -> F:
    """A function for compiled callers that is always inlined, so that its lanes stay in registers."""
    return _internal(function, "alwaysinline")


def cold(function: F) -> F:
    """A function that the hot loop seldom calls: never inlined, so that it takes no registers from the usual path."""
    return _internal(function, "noinline")


def variant(of: Any, applies: Callable[..., bool]) -> Callable[[F], F]:
    """Another body for a routine, used where `applies` holds for the argument types."""

    def register(function: F) -> F:
        _VARIANTS[of].append((applies, function))
        return function

    return register


def address_of(entry: Any, *records: Any) -> int:
    """Where the machine code of a kernel stands, for `call`. The kernel takes these records, and returns an integer."""
    return _address(entry, tuple(record._numba_type_ for record in records))


@functools.cache
@uninterrupted()
def _address(entry: Any, signature: tuple[Any, ...]) -> int:
    if signature not in entry.overloads:
        entry.compile(signature)
    compiled = entry.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def call(address: int, *records: Any) -> Any:
    """Run another kernel by its address, so that it is compiled once and only when some job needs it."""


def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = context.call_conv.get_function_type(types.int64, signature.args[1:])
    pointer = builder.inttoptr(values[0], kind.as_pointer())
    return _emit_call(context, builder, pointer, types.int64(*signature.args[1:]), values[1:])


define(call, lambda *args: types.int64, _call)
