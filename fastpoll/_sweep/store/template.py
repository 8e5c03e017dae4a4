"""A new store: a Zarr 3 group with all its metadata and coordinates, and no results yet."""

import json
import os
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._extras import uninterrupted
from fastpoll._files.output import whole_file
from fastpoll._sweep.blocks import Shape
from fastpoll._sweep.dataset import queue_labels, status_attributes
from fastpoll._sweep.design import Design
from fastpoll._sweep.store import durable
from fastpoll._sweep.store.identity import Identity
from fastpoll._sweep.store.names import array_names
from fastpoll._version import release
from fastpoll_kernels.status import Status

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

FORMAT = 1
CHUNK_KEYS = {"name": "default", "configuration": {"separator": "."}}  # a flat folder of chunks for each array
# What decoding raises for a chunk that is cut or overwritten. A damaged header may claim any size.
UNDECODABLE = (RuntimeError, ValueError, MemoryError, OverflowError, SystemError)

COORDINATE_CHUNK = 2**18


def coordinate_chunks(plan: "Plan", design: Design) -> Iterator[tuple[str, int, slice, NDArray[Any]]]:
    """For each chunk of each coordinate: the coordinate's name, and the chunk's number, place and labels."""
    yield "queue", 0, slice(None), queue_labels(plan)
    for column in design.columns:
        for number, start in enumerate(range(0, len(column.values), COORDINATE_CHUNK)):
            piece = slice(start, start + COORDINATE_CHUNK)
            yield column.path, number, piece, column[piece].labels()


def create(folder: Path, identity: Identity, plan: "Plan", design: Design, chunk: Shape) -> None:
    """Make the store, whole or not at all. If another process fills the folder first, its work stays."""
    new_parents = [parent for parent in folder.parents if not parent.exists()]
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = folder.parent / f".fastpoll-{os.urandom(8).hex()}.zarr"
    try:
        draft.mkdir()
        _write(draft, identity, plan, design, chunk)
        durable.flush_tree(draft)
        with suppress(OSError):
            shutil.copymode(folder, draft)
            folder.rmdir()  # only if it is empty
        try:
            draft.rename(folder)
        except OSError:
            if not (folder / "zarr.json").exists():
                raise
        for made in (folder, *new_parents):
            durable.flush(made.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def rewrite_metadata(folder: Path, metadata: dict[str, Any]) -> None:
    """Replace the file that describes a store, whole or not at all."""
    with whole_file(folder / "zarr.json") as temporary:
        temporary.write_text(json.dumps(metadata, indent=2), encoding="utf-8")


def _write(folder: Path, identity: Identity, plan: "Plan", design: Design, chunk: Shape) -> None:
    with uninterrupted():
        import zarr
        from zarr.codecs import ZstdCodec

    names = array_names(["queue", "status", *plan.variables, *plan.paths])
    attributes = {
        "fastpoll_format": FORMAT,
        "fastpoll_release": release(),
        **identity.attributes(),
        "arrays": json.dumps(names),
    }
    if not design.crossed:  # xarray splits this list at spaces
        attributes["coordinates"] = " ".join(names[path] for path in plan.paths if len(names[path].split()) == 1)
    group = zarr.create_group(folder, zarr_format=3, attributes=attributes)

    def add(name: str, dims: Iterable[str], shape: Shape, chunks: Shape, dtype: Any, fill: Any, **notes: Any) -> Any:
        return group.create_array(
            names[name],
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=fill,
            dimension_names=[names.get(dim, dim) for dim in dims],
            chunk_key_encoding=CHUNK_KEYS,
            compressors=ZstdCodec(level=1, checksum=True),
            attributes=notes if names[name] == name else {"long_name": name},
        )

    queues = (len(plan.queues),)
    coordinates = {"queue": add("queue", ["queue"], queues, queues, str, "")}
    for column in design.columns:
        length, dim = len(column.values), column.path if design.crossed else "point"
        dtype, fill = (str, "") if column.words else (np.float32 if column.is_single else np.float64, np.nan)
        coordinates[column.path] = add(column.path, [dim], (length,), (min(length, COORDINATE_CHUNK),), dtype, fill)
    for name, _, piece, labels in coordinate_chunks(plan, design):
        coordinates[name][piece] = labels
    layout = (*design.dims, "queue"), design.shape + queues, chunk + queues
    for metric in plan.variables:
        add(metric, *layout, np.float64, np.nan)
    add("status", *layout, np.int8, int(Status.NOT_COMPUTED), **status_attributes())
    with warnings.catch_warnings():  # Zarr warns that this is an extension, and xarray warns if it is absent
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(folder)
