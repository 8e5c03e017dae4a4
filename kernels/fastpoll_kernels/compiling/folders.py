"""Where compiled kernels are kept, and how their files are read, written and pruned.

No process needs a lock. A file's name follows from its key, the description of all that its code depends on. It is
moved into place whole, and starts with a digest of the key and the code. So a file that is cut, damaged or under
another's name is never used, and two processes that write the same name write equivalent code.
"""

import functools
import hashlib
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from numba.core import config
from numba.misc.appdirs import user_cache_dir

PACKAGE = Path(__file__).parents[1]

_DAY = 24 * 3600
_IDLE_SECONDS = 30 * _DAY  # longer than a holiday, and wrongly pruned code costs only the time to compile it again
_STAMP_SECONDS = _DAY  # a use is recorded no more often, so that most runs write nothing
_DIGEST_BYTES = hashlib.sha256().digest_size
_OWN_NAME = re.compile(r"(.+-[0-9a-f]{12}-)?[0-9a-f]{16}\.kernel")  # of an entry or a draft. No other file is pruned


@functools.cache
def folders() -> list[Path]:
    """The folders of the cache, in the order in which they are tried, both for reading and for writing."""
    user = Path(user_cache_dir("fastpoll", appauthor=False))  # "~" stays in it for a user who has no home
    usual = [PACKAGE / "__pycache__", *([user] if user.is_absolute() else [])]
    if not config.CACHE_DIR:
        return usual
    chosen = Path(os.path.abspath(config.CACHE_DIR), "fastpoll")
    return [chosen] if is_writable(chosen) else [chosen, *usual]


def is_writable(folder: Path) -> bool:
    """Whether files may be put in a folder, once it is made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


class Entry:
    """The file of one compiled form of a kernel. `sources` is the hash of the kernels' source files."""

    def __init__(self, kernel: str, sources: str, key: str) -> None:
        self._sources, self._key = sources, hashlib.sha256(f"{kernel}\n{sources}\n{key}".encode()).digest()
        self._name = f"{kernel}-{sources}-{self._key.hex()[:16]}.kernel"

    def copies(self) -> Iterator[tuple[Path, bytes]]:
        """Each folder that has an intact copy, and the code in it."""
        for folder in folders():
            try:
                content = (folder / self._name).read_bytes()
            except OSError:
                continue
            code = content[_DIGEST_BYTES:]
            if content[:_DIGEST_BYTES] == self._digest(code):
                self._record_use(folder, code)
                yield folder, code

    def save(self, code: bytes) -> Path:
        """Write to the first folder that takes the file, and return it. If none does, raise the first one's error."""
        errors = []
        for folder in folders():
            _prune(folder, self._sources)  # first, since that may make room
            try:
                self._write(folder, code)
            except OSError as error:
                errors.append(OSError(error.errno, error.strerror, str(folder)))
            else:
                return folder
        raise errors[0]

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(self._key + code).digest()

    def _write(self, folder: Path, code: bytes) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{os.urandom(8).hex()}.kernel"
        try:
            draft.write_bytes(self._digest(code) + code)
            draft.replace(folder / self._name)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _record_use(self, folder: Path, code: bytes) -> None:
        file = folder / self._name
        with suppress(OSError):
            if time.time() - file.stat().st_mtime > _STAMP_SECONDS:
                try:
                    os.utime(file)
                except PermissionError:  # another user's file, in a folder that may be open to both
                    self._write(folder, code)


@functools.cache
def _prune(folder: Path, sources: str) -> None:
    """Delete what has long been idle, once in each process that compiles.

    Those who can only read a folder leave no mark but the time of access, which some file systems do not keep. So the
    code of these same sources stays, whatever processor it is for.
    """
    files: Iterator[Path] = (file for file in folder.glob("*.kernel") if _OWN_NAME.fullmatch(file.name))
    if folder.parent == PACKAGE:  # where earlier releases left files in Numba's own format
        files = chain(files, PACKAGE.glob("**/__pycache__/*.nb[ic]"))
    with suppress(OSError):
        for file in files:
            with suppress(OSError):
                times = file.stat()
                if time.time() - max(times.st_mtime, times.st_atime) > _IDLE_SECONDS and sources not in file.name:
                    file.unlink()
