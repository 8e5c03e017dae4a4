"""The names of a store's arrays. Each is the name of a folder too, so no user's name becomes one unchecked."""

import os
import re
import unicodedata
from collections.abc import Iterable

_METADATA = "zarr.json"
_NAME_BYTES = 200  # file systems allow 255, and a number may be added
# What a dash replaces: nothing at all, separators, control characters and halves of characters, a dot at the start,
# which hides a folder or leaves it, and the two underscores that Zarr reserves.
_UNFIT_ANYWHERE = r"^$|[/\\\x00-\x1f\ud800-\udfff]|^\.|^_(?=_)"
_UNFIT_ON_WINDOWS = r'|[:*?"<>|]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))' if os.name == "nt" else ""
_UNFIT = re.compile(_UNFIT_ANYWHERE + _UNFIT_ON_WINDOWS, re.IGNORECASE)


def array_names(names: Iterable[str], existing: Iterable[str] = ()) -> dict[str, str]:
    """The name of each variable's array, which is none of the `existing` ones. Most names can stay as they are."""
    arrays: dict[str, str] = {}
    taken = set(map(_folded, [_METADATA, *existing]))
    for name in sorted(names, key=lambda name: name != _fit(name)):
        array, copies = _fit(name), 1
        while (folded := _folded(array)) in taken:
            copies += 1
            array = f"{_fit(name)}~{copies}"
        taken.add(folded)
        arrays[name] = array
    return arrays


def is_inside(array: object) -> bool:
    """Whether a name that a store lists, and that any release or editor may have put there, is a folder within it."""
    if not isinstance(array, str) or not array.strip(".") or _folded(array) == _METADATA:
        return False
    return os.path.basename(array) == array and not {"\\", "\0"} & set(array)


def _folded(name: str) -> str:
    """As macOS and Windows compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def _fit(name: str) -> str:
    return _UNFIT.sub("-", name).encode()[:_NAME_BYTES].decode(errors="ignore")
