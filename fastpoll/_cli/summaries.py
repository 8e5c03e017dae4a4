"""`analyze` and `simulate`, which both print a row for each queue."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from fastpoll._cli import outputs
from fastpoll._cli.streams import data_stream
from fastpoll._cli.tables import Format, csv_cell, json_record, json_text, print_table, rounded
from fastpoll._network import Network

Columns = Mapping[str, NDArray[Any]]
_WAITS = ("mean", "std", "p50", "p90", "p99")


def analyze(net: Network, queues: list[int], form: Format, plot: str | None, diagram: str | None) -> None:
    outputs.require_picture("--plot", plot)
    outputs.require_picture("--diagram", diagram)
    outputs.require_apart("--diagram", diagram, "--plot", plot)
    columns = net._summary_columns(queues)
    if plot is not None:
        from fastpoll._plots.figures import save
        from fastpoll._plots.waits import waits_figure

        save(waits_figure(net, queues, columns["mean"]), plot)
    if diagram is not None:
        from fastpoll._plots.figures import save
        from fastpoll._plots.network import network_figure

        save(network_figure(net), diagram)
    names = [net.names[i] for i in queues]
    if form is Format.table:
        print(f"{_title(net)}\n")
        _print_rows(names, columns)
    else:
        _print_data(net, names, columns, form)


def simulate(net: Network, queues: list[int], form: Format, customers: int, seed: int | None) -> None:
    from fastpoll._simulation.run import simulate as run_simulation

    run = run_simulation(net, customers=customers, seed=seed)
    columns = {name: column[queues] for name, column in run._columns().items()}
    names = [net.names[i] for i in queues]
    if form is Format.table:
        print(f"{_title(net)}, from {customers:,} simulated waits\n")
        limits = [f"{name}_{side}" for name in _WAITS for side in ("low", "high")]
        hidden = [*limits, "customers"] if any(columns["note"]) else [*limits, "customers", "note"]
        _print_rows(names, {name: column for name, column in columns.items() if name not in hidden})
        print("\n95% confidence intervals\n")
        _print_intervals(names, columns)
    else:
        _print_data(net, names, columns, form)


def _title(net: Network) -> str:
    return f"Waiting times at load {net.load:.{6 if net.load < 0.999 else 14}g}"


def _rows(names: list[str], columns: Columns) -> list[tuple[Any, ...]]:
    return list(zip(names, *(column.tolist() for column in columns.values()), strict=True))


def _print_rows(names: list[str], columns: Columns) -> None:
    rows = _rows(names, columns)
    cells = [[x if isinstance(x, str) else rounded(x) for x in row] for row in rows]
    print_table(["queue", *columns], lambda: cells, left={k for k, x in enumerate(rows[0]) if isinstance(x, str)})


def _print_intervals(names: list[str], columns: Columns) -> None:
    def interval(name: str, k: int) -> str:
        low, high = columns[f"{name}_low"][k], columns[f"{name}_high"][k]
        return f"{rounded(low, 4)} to {rounded(high, 4)}" if low <= high else "-"

    cells = [[queue, *(interval(name, k) for name in _WAITS)] for k, queue in enumerate(names)]
    print_table(["queue", *_WAITS], lambda: cells, left={0})


def _print_data(net: Network, names: list[str], columns: Columns, form: Format) -> None:
    rows = _rows(names, columns)
    if form is Format.json:
        print(json_text({"load": net.load, "queues": [json_record(["name", *columns], row) for row in rows]}, indent=2))
    else:
        data_stream().writelines(",".join(map(csv_cell, row)) + "\n" for row in [("queue", *columns), *rows])
