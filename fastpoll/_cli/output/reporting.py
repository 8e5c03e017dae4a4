"""Errors and warnings as plain lines, and the exit status."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from fastpoll._cli.output.streams import tell
from fastpoll._errors import AccuracyWarning, ConvergenceError, ModelError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_MOST_WARNINGS = 10

_AS_OPTIONS = [  # the library's messages name its Python arguments
    (re.compile(r"encoding='(\w+)'"), r"--encoding \1"),
    (re.compile(r"store='[^']*' \((--out \S+) on the command line\)"), r"\1"),
    (re.compile(r"^store:"), "--out:"),
    (re.compile(r"^client:"), "--scheduler:"),
    (re.compile(r"give store a path"), "give --out a .zarr path"),
    (re.compile(r"give store a"), "give --out a"),
    (re.compile(r"^(customers|seed|method|tol|rtol|target|bounds|weights)(?=:| =)"), r"--\1"),
    (re.compile(r"^customer_class:"), "--class:"),
    (re.compile(r"\bmost_visits\b"), "--most-visits"),
    (re.compile(r"Use best_table"), "Use fastpoll best-table"),
    (re.compile(r"as in \(0.5, 0.9\), with None for an end that is open"), "as in 0.5:0.9"),
    (re.compile(r"each of queues, or a dict by name\..*"), "each --queue, or weights by name, as in cut=2,weld=1."),
    (re.compile(r"^percentiles:"), "--percentile:"),
    (re.compile(r"; return_error=True gives each estimate"), ""),
    (re.compile(r"a larger (r?tol)\b"), r"a larger --\1"),
    (re.compile(r"\b(or|Pass|misses) rtol\b"), r"\1 --rtol"),
    (re.compile(r'method="simulate" in a sweep or an evaluator'), "--method simulate in a sweep, solve or best-table"),
    (re.compile(r'method="(\w+)"'), r"--method \1"),
    (re.compile(r"\b([Uu]se) simulate\b"), r"\1 fastpoll simulate"),
    (re.compile(r" \(status \d\)"), ""),
    (re.compile(r"(Raise|reached) customers"), r"\1 --customers"),
    (re.compile(r"from 0 up, or None\."), "from 0 up."),
]


@contextmanager
def reporting() -> Iterator[None]:
    """Run a command. Only a fault of the program itself ends in a traceback."""
    if sys.stdout is None:
        _stop("standard output is closed. Redirect it to a file instead.", BAD_INPUT)
    with _plain_warnings():
        try:
            yield
            sys.stdout.flush()
        except KeyboardInterrupt:
            raise SystemExit(INTERRUPTED) from None
        except BrokenPipeError:  # the reader has all that it wants
            _drop_unwritten_output()
        except (ModelError, ImportError) as error:
            _stop(str(error), BAD_INPUT)
        except OSError as error:
            _drop_unwritten_output()
            place = f"{error.filename}: " if error.filename else ""
            _stop(f"{place}{error.strerror or error}. Check the path, its permissions and the free space.", BAD_INPUT)
        except ConvergenceError as error:
            _stop(str(error), FAILED)
        except MemoryError:
            _stop("there is not enough memory. Ask for less at once.", FAILED)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show the first few warnings and count the rest, as a large network may give one for every queue."""
    seen: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        seen.append(str(message))
        if len(seen) <= _MOST_WARNINGS:
            tell("warning", _reworded(str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("default", AccuracyWarning)
        warnings.showwarning = show
        yield
    if len(seen) > _MOST_WARNINGS:
        tell("warning", f"{len(seen) - _MOST_WARNINGS:,} more like these are not shown.")


def _reworded(message: str) -> str:
    for pattern, option in _AS_OPTIONS:
        message = pattern.sub(option, message)
    return message


def _stop(message: str, status: int) -> NoReturn:
    tell("error", _reworded(message))
    raise SystemExit(status) from None


def _drop_unwritten_output() -> None:
    """Keep Python from failing once more when it flushes standard output on exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
