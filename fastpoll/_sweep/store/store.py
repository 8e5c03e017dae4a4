"""A sweep's results on disk. docs/sweeps.md describes the format.

The status of a chunk is written once its metrics are on the disk, so a reader never finds a good status beside a
missing value. A chunk is done if all its files pass their checksums.
"""

import json
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._extras import require, uninterrupted
from fastpoll._model.validation.words import show
from fastpoll._progress import Progress
from fastpoll._sweep.blocks import Block, Shape, count, tiles
from fastpoll._sweep.design import Design
from fastpoll._sweep.runners.work import BlockResults
from fastpoll._sweep.store import durable, template
from fastpoll._sweep.store import labels as stored_labels
from fastpoll._sweep.store.identity import Identity
from fastpoll._sweep.store.names import is_inside
from fastpoll._version import release

if TYPE_CHECKING:
    import xarray

    from fastpoll._scenarios.plan import Plan

_ELSEWHERE = "Give store a new path, or move this one away."
_FIRST_RELEASE = "0.1.0"  # which did not put its name in its stores


class Store:
    """The store of one job. Whatever else is found at its path is refused before anything is written."""

    def __init__(self, path: Any, identity: Identity, plan: "Plan", design: Design) -> None:
        text = os.fspath(path) if isinstance(path, os.PathLike) else path
        if not isinstance(text, str) or not text or "://" in text or "\0" in text:
            raise ModelError(f"store: {show(path)} is not a local path. Give a folder to create, such as 'run.zarr'.")
        self._zarr = require("zarr", "cluster")
        require("dask", "cluster")
        self._zstd = require("numcodecs", "cluster").Zstd()
        self._place, self._folder = f"store: {text!r}", Path(os.path.realpath(os.path.expanduser(text)))
        self._identity, self._plan, self._design = identity, plan, design
        self.exists = not self._is_vacant()
        if self.exists:
            self._open()
            self._mend_coordinates()
            stored_labels.keep(self._folder, design.labels)

    def create(self, chunk: Shape) -> None:
        template.create(self._folder, self._identity, self._plan, self._design, chunk)
        self._open()
        stored_labels.keep(self._folder, self._design.labels)
        self.exists = True

    def missing(self, progress: Progress) -> tuple[int, Iterator[Block]]:
        """How many scenarios are still to be computed, and their chunks. The others count as progress."""
        marked, done = set(os.listdir(self._folder / self._status.path)), set()
        left = self._design.size
        for block in tiles(self._design.shape, self._chunk) if marked - {"zarr.json"} else ():
            file = self._file(block)
            if file in marked and all(self._is_intact(array, file) for array in (self._status, *self._metrics)):
                done.add(file)
                left -= count(block)
                progress.advance(count(block))
                progress.refresh()
            elif file in marked:
                (self._folder / self._status.path / file).unlink(missing_ok=True)
        return left, (block for block in tiles(self._design.shape, self._chunk) if self._file(block) not in done)

    def record_release(self) -> None:
        """Add this release to those that have computed chunks."""
        metadata = json.loads((self._folder / "zarr.json").read_bytes())
        releases = str(metadata["attributes"].get("fastpoll_release", _FIRST_RELEASE)).split()
        if release() not in releases:
            metadata["attributes"]["fastpoll_release"] = " ".join([*releases, release()])
            template.rewrite_metadata(self._folder, metadata)

    def write(self, block: Block, results: BlockResults) -> None:
        """Return only once the chunk would survive a power cut."""
        file = self._file(block)
        for array, values in zip((*self._metrics, self._status), (*results.values, results.status), strict=True):
            self._put(array, file, block, values)

    def statuses(self) -> Iterator[NDArray[np.int8]]:
        return (self._status[block] for block in tiles(self._design.shape, self._chunk))

    def dataset(self, *, remote: bool) -> "xarray.Dataset":
        unread = stored_labels.arrays_of(self._attributes()).values()
        with uninterrupted():  # opening imports much of Dask
            from fastpoll._sweep.store.reading import open_finished

            return open_finished(self._folder, self._names, unread, self._plan, self._design, remote=remote)

    def _put(self, array: Any, file: str, place: Block | slice, values: NDArray[Any]) -> None:
        path = self._folder / array.path / file
        try:
            array[place] = values
        except template.UNDECODABLE:  # to write a chunk at the edge of an array, Zarr may first read the old one
            path.unlink(missing_ok=True)
            array[place] = values
        durable.flush_with_name(path)

    def _is_intact(self, array: Any, file: str) -> bool:
        """Decoding a file checks its checksum. Through Zarr, a small one would take many times as long."""
        try:
            content = self._zstd.decode((self._folder / array.path / file).read_bytes())
        except (FileNotFoundError, *template.UNDECODABLE):
            return False
        return len(content) == math.prod(array.chunks) * array.dtype.itemsize

    def _mend_coordinates(self) -> None:
        """Write again any labels that were lost. They are those of the design, since the job is the same."""
        for name, number, piece, labels in template.coordinate_chunks(self._plan, self._design):
            array = self._coordinates[name]
            with suppress(*template.UNDECODABLE):
                if np.array_equal(array[piece], labels, equal_nan=labels.dtype != object):
                    continue
            self._put(array, f"c.{number}", piece, labels)

    def _is_vacant(self) -> bool:
        folder = self._folder
        if not folder.exists():
            return True
        replaceable = folder.is_dir() and not os.path.ismount(folder) and not folder.samefile(os.curdir)
        return replaceable and not any(folder.iterdir())

    def _open(self) -> None:
        attributes = self._attributes()
        try:
            if attributes["fingerprint"] != self._identity.fingerprint:
                differences = ", ".join(self._identity.differences(attributes)) or "fingerprint"
                raise ModelError(f"{self._place} holds another sweep, which differs in its {differences}. {_ELSEWHERE}")
            self._names: dict[str, str] = json.loads(attributes["arrays"])
            if not all(map(is_inside, self._names.values())):
                raise ValueError("it lists an array that is not in its folder")
            self._status = self._array("status")
            self._metrics = [self._array(metric) for metric in self._plan.variables]
            self._coordinates = {name: self._array(name) for name in ("queue", *self._plan.paths)}
            self._chunk: Shape = self._status.chunks[:-1]
            self._require_layout()
        except ModelError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, FileNotFoundError) as error:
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
