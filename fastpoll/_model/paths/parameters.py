"""Parameter paths, such as `cut.service.mean`, `routing.cut.weld` and `*.switchover.mean`."""

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution, Exponential
from fastpoll._model.distributions.counts import ONE
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import COUNTS, DISCIPLINES, SERVICE_ORDERS
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.mistyped import FORMS, mistyped
from fastpoll._model.paths.targets import (
    FAMILIES,
    LISTED,
    OPTIONAL_TIMES,
    PROPORTIONAL,
    TIMES,
    Target,
    directory_of,
    match,
)
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import Vocabulary, show

__all__ = ["TIMES", "Target", "is_path", "is_textual", "locate", "require_parameter", "resolve", "spell"]

KEYWORDS = {"discipline": DISCIPLINES, "service_order": SERVICE_ORDERS, "skip_empty": Vocabulary("false", "true")}
POISSON = Exponential(mean=1)  # the shape of the times between arrivals, where only a rate is given
_LONGEST = 3 * limits.NAME_LENGTH


def resolve(model: Model, path: str, *, whole_times: bool = False) -> list[Target]:
    """The parameters that a path names. With `whole_times`, it may also name a whole time or count."""
    targets = locate(model, path)
    for field, queue, _ in targets:
        key, _, parameter = field.partition(".")
        if key in TIMES and parameter:
            require_parameter(getattr(model.queues[queue], key), parameter, f"{model.names[queue]}.{key}")
        elif key in OPTIONAL_TIMES and parameter:
            law = getattr(model.queues[queue], key) or (POISSON if key == "interarrival" else ONE)
            require_parameter(law, parameter, f"{model.names[queue]}.{key}")
        elif key == "classes":
            _require_origin(model, queue, parameter)
        elif field in (*TIMES, *OPTIONAL_TIMES, *COUNTS) and not whole_times:
            raise ModelError(f"{path}: this is a whole distribution. Name one number, as in '{path}.mean'.")
    return targets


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
    (field, queue, other), last = targets[0], targets[-1]
    if queue < 0:
        return field
    key, _, parameter = field.partition(".")
    if key in LISTED:
        name = directory_of(model, key).names[queue] if key == "classes" else model.arrivals[queue].name or str(queue)
        return _if_same(model, f"{key}.{name if queue == last.queue else '*'}.{parameter}", path)
    source = model.names[queue] if queue == last.queue else "*"
    target = model.names[other] if other == last.other else "*"
    if field == "routing":
        return path.strip() if "." in source + target else f"routing.{source}.{target}"  # dots could be ambiguous
    if field == PROPORTIONAL:
        return _if_same(model, f"routing.{source}.{target}.proportional", path)
    return _if_same(model, f"{source}.{field}.{target}" if field in POSITIONS else f"{source}.{field}", path)


def _if_same(model: Model, spelling: str, path: str) -> str:
    """A path's usual spelling, unless awkward names give that another meaning, or several."""
    try:
        return spelling if match(model, spelling) == match(model, path) else path.strip()
    except ModelError:
        return path.strip()
