"""`solve` and `best-table`: an answer beside today's value."""

import math
import re
from collections.abc import Sequence
from typing import Any

from fastpoll._cli.output import outputs
from fastpoll._cli.output.streams import data_stream, say
from fastpoll._cli.output.summaries import circumstances
from fastpoll._cli.output.tables import Format, csv_cell, json_record, json_text, print_table, rounded
from fastpoll._decisions.tables.objective import Score
from fastpoll._decisions.targets import SimulatedValue, TargetSearch
from fastpoll._errors import ModelError
from fastpoll._laws.accuracy import Accuracy
from fastpoll._model.paths.parameters import locate, spell
from fastpoll._model.paths.tables import table_text
from fastpoll._model.validation.quantities import quantity_of, without_percentage
from fastpoll._model.validation.values import real
from fastpoll._model.validation.words import show
from fastpoll._network import Network
from fastpoll._simulation.options import Sampling
from fastpoll_kernels.status import Status

_BEST_SHOWN = 5
_PROBABILITY = re.compile(r"\b(cdf|sf|pmf|loss|load)\b", re.IGNORECASE)  # metrics whose target may be a percentage


def solve(
    net: Network,
    path: str,
    metric: str,
    target: str,
    bounds: str | None,
    queues: list[str | int] | None,
    customer_class: int | None,
    how: dict[str, Any],
    form: Format,
) -> None:
    """`how` has the arguments of `Network.solve` for the method and its accuracy."""
    path, metric = spell(net, path), "".join(metric.split())
    quantity = quantity_of("load" if _PROBABILITY.search(metric) else "", net.slotted)
    aim = real(without_percentage(target, quantity, "--target"), "--target")
    accuracy = Accuracy.checked(how["tol"], how["rtol"])
    sampling = Sampling.for_method(how["method"], how["seed"], how["customers"])
    search = TargetSearch(
        net, path, metric, aim, queues, _bounds(net, path, bounds), customer_class, accuracy, sampling
    )
    value, today = search.run(), search.range.today
    reading = search.reading(value)
    found = {"path": path, "value": float(value)}
    found |= dict(zip(("low", "high"), value.interval, strict=True)) if isinstance(value, SimulatedValue) else {}
    found |= {"today": math.nan if today is None else today, "change_%": _percent(value, today)}
    found |= {"queue": reading.queue, "metric": metric, "target": aim, "reached": reading.value}
    if form is Format.json:
        print(json_text(json_record(found, found.values()), indent=2))
    elif form is Format.csv:
        _print_csv(list(found), [list(found.values())])
    else:
        interval = (
            " (95% interval: {:.6g} to {:.6g})".format(*value.interval) if isinstance(value, SimulatedValue) else ""
        )
        say(f"{path} = {value:.6g}{interval}")
        say(_change(value, today))
        level = rounded(reading.value) + f" ± {reading.error:.2g}" * bool(reading.error)
        whose = "over all customers" if reading.queue == "*" else f"at {reading.queue}, the queue that binds"
        say(f"There, {metric} is {level} {whose}. The target is {aim:g}.")


def _bounds(net: Network, path: str, text: str | None) -> list[Any] | None:
    if text is None:
        return None
    if len(ends := text.split(":" if ":" in text else ",")) != 2:
        raise ModelError(f"--bounds: {show(text)} is not a range. Write LOW:HIGH, as in 0.5:0.9, or leave one end out.")
    quantity = quantity_of(locate(net, path)[0].field, net.slotted)
    return [real(without_percentage(end, quantity, "--bounds"), "--bounds") if end.strip() else None for end in ends]


def _percent(value: float, today: float | None) -> float:
    return 100 * (value - today) / abs(today) if today and math.isfinite(today) else math.nan


def _change(value: float, today: float | None) -> str:
    if today is None:
        return "Today, the values that this path names differ."
    if math.isinf(today):
        return "Today, there is no such bound."
    share = f" ({_percent(value, today):+z.1f}%)" * bool(today)
    return f"The change from today's {today:.6g} is {value - today:+z.6g}{share}."


