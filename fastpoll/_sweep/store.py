"""A sweep's results on disk. docs/sweeps.md describes the format.

Zarr moves each chunk's file into place whole. The status is written after the metrics, so its file marks a chunk
as done, and a reader never finds a good status beside a missing value.
"""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._extras import require
from fastpoll._model.words import show
from fastpoll._sweep import template
from fastpoll._sweep.blocks import Block, Shape, count, tiles
from fastpoll._sweep.design import Design
from fastpoll._sweep.job import Job
from fastpoll._sweep.work import Results

if TYPE_CHECKING:
    import xarray

    from fastpoll._sweep.plan import Plan

_ELSEWHERE = "Give store a new path, or move this one away."


class Store:
    """The store of one job. Whatever else is found at its path is refused before anything is written."""

    def __init__(self, path: Any, job: Job, plan: "Plan", design: Design) -> None:
        text = os.fspath(path) if isinstance(path, os.PathLike) else path
        if not isinstance(text, str) or not text or "://" in text or "\0" in text:
            raise ModelError(f"store: {show(path)} is not a local path. Give a folder to create, such as 'run.zarr'.")
        self._zarr = require("zarr", "cluster")
        self._place, self._folder = f"store: {text!r}", Path(os.path.realpath(os.path.expanduser(text)))
        self._job, self._plan, self._design = job, plan, design
        self.exists = not self._is_vacant()
        if self.exists:
            self._open()

    def create(self, chunk: Shape) -> None:
        template.create(self._folder, self._job, self._plan, self._design, chunk)
        self._open()
        self.exists = True

    def missing(self) -> tuple[int, Iterator[Block]]:
        """How many scenarios are still to be computed, and their chunks."""
        done = set.intersection(*(self._files(name) for name in (*self._plan.metrics, "status")))

        def chunks() -> Iterator[Block]:
            return (block for block in tiles(self._design.shape, self._chunk) if self._file(block) not in done)

        return sum(map(count, chunks())) if done else self._design.size, chunks()

    def write(self, block: Block, results: Results) -> None:
        for array, values in zip(self._metrics, results.values, strict=True):
            array[block] = values
        self._status[block] = results.status

    def statuses(self) -> Iterator[NDArray[np.int8]]:
        return (self._status[block] for block in tiles(self._design.shape, self._chunk))

    def dataset(self, *, with_dask: bool) -> "xarray.Dataset":
        """The results, read when they are used, under their proper names."""
        import xarray

        source = self._zarr.storage.LocalStore(self._folder, read_only=True)  # as text, a path with :: is a URL
        stored = xarray.open_zarr(source, chunks={} if with_dask else None)
        dataset = stored.rename({array: name for name, array in self._names.items() if array != name})
        return dataset.set_coords(self._plan.paths)[[*self._plan.metrics, "status"]]

    def _is_vacant(self) -> bool:
        folder = self._folder
        if not folder.exists():
            return True
        replaceable = folder.is_dir() and not os.path.ismount(folder) and not folder.samefile(os.curdir)
        return replaceable and not any(folder.iterdir())

    def _open(self) -> None:
        attributes = self._attributes()
        try:
            if attributes["fingerprint"] != self._job.fingerprint:
                differences = ", ".join(self._job.differences(attributes)) or "fingerprint"
                raise ModelError(f"{self._place} holds another sweep, which differs in its {differences}. {_ELSEWHERE}")
            self._names: dict[str, str] = json.loads(attributes["arrays"])
            self._status = self._array("status")
            self._metrics = [self._array(metric) for metric in self._plan.metrics]
            self._chunk: Shape = self._status.chunks[:-1]
            self._require_layout()
        except ModelError:
            raise
        except (KeyError, TypeError, ValueError, FileNotFoundError) as error:
            raise ModelError(f"{self._place} is damaged, or was rewritten ({error}). {_ELSEWHERE}") from None

    def _attributes(self) -> dict[str, Any]:
        try:
            attributes = json.loads((self._folder / "zarr.json").read_bytes())["attributes"]
            version = attributes["fastpoll_format"]
        except (KeyError, TypeError, ValueError, FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise ModelError(f"{self._place} exists, and is not the store of a sweep. {_ELSEWHERE}") from None
        if version != template.FORMAT:
            raise ModelError(
                f"{self._place} has format version {show(version)}, and this release of fastpoll knows only version "
                f"{template.FORMAT}. Upgrade fastpoll, or give store a new path."
            )
        return attributes

    def _array(self, name: str) -> Any:
        array = self._zarr.open_array(self._zarr.storage.LocalStore(self._folder), path=self._names[name], mode="r+")
        return array.with_config({"write_empty_chunks": True})  # a chunk of nothing but NaN needs its file too

    def _require_layout(self) -> None:
        queues = (len(self._plan.queues),)
        layout = self._design.shape + queues, self._chunk + queues, template.CHUNK_KEYS
        for array in (*self._metrics, self._status):
            if (array.shape, array.chunks, array.metadata.chunk_key_encoding.to_dict()) != layout:
                raise ValueError(f"{array.basename} is not laid out as the sweep left it")

    def _file(self, block: Block) -> str:
        indices = (part.start // width for part, width in zip(block, self._chunk, strict=True))
        return ".".join(map(str, ("c", *indices, 0)))

    def _files(self, name: str) -> set[str]:
        with os.scandir(self._folder / self._names[name]) as entries:
            chunks = (entry for entry in entries if entry.name.endswith(".0"))
            return {entry.name for entry in chunks if entry.stat().st_size}  # a power cut can leave a file empty
