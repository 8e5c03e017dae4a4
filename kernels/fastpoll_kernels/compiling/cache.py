"""Compiled kernels on disk, in place of Numba's cache.

Numba's watches only the kernel's own source file, numbers its files without a lock, so that two processors can get each
other's code, and reads no folder that it cannot write. `folders.py` holds the files. This module says what identifies
them. Whatever goes wrong with the cache, the kernel is compiled and the work goes on.
"""

import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
from numba.core import caching, config, serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from fastpoll_kernels.compiling.folders import PACKAGE, Entry, folders, is_writable
from fastpoll_kernels.compiling.lanes.llvm import WIDTH

REMEDY = "Set NUMBA_CACHE_DIR to a folder that can be written and has room."

# Those of Numba's settings that change the machine code, apart from the processor.
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES")


class Use(NamedTuple):
    """How this process came by one form of a kernel."""

    compiled: bool
    folder: Path | None  # where it is kept, if anywhere


uses: list[Use] = []


def _sources_hash() -> str:
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        with suppress(OSError):  # such as the dangling link that an editor leaves
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_SOURCES = _sources_hash()


@functools.cache
def say_once(message: str) -> None:
    """A line on stderr, unless this process has written it already."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):  # the log may be on the same full disk, or closed
            print(f"fastpoll: {message}", file=sys.stderr)


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any], source: bytes) -> None:
        self._function, self._source = function, source

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        rtsys.initialize(context)  # Numba would import all that it can compile, which is a third of a short run
        for folder, code in self._entry(signature, context.codegen()).copies():
            with suppress(Exception):  # an intact pickle can still name what another version of a library lacks
                compiled = CompileResult._rebuild(context, *pickle.loads(code))
                uses.append(Use(False, folder))
                return compiled
        if any(map(is_writable, folders())):
            say_once("compiling kernels for this processor; later runs start from the cache.")
        else:
            say_once(f"compiling kernels, as every run will, since {folders()[0]} cannot be written. {REMEDY}")
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        folder = None
        # Addresses hold only in this process, and an upgrade since the import may have mixed two releases.
        if not compiled.library.has_dynamic_globals and _sources_hash() == _SOURCES:
            try:
                folder = self._entry(signature, compiled.codegen).save(serialize.dumps(compiled._reduce()))
            except OSError as error:
                if any(map(is_writable, folders())):  # or else that has been said
                    say_once(f"the kernels cannot be kept in {error.filename} ({error.strerror}). {REMEDY}")
            except Exception as error:  # `_reduce` is private to Numba
                say_once(
                    f"the kernels cannot be kept with Numba {numba.__version__} ({error!r}). Install an older one."
                )
        uses.append(Use(True, folder))

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        function = self._function
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        key = (
            (function.__qualname__, function.__code__.co_firstlineno, hashlib.sha256(self._source).digest()),
            serialize.dumps(captured) if captured else b"",
            [str(kind) for kind in sigutils.normalize_signature(signature)[0]],
            (codegen.magic_tuple(), WIDTH),  # the system, the processor and its features
            (sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, llvmlite.__version__),
            [getattr(config, name) for name in _SETTINGS],
        )
        return Entry(f"{function.__module__.rpartition('.')[2]}.{function.__name__}", _SOURCES, repr(key))


def keep_on_disk(dispatcher: Any) -> None:
    """Let a kernel's machine code outlive the process."""
    with suppress(OSError):  # without its source, a kernel cannot be told from another release's: compile each time
        dispatcher._cache = _Cache(dispatcher.py_func, Path(inspect.getfile(dispatcher.py_func)).read_bytes())
