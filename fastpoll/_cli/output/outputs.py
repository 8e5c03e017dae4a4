"""Checks on output files, which come before the work."""

from collections.abc import Sequence
from pathlib import Path

from fastpoll._errors import ModelError
from fastpoll._extras import require
from fastpoll._files.output import whole_file
from fastpoll._model.validation.words import show

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class _TrialError(Exception):
    """Abandons a file that was opened only as a trial."""


def checked_suffix(option: str, path: str, suffixes: Sequence[str]) -> str:
    """The suffix of a file's name, in lower case."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise ModelError(f"{option}: the format of {show(path)} is not known. End the name in {choices}.")
    return suffix


def require_writable(option: str, path: str) -> None:
    try:
        with whole_file(path):
            raise _TrialError
    except _TrialError:
        pass
    except (OSError, RuntimeError) as error:
        remedy = "Create its folder first." if isinstance(error, FileNotFoundError) else "Choose another place."
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"{option}: {path} cannot be written ({reason}). {remedy}") from None


def require_picture(option: str, path: str | None) -> None:
    """Refuse a picture, if one is asked for, that could not be saved."""
    if path is not None:
        checked_suffix(option, path, _PICTURES)
        require_writable(option, path)
        require("matplotlib", "plot")
