"""The commands and their options. Each imports what it needs when it runs, so that `--help` is quick."""

from typing import Annotated

import typer
from typer import Argument, Option

from fastpoll._cli import options
from fastpoll._cli.output.reporting import reporting
from fastpoll._cli.output.tables import Format
from fastpoll._extras import uninterrupted

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        with uninterrupted():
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
    model: options.Source,
    changes: options.Changes = None,
    load: options.Load = None,
    queues: options.Queues = None,
    classes: options.Classes = None,
    by_class: options.ByClass = False,
    time_in_system: options.TimeInSystem = False,
    percentiles: options.Percentiles = None,
    tol: options.Tol = None,
    rtol: options.Rtol = None,
    method: Annotated[
        str,
        Option(
            "--method",
            metavar="METHOD",
            help="exact; the limit in heavy-traffic or in light-traffic; or the approximation between those two.",
        ),
    ] = "exact",
    form: options.Form = Format.table,
    plot: options.Plot = None,
    diagram: options.Diagram = None,
    workers: options.Workers = None,
    encoding: options.Encoding = None,
) -> None:
    """Compute the mean, spread and percentiles of each queue's wait."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands import analysis
            from fastpoll._cli.commands.ahead import compiling_ahead
            from fastpoll._cli.commands.pictures import Pictures
            from fastpoll._cli.commands.selection import Selection
            from fastpoll._cli.input import inputs
            from fastpoll._laws.accuracy import Accuracy

        inputs.use_workers(workers)
        net = inputs.network(model, changes, load, encoding, plot=plot, diagram=diagram)
        selection = Selection(net, queues, classes, by_class, time_in_system)
        levels, accuracy = inputs.levels(percentiles), Accuracy.checked(tol, rtol)
        with compiling_ahead(net, time_in_system):
            analysis.analyze(net, method, selection, levels, accuracy, form, Pictures(plot, diagram))


@app.command(epilog='Example: fastpoll sweep rework --vary load=0.1:0.9:9 --metric mean --metric "ppf(0.99)"')
def sweep(
    model: options.Source,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="PATH=VALUES",
            help="A parameter and its values, as START:STOP:COUNT or a comma list, where x0.9 is 0.9 times the "
            "model's own. Repeat it for a grid.",
        ),
    ] = None,
    points: Annotated[
        str | None,
        Option(
            "--points",
            metavar="FILE",
            help="A CSV file or a workbook: a column for each parameter, a row for each scenario.",
        ),
    ] = None,
    metrics: Annotated[
        list[str] | None,
        Option("--metric", metavar="METRIC", help='Such as mean (the default), "ppf(0.99)" or "sf(10)". Repeatable.'),
    ] = None,
    changes: options.Changes = None,
    load: options.Load = None,
    queues: options.Queues = None,
    customer_class: options.OneClass = None,
    tol: options.Tol = None,
    rtol: options.Rtol = None,
    method: options.Method = "exact",
    seed: options.Seed = 0,
    customers: options.Customers = None,
    compare: Annotated[
        bool,
        Option("--compare", help="Put the unchanged model first, and add each metric's change from it in percent."),
    ] = False,
    form: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="By default, a table in a terminal and CSV elsewhere."),
    ] = None,
    out: Annotated[
        str | None, Option("--out", metavar="FILE", help="Write to .csv, .xlsx, or a .zarr store that can resume.")
    ] = None,
    plot: Annotated[
        str | None,
        Option("--plot", metavar="FILE", help="Draw lines for one parameter, maps for two, or bars for named points."),
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
    workers: options.Workers = None,
    encoding: options.Encoding = None,
    unit: options.Unit = None,
) -> None:
    """Compute results for many values of the parameters."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands import sweeps
            from fastpoll._cli.input import designs, inputs

        inputs.use_workers(workers)
        net = inputs.network(model, changes, load, encoding, out=out, plot=plot)
        how = inputs.method_arguments(tol, rtol, method, seed, customers)
        design = designs.design(net, vary, points, encoding, unit)
        whose = inputs.queue_arguments(net, queues), inputs.class_argument(net, customer_class)
        sweeps.sweep(
            net,
            design,
            metrics or ["mean"],
            *whose,
            how=how,
            form=form,
            out=out,
            plot=plot,
            scheduler=scheduler,
            compare=compare,
        )


