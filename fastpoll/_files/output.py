"""Writing a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastpoll._errors import ModelError


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty temporary file with the same suffix, which replaces `path` if the block succeeds.

    An `OSError` names `path` and not the temporary file. A device or a pipe is yielded itself.
    """
    given = Path(path).expanduser()
    if given.exists() and not (given.is_file() or given.is_dir()):
        yield given
        return
    target = Path(os.path.realpath(given))  # write through a symbolic link, and keep the link
    temporary = target.parent / f".fastpoll-{os.urandom(8).hex()}{given.suffix}"
    try:
        if target.exists():
            target.open("ab").close()  # a folder or a read-only file fails now, before the work is done
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("ab") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # there may be no old file, or no permissions on this file system
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if str(error.filename) in (str(temporary), str(target)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def require_apart(option: str, path: str | None, other_option: str, other: str | None) -> None:
    """Refuse an output that would overwrite the file of another option."""
    if not (path and other):
        return
    first, second = (os.path.realpath(os.path.expanduser(name)) for name in (path, other))
    # Where letter case does not count, one file has several real paths.
    if first == second or (os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)):
        raise ModelError(f"{option}: {path} is also the file of {other_option}. Choose another name.")
