"""`sensitivity`: a row of elasticities for each parameter."""

from fastpoll._cli.output.streams import data_stream
from fastpoll._cli.output.summaries import circumstances
from fastpoll._cli.output.tables import Format, csv_cell, json_record, json_text, print_table, rounded
from fastpoll._errors import ModelError
from fastpoll._model.paths.parameters import spell
from fastpoll._network import Network

_DECIMALS = 4  # in a table, where an elasticity that is 0 up to rounding should read as 0


def sensitivity(
    net: Network,
    metric: str,
    paths: list[str] | None,
    queues: list[str | int] | None,
    customer_class: int | None,
    rtol: float | None,
    form: Format,
) -> None:
    spelt = list(dict.fromkeys(spell(net, path) for path in paths)) if paths else None
    table = net.sensitivity(metric, spelt, queues=queues, customer_class=customer_class, rtol=rtol)
    if table.empty:
        raise ModelError("No parameter of this network can change smoothly. Compare values with fastpoll sweep.")
    names, rows = table.columns.tolist(), list(zip(table.index, table.to_numpy().tolist(), strict=True))
    if form is Format.json:
        records = [{"name": path, "elasticities": json_record(names, row)} for path, row in rows]
        print(json_text({"load": net.load, "metric": metric, "parameters": records}, indent=2))
    elif form is Format.csv:
        lines = [["parameter", *names], *([path, *row] for path, row in rows)]
        data_stream().writelines(",".join(map(csv_cell, line)) + "\n" for line in lines)
    else:
        print(f"Elasticities of {''.join(metric.split())} {circumstances(net)}\n")
        cells = [[path, *map(_cell, row)] for path, row in rows]
        print_table(["parameter", *names], lambda: cells, left={0})


def _cell(elasticity: float) -> str:
    return f"{elasticity:z.{_DECIMALS}f}" if abs(elasticity) < 10**_DECIMALS else rounded(elasticity)
