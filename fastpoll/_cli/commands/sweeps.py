"""`sweep`: checks the request, runs it, and hands the result to the writers."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastpoll._cli.input import inputs
from fastpoll._cli.input.designs import Design
from fastpoll._cli.output import outputs
from fastpoll._cli.output.streams import data_stream, is_terminal, tell
from fastpoll._cli.output.sweep_rows import SweepRows
from fastpoll._cli.output.tables import Format
from fastpoll._errors import ModelError
from fastpoll._extras import require, uninterrupted
from fastpoll._files.output import whole_file
from fastpoll._network import Network

_CONNECT_SECONDS = 10


def sweep(
    net: Network,
    design: Design,
    metrics: list[str],
    queues: list[str | int] | None,
    customer_class: int | None,
    *,
    how: dict[str, Any],
    form: Format | None,
    out: str | None,
    plot: str | None,
    scheduler: str | None,
) -> None:
    """`how` has the arguments of `fastpoll.sweep` for the method and its accuracy."""
    store = _checked_store(out, form, design)
    outputs.require_picture("--plot", plot)
    if plot is not None:
        with uninterrupted():
            from fastpoll._plots.sweeps import plotted_paths

        plotted_paths(design.values)

    with uninterrupted():
        from fastpoll._sweep import api

    with _client(scheduler) as client:
        result = api.sweep(
            net,
            grid=design.values if design.is_grid else None,
            points=None if design.is_grid else design.labels | design.values,
            metrics=list(dict.fromkeys(metrics)),
            queues=queues,
            customer_class=customer_class,
            **how,
            store=store,
            client=client,
        )
    rows = SweepRows(result, design)
    if out is not None and store is None:
        with whole_file(out) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            rows.write_csv(file)
    if plot is not None:
        with uninterrupted():
            from fastpoll._plots.figures import save
            from fastpoll._plots.sweeps import sweep_figure

        shown = inputs.positions(net, result["queue"].values.tolist())
        whose = None if customer_class is None else net.classes[customer_class].name
        save(sweep_figure(result, design.values, shown, whose), plot)
    if out is not None:
        if failures := rows.failures():
            tell("warning", f"{failures}. See the status in {out}.")
    elif form is Format.json:
        rows.print_json()
    elif form is Format.table or (form is None and is_terminal(sys.stdout)):
        rows.print_table()
    else:
        rows.write_csv(data_stream())


def _checked_store(out: str | None, form: Format | None, design: Design) -> str | None:
    """Check `--out`, and return it if it is a store."""
    if out is None:
        return None
    suffix = outputs.checked_suffix("--out", out, (".csv", ".zarr"))
    if form is not None and suffix != f".{form}":
        raise ModelError(f"--format {form} is for standard output, but --out writes {out}. Remove one of them.")
    if suffix == ".zarr":
        return out
    outputs.require_apart("--out", out, "--points", design.file)
    outputs.require_writable("--out", out)
    return None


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
