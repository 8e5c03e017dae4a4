"""The commands and their options. Each imports what it needs when it runs, so that `--help` is quick."""

from typing import Annotated

import typer
from typer import Argument, Option

from fastpoll._cli.reporting import reporting
from fastpoll._cli.tables import Format

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Source = Annotated[str, Argument(metavar="MODEL", help="A TOML or JSON file, or the name of a bundled example.")]
Load = Annotated[float | None, Option("--load", metavar="X", help="Scale all arrival rates to this load first.")]
Queues = Annotated[
    list[str] | None, Option("--queue", metavar="NAME", help="Report only this queue, by name or index. Repeatable.")
]
Form = Annotated[Format, Option("--format", case_sensitive=False, help="How to print the results.")]
Workers = Annotated[int | None, Option("--workers", metavar="N", help="Threads to use. By default, every core.")]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="The encoding of input that is not UTF-8, such as cp1251.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        from fastpoll import __version__

        with reporting():
            print("fastpoll", __version__)
        raise typer.Exit


@app.callback(epilog="To start: fastpoll analyze rework")
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Exact waiting-time distributions for queueing networks with one cycling server."""


@app.command()
def analyze(
    model: Source,
    load: Load = None,
    queues: Queues = None,
    form: Form = Format.table,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw the CDFs and tails of the waits: .png, .svg or .pdf.")
    ] = None,
    diagram: Annotated[str | None, Option("--diagram", metavar="FILE", help="Draw the network.")] = None,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Compute the mean, spread and percentiles of each queue's wait."""
    with reporting():
        from fastpoll._cli import inputs, summaries

        inputs.use_workers(workers)
        net = inputs.network(model, load, encoding)
        summaries.analyze(net, inputs.positions(net, queues), form, plot, diagram)


@app.command(epilog='Example: fastpoll sweep rework --vary load=0.1:0.9:9 --metric mean --metric "ppf(0.99)"')
def sweep(
    model: Source,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="PATH=VALUES",
            help="A parameter and its values, as START:STOP:COUNT or a comma list. Repeat it for a grid.",
        ),
    ] = None,
    points: Annotated[
        str | None,
        Option("--points", metavar="FILE", help="A CSV file: a column for each parameter, a row for each scenario."),
    ] = None,
    metrics: Annotated[
        list[str] | None,
        Option("--metric", metavar="METRIC", help='Such as mean (the default), "ppf(0.99)" or "sf(10)". Repeatable.'),
    ] = None,
    load: Load = None,
    queues: Queues = None,
    tol: Annotated[
        float | None, Option("--tol", metavar="X", help="The error allowed in probabilities and percentiles.")
    ] = None,
    form: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="By default, a table in a terminal and CSV elsewhere."),
    ] = None,
    out: Annotated[
        str | None, Option("--out", metavar="FILE", help="Write to a .csv file, or to a .zarr store that can resume.")
    ] = None,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw lines for one parameter, or heat maps for two.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Compute results for many values of the parameters."""
    with reporting():
        from fastpoll._cli import designs, inputs, sweeps

        inputs.use_workers(workers)
        net = inputs.network(model, load, encoding)
        design = designs.design(net, vary, points, encoding)
        shown = inputs.positions(net, queues)
        sweeps.sweep(
            net, design, metrics or ["mean"], shown, tol=tol, form=form, out=out, plot=plot, scheduler=scheduler
        )


@app.command()
def simulate(
    model: Source,
    customers: Annotated[
        str, Option("--customers", metavar="N", help="The number of waits to record, over all queues.")
    ] = "1e6",
    seed: Annotated[int | None, Option("--seed", metavar="S", help="The same seed gives the same result.")] = None,
    load: Load = None,
    queues: Queues = None,
    form: Form = Format.table,
    encoding: Encoding = None,
) -> None:
    """Estimate the waits by simulation, with confidence intervals."""
    with reporting():
        from fastpoll._cli import inputs, summaries

        net = inputs.network(model, load, encoding)
        summaries.simulate(net, inputs.positions(net, queues), form, inputs.count(customers, "--customers"), seed)


@app.command()
def example(
    name: Annotated[str | None, Argument(metavar="NAME", help="The model to print.", show_default=False)] = None,
) -> None:
    """List the bundled models, or print one as TOML."""
    with reporting():
        from fastpoll._cli.streams import data_stream
        from fastpoll._cli.tables import print_table
        from fastpoll._model.bundled import example_names, example_text

        if name is None:
            print_table(["name", "description"], lambda: example_names().items(), left={0, 1})
        else:
            data_stream().write(example_text(name))


@app.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now, for an image or a cluster."""
    with reporting():
        from fastpoll._cli.warming import warm_cache

        warm_cache()
