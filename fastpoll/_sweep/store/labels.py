"""The labels of the points in a store, for those who read it without fastpoll.

A sweep that resumes a store may bring other labels, or the first ones. So they are added to a store that is whole.
"""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._extras import uninterrupted
from fastpoll._sweep.labels import Labels
from fastpoll._sweep.store import durable, template
from fastpoll._sweep.store.names import array_names, is_inside

_OWN_FILE = re.compile(r"zarr\.json|c\.\d+")  # in the folder of a label


def arrays_of(attributes: dict[str, Any]) -> dict[str, str]:
    """The array that holds each label, by the attributes of a store. One that no label may have is left out."""
    listed, results = json.loads(attributes.get("labels", "{}")), json.loads(attributes["arrays"]).values()
    return {name: array for name, array in listed.items() if is_inside(array) and array not in results}


def keep(folder: Path, labels: Labels) -> None:
    """Write the labels that a store lacks, or has lost, or has otherwise. One that can only be read stays as it is."""
    if not (labels and os.access(folder, os.W_OK)):
        return
    metadata = json.loads((folder / "zarr.json").read_bytes())
    attributes, stored = metadata["attributes"], {name: _storable(values) for name, values in labels.items()}
    arrays = arrays_of(attributes)
    changed = [name for name in stored if name not in arrays or not _holds(folder / arrays[name], stored[name])]
    if not changed:
        return
    existing = [*json.loads(attributes["arrays"]).values(), *arrays.values(), *os.listdir(folder)]
    arrays |= array_names([name for name in changed if name not in arrays], existing)
    for name in changed:
        _write(folder / arrays[name], name, stored[name])
        if listed := metadata.get("consolidated_metadata"):
            listed["metadata"][arrays[name]] = json.loads((folder / arrays[name] / "zarr.json").read_bytes())
    listable = [array for array in arrays.values() if array.split() == [array]]  # xarray splits this list at spaces
    coordinates = attributes["coordinates"].split() + listable
    attributes |= {"labels": json.dumps(arrays), "coordinates": " ".join(dict.fromkeys(coordinates))}
    template.rewrite_metadata(folder, metadata)


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    """Dates become text, which every reader of Zarr knows."""
    return np.datetime_as_string(values, "auto").astype(object) if values.dtype.kind == "M" else values


def _holds(path: Path, values: NDArray[Any]) -> bool:
    with uninterrupted():
        import zarr

    with suppress(FileNotFoundError, TypeError, *template.UNDECODABLE):
        found = np.asarray(zarr.open_array(zarr.storage.LocalStore(path, read_only=True), mode="r")[:])
        return np.array_equal(found, values, equal_nan=values.dtype.kind == "f")
    return False


def _write(path: Path, name: str, values: NDArray[Any]) -> None:
    with uninterrupted():
        import zarr
        from zarr.codecs import ZstdCodec

    for file in list(path.glob("*")):
        if _OWN_FILE.fullmatch(file.name):
            file.unlink()
    array = zarr.create_array(
        zarr.storage.LocalStore(path),
        shape=values.shape,
        chunks=(min(len(values), template.COORDINATE_CHUNK),),
        dtype=str if values.dtype == object else values.dtype,
        dimension_names=["point"],
        chunk_key_encoding=template.CHUNK_KEYS,
        compressors=ZstdCodec(level=1, checksum=True),
        attributes={} if path.name == name else {"long_name": name},
    )
    array[:] = values
    durable.flush_tree(path)
    durable.flush(path.parent)
