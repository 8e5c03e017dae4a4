import csv
import io
import json
from typing import NamedTuple
from xml.etree import ElementTree

import matplotlib
import pytest

import fastpoll as fp
from fastpoll._cli import main


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=_refuse)

    def csv(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    def refusal(self):
        assert (self.status, self.out) == (2, "")
        assert "Traceback" not in self.err
        return self.err


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder. The first argument is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        status = main([*words.split(), *more])
        out, err = capsys.readouterr()
        return Outcome(status, out, "".join(line for line in err.splitlines(True) if "compiling" not in line))

    yield run
    fp.set_workers(None)


@pytest.fixture
def named(tmp_path):
    """Write named.toml, a polling network whose queues have the given names."""

    def write(*names):
        time = fp.Exponential(mean=1.0)
        queues = [fp.Queue(name, arrival_rate=1, service=time, switchover=time, discipline="gated") for name in names]
        net = fp.Network(queues).with_load(0.5)
        net.to_file(tmp_path / "named.toml")
        return net

    return write


@pytest.fixture
def no_work(monkeypatch):
    """Fail a test whose command starts to compute."""

    def computed(*args, **keywords):
        pytest.fail("the work was started")

    monkeypatch.setattr(fp.Network, "_summary_columns", computed)
    monkeypatch.setattr("fastpoll._sweep.api.sweep", computed)


@pytest.fixture
def drawn():
    """The texts in an SVG file that a command writes."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        yield lambda path: {element.text for element in ElementTree.parse(path).iterfind(".//{*}text")}
