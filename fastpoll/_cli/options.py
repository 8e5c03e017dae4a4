"""The arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

from fastpoll._cli.output.tables import Format

_CLASS = ("--class", "--customer-class")

Source = Annotated[str, Argument(metavar="MODEL", help="A TOML or JSON file, or the name of a bundled example.")]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="PATH=VALUE", help="Change a parameter first, as in cut.service.mean=2 or =x0.9. Repeatable."
    ),
]
Load = Annotated[float | None, Option("--load", metavar="X", help="Scale all arrival rates to this load first.")]
Queues = Annotated[
    list[str] | None,
    Option("--queue", metavar="NAME", help='Report only this queue, by name or index; "*" pools them all. Repeatable.'),
]
OneClass = Annotated[str | None, Option(*_CLASS, metavar="NAME", help="Report only this class of customers.")]
Classes = Annotated[
    list[str] | None, Option(*_CLASS, metavar="NAME", help="Report only this class of customers. Repeatable.")
]
ByClass = Annotated[bool, Option("--by-class", help="Report everyone together, and then each class.")]
TimeInSystem = Annotated[
    bool,
    Option(
        "--time-in-system", help="Add the time from entering to leaving. CSV and --plot show it instead of the waits."
    ),
]
Percentiles = Annotated[
    list[float] | None,
    Option("--percentile", metavar="P", help="A percentile, such as 95, to replace 50, 90 and 99. Repeatable."),
]
Rtol = Annotated[
    float | None,
    Option("--rtol", metavar="X", help="The relative error that is enough in percentiles and moments, such as 1e-3."),
]
Tol = Annotated[float | None, Option("--tol", metavar="X", help="The error allowed in probabilities and percentiles.")]
Form = Annotated[Format, Option("--format", case_sensitive=False, help="How to print the results.")]
Plot = Annotated[
    str | None, Option("--plot", metavar="FILE", help="Draw the CDFs and tails of the waits: .png, .svg or .pdf.")
]
Diagram = Annotated[str | None, Option("--diagram", metavar="FILE", help="Draw the network.")]
Workers = Annotated[int | None, Option("--workers", metavar="N", help="Threads to use. By default, every core.")]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="The encoding of input that is not UTF-8, such as cp1251.")
]
Unit = Annotated[
    str | None,
    Option("--unit", metavar="UNIT", help="Read durations in --points as seconds, minutes, hours or days."),
]
Metric = Annotated[str, Option("--metric", metavar="METRIC", help='Such as mean, "ppf(0.99)" or "sf(10)".')]
Method = Annotated[
    str, Option("--method", metavar="METHOD", help="exact, or simulate: each scenario then runs until --rtol, 0.02.")
]
Seed = Annotated[int, Option("--seed", metavar="S", help="Of the random numbers. All scenarios share them.")]
Customers = Annotated[
    str | None, Option("--customers", metavar="N", help="The most services of a simulated scenario: 1e8 by default.")
]
