"""A network as text and as notebook tables. Neither computes anything, so printing is quick and cannot fail."""

from collections.abc import Iterable, Sequence

from fastpoll._model.parts.base import ModelPart, describe, more
from fastpoll._model.view import ModelView

_ROWS_SHOWN = 20
_ROUTES_SHOWN = 10
_RATES = ("arrival_rate", "rate")


def _routes(model: ModelView, source: int) -> list[str]:
    start, end = model._starts[source : source + 2].tolist()
    shown = range(start, min(end, start + _ROUTES_SHOWN))
    routes = [f"{model.names[model._targets[k]]!r}: {float(model._shares[k])!r}" for k in shown]
    return routes + more(end - start - _ROUTES_SHOWN)


def _lines(parts: Sequence[ModelPart]) -> list[str]:
    return [f"        {part}," for part in (*parts[:_ROWS_SHOWN], *more(len(parts) - _ROWS_SHOWN))]


def as_text(model: ModelView) -> str:
    """The call that builds the network, abridged if it is large."""
    lines = [f"{type(model).__name__}(", "    [", *_lines(model.queues), "    ],"]
    if len(model._targets):
        names = model.names[:_ROWS_SHOWN]
        rows = [f"{name!r}: {{{', '.join(routes)}}}" for k, name in enumerate(names) if (routes := _routes(model, k))]
        if model._starts[len(names)] < len(model._targets):
            rows.append("...")
        lines += ["    routing={", *(f"        {row}," for row in rows), "    },"]
    for key, value in model._options().items():
        if key in ("arrivals", "classes"):
            lines += [f"    {key}=[", *_lines(value), "    ],"]
        elif key == "switchovers":
            rows = [f"{name!r}: {describe(row)}" for name, row in list(value.items())[:_ROWS_SHOWN]]
            lines += [f"    {key}={{", *(f"        {row}," for row in rows + more(len(value) - _ROWS_SHOWN)), "    },"]
        else:
            lines.append(f"    {key}={describe(value)},")
    return "\n".join([*lines, ")"])


def as_html(model: ModelView) -> str:
    """A table of the queues, and one each of the visits, orders and classes that it has, abridged if they are large."""
    size = f"{len(model):,} queue{'s' if len(model) > 1 else ''}"
    caption = f"{type(model).__name__} of {size}{', in slots' if model.slotted else ''}"
    caption += ", whose server skips empty ones" * model.skip_empty
    further = {"routing": [", ".join(_routes(model, k)) for k in range(min(len(model), _ROWS_SHOWN))]}
    if rows := model._options().get("switchovers"):
        further["switch-over to"] = [describe(rows.get(name, {}))[1:-1] for name in model.names[:_ROWS_SHOWN]]
    others = [
        ("The visits of one cycle", "queue", model._own_visits),
        ("Orders", "name", model.arrivals),
        ("Classes, from the highest priority", "class", model.classes),
    ]
    tables = [_table(title, first, parts) for title, first, parts in others if parts]
    return "".join([_table(caption, "queue", model.queues, **further), *tables])


def _table(caption: str, first: str, parts: Sequence[ModelPart], **further: list[str]) -> str:
    """A row for each part, a column for each key that any of them has, and `further` columns."""
    from html import escape

    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(x)}</{tag}>' for x in cells) + "</tr>"

    written, words = [part._written() for part in parts[:_ROWS_SHOWN]], parts[0]._keys.words
    keys = [key for key in words[1:] if any(key in table for table in written)]
    head = row("th", [first, *(key.replace("_", " ").replace("switchover", "switch-over") for key in keys), *further])
    body = [
        row("td", [*(_cell(key, table.get(key, "")) for key in (words[0], *keys)), *(x[k] for x in further.values())])
        for k, table in enumerate(written)
    ]
    body += [row("td", [rest]) for rest in more(len(parts) - _ROWS_SHOWN)]
    return (  # the classes keep MathJax from reading a name such as $x_1$ as a formula
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    )


def _cell(key: str, value: object) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.6g}" if key in _RATES else describe(value)
