"""Names in pictures: as plain text, in a font that has their letters, and short enough to fit."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text


def write(artist: Text, text: str) -> Text:
    """Make an artist show a text as it stands. A letter that no font has is shown as an escape."""
    families = list(artist.get_fontfamily())
    if not text.isascii():
        found = {letter: _family(letter) for letter in text}
        families += [family for family in dict.fromkeys(found.values()) if family and family not in families]
        text = "".join(letter if found[letter] else ascii(letter)[1:-1] for letter in text)
    artist.set(text=without_math(text), fontfamily=families, usetex=False, parse_math=True)
    return artist


def without_math(text: str) -> str:
    return text.replace("$", r"\$")


def brief(number: float, digits: int = 6) -> str:
    """A number to a few digits, or to more where those would make a load or a probability look like 1."""
    text = f"{number:.{digits}g}"
    return f"{number:.14g}" if text == "1" and number < 1 else text


def fitted(text: str, width: int, lines: int = 1) -> str:
    """A text on a few lines. A long one loses its middle, because names often differ only at their ends."""
    if len(text) > (room := width * lines):
        text = f"{text[: room // 2]}…{text[room // 2 + 1 - room :]}"
    rows = [""]
    for word in re.findall(rf"[^ _./-]{{1,{width}}}[ _./-]?|.", text):
        if rows[-1] and len(rows[-1] + word.rstrip()) > width:
            rows.append("")
        rows[-1] += word
    return "\n".join(row.strip() for row in rows)


def queue_labels(names: Iterable[str], positions: Iterable[int]) -> list[str]:
    """The names of queues, or their indices where no installed font can draw them."""
    pairs = list(zip(names, positions, strict=True))
    if lacking := [name for name, _ in pairs if not all(map(_family, name))]:
        warnings.warn(
            f"No font that Matplotlib knows can draw the name {lacking[0]!r}, so the picture shows such queues by "
            "their index. Install a font for that script, such as Noto Sans, and clear Matplotlib's cache.",
            stacklevel=2,
        )
    return ["all queues" if name == "*" else f"queue {k}" if name in lacking else name for name, k in pairs]


@cache
def _family(letter: str) -> str | None:
    """An installed font family that has a letter. DejaVu Sans comes with Matplotlib."""
    if letter.isascii():
        return "DejaVu Sans"
    for font in _fonts():
        with suppress(OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    return "DejaVu Sans" if unicodedata.category(letter) == "Cf" else None


@cache
def _fonts() -> Sequence[font_manager.FontEntry]:
    """One upright font of each family, apart from those that only have placeholders."""
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400)
    fonts = {font.name: font for font in upright if "lastresort" not in font.name.lower().replace(" ", "")}
    return sorted(fonts.values(), key=lambda font: (font.name != "DejaVu Sans", "Sans" not in font.name, font.name))
