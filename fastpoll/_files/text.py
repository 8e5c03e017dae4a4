"""The one place where the bytes of a user's file become text."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fastpoll._errors import ModelError
from fastpoll._model.validation.words import fold, show

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # .xlsx or .zip, .xls, .gz
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850, 866)),
    "mac_roman",
)
_HEAD = 65_536  # bytes, from which an encoding is guessed
_FENCE = re.compile(r"(\s*+)```\w* *+(?=\n)")
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_WESTERN = re.compile(r"[A-Za-zÀ-ÿŒœ\xa0ªº°²µ§·€£«»’“”„–—]+")
_FOREIGN = re.compile(r"[À-ÿ]{4}|^[À-ÿ]{2,}$|[a-z][À-Þ]|[ÂÃ][\xa0-\xbf]")
ENCODING_REMEDY = "Save the file as UTF-8, or name its encoding, as in encoding='cp1251'."


class Decoded(NamedTuple):
    """A file's text, with `\\n` for every line break. It is `guessed` if it is in a code page that nobody named."""

    text: str
    guessed: bool


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{path}: {error}") from None


def read_text(path: str | os.PathLike[str], encoding: str | None, limit: int) -> Decoded:
    """The text of a file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), encoding)


def decode(data: bytes, encoding: str | None, names: Iterable[str] = ()) -> Decoded:
    """The text of a file's bytes. `names` that it may hold help to tell its code page."""
    if data.startswith(_ARCHIVES):
        raise ModelError("this is a workbook or an archive, not text. Export or unpack it first.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    try:
        text, guessed = data.decode(known or "utf-8"), False
    except LookupError:
        raise ModelError(f"encoding: {show(encoding)} is not known. Give a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if known:
            place = f"byte {error.start + 1:,}" if isinstance(error, UnicodeDecodeError) else "the text"
            raise ModelError(f"{place} is not valid {known}. {ENCODING_REMEDY}") from None
        text, guessed = data.decode(_code_page(data, names), "replace"), True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ModelError(f"this is not text, because it holds zero bytes. {ENCODING_REMEDY}")
    if not text or text.isspace():
        raise ModelError("the file is empty. Check that it was saved.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if fence := _FENCE.match(text):  # copied from Markdown; the line breaks stay, so that line numbers hold
        text = fence[1] + text[fence.end() :].rstrip().removesuffix("```")
    return Decoded(text, guessed)


def require_western(text: str) -> None:
    """Refuse text that was read as Windows-1252 on a guess, unless its words look Western European."""
    for number, line in enumerate(text.split("\n"), 1):
        for word in () if line.isascii() else _WORD.findall(line):
            if not _WESTERN.fullmatch(word) or _FOREIGN.search(word):
                raise ModelError(
                    f"line {number}: the file is not UTF-8, and its encoding is ambiguous: in the Western European "
                    f"code page, cp1252, a word reads {show(word)}. {ENCODING_REMEDY}"
                )


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    try:
        with Path(path).expanduser().open("rb") as file:
            size, chunks = os.fstat(file.fileno()).st_size, []
            left = limit + 1 if size <= limit else 0  # a pipe has no size, so count what it gives
            while left and (chunk := file.read(min(left, 1 << 20))):
                chunks.append(chunk)
                left -= len(chunk)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"the file cannot be read ({reason}). Check its name and its permissions.") from None
    if not left:
        raise ModelError(f"the file is larger than the limit of {limit // 10**6:,} MB. Check that it is the right one.")
    return b"".join(chunks)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of its ASCII characters fall."""
    head = data[:_HEAD].rstrip(b"\x00")
    if 0 not in head:
        return None
    zeros, quarter = [head[k::4].count(0) for k in range(4)], len(head) // 4
    if len(data) % 4 == 0 and min(zeros[1], zeros[2]) > 0 and max(zeros[0], zeros[3]) >= quarter:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    if sum(zeros) < quarter / 4:
        return None
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"


def _code_page(data: bytes, names: Iterable[str]) -> str:
    """The code page in which the start of the file holds most of the names; Windows-1252 if none does better."""
    wanted = [fold(name) for name in names if not name.isascii()]

    def found(code_page: str) -> int:
        head = fold(data[:_HEAD].decode(code_page, "replace"))
        return sum(len(name) for name in wanted if name in head)

    return max(_CODE_PAGES, key=found) if wanted else _CODE_PAGES[0]
