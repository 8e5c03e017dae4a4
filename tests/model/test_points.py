import numpy as np
import pytest

from fastpoll import ModelError, Queue
from fastpoll._engine.system import System as Model
from fastpoll._files.points import read_points

CLEAN = "load,cut.service.mean,weld.discipline\n0.5,1.125,gated\n0.75,2250.5,exhaustive\n"
EUROPEAN = CLEAN.replace(",", ";").replace("0.", "0,").replace("1.", "1,")
EXPECTED = {"load": [0.5, 0.75], "cut.service.mean": [1.125, 2250.5], "weld.discipline": ["gated", "exhaustive"]}


def with_column(*cells):
    return "".join(f"{cell},{row}\n" for cell, row in zip(cells, CLEAN.splitlines(), strict=True))


@pytest.fixture
def read(tmp_path, line):
    def read(text, encoding="utf-8", model=line):
        path = tmp_path / "design.csv"
        path.write_bytes(text.encode(encoding))
        return {name: column.tolist() for name, column in read_points(path, model)[0].items()}

    return read


FORMS = {
    "clean": CLEAN,
    "capitals": CLEAN.upper(),
    "european": EUROPEAN,
    "european thousands": EUROPEAN.replace("2250", "2.250"),
    "spaced thousands": EUROPEAN.replace("2250", "2\u202f250"),
    "quoted thousands": CLEAN.replace("2250.5", '"2,250.5"'),
    "quoted decimal commas": "\n".join('"' + row.replace(";", '","') + '"' for row in EUROPEAN.splitlines()),
    "tabs": EUROPEAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "declared": "sep=;\r\n" + EUROPEAN,
    "title": "Load\nSecond design; by load, May\n\n" + CLEAN,
    "blank rows and columns": ",,,,\n" + with_column("", "", "").replace("\n", ",\n\n,,,,\n"),
    "percentages": CLEAN.replace("0.5,1", "50%,1").replace("0.75", "75 %"),
    "row numbers": with_column("", 0, 1),
    "remarks": with_column("Remarks", "#1", '"slow, but cheap"'),
    "repeated header": CLEAN.replace("gated\n", "gated\n# more\n" + CLEAN.splitlines()[0] + "\n"),
    "markdown": f"```csv\n{CLEAN}```",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms(read, form, encoding):
    assert read(FORMS[form], encoding) == EXPECTED


def test_one_column_with_decimal_commas(read):
    assert read("load\n0,5\n0,75\n") == {"load": [0.5, 0.75]}


def test_other_numbers_settle_a_doubtful_one(read):
    assert read('load,cut.service.mean\n0.5,"1,234"')["cut.service.mean"] == [1234]
    assert read("load;cut.service.mean\n0,5;1.234")["cut.service.mean"] == [1234]
    assert read("load;cut.service.mean\n0.5;1.234")["cut.service.mean"] == [1.234]
    assert read("cut.service.mean\n1.234")["cut.service.mean"] == [1.234]


@pytest.mark.parametrize(("name", "encoding"), [("резка", "cp1251"), ("切断", "cp932"), ("découpe", "mac_roman")])
def test_the_names_tell_the_code_page(read, name, encoding):
    model = Model([Queue(name, service=1, discipline="gated")])
    assert read(f"{name}.arrival_rate\n0.5", encoding, model) == {f"{name}.arrival_rate": [0.5]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('cut.service.mean\n"1,234"', "line 2, column 'cut.service.mean': '1,234' is ambiguous.*1,2340 or 1234"),
        ("load;cut.service.mean\n0;1.234", "ambiguous"),
        (CLEAN.replace("service", "servce"), "line 1, column 2: .*Did you mean 'cut.service.mean'"),
        ("My design\nlaod\n0.5", "line 2, column 1: .*Did you mean 'load'"),
        ("load,LOAD\n0.5,0.6", "also the heading of column 1"),
        (CLEAN.replace("0.75", "#DIV/0!"), "line 3, column 'load': '#DIV/0!'"),
        (CLEAN.replace("0.75", "nan"), "line 3.*not a finite number"),
        (CLEAN.replace("1.125", "1,125"), "line 2.*4 cells.*semicolons"),
        (CLEAN.replace("gated", "gatd"), "line 2.*Did you mean 'gated'"),
        (with_column("", 0.5, 0.6), "no heading"),
        ("0.5,1\n0.6,2", "no header"),
        ("load\n", "no rows"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ModelError, match=rf"design\.csv: .*{message}"):
        read(text)


def test_numbers_come_back_exactly(read):
    loads = np.random.default_rng(0).random(20_000).tolist()
    assert read("load\n" + "\n".join(map(repr, loads))) == {"load": loads}
