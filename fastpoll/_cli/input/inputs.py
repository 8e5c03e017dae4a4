"""From the arguments that the commands share to a network, its queues and numbers."""

import codecs
import os
import re
from typing import Any

from fastpoll._cli.input import assignments
from fastpoll._engine.results.selection import EVERY
from fastpoll._errors import ModelError
from fastpoll._files.output import require_apart
from fastpoll._laws.summary import PERCENTILES, Levels, levels_of
from fastpoll._model.bundled import example_names
from fastpoll._model.validation.names import is_every
from fastpoll._model.validation.words import Vocabulary, show, suggest
from fastpoll._network import Network, example
from fastpoll._threads import checked_workers, set_workers

_THOUSANDS = re.compile(r"\d{1,3}([,_]\d{3})+")
_HEAD = 1_000_000  # bytes, by which a file is judged to be UTF-8


def network(
    source: str, changes: list[str] | None, load: float | None, encoding: str | None, **written: str | None
) -> Network:
    """The network in a file, or else the bundled one of that name, after `--set` and then `--load`.

    None of the files that the command will have `written`, by option, may be one that the network is read from.
    """
    path, examples = os.path.expanduser(source), example_names()
    if Vocabulary(*examples).find(source) and not os.path.isfile(path):
        net = example(source)
    elif os.path.lexists(path) or os.path.dirname(path):
        net, others = Network._from_files(source, encoding_of(path, encoding))
        for option, output in written.items():
            require_apart(f"--{option}", output, "MODEL", path)
            for other in others:
                require_apart(f"--{option}", output, f"samples or switchovers that {source} reads", str(other))
    else:
        files = [name for name in sorted(os.listdir()) if name.lower().endswith((".toml", ".json"))]
        raise ModelError(f"There is no file or example {show(source)}. {suggest(source, [*examples, *files])}")
    if changes:
        net = net.replace(assignments.changes(net, changes))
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
    """The queues that are named, each once, in the order given. `*` is EVERY."""
    return list(dict.fromkeys(EVERY if is_every(q) else net._directory.index(q, "--queue") for q in queues or []))


def class_position(net: Network, name: str) -> int:
    return EVERY if is_every(name) else net._class_directory.index(name, "--class")


def name_or_all(position: int) -> str | int:
    """The position of a queue or a class, as a network's methods take it."""
    return "*" if position == EVERY else position


def queue_arguments(net: Network, queues: list[str] | None) -> list[str | int] | None:
    """`--queue` as the `queues` of a sweep."""
    return [name_or_all(i) for i in positions(net, queues)] or None


def class_argument(net: Network, name: str | None) -> int | None:
    """`--class` as the `customer_class` of a sweep."""
    return None if name is None or is_every(name) else class_position(net, name)


def levels(percentiles: list[float] | None) -> Levels:
    return levels_of(percentiles or PERCENTILES)


def count(text: str, place: str) -> int:
    """A whole number from 1 up, also as 1e6 or 1,000,000."""
    try:
        number = float(re.sub("[,_]", "", text) if _THOUSANDS.fullmatch(text) else text.replace("_", " "))
    except ValueError:
        number = 0.0
    if number < 1 or not number.is_integer():
        raise ModelError(f"{place}: {show(text)} is not a whole number of 1 or more. Give one, such as 200 or 1e6.")
    return int(number)


def method_arguments(
    tol: float | None, rtol: float | None, method: str, seed: int, customers: str | None
) -> dict[str, Any]:
    """The options for a method and its accuracy, as a sweep and the decisions take them."""
    most = None if customers is None else count(customers, "--customers")
    return {"tol": tol, "rtol": rtol, "method": method, "seed": seed, "customers": most}


def use_workers(workers: int | None) -> None:
    set_workers(None if workers is None else checked_workers(workers, "--workers"))
