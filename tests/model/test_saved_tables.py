"""Samples and points as people save them: stray quotes, totals, formulas, hidden rows, split numbers and durations."""

import datetime
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.table import Table

import fastpoll as fp
from fastpoll._cli.input import assignments, designs
from fastpoll._files.points import read_points

SAVED = Path(__file__).parents[1] / "data" / "saved"


@pytest.fixture
def saved(tmp_path):
    """The path of a file. In text, `|` stands for a line break."""

    def saved(source):
        if isinstance(source, Path):
            return source
        (tmp_path / "table.csv").write_text(source.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "table.csv"

    return saved


@pytest.fixture
def samples(tmp_path, saved):
    def samples(source, **keys):
        service = {"type": "discrete", "file": str(saved(source)), "column": "minutes", **keys}
        (tmp_path / "line.json").write_text(json.dumps({"queues": [{"service": service, "discipline": "gated"}]}))
        return fp.Network.from_file(tmp_path / "line.json").queues[0].service.values.tolist()

    return samples


@pytest.fixture
def points(saved, line):
    def points(source, model=line, **options):
        values, labels = read_points(saved(source), model, **options)
        return {name: column.tolist() for name, column in (values | labels).items()}

    return points


@pytest.fixture
def book(tmp_path):
    def book(*rows, edit=None, calculation=""):
        """A cell is a value, a formula with its saved result, or a value with its format."""
        workbook, results = openpyxl.Workbook(), []
        for r, row in enumerate(rows, 1):
            for c, entry in enumerate(row if isinstance(row, list) else [row], 1):
                value, extra = entry if isinstance(entry, tuple) else (entry, None)
                cell = workbook.active.cell(r, c, value)
                if cell.data_type == "f":
                    results.append(extra)
                elif extra:
                    cell.number_format = extra
        if edit:
            edit(workbook.active)
        workbook.save(path := tmp_path / "book.xlsx")
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for result in results:
            parts["xl/worksheets/sheet1.xml"] = parts["xl/worksheets/sheet1.xml"].replace(
                "<v />", f"<v>{result}</v>", 1
            )
        parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace('fullCalcOnLoad="1"', calculation)
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return path

    return book


def warns(message):
    return pytest.warns(fp.AccuracyWarning, match=message)


@pytest.mark.parametrize(
    "text",
    [
        'id,H,note|A,4,ok|B,3,"6 pipe|C,5,ok|D,6,ok|',
        'id,H,note|A,4,ok|B,3,"6 pipe|C,5,ok|D,6,8" pipe|E,7,ok',
        'id,note,H|A,east,4|B,",3|C,",5|D,",6|E,",7|F,west,8|',
        'id;note;H|A;east;4|B;";3,5|C;";5,5|',
        'id,note,H|A,east,4|B,"west,3',
        'id,note,name,H|A,east,Al,4|B,",",3|C,west,Bo,5',
        'id,note,name,run,H|A,east,Al,x,4|B,",",",3|C,",",",5',
        'id,note,H|A,east,4|"B, left",",3|"C, left",",5',
        'H|4|"|"|5',
    ],
)
def test_a_stray_quote_is_refused_with_its_line(samples, points, text):
    for read, heading in (samples, "minutes"), (points, "load"):
        with pytest.raises(fp.ModelError, match="line 3: a quote"):
            read(text.replace("H", heading))


@pytest.mark.parametrize(
    "text",
    [
        'minutes,note|4,"two|lines, and a comma"|3,"ends in a break|"|8,6" pipe',
        'minutes,note|4,"sizes:|12|14"|3,ok|8,ok',
        'note,minutes|"Smith, J|second shift",4|"|x",3|"6"" pipe",8',
        '"part|number",minutes,note|A,4,ok|B,3,ok|C,8,"open, but last',
    ],
)
def test_quotes_that_lose_nothing(samples, text):
    assert samples(text) == [4, 3, 8]


def test_a_stray_quote_among_disciplines(points):
    with pytest.raises(fp.ModelError, match="line 3: a quote"):
        points('note,cut.discipline|a,gated|",gated|",exhaustive')


@pytest.mark.parametrize("cell", ["#¡DIV/0!", "#N/B", "#Н/Д", "#ЗНАЧ!", "#¿NOMBRE?", "#NV", "#名前?", "#Num!", "#####"])
def test_error_cells_in_any_language(samples, points, cell):
    with pytest.raises(fp.ModelError, match=r"line 3.*not a finite number"):
        samples(f"minutes,part|4.5,A|{cell},B|3,D")
    with pytest.raises(fp.ModelError, match=r"line 3.*not a finite number"):
        points(f"load|0.5|{cell}")


@pytest.mark.parametrize("comment", ["# SLOW!", "#second shift, Bob", "#4.5,B", "#第二班", "## May", "#why so slow?"])
def test_comments(samples, comment):
    assert samples(f"minutes,part|4.5,A|{comment}|3,D") == [4.5, 3]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("minutes,part|4,A|3,B|7,Total", [4, 3]),
        ("minutes,part|4,A|3,B|7,合計", [4, 3]),
        ("part,minutes|A,4.5|B,3|C,1.5||Min,1.5|Max,4.5|Std dev,1.5", [4.5, 3, 1.5]),
        ("part;minutes|P1;4,5|P2;3|P3;2,2|Mittelwert;3,23|Summe;9,7|Ziel;3,1", [4.5, 3, 2.2]),
        ("part,minutes|nut,4|bolt,9|washer,2|,15", [4, 9, 2]),
        ("line,minutes|weld,4.1|weld,9|weld,2|razem,15.1", [4.1, 9, 2]),
        ("minutes|4|9|2||15", [4, 9, 2]),
        ("minutes|4.51|9.28|2.03|15.82", [4.51, 9.28, 2.03]),
        ("part,minutes|1,4.3|2,3.3|3,2.3|Somme,10.0", [4.3, 3.3, 2.3]),  # the sum of the unrounded times
        ("part,minutes|alle,15|1,4|2,9|3,2", [4, 9, 2]),
        ("part,minutes|1,4|2,9|Montag,13|3,2|4,6|Dienstag,8|Woche,21", [4, 9, 2, 6]),
        ("part,minutes|1,5|2,5|3,5|Summe,15", [5, 5, 5]),
    ],
)
def test_summaries_are_left_out(samples, text, kept):
    with warns("left out as"):
        assert samples(text) == kept


