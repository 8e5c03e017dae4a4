"""Imports that are put off until they are needed, such as those of the packages of an optional extra.

Each stands in a block `with uninterrupted():`, since a library that Ctrl-C or a fork leaves half loaded is of no use.
"""

from importlib import import_module
from types import ModuleType

from fastpoll_kernels.compiling.interrupts import uninterrupted as uninterrupted


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or raise an `ImportError` that says how to install the extra that holds it."""
    try:
        with uninterrupted():
            return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install the {extra} extra: run pip install ".[{extra}]" in a clone of fastpoll.',
            name=module,
        ) from error