def best_table(
    net: Network,
    metric: str,
    weights: list[str] | None,
    most_visits: int | None,
    queues: list[str | int] | None,
    customer_class: int | None,
    how: dict[str, Any],
    form: Format,
    out: str | None,
) -> None:
    """After a Ctrl-C, the best so far is printed and written, and the command then ends as an interrupted one does."""
    if out is not None:
        outputs.checked_suffix("--out", out, (".toml", ".json"))
        outputs.require_writable("--out", out)
    given = _weights(net, weights or [])
    whose = queues or (None if isinstance(given, list) and len(given) > 1 else ("*",))
    best = net.best_table(metric, whose, given, most_visits, customer_class=customer_class, **how)
    if out is not None:
        best.network.to_file(out)

    is_simulated, today = best.interval is not None, best._today
    tables = [("today", table_text(net, [visit.queue for visit in net.visits]), today)]
    tables += [(str(k), *row) for k, row in enumerate(best._rows[:_BEST_SHOWN], 1) if row[1].value < math.inf]
    header = ["rank", "value", *["error"] * is_simulated, "gain_%", "visits"]
    rows = [[rank, x.value, *[x.error] * is_simulated, _gain(x, today), visits] for rank, visits, x in tables]
    if form is Format.json:
        first, *others = (json_record(header[1:], row[1:]) for row in rows)
        about = {"metric": metric, "proven": best.proven, "tried": len(best._rows)}
        print(json_text(about | {"visits": best.visits, "value": best.value, "today": first, "best": others}, indent=2))
    elif form is Format.csv:
        _print_csv(header, rows)
    else:
        names = "all customers" if whose == ("*",) and not isinstance(given, dict) else "the queues"
        say(f"Tables with the least {''.join(metric.split())}, over {names}, {circumstances(net)}\n")
        cells = [_cells(row, score) for row, (*_, score) in zip(rows, tables, strict=True)]
        print_table(header, lambda: cells, left={0, len(header) - 1})
        count = f"{len(best._rows):,}"
        say(
            f"\nAll tables were tried, {count} in all."
            if best.proven
            else f"\nA search tried {count} tables. There may be a better one."
        )
        if today.value <= best.value + 1e-12 * abs(best.value):
            say("None of them is better than today's.")
        elif is_simulated and today.value - today.error <= best.value + best._rows[0][1].error:
            say("Its interval overlaps today's, so the gain may be chance. A smaller --rtol would tell.")
    if best._is_interrupted:
        raise KeyboardInterrupt


def _weights(net: Network, texts: list[str]) -> Any:
    """Numbers in the order of the queues, or else by name."""
    items = [
        item
        for text in texts
        for item in ([text] if net._directory.find(text.rpartition("=")[0]) is not None else text.split(","))
    ]
    if not any("=" in item for item in items):
        return [real(item, "--weights") for item in items] or 1
    named = {}
    for item in items:
        name, _, weight = item.rpartition("=")
        if not name or name.strip() in named:
            raise ModelError(f"--weights: {show(item)} needs a queue of its own, as in cut=2,weld=1.")
        named[name.strip()] = real(weight, "--weights")
    return named


def _gain(score: Score, today: Score) -> float:
    return 0.0 - _percent(score.value, today.value)


def _cells(row: list[Any], score: Score) -> list[str]:
    rank, value, *errors, gain, visits = row
    if value == math.inf:
        return [rank, "overloaded" if score.status == Status.OVERLOADED else "-", *["-"] * len(errors), "-", visits]
    return [rank, rounded(value), *(rounded(x, 2) for x in errors), "-" if math.isnan(gain) else f"{gain:z.1f}", visits]


def _print_csv(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    data_stream().writelines(",".join(map(csv_cell, line)) + "\n" for line in (header, *rows))