@pytest.mark.parametrize("values", [[1, 2, 3, 6], [3, 5, 4], [2, 2, 4], [4.1, 5.3, 2.9, 4.1]])
@pytest.mark.parametrize("labels", ["ABCD", "1234", ["Ann", "Bob", "Eve", "Christine"]])
def test_what_may_be_a_sample_is_kept(samples, values, labels):
    with warns(f"line {len(values) + 1}.*may be the (sum|mean).*is counted"):
        assert samples("who,minutes|" + "|".join(f"{a},{b}" for a, b in zip(labels, values, strict=False))) == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("minutes|5|5|5|5", [5] * 4),
        ("minutes|0|0|0", [0] * 3),
        ("minutes|2|1|4|2|4|1", [2, 1, 4, 2, 4, 1]),
        ("minutes|2|1|4||4|1", [2, 1, 4, 4, 1]),
        ("rating,minutes|average,4|good,2|average,7", [4, 2, 7]),
        ("part,minutes,pieces|A,4,5|B,3,12|C,9,10", [4, 3, 9]),
        ("part,minutes,note|A,4.5,7|B,3,2", [4.5, 3]),
        ("minutes|3|1.125|7", [3, 1.125, 7]),
        ("minutes|1_000|3", [1000, 3]),
    ],
)
def test_ordinary_samples_get_no_warning(samples, text, values):
    assert samples(text) == values


