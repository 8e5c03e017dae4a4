"""Parameter paths, such as `cut.service.mean`, `routing.cut.weld` and `*.switchover.mean`."""

from collections.abc import Iterable, Sequence

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution, Exponential
from fastpoll._model.distributions.counts import ONE
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import COUNTS, DISCIPLINES, SERVICE_ORDERS
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.mistyped import FORMS, mistyped
from fastpoll._model.paths.targets import (
    ANY_TIMES,
    FAMILIES,
    LISTED,
    OF_PAIR,
    OF_VISIT,
    OPTIONAL_TIMES,
    TIMES,
    Target,
    match,
)
from fastpoll._model.paths.values import law_of, place_of
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import Vocabulary, show

__all__ = ["TIMES", "Target", "is_path", "is_textual", "locate", "require_parameter", "resolve", "spell"]

KEYWORDS = {"discipline": DISCIPLINES, "service_order": SERVICE_ORDERS, "skip_empty": Vocabulary("false", "true")}
POISSON = Exponential(mean=1)  # the shape of the times between arrivals, where only a rate is given
_LONGEST = 3 * limits.NAME_LENGTH


def resolve(model: Model, path: str, *, whole_times: bool = False) -> list[Target]:
    """The parameters that a path names. With `whole_times`, it may also name a whole time or count."""
    targets = locate(model, path)
    for target in targets:
        key, _, parameter = target.field.partition(".")
        if key in (*ANY_TIMES, *OPTIONAL_TIMES) and parameter:
            law = law_of(model, target) or (POISSON if key == "interarrival" else ONE)
            require_parameter(law, parameter, place_of(model, target))
        elif key == "classes":
            _require_origin(model, target.queue, parameter)
        elif target.field in (*ANY_TIMES, *OPTIONAL_TIMES, *COUNTS) and not whole_times:
            raise ModelError(f"{path}: this is a whole distribution. Name one number, as in '{path}.mean'.")
    return targets


def require_one_table(targets: Iterable[Target]) -> None:
    """Refuse parameters that set the table, and also name a visit by its place."""
    if {"visits", OF_VISIT} <= {target.key for target in targets}:
        raise ModelError(
            "visits: the table cannot change together with a path such as 'visits.0.switchover.mean', which names a "
            "place in the old one. Change the table first, or use 'switchovers.FROM.TO.mean'."
        )


def is_textual(target: Target) -> bool:
    """Whether a parameter's values are text, as disciplines and polling tables are, and not numbers."""
    return target.field == "visits" or target.field in KEYWORDS


def keyword(field: str, value: object, place: str = "") -> str:
    """The proper spelling of the value of a parameter that takes one of a few words."""
    words = KEYWORDS[field]
    if field == "skip_empty":
        value = {"0": "false", "1": "true"}.get(str(value).removesuffix(".0"), str(value))
    if found := words.find(value):
        return found
    what = {"discipline": "a discipline", "service_order": "an order of service"}.get(field, "true or false")
    raise ModelError(f"{place}{': ' * bool(place)}{show(str(value))} is not {what}. {words.remedy(value, field)}")


def require_parameter(time: Distribution, parameter: str, place: str) -> None:
    """Refuse a parameter that a distribution's family does not have."""
    if not isinstance(time, FAMILIES[parameter]):
        usable = " or ".join(f"'{place}.{name}'" for name, families in FAMILIES.items() if isinstance(time, families))
        owners = ", ".join(family.__name__ for family in FAMILIES[parameter])
        raise ModelError(
            f"{place}.{parameter}: this time is {type(time).__name__}, and {parameter} can be set only for {owners}. "
            f"Use {usable}, or give the queue another distribution."
        )


def _require_origin(model: Model, position: int, parameter: str) -> None:
    kind = model.classes[position]
    if (parameter == "population") == (kind.population is None):
        nature = "arrive and leave" if kind.population is None else "are permanent"
        raise ModelError(f"{kind._place}.{parameter}: these customers {nature}. Use '{kind._place}.{kind._origin}'.")


def locate(model: Model, path: str) -> list[Target]:
    """What a path names, whether or not the distributions have such a parameter."""
    if not isinstance(path, str) or len(path) > _LONGEST:
        raise ModelError(f"{show(path)} is not a parameter path. {FORMS}")
    if targets := match(model, path):
        return targets
    raise mistyped(model, path)


def is_path(model: Model, text: str) -> bool:
    """Whether a text names anything. This is much quicker than the search for a suggestion."""
    return len(text) <= _LONGEST and bool(match(model, text))


def spell(model: Model, path: str) -> str:
    """A path with its names and keywords spelt as the network spells them."""
    targets = locate(model, path)
    spelling = _spelling(model, targets, by_name=True)
    return spelling if _names(model, spelling, targets) else path.strip()


def path_of(model: Model, target: Target) -> str:
    """The path of one parameter."""
    spelling = _spelling(model, [target], by_name=True)
    return spelling if _names(model, spelling, [target]) else _spelling(model, [target], by_name=False)


def _spelling(model: Model, targets: Sequence[Target], *, by_name: bool) -> str:
    (field, queue, other), key, parameter = targets[0], targets[0].key, targets[0].parameter
    if queue < 0:
        return field

    def word(position: int, positions: set[int], name: str | None) -> str:
        return "*" if len(positions) > 1 else name if by_name and name else str(position)

    queues, others = {target.queue for target in targets}, {target.other for target in targets}
    ending = f".{parameter}" * bool(parameter)
    if key in LISTED:
        return f"{key}.{word(queue, queues, getattr(model, key)[queue].name)}{ending}"
    if key == OF_VISIT:
        return f"visits.{word(other, others, None)}.switchover{ending}"
    source, target = word(queue, queues, model.names[queue]), word(other, others, model.names[other])
    if key in ("routing", OF_PAIR):
        return f"{key}.{source}.{target}{ending}"
    return f"{source}.{field}.{target}" if field in POSITIONS else f"{source}.{field}"


def _names(model: Model, spelling: str, targets: list[Target]) -> bool:
    """Awkward names may give a path's usual spelling another meaning, or several."""
    try:
        return match(model, spelling) == targets
    except ModelError:
        return False
