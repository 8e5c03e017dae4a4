"""The command line."""

import gc
import sys
from collections.abc import Sequence


def main(args: Sequence[str] | None = None) -> int:
    """Run a command, by default that of this process, and return its exit status."""
    if args is not None:
        return _run(args)
    # Searching Numba's modules for garbage, while they load and again on exit, is a large part of a short run.
    gc.set_threshold(200_000)
    status = _run(sys.argv[1:])
    gc.freeze()
    return status


def _run(args: Sequence[str]) -> int:
    try:
        from fastpoll._cli.app import app

        app(args=list(args) or ["--help"], prog_name="fastpoll")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    return 0
