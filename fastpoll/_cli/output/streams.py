"""Standard output and standard error, whatever they are connected to and however they are encoded."""

import io
import re
import sys
from typing import TextIO

# Control characters, and those that reorder the rest of a line.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def printable(text: str, stream: TextIO) -> str:
    """Text with escapes for whatever a stream cannot encode or a terminal would obey."""
    if text.isascii() and text.isprintable():
        return text
    encoding = stream.encoding or "utf-8"
    text = _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def data_stream() -> TextIO:
    """Standard output for CSV and TOML: UTF-8 in a file or a pipe, so that no name is lost."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    return sys.stdout


def say(text: str) -> None:
    """Lines for people on standard output, which may hold a queue's name."""
    print(*(printable(line, sys.stdout) for line in text.split("\n")), sep="\n")


def tell(kind: str, message: str) -> None:
    """One plain line on standard error."""
    if sys.stderr is not None:
        print(f"fastpoll: {kind}: {printable(message, sys.stderr)}", file=sys.stderr)
