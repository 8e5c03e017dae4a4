"""A network as text and as a notebook table. Neither computes anything, so printing is quick and cannot fail."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastpoll._model.parts import describe, more
from fastpoll._model.queue import Queue

_QUEUES_SHOWN = 20
_ROUTES_SHOWN = 10


class Shown(Protocol):
    """What is shown of a network."""

    queues: tuple[Queue, ...]
    names: tuple[str, ...]
    _starts: NDArray[np.int64]
    _targets: NDArray[np.int64]
    _shares: NDArray[np.float64]

    def _options(self) -> dict[str, Any]: ...

    def __len__(self) -> int: ...


def _routes(model: Shown, source: int) -> list[str]:
    start, end = model._starts[source : source + 2].tolist()
    shown = range(start, min(end, start + _ROUTES_SHOWN))
    routes = [f"{model.names[model._targets[k]]!r}: {float(model._shares[k])!r}" for k in shown]
    return routes + more(end - start - _ROUTES_SHOWN)


def as_text(model: Shown) -> str:
    """The call that builds the network, abridged if it is large."""
    queues, hidden = model.queues[:_QUEUES_SHOWN], more(len(model) - _QUEUES_SHOWN)
    lines = [f"{type(model).__name__}(", "    [", *(f"        {q}," for q in (*queues, *hidden)), "    ],"]
    if len(model._targets):
        rows = [f"{q.name!r}: {{{', '.join(routes)}}}" for k, q in enumerate(queues) if (routes := _routes(model, k))]
        if model._starts[len(queues)] < len(model._targets):
            rows.append("...")
        lines += ["    routing={", *(f"        {row}," for row in rows), "    },"]
    for key, value in model._options().items():
        if key in ("arrivals", "classes"):
            parts = [*value[:_QUEUES_SHOWN], *more(len(value) - _QUEUES_SHOWN)]
            lines += [f"    {key}=[", *(f"        {part}," for part in parts), "    ],"]
        else:
            lines.append(f"    {key}={describe(value)},")
    return "\n".join([*lines, ")"])


def as_html(model: Shown) -> str:
    """A table with a row for each queue, abridged if it is large."""
    from html import escape

    def row(tag: str, *cells: object) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(str(x))}</{tag}>' for x in cells) + "</tr>"

    head = row("th", "queue", "arrival rate", "service", "switch-over", "discipline", "routing")
    body = [
        row(
            "td",
            queue.name,
            f"{queue.arrival_rate:.6g}",
            describe(queue.service),
            describe(queue.switchover),
            queue.discipline,
            ", ".join(_routes(model, k)),
        )
        for k, queue in enumerate(model.queues[:_QUEUES_SHOWN])
    ]
    body += [row("td", rest) for rest in more(len(model) - _QUEUES_SHOWN)]
    caption = f"{type(model).__name__} of {len(model):,} queue{'s' if len(model) > 1 else ''}"
    return (  # the classes keep MathJax from reading a name such as $x_1$ as a formula
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    )