@app.command(epilog='Example: fastpoll sensitivity rework --metric "ppf(0.95)" --queue cut')
def sensitivity(
    model: options.Source,
    metric: options.Metric = "mean",
    paths: Annotated[
        list[str] | None,
        Option("--parameter", metavar="PATH", help="Only this parameter, not all rates, means and routes. Repeatable."),
    ] = None,
    changes: options.Changes = None,
    load: options.Load = None,
    queues: options.Queues = None,
    customer_class: options.OneClass = None,
    rtol: options.Rtol = None,
    form: options.Form = Format.table,
    workers: options.Workers = None,
    encoding: options.Encoding = None,
) -> None:
    """Compute how much a result moves with each parameter."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands import sensitivities
            from fastpoll._cli.input import inputs

        inputs.use_workers(workers)
        net = inputs.network(model, changes, load, encoding)
        whose = inputs.queue_arguments(net, queues), inputs.class_argument(net, customer_class)
        sensitivities.sensitivity(net, metric, paths, *whose, rtol, form)


@app.command(epilog='Example: fastpoll solve rework --for load --metric "time_in_system.ppf(0.95)" --target 60')
def solve(
    model: options.Source,
    path: Annotated[str, Option("--for", "--path", metavar="PATH", help="The parameter, such as load or cut.limit.")],
    target: Annotated[str, Option("--target", metavar="X", help="What the largest metric of the queues is to reach.")],
    metric: options.Metric = "mean",
    bounds: Annotated[
        str | None, Option("--bounds", metavar="LOW:HIGH", help="The values to consider. By default, all stable ones.")
    ] = None,
    changes: options.Changes = None,
    load: options.Load = None,
    queues: options.Queues = None,
    customer_class: options.OneClass = None,
    tol: options.Tol = None,
    rtol: options.Rtol = None,
    method: options.Method = "exact",
    seed: options.Seed = 0,
    customers: options.Customers = None,
    form: options.Form = Format.table,
    workers: options.Workers = None,
    encoding: options.Encoding = None,
) -> None:
    """Find the value of a parameter at which a result reaches a target."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands import decisions
            from fastpoll._cli.input import inputs

        inputs.use_workers(workers)
        net = inputs.network(model, changes, load, encoding)
        whose = inputs.queue_arguments(net, queues), inputs.class_argument(net, customer_class)
        how = inputs.method_arguments(tol, rtol, method, seed, customers)
        decisions.solve(net, path, metric, target, bounds, *whose, how, form)


@app.command(epilog='Example: fastpoll best-table rework --metric "time_in_system.ppf(0.95)" --rtol 1e-3')
def best_table(
    model: options.Source,
    metric: options.Metric = "mean",
    weights: Annotated[
        list[str] | None,
        Option("--weights", metavar="WEIGHTS", help="Sum over queues with these, as in cut=2,weld=1 or 2,1."),
    ] = None,
    most_visits: Annotated[
        int | None, Option("--most-visits", metavar="N", help="The longest table: twice the queues by default.")
    ] = None,
    out: Annotated[
        str | None, Option("--out", metavar="FILE", help="Write the model with the best table: .toml or .json.")
    ] = None,
    changes: options.Changes = None,
    load: options.Load = None,
    queues: options.Queues = None,
    customer_class: options.OneClass = None,
    tol: options.Tol = None,
    rtol: options.Rtol = None,
    method: options.Method = "exact",
    seed: options.Seed = 0,
    customers: options.Customers = None,
    form: options.Form = Format.table,
    workers: options.Workers = None,
    encoding: options.Encoding = None,
) -> None:
    """Find the order and frequency of visits with the least result."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands import decisions
            from fastpoll._cli.input import inputs

        inputs.use_workers(workers)
        net = inputs.network(model, changes, load, encoding, out=out)
        whose = inputs.queue_arguments(net, queues), inputs.class_argument(net, customer_class)
        how = inputs.method_arguments(tol, rtol, method, seed, customers)
        decisions.best_table(net, metric, weights, most_visits, *whose, how, form, out)


@app.command()
def simulate(
    model: options.Source,
    customers: Annotated[
        str | None,
        Option(
            "--customers", metavar="N", help="The waits to record, over all queues: 1e6. With --rtol, the most: 1e8."
        ),
    ] = None,
    rtol: Annotated[
        float | None,
        Option("--rtol", metavar="X", help="Run until each interval is within this share of its estimate."),
    ] = None,
    tol: Annotated[
        float | None, Option("--tol", metavar="X", help="With --rtol, the same for a loss, as a probability: 0.001.")
    ] = None,
    seed: Annotated[int | None, Option("--seed", metavar="S", help="The same seed gives the same result.")] = None,
    changes: options.Changes = None,
    load: options.Load = None,
    queues: options.Queues = None,
    classes: options.Classes = None,
    by_class: options.ByClass = False,
    time_in_system: options.TimeInSystem = False,
    percentiles: options.Percentiles = None,
    form: options.Form = Format.table,
    plot: options.Plot = None,
    diagram: options.Diagram = None,
    encoding: options.Encoding = None,
) -> None:
    """Estimate the waits by simulation, with confidence intervals."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands import precise, simulation
            from fastpoll._cli.commands.pictures import Pictures
            from fastpoll._cli.commands.selection import Selection
            from fastpoll._cli.input import inputs
            from fastpoll._laws.accuracy import Accuracy

        net = inputs.network(model, changes, load, encoding, plot=plot, diagram=diagram)
        selection, levels = Selection(net, queues, classes, by_class, time_in_system), inputs.levels(percentiles)
        count = None if customers is None else inputs.count(customers, "--customers")
        if rtol is tol is None:
            simulation.simulate(net, selection, levels, count or 10**6, seed, form, Pictures(plot, diagram))
        else:
            accuracy = Accuracy.checked(tol, rtol)
            precise.simulate(net, selection, levels, accuracy, count, seed, form, Pictures(plot, diagram))


@app.command()
def example(
    name: Annotated[str | None, Argument(metavar="NAME", help="The model to print.", show_default=False)] = None,
) -> None:
    """List the bundled models, or print one as TOML."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.output.streams import data_stream
            from fastpoll._cli.output.tables import print_table
            from fastpoll._model.bundled import example_names, example_text

        if name is None:
            print_table(["name", "description"], lambda: example_names().items(), left={0, 1})
        else:
            data_stream().write(example_text(name))


@app.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now, for an image or a cluster."""
    with reporting():
        with uninterrupted():
            from fastpoll._cli.commands.warming import warm_cache

        warm_cache()
