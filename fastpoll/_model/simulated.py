"""The keys of a network for which there is no transform, so that only simulation takes them."""

from collections.abc import Iterator

from fastpoll._errors import ModelError
from fastpoll._model.model import Model
from fastpoll._model.parts.base import describe


def simulated_keys(model: Model) -> Iterator[tuple[str, str]]:
    """The place of each such key, and what it stands for."""
    for queue in model.queues:
        if queue.discipline == "decrementing" and not model._own_visits:
            yield f"{queue.name}.discipline", "decrementing service"
        if queue._is_plain:
            continue
        if queue.limit is not None:
            size = f"{queue.limit:,}" if isinstance(queue.limit, int) else describe(queue.limit)
            yield f"{queue.name}.limit", f"a limit of {size} services a visit"
        if queue.time_limit is not None:
            yield f"{queue.name}.time_limit", f"a time limit of {describe(queue.time_limit)} on a visit"
        if queue.capacity is not None:
            yield f"{queue.name}.capacity", f"a capacity of {queue.capacity:,}"
        if queue.service_order != "fcfs":
            yield f"{queue.name}.service_order", f"service in the order {queue.service_order!r}"
    for k, discipline in enumerate(model._disciplines() if model._own_visits else ()):
        if discipline == "decrementing":
            place = f"visits[{k}]" if model.visits[k].discipline else model.visits[k].queue
            yield f"{place}.discipline", "decrementing service"
    for place, source in model._sources():
        if source.interarrival is not None and source._has_memory(model.slotted):
            yield f"{place}.interarrival", f"times of {describe(source.interarrival)} between arrivals"
    if model.skip_empty:
        yield "skip_empty", "a server who skips empty queues"


def no_exact_method(place: str, what: str) -> ModelError:
    return ModelError(
        f'{place}: there is no exact method for {what}. Use simulate, or method="simulate" in a sweep or an evaluator.'
    )
