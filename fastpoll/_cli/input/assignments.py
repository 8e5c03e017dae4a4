"""Arguments of the form PATH=VALUE."""

from typing import Any

from fastpoll._cli.input import what_ifs
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.model import Model
from fastpoll._model.parts.queue import BOUNDS
from fastpoll._model.paths.parameters import is_path, is_textual, resolve, spell
from fastpoll._model.paths.targets import OF_PAIR, OF_VISIT
from fastpoll._model.validation.quantities import quantity_of, without_percentage
from fastpoll._model.validation.words import show


def split(model: Model, text: str) -> tuple[str, str]:
    """A path and its value. Both may hold "=" too: a queue's name can, and so does a distribution in braces."""
    cuts = [k for k, character in enumerate(text) if character == "="]
    if not cuts:
        return "", ""
    before_braces = [k for k in cuts if "{" not in text[:k]] or cuts
    cut = next((k for k in reversed(cuts) if is_path(model, text[:k].strip())), before_braces[-1])
    return text[:cut].strip(), text[cut + 1 :].strip()


def changes(model: Model, texts: list[str]) -> dict[str, Any]:
    """The arguments of `--set`, as `Network.replace` takes them."""
    found: dict[str, Any] = {}
    for text in texts:
        given, value = split(model, text)
        if not given or not value:
            raise ModelError(f"--set: {show(text)} needs a parameter and its value, as in cut.service.mean=2.")
        target, path = resolve(model, given, whole_times=True)[0], spell(model, given)
        if path in found:
            raise ModelError(f"--set {path}: this parameter is given twice. For several values, use sweep --vary.")
        if is_textual(target):
            found[path] = value
        elif target.field in (*BOUNDS, "interarrival", OF_PAIR, OF_VISIT) and value.lower() == "none":
            found[path] = None
        elif "," not in value and (factor := what_ifs.factor_in(value, f"--set {path}")):
            what_ifs.check_factor(model, path, factor)
            found[path] = factor
        elif value.startswith("{"):
            found[path] = _table(path, value)
        elif "," in value:  # it could be a decimal comma, or a list as in --vary
            raise ModelError(f"--set {path}: {show(value)} is not one number. Write a decimal point, and no comma.")
        else:
            found[path] = without_percentage(value, quantity_of(target.field, model.slotted), f"--set {path}")
    return found


def _table(path: str, text: str) -> dict[str, Any]:
    with uninterrupted():
        import tomli

    try:
        return tomli.loads(f"value = {text}")["value"]
    except (tomli.TOMLDecodeError, RecursionError):
        raise ModelError(
            f"--set {path}: {show(text)} is not a distribution. Write it as in a model file, in quotes for the shell: "
            f"""--set '{path}={{ type = "poisson", mean = 2 }}'."""
        ) from None
