"""Model files: from TOML or JSON text to the dict form, and back."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._files.output import whole_file
from fastpoll._files.references import fill_in_files
from fastpoll._files.text import read_text, require_western
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import label, show

# Closing marks are optional in these patterns, so that a scan stays linear on a broken file.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_LONG_STRING = r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
_LITERAL_STRINGS = r"'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?"
_TOML_STRING = f"{_LONG_STRING}|{_STRING}|{_LITERAL_STRINGS}"
_ODD_SPACE = "[\xa0\u2000-\u200b\u202f\u3000\ufeff]"
_TOML_EXTRAS = re.compile(rf"({_TOML_STRING})|#.*|{_ODD_SPACE}")
_JSON_EXTRAS = re.compile(rf"({_STRING})|//.*|/\*(?:[^*]++|\*(?!/))*+(?:\*/)?|{_ODD_SPACE}")
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*+[\]}}])")
_ANY_STRING = re.compile(_TOML_STRING)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n\[\]]*+){{{limits.NESTING}}}")
_TOML_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)
_FILE_KEY = re.compile("file", re.IGNORECASE)  # a large model without the word is spared the search for others
_TWICE = re.compile("overwrite|twice|Duplicate|redefine|immutable")
_REMEDIES = [  # by what the faulty line holds outside its strings
    (re.compile("[“”„‘’]"), 'Use straight quotes ("), not curly ones.'),
    (re.compile(r"[=:]\s*+\d++,\d"), "Write numbers with a decimal point, and no commas."),
    (re.compile(r"[=:\[,]\s*+(?:\.\d|\d++\.(?!\d))"), "Put a digit on each side of a decimal point, as in 0.5."),
    (re.compile(r"[=:]\s*+[\d.]++\s*+[/%*]"), "Give a plain number, such as 0.25."),
    (re.compile(r"=\s*+[^\W\d]"), 'Put text in quotes, as in discipline = "gated".'),
    (re.compile(r"[^\x00-\x7f]|^\s*+\w++ ++\w.*="), "Put quotes around a name that has spaces or non-English letters."),
]


def read_description(path: str | os.PathLike[str], encoding: str | None) -> tuple[Any, list[Path]]:
    """The contents of a model file with what it refers to, and the files that hold that. Errors do not name it."""
    text, guessed = read_text(path, encoding, limits.MODEL_BYTES)
    is_json = _is_json(text, Path(path).suffix.lower())
    text = (_JSON_EXTRAS if is_json else _TOML_EXTRAS).sub(_blank, text)
    if guessed:
        require_western(text)
    _require_shallow(_ANY_STRING.sub("", text))
    description = _parse(text, is_json)
    folder = Path(path).expanduser().parent
    return description, fill_in_files(description, folder, encoding) if _FILE_KEY.search(text) else []


def _parse(text: str, is_json: bool) -> Any:
    try:
        if is_json:
            return json.loads(_LAST_COMMA.sub(_blank, text), object_pairs_hook=_unique)
        with uninterrupted():
            import tomli  # it reads TOML 1.1, which Python 3.11's tomllib does not

        return tomli.loads(text)
    except ModelError:
        raise
    except json.JSONDecodeError as error:
        raise _syntax_error("JSON", error.msg.removesuffix(" at"), text, error.lineno, error.colno) from None
    except ValueError as error:
        if place := _TOML_PLACE.fullmatch(str(error)):
            line = int(place[2] or text.rstrip().count("\n") + 1)
            raise _syntax_error("TOML", place[1], text, line, int(place[3] or 0)) from None
        raise ModelError("a number has thousands of digits. Write it with an exponent, as in 1e6.") from None
    except RecursionError:
        raise _too_deep() from None


def write_description(description: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the dict form as UTF-8, in the format that the file's name ends in."""
    suffix = Path(path).suffix.lower()
    if suffix == ".json":
        text = json.dumps(description, indent=2, ensure_ascii=False) + "\n"
    elif suffix == ".toml":
        with uninterrupted():
            import tomli_w

        text = tomli_w.dumps(description)
    else:
        raise ModelError(f"{path}: the format is not known. End the file's name in .toml or .json.")
    with whole_file(path) as temporary:
        temporary.write_bytes(text.encode())


def _is_json(text: str, suffix: str) -> bool:
    """Go by the contents where they tell, because files get renamed and pipes have no suffix."""
    start = text.lstrip()
    return start.startswith(("{", "//", "/*")) or (
        suffix == ".json" and start.startswith(("[", '"')) and "=" not in text
    )


def _blank(match: re.Match[str]) -> str:
    """Keep a string, and blank out anything else, so that lines and columns stay as they are."""
    return match[1] or "\n".join(" " * len(line) for line in match[0].split("\n"))


def _require_shallow(structure: str) -> None:
    """The parsers recurse into brackets, and take quadratic time over a long dotted key."""
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]+", "", structure).encode(), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > limits.NESTING or _LONG_KEY.search(structure):
        raise _too_deep()


def _too_deep() -> ModelError:
    return ModelError(
        f"tables and lists are nested deeper than the limit of {limits.NESTING}. Check the brackets, dots and commas."
    )


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(
                f"{label(key)}: this key is given twice in one table, as {show(table[key])} and {show(value)}. "
                "Remove one."
            )
        table[key] = value
    return table


def _syntax_error(language: str, reason: str, text: str, line: int, column: int) -> ModelError:
    source = text.split("\n", line)[line - 1]
    excerpt = source[max(column - 40, 0) : column + 36].strip() if len(source) > 76 else source.strip()
    if _TWICE.search(reason):
        remedy = "A key or a table is given twice: remove one, or start a new queue with [[queues]]."
    else:
        bare = _ANY_STRING.sub('""', excerpt)
        remedy = next((x for pattern, x in _REMEDIES if pattern.search(bare)), "Check its quotes, commas and brackets.")
    place = f"line {line}, column {column}" if column else f"line {line}"
    return ModelError(f"{place}: {show(excerpt)} is not valid {language} ({reason[:200]}). {remedy}")
