"""Compiled kernels on disk."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys


def _sources_hash() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_SOURCES = _sources_hash()


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, SciPy too, which is a third of a short run."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def keep_on_disk(dispatcher: Any) -> None:
    """Let a kernel's machine code outlive the process."""
    # Numba's cache watches only the function's own file, so the name carries a hash of all of them.
    dispatcher.py_func.__qualname__ += f"_{_SOURCES}"
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
        dispatcher._cache = _Cache(dispatcher.py_func)
