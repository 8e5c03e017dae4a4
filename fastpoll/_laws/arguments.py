"""The arguments of a law's methods: their names, their checks and their shapes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._errors import ModelError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Function = TypeVar("Function", bound=Callable[..., Any])


def numbers(name: str, given: ArrayLike, dtype: type = np.float64) -> NDArray[Any]:
    """An argument as an array, or an error that names it."""
    try:
        array = np.asarray(given)
        if given is not None and array.dtype.kind in ("biufOc" if dtype is np.complex128 else "biufO"):
            return array.astype(dtype, copy=False)
    except (TypeError, ValueError):
        pass
    kind = "numbers" if dtype is np.complex128 else "real numbers"
    raise ModelError(f"{name} = {given!r:.80}: give a scalar or an array of {kind}.")


def shaped(values: NDArray[Any], shape: tuple[int, ...]) -> Any:
    """Flat values in the argument's shape: a scalar for a scalar."""
    return values.reshape(shape)[()]


def also_named(name: str, alias: str) -> Callable[[Function], Function]:
    """Let a method take its argument `name` by a second name, so that it can stand in for SciPy's."""

    def decorate(method: Function) -> Function:
        @wraps(method)
        def call(*args: Any, **keywords: Any) -> Any:
            if alias in keywords:
                if name in keywords:
                    raise TypeError(f"{method.__name__}() got both {name} and {alias}, two names of one argument")
                keywords[name] = keywords.pop(alias)
            return method(*args, **keywords)

        return cast(Function, call)

    return decorate
