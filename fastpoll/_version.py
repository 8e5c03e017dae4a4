"""Which fastpoll this is."""

import functools
import hashlib
from pathlib import Path

import fastpoll_kernels

__version__ = "0.1.0"


@functools.cache
def release() -> str:
    """The version and a digest of the source files, since the code changes between two version numbers."""
    digest = hashlib.sha256()
    for package in Path(__file__).parent, Path(fastpoll_kernels.__file__).parent:
        names = (path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py"))
        for name in sorted(names):
            source = (package / name).read_bytes().replace(b"\r\n", b"\n")  # as a clone on Windows has them
            digest.update(name.encode() + b"\0" + source + b"\0")
    return f"{__version__}+{digest.hexdigest()[:12]}"
