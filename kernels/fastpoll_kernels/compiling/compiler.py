"""How functions are compiled, cached and linked.

A `kernel` is called from Python and cached on disk. A `routine`, `inline` or `rare` function is called from compiled
code only, and is specialised for the types that it meets. No compiled code allocates, counts references, raises or
holds the GIL: callers pass the memory, and get a status back.
"""

import functools
import gc
import itertools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba import types
from numba.core import cgutils, codegen, compiler, cpu_options, registry
from numba.core.typing import templates
from numba.extending import lower_builtin

from fastpoll_kernels.compiling.cache import keep_on_disk
from fastpoll_kernels.compiling.frontend import Pipeline

F = TypeVar("F", bound=Callable[..., Any])
Lowering = Callable[[Any, Any, Any, Any], Any]

# Full fastmath would remove the NaN checks through which failures travel.
_FASTMATH = {"contract"}


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """One round of optimisation. Numba's first is for reference counts, and there are none."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _KernelPipeline(Pipeline):
    """Numba builds a pipeline only when the cache misses."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and scanning them again and again takes seconds
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def kernel(function: F) -> F:
    """Compile an entry point on first use."""
    dispatcher = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath=_FASTMATH,
        _nrt=False,
        no_cfunc_wrapper=True,
        pipeline_class=_KernelPipeline,
    )(function)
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


class _LinkOnly(codegen.JITCodeLibrary):
    """Code that is optimised and turned into machine code once, in the kernel that calls it.

    Numba would do both again at every level of the call tree, which makes compiling several times slower.
    """

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and not function.linkage:
                function.linkage = "linkonce_odr"
        module.data_layout = self._codegen._data_layout
        self._final_module = self._shared_module = binding.parse_assembly(cgutils.normalize_ir_text(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    @functools.cached_property
    def with_callees(self) -> list[Any]:
        """This library and all that it needs, each after one that calls it, as the linker requires."""
        needed = (getattr(library, "with_callees", [library]) for library in self._linking_libraries)
        return list(dict.fromkeys(itertools.chain([self], *needed)))


def linkable(module: Any) -> Any:
    """A module of LLVM functions, as a library that kernels can link."""
    library = _LinkOnly(registry.cpu_target.target_context.codegen(), module.name)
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


def _internal(function: F, *attributes: str) -> F:
    variants = _VARIANTS[function] = []

    @functools.cache
    def compiled(*args: Any) -> Any:
        chosen = next((variant for applies, variant in variants if applies(*args)), function)
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.forceinline, flags.error_model = False, "alwaysinline" in attributes, "numpy"
        flags.fastmath = cpu_options.FastMathOptions(_FASTMATH)
        typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
        library = _LinkOnly(target.codegen(), chosen.__name__)
        return compiler.compile_extra(
            typing, target, chosen, args, None, flags, {}, library=library, pipeline_class=Pipeline
        )

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(*signature.args)
        context.add_linking_libs(callee.library.with_callees)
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


def rare(function: F) -> F:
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
