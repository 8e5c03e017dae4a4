"""The command line."""

import sys
from collections.abc import Sequence


def main(args: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        from fastpoll._cli.app import app

        app(args=list(sys.argv[1:] if args is None else args) or ["--help"], prog_name="fastpoll")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    return 0
