"""Run fastpoll or its tests from a clone, with nothing installed but Python 3.11 or later.

    python run.py analyze rework        any arguments of the fastpoll command
    python run.py test [ARGS]           the tests, with any arguments of pytest
    python run.py test-lowest [ARGS]    the same, on the lowest versions that pyproject.toml allows

Each first installs what it needs beside this file: into .venv, or for the last into .venv-lowest.
"""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

OLDEST_PYTHON = (3, 11)
MOST_PROCESSES = 8  # each takes up to 1 GB, and more would only wait for the longest test
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
LOWEST_VENV = ROOT / ".venv-lowest"
RECORD = VENV / "fastpoll-install.json"
MARK = "made-by-run.py"  # an empty file in each environment that this script has made
PIP_INSTALL = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]


def python_of(venv: Path) -> str:
    return str(venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def step(doing: str, command: list[str], remedy: str) -> None:
    """Run a part of the set-up. Its output goes to stderr, so that stdout holds only results."""
    print(f"run.py: {doing}", file=sys.stderr, flush=True)
    if subprocess.call(command, stdin=subprocess.DEVNULL, stdout=sys.stderr):
        sys.exit(f"run.py: {doing} failed. {remedy}")


def has_pip(venv: Path) -> bool:
    try:
        return subprocess.run([python_of(venv), "-c", "import pip"], capture_output=True).returncode == 0
    except OSError:
        return False


def create(venv: Path) -> None:
    """Make a virtual environment, unless a working one is there. Only one that this script has made is emptied."""
    if has_pip(venv):
        return
    mark = venv / MARK
    if os.path.lexists(venv) and not mark.exists() and (not venv.is_dir() or any(venv.iterdir())):
        sys.exit(f"run.py: {venv} has no working pip, and may hold files of yours. Delete it, or move it away.")
    command = [sys.executable, "-m", "venv", "--clear", str(venv)]
    try:
        step(f"creating {venv.name}", command, "On Debian and Ubuntu, install the package python3-venv.")
    finally:  # one that is left half made is this script's too
        if venv.is_dir():
            mark.touch()


def install(venv: Path, name: str, *arguments: str) -> None:
    remedy = f"The cause is above. To start afresh, delete {venv.name}."
    step(f"installing {name} into {venv.name}", [python_of(venv), *PIP_INSTALL, *arguments], remedy)


def set_up(extras: set[str]) -> None:
    """Install the project with these extras and any earlier ones, unless that is already done."""
    # An editable install points at its clone, so a clone that has moved needs a new one.
    project = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    try:
        record = json.loads(RECORD.read_text(encoding="utf-8"))
        recorded, installed = record["project"], set(record["extras"])
    except (OSError, ValueError, KeyError):
        recorded, installed = None, set()
    if recorded == project and extras <= installed and os.path.exists(python_of(VENV)):
        return

    RECORD.unlink(missing_ok=True)
    create(VENV)
    wanted = sorted(extras | installed)
    suffix = f"[{','.join(wanted)}]" if wanted else ""
    install(VENV, f"fastpoll{suffix}", "--editable", f"{ROOT}{suffix}")
    RECORD.write_text(json.dumps({"project": project, "extras": wanted}), encoding="utf-8")


def set_up_lowest() -> None:
    """Install the lowest version of all that users need. What those need in turn, and the tools, are the newest."""
    create(LOWEST_VENV)
    install(LOWEST_VENV, "uv", "uv")
    versions = LOWEST_VENV / "versions.txt"
    versions.unlink(missing_ok=True)  # or uv would keep to the versions in it
    python = python_of(LOWEST_VENV)
    resolve = [python, "-m", "uv", "pip", "compile", "--quiet", "--python", python, "--resolution", "lowest-direct"]
    wanted = [str(ROOT / "pyproject.toml"), "--extra", "plot", "--extra", "cluster", "--output-file", str(versions)]
    step(f"listing the lowest versions in {versions.relative_to(ROOT)}", [*resolve, *wanted], "The cause is above.")
    install(LOWEST_VENV, "fastpoll[dev]", "--constraint", str(versions), "--editable", f"{ROOT}[dev]")


def extras_for(arguments: list[str]) -> set[str]:
    """The extras that a fastpoll command needs."""
    options = {argument.partition("=")[0] for argument in arguments}
    stores = any(argument.lower().rstrip("/\\").endswith(".zarr") for argument in arguments)
    needs = {"plot": bool(options & {"--plot", "--diagram"}), "cluster": stores or "--scheduler" in options}
    return {extra for extra, needed in needs.items() if needed}


def hand_over(venv: Path, module: str, arguments: list[str]) -> NoReturn:
    command = [python_of(venv), "-P", "-m", module, *arguments]
    if os.name == "nt":  # its exec neither waits nor passes the exit status on
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


def test(venv: Path, arguments: list[str]) -> NoReturn:
    """The whole suite runs on every core, after the kernels are compiled, so that no two processes compile the same."""
    os.chdir(ROOT)
    if not arguments:
        subprocess.call([python_of(venv), "-P", "-m", "fastpoll", "compile"], stdout=sys.stderr)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every core has a process already
        arguments = ["--numprocesses=auto", f"--maxprocesses={MOST_PROCESSES}", "--dist=worksteal"]
    hand_over(venv, "pytest", arguments)


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"run.py: fastpoll needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    # To save time pip compiles no bytecode, so the first import must keep it. Otherwise each start takes seconds more.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if arguments[:1] == ["test"]:
        set_up({"dev"})
        test(VENV, arguments[1:])
    if arguments[:1] == ["test-lowest"]:
        set_up_lowest()
        test(LOWEST_VENV, arguments[1:])
    set_up(extras_for(arguments))
    hand_over(VENV, "fastpoll", arguments)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
