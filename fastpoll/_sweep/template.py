"""A new store: a Zarr 3 group with all its metadata and coordinates, and no results yet."""

import json
import os
import re
import shutil
import unicodedata
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpoll._sweep.blocks import Shape
from fastpoll._sweep.dataset import status_attributes
from fastpoll._sweep.design import Design
from fastpoll._sweep.job import Job
from fastpoll_kernels.status import Status

if TYPE_CHECKING:
    from fastpoll._sweep.plan import Plan

FORMAT = 1
CHUNK_KEYS = {"name": "default", "configuration": {"separator": "."}}  # a flat folder of chunks for each array

_UNFIT = re.compile(r"[/\\\x00-\x1f]|^_(?=_)" + (r'|[:*?"<>|]|[. ]$' if os.name == "nt" else ""))
_NAME_BYTES = 200
_COORDINATE_CHUNK = 2**18


def array_names(names: Iterable[str]) -> dict[str, str]:
    """The name of each variable's array, which is also that of a folder. Most names can stay as they are."""
    arrays: dict[str, str] = {}
    taken = set()
    for name in sorted(names, key=lambda name: name != _fit(name)):
        array, copies = _fit(name), 1
        while (folded := unicodedata.normalize("NFC", array).casefold()) in taken:  # as macOS and Windows compare
            copies += 1
            array = f"{_fit(name)}~{copies}"
        taken.add(folded)
        arrays[name] = array
    return arrays


def _fit(name: str) -> str:
    return _UNFIT.sub("-", name).encode()[:_NAME_BYTES].decode(errors="ignore")


def create(folder: Path, job: Job, plan: "Plan", design: Design, chunk: Shape) -> None:
    """Make the store, whole or not at all. If another process fills the folder first, its work stays."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = folder.parent / f".fastpoll-{os.urandom(8).hex()}.zarr"
    try:
        draft.mkdir()
        _write(draft, job, plan, design, chunk)
        with suppress(OSError):
            shutil.copymode(folder, draft)
            folder.rmdir()  # only if it is empty
        try:
            draft.rename(folder)
        except OSError:
            if not (folder / "zarr.json").exists():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write(folder: Path, job: Job, plan: "Plan", design: Design, chunk: Shape) -> None:
    import zarr
    from zarr.codecs import ZstdCodec

    names = array_names(["queue", "status", *plan.metrics, *plan.paths])
    attributes = {"fastpoll_format": FORMAT, **job.attributes(), "arrays": json.dumps(names)}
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
    add("queue", ["queue"], queues, queues, str, "")[:] = np.array(plan.queues, object)
    for column in design.columns:
        length, dim = len(column.values), column.path if design.crossed else "point"
        dtype, fill = (str, "") if column.words else (np.float64, np.nan)
        array = add(column.path, [dim], (length,), (min(length, _COORDINATE_CHUNK),), dtype, fill)
        for start in range(0, length, _COORDINATE_CHUNK):
            piece = slice(start, start + _COORDINATE_CHUNK)
            array[piece] = column[piece].labels()
    layout = (*design.dims, "queue"), design.shape + queues, chunk + queues
    for metric in plan.metrics:
        add(metric, *layout, np.float64, np.nan)
    add("status", *layout, np.int8, int(Status.NOT_COMPUTED), **status_attributes())
    with warnings.catch_warnings():  # Zarr warns that this is an extension, and xarray warns if it is absent
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(folder)
