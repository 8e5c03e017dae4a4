"""Metrics: the methods of a law, as text."""

import math
import re
from typing import NamedTuple

from fastpoll._engine.exact_law import require_moment_order
from fastpoll._engine.results import LAWS
from fastpoll._errors import ModelError
from fastpoll._model.words import show, suggest
from fastpoll_kernels.inversion.entry import Task
from fastpoll_kernels.sweeps import Statistic
from fastpoll_kernels.transforms.query import Kind

_PLAIN = {"mean": Statistic.MOMENT, "var": Statistic.VAR, "std": Statistic.STD, "decay_rate": Task.DECAY_RATE}
_WITH_ARGUMENT = {"moment": Statistic.MOMENT} | {
    name: Task[name.upper()] for name in ("cdf", "sf", "pdf", "ppf", "isf")
}
_EXAMPLES = {"moment": "3", "ppf": "0.99", "isf": "1e-6"}
_FORM = re.compile(r"(?:(\w+)\.)?(\w+)(?:\((.*)\))?")


class Metric(NamedTuple):
    kind: Kind
    served: bool
    task: int
    argument: float

    @property
    def highest_moment(self) -> int:
        return (
            int(self.argument)
            if self.task == Statistic.MOMENT
            else 2
            if self.task in (Statistic.VAR, Statistic.STD)
            else 0
        )

    @property
    def is_of_the_server(self) -> bool:
        return self.kind in (Kind.CYCLE, Kind.VISIT, Kind.INTERVISIT)

    @property
    def follows_from_mean_wait(self) -> bool:
        return self.task == Statistic.MOMENT and self.argument == 1 and self.kind in (Kind.WAIT, Kind.ANY, Kind.JOURNEY)


def parse(text: str) -> Metric:
    place = f"metric {show(text)}"
    form = _FORM.fullmatch("".join(text.lower().split())) if isinstance(text, str) and len(text) < 200 else None
    if not form:
        raise ModelError(f"{place}: write a law's method, such as 'mean', 'ppf(0.99)' or 'cycle_time.std'.")
    law, method, given = form[1] or "waiting_time", form[2], form[3]
    if form[0] == "load":
        return Metric(Kind.ANY, False, Statistic.LOAD, 0.0)
    if (law, method) == ("time_in_system", "decay_rate"):
        raise ModelError(f"{place}: the rarest paths make the far tail, and those are merged. Use isf(1e-4).")
    if law not in LAWS:
        raise ModelError(f"{place}: there is no law {show(law)}. {suggest(law, list(LAWS))}")
    if method in _PLAIN:
        if given:
            raise ModelError(f"{place}: {method} takes no argument. Leave out {show(given)}.")
        return Metric(*LAWS[law], _PLAIN[method], 1.0)
    if method not in _WITH_ARGUMENT:
        remedy = suggest(method, [*_PLAIN, *_WITH_ARGUMENT])
        if method in LAWS:
            remedy = f"Did you mean '{method}.mean'?"
        elif re.fullmatch(r"p\d+", method) or method == "median":
            remedy = f"Did you mean 'ppf(0.{'5' if method == 'median' else method[1:].zfill(2)})'?"
        raise ModelError(f"{place}: a law has no method {show(method)}. {remedy}")
    if method == "pdf" and law == "queue_length":
        raise ModelError(f"{place}: a queue length has no density. Use cdf or sf.")
    return Metric(*LAWS[law], _WITH_ARGUMENT[method], _argument(place, method, given))


def _argument(place: str, method: str, given: str | None) -> float:
    try:
        number = float(given or "nan")
    except ValueError:
        number = math.nan
    if method == "moment":
        wanted, valid = "a whole number from 0 up", number >= 0 and number.is_integer()
    elif method in ("ppf", "isf"):
        wanted, valid = "a probability strictly between 0 and 1", 0 < number < 1
    else:
        wanted, valid = "a finite time", math.isfinite(number)
    if not valid:
        raise ModelError(f"{place}: {method} takes {wanted}, as in '{method}({_EXAMPLES.get(method, '10')})'.")
    if method == "moment":
        require_moment_order(int(number))
    return number
