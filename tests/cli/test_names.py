"""Names stay text, whatever they hold and wherever they are written."""

import io
import json
import sys

import pytest
from rich.cells import cell_len

from fastpoll._cli import main

NAMES = ["[red]", "[/bold]", ":smile:", "切断", "сварка", "x" * 200, 'a,"b";=c']


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_table_keeps_names_and_stays_aligned(run, named):
    named(*NAMES)
    lines = run("analyze named.toml").out.splitlines()[2:]
    assert [line.split()[0] for line in lines[1:]] == NAMES
    assert len(set(map(cell_len, lines))) == 1


def test_a_terminal_gets_a_table_with_no_markup(run, named, monkeypatch):
    named("[red]", "[/bold]")
    monkeypatch.setattr(sys, "stdout", terminal := Terminal())
    assert main(["sweep", "named.toml", "--vary", "[red].service.mean=1"]) == 0
    header, *rows = terminal.getvalue().splitlines()
    assert "[red].service.mean  queue" in header
    assert [row.split()[1] for row in rows] == ["[red]", "[/bold]"]


def test_csv_and_json_keep_names(run, named):
    named(*NAMES)
    assert [row["queue"] for row in run("analyze named.toml --format csv").csv()] == NAMES
    assert [row["name"] for row in run("analyze named.toml --format json").json()["queues"]] == NAMES


def test_csv_defuses_formulas_but_not_negative_numbers(run, named):
    formulas = ["=1+1", "+x", "-x", "@x"]
    named(*formulas)
    assert [row["queue"] for row in run("analyze named.toml --format csv").csv()] == ["'" + x for x in formulas]
    row = run("sweep named.toml --vary =1+1.arrival_rate=-0.5").csv()[0]
    assert (row["'=1+1.arrival_rate"], row["queue"]) == ("-0.5", "'=1+1")


def test_control_characters_are_shown_and_not_obeyed(run, named):
    named("a\u202eb")
    assert "a\\u202eb" in run("analyze named.toml").out
    message = run("analyze", "gone/\x1b[2J\n.toml").refusal()
    assert "gone/\\x1b[2J\\n.toml" in message
    assert message.removesuffix("\n").isprintable()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_stdout_in_another_encoding(run, named, monkeypatch, encoding):
    def output(form):
        monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
        assert main(["analyze", "named.toml", "--format", form]) == 0
        return stream.buffer.getvalue()

    named("切断")
    assert b"\\u5207\\u65ad" in output("table")
    assert "切断" in output("csv").decode("utf-8")
    assert json.loads(output("json"))["queues"][0]["name"] == "切断"