def test_random_samples_lose_nothing_and_seldom_warn(samples):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(200):
            values = rng.gamma(4, 1, rng.integers(3, 30)).round(rng.integers(3)).tolist()
            assert samples("part,minutes|" + "|".join(f"P{k},{x}" for k, x in enumerate(values))) == values
    assert len(caught) < 15


def test_a_total_among_points(points):
    assert points("load|0.1|0.2|0.3|0.6") == {"load": [0.1, 0.2, 0.3, 0.6]}
    assert points("scenario,load|low,0.5|high,0.7|mid,0.6")["load"] == [0.5, 0.7, 0.6]
    with warns("line 5.*the sum"):
        assert len(points("run,load|1,0.1|2,0.2|3,0.4|Summe,0.7")["load"]) == 4


@pytest.mark.parametrize("name", ["autosum", "table-total"])
def test_totals_of_workbooks(samples, name):
    assert samples(SAVED / f"{name}.xlsx") == [4.5, 3, 1.5]


def test_the_totals_row_of_a_table_of_points(points, book):
    path = book(
        "load", 0.2, 0.5, 0.1, edit=lambda x: x.add_table(Table(displayName="T", ref="A1:A4", totalsRowCount=1))
    )
    assert points(path) == {"load": [0.2, 0.5]}


@pytest.mark.parametrize("formula", ["=MAX($A$2:$A$3)", "=A2+A3", "=ROUND(AVERAGE(Sheet!A2:A3),0)", "=MIN(T[minutes])"])
def test_formulas_over_the_column(samples, book, formula):
    with warns("lines 4, 5: .* is left out"):
        assert samples(book("minutes", 4, 3, (formula, 11), ("=A4/60", 13))) == [4, 3]


def test_a_formula_that_may_be_a_value_is_kept(samples, points, book):
    with warns("line 3: .* is read as a value"):
        assert samples(book("minutes", 4, ("=(A2+A4)/2", 3), 2, 7)) == [4, 3, 2, 7]
    with warns("line 4: .* is read as a value"):
        assert points(book("load", 0.4, 0.8, ("=AVERAGE(A2:A3)", 0.6))) == {"load": [0.4, 0.8, 0.6]}
    assert points(book("load", 0.4, 0.5, ("=SUM(A2:A3)", 0.9))) == {"load": [0.4, 0.5]}


def test_subtotals_of_a_workbook(samples, book):
    with warns("line 4: .* is left out"):
        assert samples(book("minutes", 4, 3, ("=SUM(A2:A3)", 7), 1, 9, ("=SUM(A5:A6)", 10))) == [4, 3, 1, 9]


@pytest.mark.parametrize(
    "formula",
    ["=A4/60", "=A4-A3", "=SUM(C4:E4)", "=2*B3-B2", "=A4-SUM(B$2:B3)", "=MAX(Raw!B2:B9)", "=VLOOKUP(A4,F1:G3,2)"],
)
def test_formulas_that_are_samples(samples, book, formula):
    assert samples(book(["x", "minutes"], [1, 4], [2, 3], [3, (formula, 9)])) == [4, 3, 9]


def test_workbooks_that_were_not_calculated(samples, points, book):
    with pytest.raises(fp.ModelError, match=r"line 2.*asks to be calculated"):
        samples(SAVED / "not-calculated.xlsx")
    rows = "load", 0.5, ("=A2/2", 0)
    with pytest.raises(fp.ModelError, match=r"line 3.*asks to be calculated"):
        points(book(*rows, calculation='fullCalcOnLoad="true"'))
    assert points(book(*rows)) == {"load": [0.5, 0]}
    with warns("line 3.*out of date"):
        points(book(*rows, calculation='calcMode="manual" calcOnSave="0"'))
    with warns("line 2.*out of date"):
        samples(book("minutes", ("=B2", 0), ("=B3", 0)))


