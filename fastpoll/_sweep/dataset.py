"""The labelled results of a sweep, and what their statuses mean."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import warn_inaccurate
from fastpoll._extras import uninterrupted
from fastpoll._sweep.design import Design
from fastpoll_kernels.status import Status

if TYPE_CHECKING:
    import xarray

    from fastpoll._scenarios.plan import Plan


def status_attributes() -> dict[str, Any]:
    """The meaning of each status, in the CF convention for flags."""
    statuses = sorted(status for status in Status if status >= 0)
    return {
        "long_name": "the worst outcome among the metrics",
        "flag_values": [int(status) for status in statuses],
        "flag_meanings": " ".join(status.name.lower() for status in statuses),
    }


def queue_labels(plan: "Plan") -> NDArray[np.object_]:
    return np.array(plan.queues, object)


def labelled(plan: "Plan", design: Design, values: NDArray[np.float64], status: NDArray[np.int8]) -> "xarray.Dataset":
    dims = (*design.dims, "queue")
    variables: dict[str, Any] = {metric: (dims, array) for metric, array in zip(plan.variables, values, strict=True)}
    variables["status"] = dims, status, status_attributes()
    coords = {column.path: (column.path if design.crossed else "point", column.labels()) for column in design.columns}
    coords |= {name: ("point", labels) for name, labels in design.labels.items()}
    with uninterrupted():
        import xarray

        return xarray.Dataset(variables, coords | {"queue": ("queue", queue_labels(plan))})  # this imports Dask


def warn_of_statuses(plan: "Plan", statuses: Iterable[NDArray[np.int8]], causes: Iterable[int]) -> None:
    """Warn once if any cell, in the parts of a status array, missed its tolerance or did not converge.

    The causes are those that were met in this run. A store does not keep them.
    """
    cells = inaccurate = unconverged = 0
    for part in statuses:
        cells += part.size
        inaccurate += int(np.count_nonzero(part == np.int8(Status.INACCURATE)))
        unconverged += int(np.count_nonzero(part == np.int8(Status.NOT_CONVERGED)))
    problems = []
    if inaccurate:
        problems.append(f"{inaccurate:,} may miss the tolerance (status {Status.INACCURATE:d})")
    if unconverged:
        problems.append(f"{unconverged:,} did not converge and hold NaN (status {Status.NOT_CONVERGED:d})")
    if problems:
        remedies = (
            " ".join(plan.method.explain(cause, False) for cause in sorted(causes))
            or f"Leave them out, or give a larger {'tol' if plan.sampling is None else 'rtol'}."
        )
        warn_inaccurate(
            f"Of the sweep's {cells:,} cells, {' and '.join(problems)}. Find them with the status variable. {remedies}"
        )
