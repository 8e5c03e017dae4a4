"""From the arguments that the commands share to a network, its queues and numbers."""

import codecs
import os
import re

from fastpoll._errors import ModelError
from fastpoll._model.bundled import example_names
from fastpoll._model.words import Vocabulary, show, suggest
from fastpoll._network import Network, example
from fastpoll._threads import checked_workers, set_workers

_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+")
_HEAD = 1_000_000


def network(source: str, load: float | None, encoding: str | None) -> Network:
    """The network in a file, or else the bundled one of that name."""
    path, examples = os.path.expanduser(source), example_names()
    if Vocabulary(*examples).find(source) and not os.path.isfile(path):
        net = example(source)
    elif os.path.lexists(path) or os.path.dirname(path):
        net = Network.from_file(source, encoding=encoding_of(path, encoding))
    else:
        files = [name for name in sorted(os.listdir()) if name.lower().endswith((".toml", ".json"))]
        raise ModelError(f"There is no file or example {show(source)}. {suggest(source, [*examples, *files])}")
    return net if load is None else net.with_load(load)


def encoding_of(path: str, given: str | None) -> str | None:
    """`--encoding` serves two files, so it must leave alone one that is evidently UTF-8."""
    if given is None or not os.path.isfile(path):
        return given
    with open(path, "rb") as file:
        head = file.read(_HEAD)
    try:
        return given if codecs.getincrementaldecoder("utf-8")().decode(head).isascii() else None
    except UnicodeError:
        return given


def positions(net: Network, queues: list[str] | None) -> list[int]:
    """The queues to report, each once, in the order given."""
    if not queues:
        return list(range(len(net)))
    return list(dict.fromkeys(net._directory.index(queue, "--queue") for queue in queues))


def count(text: str, place: str) -> int:
    """A whole number from 1 up, also as 1e6 or 1,000,000."""
    try:
        number = float(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
    except ValueError:
        number = 0.0
    if number < 1 or not number.is_integer():
        raise ModelError(f"{place}: {show(text)} is not a whole number of 1 or more. Give one, such as 200 or 1e6.")
    return int(number)


def use_workers(workers: int | None) -> None:
    set_workers(None if workers is None else checked_workers(workers, "--workers"))
