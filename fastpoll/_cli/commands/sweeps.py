"""`sweep`: checks the request, runs it, and hands the result to the writers."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fastpoll._cli.input import inputs
from fastpoll._cli.input.designs import GivenDesign, unchanged
from fastpoll._cli.output import outputs
from fastpoll._cli.output.streams import data_stream, is_terminal, tell
from fastpoll._cli.output.sweep_rows import SweepRows
from fastpoll._cli.output.tables import Format
from fastpoll._cli.output.workbooks import MOST_ROWS
from fastpoll._errors import ModelError
from fastpoll._extras import require, uninterrupted
from fastpoll._files.output import require_apart, whole_file
from fastpoll._model.validation.limits import require_at_most
from fastpoll._network import Network

if TYPE_CHECKING:
    import xarray as xr

_CONNECT_SECONDS = 10


def sweep(
    net: Network,
    design: GivenDesign,
    metrics: list[str],
    queues: list[str | int] | None,
    customer_class: int | None,
    *,
    how: dict[str, Any],
    form: Format | None,
    out: str | None,
    plot: str | None,
    scheduler: str | None,
    compare: bool,
) -> None:
    """`how` has the arguments of `fastpoll.sweep` for the method and its accuracy."""
    suffix = _checked_out(out, form, design, compare)
    if suffix == ".xlsx":
        count = (design.size + compare) * len(queues or net.queues)
        require_at_most(count, MOST_ROWS, "--out", "rows in a workbook", "Write a .csv file or a .zarr store.")
    outputs.require_picture("--plot", plot)
    require_apart("--plot", plot, "--points", design.file)
    if plot is not None and not _has_bars(design):
        with uninterrupted():
            from fastpoll._plots.sweeps import plotted_paths

        plotted_paths(design.values)

    with uninterrupted():
        from fastpoll._sweep import api

    def run(part: GivenDesign, **where: Any) -> "xr.Dataset":
        grid, points = (part.swept, None) if part.is_grid else (None, part.labels | part.swept)
        distinct = list(dict.fromkeys(metrics))
        return api.sweep(net, grid, points, distinct, queues=queues, customer_class=customer_class, **how, **where)

    with _client(scheduler) as client:
        parts = [(run(design, store=out if suffix == ".zarr" else None, client=client), design)]
    if compare:
        today = unchanged(net, design)
        parts.insert(0, (run(today), today))
    rows = SweepRows(*parts[-1], SweepRows(*parts[0]) if compare else None)
    if out is not None and suffix != ".zarr":
        with whole_file(out) as temporary:
            if suffix == ".xlsx":
                rows.write_workbook(temporary)
            else:
                with temporary.open("w", encoding="utf-8", newline="") as file:
                    rows.write_csv(file)
    if plot is not None:
        _draw(net, parts, None if customer_class is None else net.classes[customer_class].name, plot)
    if out is not None:
        if failures := rows.failures():
            tell("warning", f"{failures}. See the status in {out}.")
    elif form is Format.json:
        rows.print_json()
    elif form is Format.table or (form is None and is_terminal(sys.stdout)):
        rows.print_table()
    else:
        rows.write_csv(data_stream())


def _has_bars(design: GivenDesign) -> bool:
    """Mere row numbers and a few stray notes name nothing, but serve where no other picture does."""
    with uninterrupted():
        from fastpoll._plots.bars import MOST_BARS

    if design.name_column is None or design.size > MOST_BARS:
        return False
    names = design.labels[design.name_column]
    are_names = 2 * sum(bool(name) and not name.isdecimal() for name in names) > len(names)
    return are_names or sum(len(set(column.tolist())) > 1 for column in design.values.values()) > 2


def _draw(net: Network, parts: list[tuple["xr.Dataset", GivenDesign]], customer_class: str | None, path: str) -> None:
    """The last part is the sweep itself."""
    with uninterrupted():
        from fastpoll._plots.bars import bar_figure
        from fastpoll._plots.figures import save
        from fastpoll._plots.sweeps import sweep_figure

    result, design = parts[-1]
    shown = inputs.positions(net, result["queue"].values.tolist())
    if _has_bars(design):
        names = [name for _, part in parts for name in part.labels[str(design.name_column)]]
        save(bar_figure([found for found, _ in parts], names, shown, customer_class), path)
    else:
        save(sweep_figure(result, design.values, shown, customer_class), path)


def _checked_out(out: str | None, form: Format | None, design: GivenDesign, compare: bool) -> str | None:
    """Check `--out`, and return its suffix."""
    if out is None:
        return None
    suffix = outputs.checked_suffix("--out", out, (".csv", ".xlsx", ".zarr"))
    if form is not None and suffix != f".{form}":
        raise ModelError(f"--format {form} is for standard output, but --out writes {out}. Remove one of them.")
    if suffix != ".zarr":
        require_apart("--out", out, "--points", design.file)
        outputs.require_writable("--out", out)
    elif compare:
        raise ModelError("--compare adds rows and columns that a store does not hold. Give --out a .csv or .xlsx file.")
    return suffix


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "cluster")
    remedy = "Check that it is running, and give its address as in tcp://HOST:8786."
    if not address.strip():
        raise ModelError(f"--scheduler: the address is empty. {remedy}")
    with _without_logs():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ModelError(f"--scheduler: no Dask scheduler answers at {address} ({error}). {remedy}") from None
        with client:
            yield client


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs tracebacks when it loses its scheduler, and the sweep says the same in one line."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
