import os
import sys
import tomllib
import warnings
from importlib.metadata import version
from pathlib import Path

import pytest

import fastpoll as fp
from fastpoll._model.bundled import example_names

COLUMNS = ["load", "throughput", "mean", "std", "p50", "p90", "p99", "queue_length"]


def test_json_is_the_summary_at_full_precision(run):
    net = fp.example("polling").with_load(0.8)
    expected = [{"name": name, **row} for name, row in net.summary().to_dict("index").items()]
    assert run("analyze polling --load 0.8 --format json").json() == {"load": net.load, "queues": expected}


def test_csv_is_the_summary_at_full_precision(run):
    rows = run("analyze polling --format CSV").csv()
    assert list(rows[0]) == ["queue", *COLUMNS]
    assert {row.pop("queue"): {key: float(x) for key, x in row.items()} for row in rows} == (
        fp.example("polling").summary().to_dict("index")
    )


def test_table_is_plain_and_whole_however_narrow_the_terminal(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    status, out, err = run("analyze rework")
    title, _, header, *rows = out.splitlines()
    assert (status, err, title) == (0, "", "Waiting times at load 0.7")
    assert header.split() == ["queue", *COLUMNS]
    for row, (name, expected) in zip(rows, fp.example("rework").summary().iterrows(), strict=True):
        assert row.split()[0] == name
        assert [float(x) for x in row.split()[1:]] == pytest.approx(expected[COLUMNS].tolist(), rel=1e-5)


def test_queue_selects_by_name_or_index(run):
    everything = run("analyze rework --format json").json()["queues"]
    chosen = run("analyze rework --format json --queue Paint --queue 0 --queue paint").json()["queues"]
    assert chosen == [everything[2], everything[0]]


def test_workers_do_not_change_the_result(run):
    assert run("analyze polling --format json --workers 1").json() == run("analyze polling --format json").json()


def test_a_file_comes_before_an_example_but_a_folder_does_not(run):
    Path("rework").write_text(run("example takacs").out)
    Path("polling").mkdir()
    assert run("analyze rework") == run("analyze takacs")
    assert run("analyze polling").status == 0


def test_encoding(run, named):
    named("резка", "сварка")
    Path("old.toml").write_bytes(Path("named.toml").read_text("utf-8").encode("cp1251"))
    assert "--encoding cp1251" in run("analyze old.toml").refusal()
    assert run("analyze old.toml --encoding cp1251") == run("analyze named.toml")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("analyze rewrok", "Did you mean 'rework'?"),
        ("analyze lines.toml", "Did you mean 'line.toml'?"),
        ("analyze nowhere/line.toml", "nowhere/line.toml: the file cannot be read"),
        ("analyze line.toml", "line.toml: q0.servise: this key is not known"),
        ("analyze .", "cannot be read"),
        ("analyze rework --load 1.2", "load: 1.2 is not below 1"),
        ("analyze rework --load nan", "is not finite"),
        ("analyze rework --load high", "--load"),
        ("analyze rework --queue wled", "--queue: there is no queue 'wled'. Did you mean 'weld'?"),
        ("analyze rework --workers 0", "--workers = 0"),
        ("analyze rework --format xml", "--format"),
        ("analyze", "MODEL"),
        ("analyse rework", "analyse"),
        ("example rewrok", "Did you mean 'rework'?"),
    ],
)
def test_bad_input(run, command, message):
    Path("line.toml").write_text("[[queues]]\nservise = 1\n")
    assert message in run(command).refusal()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot waits.txt", "--plot: the format of 'waits.txt' is not known"),
        ("--plot waits", "End the name in .png"),
        ("--plot nowhere/waits.png", "Create its folder first"),
        ("--plot waits.png --diagram folder.png", "--diagram: folder.png cannot be written"),
        ("--plot same.png --diagram ./same.png", "is also the file of --plot"),
    ],
)
def test_bad_pictures_are_refused_before_the_work(run, no_work, options, message):
    Path("folder.png").mkdir()
    assert message in run(f"analyze rework {options}").refusal()
    assert os.listdir() == ["folder.png"]


def test_a_missing_extra_is_named_before_the_work(run, no_work, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "Install the plot extra" in run("analyze rework --plot waits.png").refusal()


@pytest.mark.parametrize(
    ("suffix", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF"), ("jpg", b"\xff")]
)
def test_pictures(run, suffix, start):
    assert run(f"analyze feedback --plot waits.{suffix} --diagram net.{suffix}") == run("analyze feedback")
    assert {path.name: path.read_bytes()[: len(start)] for path in Path().iterdir()} == {
        f"waits.{suffix}": start,
        f"net.{suffix}": start,
    }


def test_a_failed_save_keeps_the_old_picture(run, monkeypatch):
    def half_written(figure, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device", str(path))

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", half_written)
    Path("net.png").write_bytes(b"old")
    assert "net.png: No space left on device" in run("analyze feedback --diagram net.png").refusal()
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"net.png": b"old"}


@pytest.mark.parametrize(
    ("error", "status", "err"),
    [
        (fp.ConvergenceError("It did not converge."), 1, "fastpoll: error: It did not converge.\n"),
        (MemoryError(), 1, "fastpoll: error: there is not enough memory. Ask for less at once.\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_failures_that_are_not_bad_input(run, monkeypatch, error, status, err):
    def fail(*args):
        raise error

    monkeypatch.setattr(fp.Network, "_summary_columns", fail)
    assert run("analyze rework") == (status, "", err)


def test_a_warning_is_one_plain_line_on_stderr(run, monkeypatch):
    original = fp.Network._summary_columns

    def doubtful(*args):
        warnings.warn("It may be off.", fp.AccuracyWarning, stacklevel=1)
        return original(*args)

    expected = run("analyze feedback").out
    monkeypatch.setattr(fp.Network, "_summary_columns", doubtful)
    assert run("analyze feedback") == (0, expected, "fastpoll: warning: It may be off.\n")


def test_a_flood_of_warnings_is_counted(run, monkeypatch):
    original = fp.Network._summary_columns

    def doubtful(*args):
        for k in range(500):
            warnings.warn(f"Queue {k} may be off.", fp.AccuracyWarning, stacklevel=1)
        return original(*args)

    monkeypatch.setattr(fp.Network, "_summary_columns", doubtful)
    assert run("analyze feedback").err.splitlines()[10:] == ["fastpoll: warning: 490 more like these are not shown."]


def test_examples_are_listed_and_printed(run):
    listed = [line.split()[0] for line in run("example").out.splitlines()[1:]]
    assert listed == list(example_names())
    for name in listed:
        assert fp.Network.from_dict(tomllib.loads(run("example", name).out)) == fp.example(name)


def test_version_and_help(run):
    assert run("--version") == (0, f"fastpoll {version('fastpoll')}\n", "")
    assert run("") == run("--help")
    assert all(command in run("-h").out for command in ("analyze", "sweep", "simulate", "example"))
