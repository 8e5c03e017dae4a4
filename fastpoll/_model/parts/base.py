"""What queues, visits, orders and classes share: each is built from keys, and can be written as a table or a call."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

from fastpoll._model.distributions import Deterministic, Distribution
from fastpoll._model.validation.frozen import Frozen
from fastpoll._model.validation.words import Vocabulary

_ENTRIES_SHOWN = 200


class ModelPart(Frozen):
    """A part of a network. A key that has its default is left out of its table and of its `repr`."""

    _keys: ClassVar[Vocabulary]  # the first of them may be given by position
    _defaults: ClassVar[dict[str, object]]

    def _arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this part again."""
        state, defaults = self.__dict__, self._defaults
        given = [key for key in self._keys.words if key in state]
        return {key: state[key] for key in given if key not in defaults or state[key] != defaults[key]}

    def _written(self) -> dict[str, Any]:
        """The arguments in the form in which one would type them."""
        return self._arguments()

    def _with(self, **changes: Any) -> Self:
        return type(self)(**(self._arguments() | changes))

    def _to_dict(self) -> dict[str, Any]:
        return plain(self._written())

    def _key(self) -> Hashable:
        return tuple(self._arguments().items())

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        return partial(type(self), **self._arguments()), ()

    def __repr__(self) -> str:
        written = self._written()
        first = written.pop(self._keys.words[0], None)
        arguments = [repr(first)] * (first is not None) + [f"{key}={describe(x)}" for key, x in written.items()]
        return f"{type(self).__name__}({', '.join(arguments)})"


def plain(value: Any) -> Any:
    """A value in plain lists, dicts, text and numbers."""
    if isinstance(value, str | float | int):
        return value
    if isinstance(value, Distribution | ModelPart):
        return value._to_dict()
    if isinstance(value, dict | Mapping):
        return {key: plain(x) for key, x in value.items()}
    return [plain(x) for x in value] if isinstance(value, list | tuple) else value


def describe(value: object) -> str:
    """A value as one would type it in Python, abridged if it is long."""
    if isinstance(value, Mapping):
        shown = [f"{key!r}: {describe(value[key])}" for key in list(value)[:_ENTRIES_SHOWN]]
        return f"{{{', '.join(shown + more(len(value) - _ENTRIES_SHOWN))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join([*map(describe, value[:_ENTRIES_SHOWN]), *more(len(value) - _ENTRIES_SHOWN)])}]"
    return repr(value.value if isinstance(value, Deterministic) else value)


def more(count: int) -> list[str]:
    """The last entry of a list from which `count` entries are left out."""
    return [f"... {count:,} more"] if count > 0 else []