def test_hidden_rows(samples, points, book):
    with warns(r"filtered\.xlsx: line 3: hidden"):
        assert samples(SAVED / "filtered.xlsx") == [4.5, 12, 3]
    with warns("lines 3, 4: hidden"):
        points(book("load", 0.1, 0.5, 0.9, edit=lambda sheet: sheet.row_dimensions.group(3, 4, hidden=True)))


def test_sub_headings(samples, book):
    two_rows = ["part", "minutes"], [None, 2024], ["a", 4]
    for source in (
        SAVED / "merged-heading.xlsx",
        book(*two_rows, edit=lambda sheet: sheet.merge_cells("A1:A2")),
        "part,minutes,|,1,2|a,4,4.5|b,2,3",
    ):
        with pytest.raises(fp.ModelError, match=r"line 1: .*sub-heading in line 2"):
            samples(source)
    assert samples(book(["minutes", None, "Notes"], 4, 3, edit=lambda x: x.merge_cells("C1:D9"))) == [4, 3]
    for merged in "A1:B1", "A1:A2":
        assert samples(book("minutes", None, [4, "min"], [3, "min"], edit=lambda x, m=merged: x.merge_cells(m))) == [
            4,
            3,
        ]


@pytest.mark.parametrize(
    "text",
    [
        "part,minutes,note|A,4,5|B,3,25",
        "part,minutes,who|A,4,5|B,3,25",
        "part,minutes,who|A,4,7|B,3,Bob",
        "part,minutes,who|A,4,7|B,3",
        "part,minutes,who|A,4,7,|B,3,2,",
        "part,minutes,Bemerkung|A,4,7|B,3.5,",
        "cost,minutes,note|1,5,4.5|2,3,",
    ],
)
def test_a_decimal_comma_between_commas(samples, text):
    with warns("line 2.*decimal comma"):
        samples(text)


def test_a_decimal_comma_among_points(points):
    with warns("line 2.*decimal comma"):
        points("cut.service.mean,note|1,5|2,")
    assert points("cut.service.mean,run|1,1|2,2") == {"cut.service.mean": [1, 2], "run": ["1", "2"]}


def test_points_that_group_thousands(samples, points):
    assert samples("part\tminutes\tcost|A\t987\t1,5|B\t1.234\t2,25") == [987, 1234]
    for text in "minutes|987|1.234", "minutes\tcost|2.125\t1,5|1.234\t2", "minutes|12|1.200":
        with warns("may group thousands"):
            samples(text)
    with warns("line 3.*may group thousands"):
        points("cut.service.mean|987|1.234")


def test_underscores(samples, points, line):
    for read in (
        lambda: samples("part,minutes|A,4_5|B,3"),
        lambda: points("load|0_5"),
        lambda: line.replace({"cut.service.mean": "4_5"}),
    ):
        with pytest.raises(fp.ModelError, match="underscore"):
            read()
    assert line.replace({"cut.switchover.mean": "1_000.5"}).queues[0].switchover.mean == 1000.5


@pytest.mark.parametrize(
    "cells",
    [
        ["0:04:30", "0:03:00", "26:15:00"],
        ["0 days 00:04:30", '"00:03:00,000"', '"1 day, 2:15:00"'],
        ["04:30.0", "PT3M", "P1DT2H15M"],
    ],
)
def test_durations_in_text(samples, points, cells):
    rows = "|".join(f"{k},{cell}" for k, cell in enumerate(cells))
    assert samples(f"id,minutes|{rows}", unit="minutes") == [4.5, 3, 1575]
    assert samples(f"id,minutes|{rows}", unit="Seconds") == [270, 180, 94500]
    assert points(f"id,cut.service.mean|{rows}", unit="hours")["cut.service.mean"] == [0.075, 0.05, 26.25]
    with pytest.raises(fp.ModelError, match=r"line 2.*is a duration.*the key unit"):
        samples(f"id,minutes|{rows}")


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "mm:ss", "[$-F400]h:mm:ss\\ AM/PM", "[m]:ss"])
def test_time_cells(samples, book, form):
    assert samples(book("minutes", *((x / 1440, form) for x in (4.5, 3, 1575))), unit="minutes") == [4.5, 3, 1575]


