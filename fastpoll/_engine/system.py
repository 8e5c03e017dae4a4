"""A network's description together with its load, and everything that needs the load."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._engine.saturation import Saturation
from fastpoll._errors import ModelError, UnstableError
from fastpoll._extras import uninterrupted
from fastpoll._model.description import build
from fastpoll._model.model import Model
from fastpoll._model.paths.changes import apply_changes
from fastpoll._model.simulated import no_exact_method, simulated_keys
from fastpoll._model.validation.values import EPSILON, nonnegative

if TYPE_CHECKING:
    from fastpoll._engine.traffic import Traffic
    from fastpoll._engine.translation.machine import Machine

HIGHEST_LOAD = 1 - 4 * EPSILON  # anything above may be a rounded 1


class System(Model):
    """A model that knows its load, and so can be scaled, changed by path, and read from a dict or a file."""

    @cached_property
    def _machine(self) -> "Machine":
        with uninterrupted():
            from fastpoll._engine.translation.machine import Machine

        return Machine(self)

    @cached_property
    def _traffic(self) -> "Traffic":
        with uninterrupted():
            from fastpoll._engine.traffic import measure

        return measure(self._machine, len(self.classes))

    @property
    def throughputs(self) -> NDArray[np.float64]:
        """γᵢ: the rate at which customers enter each queue, from outside and from other queues."""
        return self._traffic.throughputs

    @property
    def loads(self) -> NDArray[np.float64]:
        """ρᵢ: the fraction of the time that the server spends serving each queue."""
        return self._traffic.loads

    @property
    def load(self) -> float:
        """ρ: one over the factor by which all arrival rates could grow. Results need it to be below 1.

        Without overhead, permanent customers or rates by position, it is the fraction of the time spent serving.
        """
        return self._traffic.load

    @cached_property
    def saturation(self) -> float:
        """One over the factor by which all arrival rates could grow, limits included. Without any, it is the load.

        It is a lower bound where no formula gives it: with a `time_limit`, a `capacity` or `skip_empty`, with two kinds
        of limit at one queue, and where a limit holds up permanent customers.
        """
        return self._saturation.value()

    @cached_property
    def _saturation(self) -> Saturation:
        return Saturation(self)

    def with_load(self, load: float) -> Self:
        """A copy with all arrival rates scaled by one factor, so that its load is `load`."""
        load = nonnegative(load, "load")
        if load and not self.load:
            raise ModelError(
                f"load: {load} cannot be reached, because the network has no work to scale. "
                "Give some queue an arrival rate and a service time above 0."
            )
        factor, nudge = load and load / self.load, EPSILON
        while True:
            try:
                scaled = self._scaled(factor)
            except ModelError as error:
                raise ModelError(f"load: {load} cannot be reached, because of {error}") from None
            if load < 1 or scaled.load > HIGHEST_LOAD:  # rounding must not make an overloaded network stable
                return scaled
            factor, nudge = factor * (1 + nudge), 2 * nudge

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with parameters changed, such as `{"cut.service.mean": 2.0, "load": 0.9}`.

        Args:
            changes: New values by parameter path. They apply in the order given, and `load` last.
                Only the final result has to be valid.

        Warns:
            AccuracyWarning: A path has no effect, or a new table of `visits` drops what the old one overrode.
        """
        return self._replaced(changes, warn=True)

    def _replaced(self, changes: Mapping[str, Any], *, warn: bool = False) -> Self:
        """`replace` for the package's own use, where the paths are not the user's or have been warned of."""
        changed, load = apply_changes(self, changes, warn=warn)
        return changed if load is None else changed.with_load(load)

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Self:
        """A network from its dict form, which has the keys of a model file."""
        model, load = build(cls, description)
        return model if load is None else model.with_load(load)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """A network from a TOML or JSON file.

        Args:
            path: The file.
            encoding: Its text encoding, such as `"cp1251"`. It is needed only where the error message asks for it.
        """
        return cls._from_files(path, encoding)[0]

    @classmethod
    def _from_files(cls, path: str | os.PathLike[str], encoding: str | None) -> tuple[Self, list[Path]]:
        """Also the other files that it refers to."""
        with uninterrupted():
            from fastpoll._files.files import read_description
            from fastpoll._files.text import naming_file

        with naming_file(path):
            description, others = read_description(path, encoding)
            return cls.from_dict(description), others

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the network to a file whose name ends in `.toml` or `.json`, whole or not at all."""
        with uninterrupted():
            from fastpoll._files.files import write_description

        write_description(self.to_dict(), path)

    @property
    def _passing_throughputs(self) -> NDArray[np.float64]:
        """Those of the customers who are not permanent."""
        passing = [kind.population is None for kind in self.classes] + [True]
        return self._traffic.served[passing].sum(axis=0)

    def _require_no_limit(self) -> None:
        """Refuse a network that has no transform."""
        for place, what in simulated_keys(self):
            raise no_exact_method(place, what)

    def _require_stable(self) -> None:
        if self.load <= HIGHEST_LOAD:
            return
        if any(source.rate_during_visit for _, source in self._sources()):
            cause = "With rates by position, the arrivals during the visits count, and not those during switch-overs."
        elif any(queue.overhead.mean for queue in self.queues) or any(kind.population for kind in self.classes):
            cause = "Every customer who arrives counts, at every visit; overhead and permanent customers do not."
        else:
            busiest = int(self.loads.argmax())
            batches = any("batch" in source._written() for _, source in self._sources())
            cause = (
                f"The largest part, {self.loads[busiest]:.6g}, is at {self.names[busiest]!r}; rerouted customers count "
                f"at every visit{', and an arrival rate counts whole batches' if batches else ''}."
            )
        raise UnstableError(
            f"load: {self.load:.6g} is not below 1, so the queues grow without bound. {cause} "
            "Lower the arrival rates or the service times, or set a load below 1."
        )
