"""Run every example in the README and the manual. The blocks of a page share a folder and a namespace."""

import os
import re
import subprocess
import sysconfig
import textwrap
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pytest

import fastpoll as fp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A console block sets up, tests or benchmarks the project itself.
NOT_RUN = {"text", "toml", "json", "csv", "console"}
FENCE = re.compile(r"^ *(?P<fence>`{3,})(?P<language>\w*)(?P<options>.*)\n(?P<body>(?:.*\n)*?) *(?P=fence) *$", re.M)


class Block(NamedTuple):
    language: str
    title: str | None
    body: str
    line: int


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        title = re.search(r'title="([^"]+)"', found["options"])
        line = text.count("\n", 0, found.start("body"))
        yield Block(found["language"], title and title[1], textwrap.dedent(found["body"]), line)


def run_shell(script, place):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        env={**os.environ, "PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, f"{place}: {done.stderr}"
    assert "warning" not in done.stderr.lower(), f"{place}: {done.stderr}"


def run_page(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        place = f"{page.name}:{block.line}"
        if block.title:
            Path(block.title).write_text(block.body, encoding="utf-8")
        if block.language == "python":
            exec(compile("\n" * block.line + block.body, str(page), "exec"), namespace)
        elif block.language == "sh":
            run_shell(block.body, place)
        else:
            assert block.language in NOT_RUN, f"{place}: mark this block python, sh, or one of {sorted(NOT_RUN)}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")
    fp.set_workers(None)


@pytest.mark.filterwarnings("error::fastpoll.AccuracyWarning")
@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page):
    run_page(page)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nx = 2\n```\n\n- Then:\n\n    ```python\n    assert x == 1, 'shared'\n    ```\n", "shared"),
        ('```toml title="a.toml"\nwritten\n```\n\n```sh\ncat a.toml >&2\nfalse\ntrue\n```\n', "written"),
        ("```sh\nfastpoll simulate rework --customers 200 --seed 1\n```\n", "Raise --customers"),
        ("```bash\ntrue\n```\n", "mark this block"),
    ],
    ids=["python", "shell", "warning", "unknown language"],
)
def test_a_bad_example_is_caught(text, message, folder):
    page = folder / "page.md"
    page.write_text(text, encoding="utf-8")
    with pytest.raises(AssertionError, match=message):
        run_page(page)


def test_ci_runs_the_test_command_of_the_readme():
    shown = [block.body for block in blocks(ROOT / "README.md") if block.language == "console"]
    commands = {line.removeprefix("$ ").partition("#")[0].strip() for body in shown for line in body.splitlines()}
    assert "python run.py test" in commands
    assert "python run.py test" in (ROOT / ".ci" / "run").read_text(encoding="utf-8").splitlines()
