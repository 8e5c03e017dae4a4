"""What `analyze` and `simulate` print: tables of waits and of times in the system, with their titles."""

from typing import Any, NamedTuple

from fastpoll._cli.output.streams import data_stream
from fastpoll._cli.output.tables import Columns, Format, csv_cell, json_record, json_text, print_table, rounded
from fastpoll._network import Network

_NEARLY_FULL = 0.999  # from this load on, six digits could make it look like 1


class Summary(NamedTuple):
    """A table of results. `labels` are its first columns, which say whose each row is."""

    key: str  # in JSON
    title: str
    labels: Columns
    results: Columns

    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*(column.tolist() for column in (self.labels | self.results).values()), strict=True))


def _busyness(net: Network) -> dict[str, float]:
    return {"load": net.load} | ({"saturation": net.saturation} if net.saturation != net.load else {})


class Figures(NamedTuple):
    """Single results that belong to no row. CSV has no place for them."""

    key: str  # in JSON
    title: str
    rows: list[tuple[str, str, float]]  # a key in JSON, the words for it in a table, and its value


def circumstances(net: Network) -> str:
    """How busy a network is, for a title. The load alone would not say, as it leaves out permanent customers."""
    load = "at " + " and ".join(f"{key} {x:.{6 if x < _NEARLY_FULL else 14}g}" for key, x in _busyness(net).items())
    population = sum(kind.population or 0 for kind in net.classes)
    if not population:
        return load
    customers = "customer" if population == 1 else "customers"
    if net._passing_throughputs.any():
        return f"{load}, with {population:,} permanent {customers}"
    return f"in a closed network of {population:,} {customers}"


def show(net: Network, summaries: list[Summary], form: Format, figures: Figures | None = None) -> None:
    """Print some tables. CSV holds only one, which is the last."""
    if form is Format.json:
        found: dict[str, Any] = _busyness(net) | {one.key: _records(one) for one in summaries}
        if figures:
            found[figures.key] = json_record([row[0] for row in figures.rows], [row[2] for row in figures.rows])
        print(json_text(found, indent=2))
    elif form is Format.csv:
        last = summaries[-1]
        rows = [(*last.labels, *last.results), *last.rows()]
        data_stream().writelines(",".join(map(csv_cell, row)) + "\n" for row in rows)
    else:
        for k, summary in enumerate(summaries):
            print("\n" * (k > 0) + f"{summary.title}\n")
            _print_estimates(summary)
            _print_intervals(summary)
        if figures:
            print(f"\n{figures.title}\n")
            print_table(["quantity", "value"], lambda: [(words, rounded(x)) for _, words, x in figures.rows], left={0})


def _records(summary: Summary) -> list[dict[str, Any]]:
    keys = ["name", *list(summary.labels)[1:], *summary.results]
    return [json_record(keys, row) for row in summary.rows()]


def _print_estimates(summary: Summary) -> None:
    def is_shown(name: str) -> bool:
        if name == "note":
            return any(summary.results[name])
        return name != "customers" and not name.endswith(("_low", "_high"))

    shown = summary._replace(results={name: column for name, column in summary.results.items() if is_shown(name)})
    rows = shown.rows()
    cells = [[x if isinstance(x, str) else rounded(x) for x in row] for row in rows]
    left = {k for k, x in enumerate(rows[0]) if isinstance(x, str)}
    print_table([*shown.labels, *shown.results], lambda: cells, left)


def _print_intervals(summary: Summary) -> None:
    def interval(name: str, k: int) -> str:
        low, high = summary.results[f"{name}_low"][k], summary.results[f"{name}_high"][k]
        return f"{rounded(low, 4)} to {rounded(high, 4)}" if low <= high else "-"

    if names := [name for name in summary.results if f"{name}_low" in summary.results]:
        labels = zip(*summary.labels.values(), strict=True)
        cells = [[*label, *(interval(name, k) for name in names)] for k, label in enumerate(labels)]
        print("\n95% confidence intervals\n")
        print_table([*summary.labels, *names], lambda: cells, left=range(len(summary.labels)))
