"""The dataset of a finished store. Zarr reads a chunk that it cannot find as NaN, and here that must not happen."""

import errno
import functools
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import dask
import xarray
from zarr.storage import LocalStore

from fastpoll._sweep.dataset import queue_labels
from fastpoll._sweep.design import Design

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan


def _guarded_store(folder: Path, complete: Collection[str], files: Collection[str]) -> Any:
    """A store that raises if it has lost a chunk of the arrays in `complete`, or one of the `files`.

    Its class is local, so that a pickle holds the class itself. A process that has no fastpoll is then guarded too.
    """

    def checked(key: str, content: Any) -> Any:
        array, _, file = key.partition("/")
        if content is None and (key in files or (array in complete and file.startswith("c."))):
            problem = "The store has been moved or changed since the sweep. Run the sweep again"
            raise FileNotFoundError(errno.ENOENT, problem, str(folder / key))
        return content

    class Guarded(LocalStore):
        """Zarr's pipelines read through these two methods. Its other ways to read call them, or raise by themselves."""

        async def get(self, key: str, *arguments: Any, **keywords: Any) -> Any:
            return checked(key, await super().get(key, *arguments, **keywords))

        def get_sync(self, key: str, *arguments: Any, **keywords: Any) -> Any:
            return checked(key, super().get_sync(key, *arguments, **keywords))

        def __reduce__(self) -> tuple[Any, ...]:
            return cloudpickle.loads, (cloudpickle.dumps(Reopening()),)  # `pickle` itself takes no local class

    class Reopening:
        def __reduce__(self) -> tuple[Any, ...]:
            return functools.partial(Guarded, read_only=True), (folder,)

    return Guarded(folder, read_only=True)  # as text, a path with :: would be a URL


def open_finished(
    folder: Path, arrays: dict[str, str], unread: Collection[str], plan: "Plan", design: Design, *, remote: bool
) -> xarray.Dataset:
    """The results under their proper names, read when they are used.

    `unread` are the arrays of the points' labels, and `remote` says that a cluster computed the results.
    """
    variables = [*plan.variables, "status"]
    # A chunk of a path's values has no file if they are all NaN.
    files = {f"{arrays[path]}/{file.name}" for path in plan.paths for file in (folder / arrays[path]).glob("c.*")}
    source = _guarded_store(folder, {arrays[name] for name in variables}, files)
    # Zarr's text has a type that xarray cannot mix with NaN, as idxmax does. These are the labels of a sweep in memory.
    labels = {"queue": ("queue", queue_labels(plan))}
    for column in design.columns:
        if column.words or column.is_single or design.crossed:  # the store may have been begun in another precision
            labels[column.path] = (column.path if design.crossed else "point", column.labels())
    chunks: dict[str, int] | None = None if remote or _dask_computes_elsewhere() else {}
    stored = xarray.open_zarr(source, chunks=chunks, drop_variables=[*unread, *(arrays[name] for name in labels)])
    present = {*stored.variables, *stored.dims}
    named = stored.rename({array: name for name, array in arrays.items() if array != name and array in present})
    # The encoding describes this store, and would be forced on any file that the results are copied to.
    results = named.assign_coords(labels).set_coords(plan.paths)[[*variables, *plan.paths, "queue"]].drop_encoding()
    return results.assign_coords({name: ("point", values) for name, values in design.labels.items()})


def _dask_computes_elsewhere() -> bool:
    """Whether Dask arrays would be read by a client's workers, which may not see the folder."""
    try:
        return dask.base.get_scheduler() not in (None, dask.threaded.get, dask.local.get_sync)
    except RuntimeError:  # Dask is set to use a client, and there is none yet
        return True
