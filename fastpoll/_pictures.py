"""Gives every law its `plot`. Pictures import laws, so the laws cannot reach for the pictures themselves.

The package imports this module, so it has run before any law exists, also where one is unpickled.
"""

from typing import Any

from fastpoll._laws.base import Law


def _draw(law: Law, ax: Any, **style: Any) -> Any:
    from fastpoll._plots.laws import plot_cdf  # it imports Matplotlib

    return plot_cdf(law, ax, **style)


Law._draw = _draw
