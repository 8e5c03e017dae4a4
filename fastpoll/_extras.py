"""Packages that come with an optional extra."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or raise an `ImportError` that says how to install the extra that holds it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install the {extra} extra: run pip install ".[{extra}]" in a clone of fastpoll.',
            name=module,
        ) from error
