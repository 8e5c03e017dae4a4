"""Run fastpoll or its tests from a clone, with nothing installed but Python 3.11 or later.

    python run.py analyze rework     any arguments of the fastpoll command
    python run.py test [ARGS]        the tests, with any arguments of pytest

Both first install what they need into .venv, beside this file.
"""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

OLDEST_PYTHON = (3, 11)
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
RECORD = VENV / "fastpoll-install.json"


def step(doing: str, command: list[str], remedy: str) -> None:
    """Run a part of the set-up. Its output goes to stderr, so that stdout holds only results."""
    print(f"run.py: {doing}", file=sys.stderr, flush=True)
    if subprocess.call(command, stdin=subprocess.DEVNULL, stdout=sys.stderr):
        sys.exit(f"run.py: {doing} failed. {remedy}")


def has_pip() -> bool:
    try:
        return subprocess.run([PYTHON, "-c", "import pip"], capture_output=True).returncode == 0
    except OSError:
        return False


def set_up(extras: set[str]) -> None:
    """Install the project with these extras and any earlier ones, unless that is already done."""
    # An editable install points at its clone, so a clone that has moved needs a new one.
    project = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    try:
        record = json.loads(RECORD.read_text(encoding="utf-8"))
        recorded, installed = record["project"], set(record["extras"])
    except (OSError, ValueError, KeyError):
        recorded, installed = None, set()
    if recorded == project and extras <= installed and os.path.exists(PYTHON):
        return

    RECORD.unlink(missing_ok=True)
    if not has_pip():
        remedy = "On Debian and Ubuntu, install the package python3-venv."
        step("creating .venv", [sys.executable, "-m", "venv", "--clear", str(VENV)], remedy)
    wanted = sorted(extras | installed)
    suffix = f"[{','.join(wanted)}]" if wanted else ""
    step(
        f"installing fastpoll{suffix} into .venv",
        [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f"{ROOT}{suffix}"],
        "The cause is above. To start afresh, delete .venv.",
    )
    RECORD.write_text(json.dumps({"project": project, "extras": wanted}), encoding="utf-8")


def extras_for(arguments: list[str]) -> set[str]:
    """The extras that a fastpoll command needs."""
    options = {argument.partition("=")[0] for argument in arguments}
    stores = any(argument.lower().rstrip("/\\").endswith(".zarr") for argument in arguments)
    needs = {"plot": bool(options & {"--plot", "--diagram"}), "cluster": stores or "--scheduler" in options}
    return {extra for extra, needed in needs.items() if needed}


def hand_over(module: str, arguments: list[str]) -> NoReturn:
    command = [PYTHON, "-P", "-m", module, *arguments]
    if os.name == "nt":  # its exec neither waits nor passes the exit status on
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"run.py: fastpoll needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if arguments[:1] == ["test"]:
        set_up({"dev"})
        os.chdir(ROOT)
        hand_over("pytest", arguments[1:])
    set_up(extras_for(arguments))
    hand_over("fastpoll", arguments)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
