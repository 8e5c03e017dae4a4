"""Renewal arrivals in the limits. Each limit needs little of them but their rates, so it starts from Poisson ones."""

from collections.abc import Callable
from typing import Any

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._model.distributions import Discrete, Distribution, Geometric, HyperExponential, PhaseType
from fastpoll._model.distributions.counts import ONE
from fastpoll._model.parts.sources import Source
from fastpoll._model.paths.targets import Target
from fastpoll._model.validation.words import inside
from fastpoll_kernels.network.net import NONE

_ROUNDING = 1e-12  # in a sum of probabilities
_FIELDS = {"queues": "arrival_rate", "arrivals": "arrivals.rate", "classes": "classes.arrival_rate"}


def with_poisson_arrivals(model: System) -> System:
    """The network with the same rates and no `interarrival`. It refuses every other key that has no transform."""
    return _replaced(model, lambda place, source, gap: {source._rate_key: 1 / gap.mean})


def with_rare_arrivals(model: System) -> System:
    """A network with Poisson arrivals that has the same limit in light traffic.

    Gaps that are stretched without bound keep arrivals apart, unless they are 0. Those join arrivals into batches.
    """

    def arguments(place: str, source: Source, gap: Distribution) -> dict[str, Any]:
        if (apart := 1 - _chance_of_zero(gap)) > 1 - _ROUNDING:
            return {source._rate_key: 1 / gap.mean}
        if getattr(source, "batch", None) != ONE:
            raise ModelError(
                f"{place}.interarrival: gaps of 0 bring several batches or orders at once, and no light-traffic limit "
                "is available for that. Leave out the zeros and make the batches larger, or use simulate."
            )
        return {source._rate_key: apart / gap.mean, "batch": Geometric(mean=1 / apart)}

    return _replaced(model, arguments)


def _chance_of_zero(gap: Distribution) -> float:
    """That which remains however far a law is stretched."""
    if isinstance(gap, PhaseType):
        return 1 - float(gap.initial.sum())
    if isinstance(gap, Discrete | HyperExponential):
        return float(gap.probabilities @ ((gap.values if isinstance(gap, Discrete) else gap.means) == 0))
    return 0.0


def _replaced(model: System, arguments: Callable[[str, Source, Distribution], dict[str, Any]]) -> System:
    """The network in which each source has some arguments in place of its `interarrival`."""
    places = {id(source): place for place, source in model._sources()}

    def changed(source: Source) -> Source:
        if source.interarrival is None:
            return source
        new = arguments(places[id(source)], source, source.interarrival)
        return type(source)(**source._arguments() | {"interarrival": None} | new)

    if any(source.interarrival is not None for _, source in model._sources()):
        model = model._with(**{key: list(map(changed, getattr(model, key))) for key in _FIELDS if getattr(model, key)})
    model._require_no_limit()
    return model


def gap_variability(model: System) -> dict[Target, float]:
    """The `scv` of the gaps at load 1, for each source that has a memory, by the parameter that is its rate.

    A geometric or a Poisson law changes its `scv` with its mean. All others keep it.
    """
    targets = [Target(field, k, NONE) for key, field in _FIELDS.items() for k in range(len(getattr(model, key)))]
    found = {}
    for target, (place, source) in zip(targets, model._sources(), strict=True):
        if source._has_memory(model.slotted):
            try:
                gap = source._scaled(1 / model.load).interarrival
            except ModelError as error:
                raise ModelError(
                    f"heavy_traffic: load 1 cannot be reached, because of {inside(place, error)}"
                ) from None
            assert gap is not None
            found[target] = gap.scv
    return found