def test_what_is_no_duration(samples, points, book):
    with pytest.raises(fp.ModelError, match=r"'6:19' is ambiguous.*6:19:00 or 0:06:19"):
        samples("minutes|6:19", unit="minutes")
    with pytest.raises(fp.ModelError, match="2024-05-01"):
        samples(book("minutes", (datetime.datetime(2024, 5, 1, 8), "h:mm")), unit="minutes")
    with pytest.raises(fp.ModelError, match=r"unit: 'minuts'.*Did you mean 'minutes'"):
        samples("minutes|4", unit="minuts")
    with pytest.raises(fp.ModelError, match="not a finite number"):
        points("cut.arrival_rate|0:04:30", unit="minutes")
    with warns("line 3.*plain number"):
        assert samples("minutes|0:04:30|3", unit="minutes") == [4.5, 3]


@pytest.mark.parametrize(
    "values",
    [
        ["0:04:30", 3],
        [datetime.timedelta(seconds=270), datetime.time(0, 3)],
        np.array([270, 180], "m8[s]"),
        pd.Series(pd.to_timedelta(["270s", "3min"])),
    ],
)
def test_durations_in_python(values):
    assert fp.Discrete(values=values, unit="minutes")._to_dict() == {"type": "discrete", "values": [4.5, 3]}
    table = {"type": "discrete", "values": values, "unit": "seconds"}
    assert fp.Queue(service=table, discipline="gated").service.values[0] == 270
    with pytest.raises(fp.ModelError, match=r"values\[0\]: .*is a duration.*unit"):
        fp.Discrete(values=values)


def test_labels_of_a_workbook_are_as_typed(points, book):
    labels = [0.1, 12.5, 7, 0.00005, (0.07, "0%"), datetime.date(2024, 5, 1), datetime.time(8, 30)]
    found = points(book(["scenario", "load"], *([label, 0.5] for label in labels)))
    assert found["scenario"] == ["0.1", "12.5", "7", "0.00005", "7%", "2024-05-01", "8:30:00"]


@pytest.fixture
def ways(points, line):
    """The three ways to type a value."""
    return (
        lambda path, text: points(f"{path}|{text}")[path][0],
        lambda path, text: assignments.changes(line, [f"{path}={text}"])[path],
        lambda path, text: designs.design(line, [f"{path}={text}"], None, None, None).values[path][0],
    )


@pytest.mark.parametrize(
    ("path", "text"),
    [
        *((path, "90%") for path in ("cut.service.mean", "cut.arrival_rate", "cut.service.rate", "cut.service.scv")),
        *((path, text) for path in ("load", "routing.cut.weld", "cut.service.mean") for text in ("+10%", "−10 %")),
    ],
)
def test_ambiguous_percentages(ways, path, text):
    for read in ways:
        with pytest.raises(fp.ModelError, match="is ambiguous"):
            read(path, text)


@pytest.mark.parametrize("path", ["load", "routing.cut.weld", "routing.cut.weld.proportional"])
def test_percentages_of_loads_and_probabilities(ways, path):
    assert [read(path, "7%") for read in ways] == [0.07] * 3


def test_percentages_in_workbooks_and_in_slots(points, book):
    assert points(book("load", (0.1234567890123456, "0%"))) == {"load": [0.1234567890123456]}
    assert points(book("cut.service.mean", (90, '0"%"'))) == {"cut.service.mean": [90]}
    for rows in ("cut.service.mean", (0.9, "0%")), ("load", (0.1, "+0%;-0%")):
        with pytest.raises(fp.ModelError, match="is ambiguous"):
            points(book(*rows))
    slotted = fp.Network([fp.Queue("a", service=1, discipline="gated")], slotted=True)
    assert points("a.arrival_rate|20%", slotted) == {"a.arrival_rate": [0.2]}
