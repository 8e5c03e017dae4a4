"""Values that refer to the network's own: a factor such as `x0.9`, and an empty cell, which changes nothing."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._model.paths.targets import Target
from fastpoll._model.paths.values import own_value

TIMES_SIGN = re.compile(r"\s*[xX×*✕]\s*(?=[\d.,])")


@dataclass(frozen=True)
class Factor:
    """So many times the network's own value, of each parameter that a path names."""

    times: float

    def __str__(self) -> str:
        return f"x{self.times!r}".removesuffix(".0")

    def applied(self, model: Model, targets: Iterable[Target], path: str) -> dict[Target, float]:
        """That of a whole time or count goes to its mean. A bound that is not given stays so."""
        found = {}
        for target in targets:
            if isinstance(own := own_value(model, target), Distribution):
                target, own = target._replace(field=f"{target.field}.mean"), own.mean
            if own is not None and own < math.inf:
                # Rounded, so that 1.1 times 10 is a whole number.
                found[target] = float(own if self.times == 1 else f"{own * self.times:.15g}")
        if not found:
            raise ModelError(f"{path}: the network has no value here that {self} could multiply. Give a plain number.")
        return found


Cell = Factor | float | str | None


class WhatIfs(tuple[str, ...]):
    """The values of one path in a sweep, as text, where some are factors or empty."""

    __slots__ = ()

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "WhatIfs":
        return cls("" if cell is None else str(cell) for cell in cells)


def cell_of(text: str, *, is_textual: bool) -> Any:
    """The way back from the text in `WhatIfs`."""
    if not text or is_textual:
        return text or None
    return Factor(float(text[1:])) if text.startswith("x") else float(text)
