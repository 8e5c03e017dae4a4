"""The example networks that come with the package. The first line of each file describes it."""

from pathlib import Path

from fastpoll._errors import ModelError
from fastpoll._model.validation.words import Vocabulary, show, suggest

_FOLDER = Path(__file__).with_name("examples")


def _files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def example_names() -> dict[str, str]:
    """The name of each example, with a description of one line."""
    return {name: path.read_text("utf-8").partition("\n")[0].removeprefix("# ") for name, path in _files().items()}


def example_text(name: str) -> str:
    """An example as commented TOML."""
    files = _files()
    found = Vocabulary(*files).find(name)
    if found is None:
        raise ModelError(f"There is no example {show(name)}. {suggest(name, files)}")
    return files[found].read_text("utf-8")
