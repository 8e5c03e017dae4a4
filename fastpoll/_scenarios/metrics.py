"""Metrics: the methods of a law, as text."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from fastpoll._engine.results.exact_law import require_moment_order
from fastpoll._engine.results.laws import LAWS
from fastpoll._errors import ModelError
from fastpoll._model.validation.words import meant, show
from fastpoll_kernels.tasks import Task, is_quantile
from fastpoll_kernels.transforms.query import Kind, is_of_the_server

LOSS = -1  # a task that only a run has
_PLAIN = {"mean": Task.MOMENT, "var": Task.VAR, "std": Task.STD, "decay_rate": Task.DECAY_RATE}
_WITH_ARGUMENT = {"moment": Task.MOMENT, "pmf": Task.SF} | {
    name: Task[name.upper()] for name in ("cdf", "sf", "pdf", "ppf", "isf")
}
_EXAMPLES = {"moment": "3", "pmf": "0", "ppf": "0.99", "isf": "1e-6"}
# Other people's words for the same thing. Words that only look alike, such as pgf and ppf, get no hint.
_OTHER_METHODS = {
    **dict.fromkeys(["average", "avg", "expectation"], "mean"),
    **dict.fromkeys(["sd", "stdev", "stddev"], "std"),
    **dict.fromkeys(["survival", "ccdf"], "sf"),
    **{"variance": "var", "density": "pdf", "quantile": "ppf"},
}
_OTHER_LAWS = {
    **dict.fromkeys(["lead_time", "flow_time", "throughput_time"], "time_in_system"),
    **dict.fromkeys(["wait", "wait_time"], "waiting_time"),
    **{"length": "queue_length"},
    **{law.removesuffix("_time"): law for law in LAWS},
}
_SHORT = 3  # letters. In such a name, one wrong letter gives another method
_PERCENTILE = re.compile(r"(?:(\w+)\.)?(?:median|p(\d\d?(?:\.\d+)?|99\d+))(?:\(\))?")
_FORM = re.compile(r"(?:(\w+)\.)?(\w+)(?:\((.*)\))?")


class Metric(NamedTuple):
    kind: Kind
    served: bool
    task: int
    argument: float
    is_mass: bool = False  # a pmf, which is the tail at the count before less this one

    @property
    def highest_moment(self) -> int:
        if self.task == Task.MOMENT:
            return max(int(self.argument), 1)
        return 2 if self.task in (Task.VAR, Task.STD) else 0

    @property
    def is_of_the_server(self) -> bool:
        return is_of_the_server(self.kind)

    @property
    def gains_from_rtol(self) -> bool:
        return is_quantile(self.task) or (self.kind == Kind.JOURNEY and self.highest_moment > 1)

    @property
    def follows_from_mean_wait(self) -> bool:
        return self.task == Task.MOMENT and self.argument == 1 and self.kind in (Kind.WAIT, Kind.ANY, Kind.JOURNEY)


def are_mean_waits(metrics: Iterable[Metric]) -> bool:
    """Whether the queues' mean waits give all these metrics, whichever queues are asked for."""
    return all(metric.follows_from_mean_wait and metric.kind != Kind.JOURNEY for metric in metrics)


def parse(text: str) -> Metric:
    place = f"metric {show(text)}"
    plain = "".join(text.lower().split()) if isinstance(text, str) and len(text) < 200 else ""
    if (percentile := _PERCENTILE.fullmatch(plain)) and percentile[1] in (None, *LAWS):
        proper = f"{percentile[1] + '.' if percentile[1] else ''}ppf({_probability(percentile[2] or '50')})"
        raise ModelError(f"{place}: a percentile is written with its probability. Did you mean {proper!r}?")
    if not (form := _FORM.fullmatch(plain)):
        raise ModelError(f"{place}: write a law's method, such as 'mean', 'ppf(0.99)' or 'cycle_time.std'.")
    law, method, given = form[1] or "waiting_time", form[2], form[3]
    if form[0] == "load":
        return Metric(Kind.ANY, False, Task.LOAD, 0.0)
    if form[0] == "loss":
        return Metric(Kind.ANY, False, LOSS, 0.0)
    if (law, method) == ("time_in_system", "decay_rate"):
        raise ModelError(
            f"{place}: the rarest paths make the far tail, and those are merged. Use 'time_in_system.isf(1e-4)'."
        )
    if law not in LAWS:
        close = _OTHER_LAWS.get(law) or meant(law, LAWS)
        remedy = f"Did you mean {close + plain.removeprefix(law)!r}?" if close else f"Use one of {', '.join(LAWS)}."
        raise ModelError(f"{place}: there is no law {show(law)}. {remedy}")
    if method in _PLAIN:
        if given:
            raise ModelError(f"{place}: {method} takes no argument. Leave out {show(given)}.")
        return Metric(*LAWS[law], _PLAIN[method], 1.0)
    if method not in _WITH_ARGUMENT:
        raise ModelError(f"{place}: a metric has no method {show(method)}. {_other_method(form)}")
    if method == "pdf" and law == "queue_length":
        raise ModelError(f"{place}: a queue length has no density. Use 'queue_length.pmf({given or 0})'.")
    if method == "pmf" and law != "queue_length":
        raise ModelError(
            f"{place}: only a queue length has a pmf, as in 'queue_length.pmf(0)'. For the probability of a time, "
            f"use '{law}.cdf(t)', which includes any atom at t."
        )
    return Metric(*LAWS[law], _WITH_ARGUMENT[method], _argument(place, method, given), method == "pmf")


def _probability(percent: str) -> str:
    """Of a percentile, where 999 is short for 99.9."""
    return f"0.{percent}" if len(percent) > 2 and "." not in percent else f"{(Decimal(percent) / 100).normalize():f}"


def _other_method(form: re.Match[str]) -> str:
    """A remedy for a method that is not known. A hint keeps the law and the argument."""
    text, method, methods = form[0], form[2], [*_PLAIN, *_WITH_ARGUMENT]
    if not form[1] and (law := _OTHER_LAWS.get(method) or meant(method, LAWS)):
        return f"Name one of that law's, as in '{law}.mean'."
    swapped = next((name for name in methods if sorted(name) == sorted(method)), None)
    slip = meant(method, [name for name in methods if len(name) > _SHORT])
    if close := _OTHER_METHODS.get(method) or swapped or slip:
        return f"Did you mean {text[: form.start(2)] + close + text[form.end(2) :]!r}?"
    return f"Use one of {', '.join(methods)}."


def _argument(place: str, method: str, given: str | None) -> float:
    try:
        number = float(given or "nan")
    except ValueError:
        number = math.nan
    if method in ("moment", "pmf"):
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
