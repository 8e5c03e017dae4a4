"""What a parameter measures, which decides whether it may be written as a percentage or as a duration."""

from enum import Enum, auto

from fastpoll._errors import ModelError
from fastpoll._model.validation.values import SIGNS, ambiguous_percentage, real
from fastpoll._model.validation.words import fold

_LENGTHS_OF_TIME = ("mean", "value", "low", "mode", "high")
_ARRIVAL_RATES = (
    "arrival_rate",
    "arrivals.rate",
    "classes.arrival_rate",
    "rate_during_visit",
    "rate_during_switchover",
)


class Quantity(Enum):
    SHARE = auto()  # a load or a probability
    TIME = auto()
    OTHER = auto()


def quantity_of(field: str, slotted: bool) -> Quantity:
    """What the field of a parameter path measures. In slots, an arrival rate is a probability."""
    if field.partition(".")[0] in ("load", "routing") or (slotted and field in _ARRIVAL_RATES):
        return Quantity.SHARE
    time, _, parameter = field.removeprefix("arrivals.").removeprefix("classes.").partition(".")
    is_time = time.startswith(("service", "switchover", "interarrival", "time_limit")) and parameter in _LENGTHS_OF_TIME
    return Quantity.TIME if is_time else Quantity.OTHER


def is_plain_share(percentage: str, quantity: Quantity) -> bool:
    """Whether a percentage can only be the value itself. For a time, `90%` more likely means 10% less than now."""
    return quantity is Quantity.SHARE and not percentage.startswith(SIGNS)


def from_percent(number: float) -> float:
    """A hundredth, rounded so that 7% is the same float as 0.07."""
    return float(f"{number / 100:.15g}")


def without_percentage(text: str, quantity: Quantity, place: str) -> str | float:
    """The number that a percentage stands for. Other text is returned as it is."""
    if not (plain := fold(text)).endswith("%"):
        return text
    if not is_plain_share(plain, quantity):
        raise ModelError(f"{place}: {ambiguous_percentage(text)}")
    return from_percent(real(plain.removesuffix("%"), place))
