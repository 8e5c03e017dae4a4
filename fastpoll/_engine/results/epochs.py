"""The epochs at which customers are counted, and the refusal of those that never come."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastpoll._engine.results.selection import EVERY, Selector
from fastpoll._errors import ModelError
from fastpoll._model.validation.words import show, suggest
from fastpoll_kernels.transforms.query import Kind, is_count

EPOCHS = {kind.name.lower(): kind for kind in Kind if is_count(kind)}


def choice(name: str, given: Any, choices: dict[str, Kind]) -> Kind:
    if not isinstance(given, str) or given not in choices:
        raise ModelError(f"{name} = {show(given)} is not known. {suggest(str(given), list(choices))}")
    return choices[given]


class Epochs(NamedTuple):
    select: Selector
    occurs: Callable[[Kind, int, int], bool]  # whether an epoch ever comes, at a queue and in one of its visits

    def chosen(self, at: str, j: int, visit: int | None) -> tuple[Kind, int]:
        """The epoch and the visit that a user names at a queue."""
        epoch = choice("at", at, EPOCHS)
        if epoch == Kind.ANY and visit is not None:
            raise ModelError(f"visit = {show(visit)}: a random moment belongs to no visit. Give an epoch as at.")
        k = self.select.visit(visit, j)
        self.require(epoch, j, k, f"at = {at!r}")
        return epoch, k

    def require(self, epoch: Kind, j: int, visit: int, place: str) -> None:
        name = self.select.name(j) + f" in its visit {visit}" * (visit != EVERY)
        serving = epoch in (Kind.SERVICE_START, Kind.SERVICE_END, Kind.DURING_VISIT)
        if serving and not self.occurs(Kind.SERVICE_START, j, visit):
            raise ModelError(f"{place}: no one is ever served at {name}. Choose a queue that customers enter.")
        if epoch == Kind.DURING_VISIT and not self.occurs(epoch, j, visit):
            raise ModelError(f"{place}: visits to {name} take no time. Choose a queue with a service time above 0.")
        if epoch == Kind.DURING_SWITCHOVER and not self.occurs(epoch, j, visit):
            raise ModelError(f"{place}: the switch-over after {name} takes no time. Choose one that does.")

    def title(self, epoch: Kind, queue: int, customer_class: int, visit: int) -> str:
        """That of a queue length's law."""
        when = "" if epoch == Kind.ANY else f" ({epoch.name.lower().replace('_', ' ')})"
        return f"queue length {self.select.place(queue, customer_class, visit)}{when}"
