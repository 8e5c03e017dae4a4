"""Times and files as analysts write them: spreads, SciPy's distributions, samples, workbooks and TOML 1.1."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy import stats

import fastpoll as fp
from fastpoll._engine.system import System as Model
from fastpoll._files.points import read_points
from fastpoll._model.validation import limits

QUEUE = '[[queues]]\nname = "weld"\ndiscipline = "gated"\nservice = {}\n'
SAMPLES = '{ type = "discrete", file = "data/weld.csv", column = "minutes" }'


def service(time):
    return fp.Queue("a", service=time, discipline="gated").service


@pytest.fixture
def load(tmp_path):
    (tmp_path / "data").mkdir()

    def load(text, samples=None):
        if samples is not None:
            (tmp_path / "data" / "weld.csv").write_bytes(samples if isinstance(samples, bytes) else samples.encode())
        (tmp_path / "line.toml").write_text(text)
        return Model.from_file(tmp_path / "line.toml")

    return load


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize("spread", [{"scv": 0.25}, {"cv": 0.5}, {"std": 1.5}])
def test_three_measures_of_spread(spread):
    for time in fp.Gamma(mean=3, **spread), service({"type": "gamma", "mean": 3} | spread):
        assert time._to_dict() == {"type": "gamma", "mean": 3, "scv": 0.25}
        assert (time.cv, time.std) == (0.5, 1.5)


@pytest.mark.parametrize(
    ("law", "family"),
    [
        (stats.expon(scale=2), fp.Exponential),
        (stats.erlang(7, scale=0.3), fp.Erlang),
        (stats.gamma(2.5, 0, 1.5), fp.Gamma),
        (stats.chi2(df=3), fp.Gamma),
        (stats.uniform(1, 3), fp.Uniform),
        (stats.geom(0.3), fp.Geometric),
        (stats.poisson(2.5), fp.Poisson),
        (stats.binom(40, 0.3, loc=2), fp.Discrete),
        (stats.rv_discrete(values=([0.5, 4], [0.25, 0.75])), fp.Discrete),
        (stats.rv_discrete(values=([0.5, 4], [0.25, 0.75]))(loc=1), fp.Discrete),
    ],
)
def test_scipy_distributions(law, family):
    time = service(law)
    assert type(time) is family
    assert (time.mean, time.std) == pytest.approx((law.mean(), law.std()), rel=1e-13)


def test_a_scipy_distribution_as_a_count():
    queue = fp.Queue(service=1, discipline="gated", batch=stats.randint(1, 5))
    assert queue.batch == fp.Discrete(values=[1, 2, 3, 4])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"type": "gamma", "mean": 1}, "scv: .*missing.*scv, cv or std"),
        ({"type": "gamma", "mean": 1, "cv": 1, "std": 1}, "std: 1 is given as well as cv"),
        ({"type": "gamma", "mean": 0, "std": 1}, "std: 1 .*mean is 0"),
        ({"type": "gamma", "mean": 1, "cv": -0.3}, "cv: -0.3 is negative"),
        ({"type": "gamma", "mean": 1, "std": 1e300}, "std: .*outside the limits"),
        ({"type": "discrete", "file": "weld.csv", "column": "minutes"}, "file: .*in a model file"),
        (stats.expon(2), "shifted by loc = 2.*scale="),
        (stats.geom(0.5, loc=-1), "shifted by loc = -1"),
        (stats.norm(5, 1), "no distribution like SciPy's norm"),
        (stats.nbinom(5, 0.5), "no distribution like SciPy's nbinom"),
        (stats.expon, "not a frozen distribution"),
        (stats.gamma(-1), "invalid parameters"),
        (stats.gamma([1, 2]), "arrays of them"),
        (stats.uniform(-1, 3), "low: -1.0 is negative"),
    ],
)
def test_bad_times(time, message):
    with pytest.raises(fp.ModelError, match=f"a.service.*{message}"):
        service(time)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (QUEUE.format('{ type = "exponential", mean = 1, cv = 0.3 }'), 'cv: .*type = "gamma"'),
        (QUEUE.format(1) + "cv = 0.3", 'weld.cv: .*type = "gamma"'),
        (QUEUE.format('{ type = "normal", mean = 1, std = 0.3 }'), "no normal distribution"),
        (QUEUE.format('{ type = "hypoexponential" }'), "phase_type"),
        (QUEUE.format('{ type = "shifted_exponential" }'), "Use one of"),
        (QUEUE.format('{ type = "exponential", median = 1 }'), "Use one of"),
        (QUEUE.format(1) + "service_rate = 2", "a service time, not a rate"),
        (QUEUE.format(1) + "arrival_time = 2", "one over the mean time"),
        (QUEUE.format(1).replace("gated", "k-limited"), "the key limit"),
        (QUEUE.format(1) + "load = 0.8", r"queues\[0\].load: .*top of the file"),
        (QUEUE.format(1) + "[routing]\nweld = {}\nload = 0.8", "routing.load: .*top of the file"),
        (QUEUE.format(1) + "[routing.weld]\nweld = 0.1\nLoad = 0.8", "routing.weld.Load: .*top of the file"),
        (QUEUE.format(1).replace("weld", "load") + "[routing]\nload = 0.8", "routing.load: .*top of the file"),
        (QUEUE.format(1) + '[routing]\nvisits = ["weld"]', "routing.visits: .*top of the file"),
        (QUEUE.format(1) + "[[arrivals]]\nrate = 1\n[arrivals.batch]\nweld = 1\nslotted = true", "top of the file"),
        (QUEUE.format(1).replace("weld", "load") + "[routing]\nload = { load = 2 }", "sum to 2"),
    ],
    ids=lambda value: value[-24:],
)
def test_no_hint_leads_to_another_model(load, text, message):
    with pytest.raises(fp.ModelError, match=message) as refusal:
        load(text)
    assert "Did you mean" not in str(refusal.value)


@pytest.mark.parametrize("end", ["service.cv", "service.std", "service.median", "arrival_time"])
def test_no_hint_leads_to_another_parameter(line, end):
    with pytest.raises(fp.ModelError, match="a queue has no parameter") as refusal:
        line.replace({f"cut.{end}": 0.3})
    assert "Did you mean" not in str(refusal.value)


def test_toml_1_1(load):
    text = QUEUE.format('{\n  type = "erlang",  # a comment\n  phases = 2,\n  mean = 3,\n}').replace("we", r"\x77e")
    assert load(text) == Model([fp.Queue("weld", service=fp.Erlang(phases=2, mean=3), discipline="gated")])


@pytest.mark.parametrize(
    "samples",
    [
        "minutes\n4.5\n1.125\n3\n",
        "Minutes\r\n4,5\r\n\r\n1,125\r\n3\r\n".encode("utf-16"),
        "Time study, May\n\npart;minutes;who\n#1;4,5;A\n#2;;B\n#3;1,125;é\n#4;3\n".encode("cp1252"),
        "# minutes\n4.5e0\n1.125e0\n3e0\n",
        "date,minutes\n1.2.2024,4.5\n2.2.2024,1.125\n3.2.2024,3\n",
    ],
)
def test_samples_beside_the_model_file(load, samples, tmp_path):
    net = load(
        QUEUE.format(SAMPLES) + f'[[classes]]\nname = "x"\nroute = [{{ queue = 0, service = {SAMPLES} }}]', samples
    )
    assert net.queues[0].service == net.classes[0].route[0].service == fp.Discrete(values=[4.5, 1.125, 3])
    (tmp_path / "data" / "weld.csv").unlink()
    net.to_file(tmp_path / "copy.toml")
    assert Model.from_file(tmp_path / "copy.toml") == net


@pytest.mark.parametrize(
    ("time", "samples", "message"),
    [
        (SAMPLES, None, r"file: .*weld\.csv: the file cannot be read"),
        (SAMPLES, "minuts\n1\n", "no column has the heading 'minutes'. Did you mean 'minuts'"),
        (SAMPLES, "minutes,Minutes\n1,2\n", "columns 1 and 2 both"),
        (SAMPLES, "minutes\n1\n\nslow\n", "line 4, column 'minutes': 'slow' is not a finite number"),
        (SAMPLES, "minutes\n1\n-2\n", "line 3, column 'minutes': -2.0 is negative"),
        (SAMPLES, "minutes\n1,234\n", "ambiguous"),
        (SAMPLES, "part,minutes\na,\n", "no numbers"),
        (SAMPLES, "part,minutes\na,1\nb,2\nTotal:,3\n", "line 4: .*a summary"),
        (SAMPLES.replace(', column = "minutes"', ""), "minutes\n1\n", "column: this key is missing"),
        (SAMPLES.replace('"minutes"', "[]"), "minutes\n1\n", r"column: \[\] is not a name"),
        (SAMPLES.replace("}", ", values = [1] }"), "minutes\n1\n", "values: this key is not known"),
        (SAMPLES.replace("}", ', sheet = "May" }'), "minutes\n1\n", "not a workbook"),
    ],
)
def test_bad_samples(load, time, samples, message):
    with pytest.raises(fp.ModelError, match=rf"line\.toml: queues\[0\]\.service\..*{message}"):
        load(QUEUE.format(time), samples)


def test_samples_from_a_workbook(load, workbook):
    workbook(May=[["minutes"], [1.234], [None], [2]], June=[["Study"], ["part", "minutes"], ["a", 0.1]])
    time = SAMPLES.replace("data/weld.csv", "book.xlsx").replace("}", ', sheet = "may" }')
    assert load(QUEUE.format(time)).queues[0].service.values.tolist() == [1.234, 2]
    assert load(QUEUE.format(time.replace("may", "June"))).queues[0].service.values.tolist() == [0.1]
    with pytest.raises(fp.ModelError, match="Did you mean 'June'"):
        load(QUEUE.format(time.replace("may", "Jun")))
    with pytest.raises(fp.ModelError, match="'May', 'June' all have"):
        load(QUEUE.format(time.replace(', sheet = "may"', "")))


def rewrite(path, old, new):
    """Change the XML of a workbook's second sheet."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet2.xml"]
    members["xl/worksheets/sheet2.xml"] = members["xl/worksheets/sheet2.xml"].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_points_from_a_workbook(line, workbook):
    design = [
        ["Design, second"],
        [],
        [None, "notes", "load", "cut.service.mean", "visits"],
        [None, "two\nlines", 0.5, 1.234, "weld cut"],
        [None, None, 1e-7, "2,5", "cut weld cut"],
        [None, None, "=C4/2", 1234, "0 1"],
    ]
    path = workbook(design=design, hidden=[["load"], [0.1]], about=[["Made in May"], [3]])
    rewrite(path, b"<v />", b"<v>0.25</v>")
    rewrite(path, b'<dimension ref="A1:E6"', b'<dimension ref="A1:A1"')
    assert {name: column.tolist() for name, column in read_points(path, line)[0].items()} == {
        "load": [0.5, 1e-7, 0.25],
        "cut.service.mean": [1.234, 2.5, 1234],
        "visits": ["weld cut", "cut weld cut", "cut weld"],
    }


def test_numbers_in_a_workbook_come_back_exactly(line, workbook):
    loads = (np.random.default_rng(0).integers(1, 10**15, 300) / 1e15).tolist()
    assert read_points(workbook(a=[["load"], *zip(loads)]), line)[0]["load"].tolist() == loads


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["load"], [0.5], [], ["=A2/2"]], "line 4, .*never calculated"),
        ([["load"], [0.5], ["#DIV/0!"]], "line 3, .*#DIV/0!"),
        ([["load"], [datetime.date(2024, 5, 1)]], "line 2, .*2024-05-01"),
        ([["load"], [True]], "line 2, .*'True'"),
        ([["load"], [0.5], ["1,234"]], "ambiguous"),
        ([["load"], [0.5, 7]], "line 2, column 2: '7' has no heading"),
        ([["laod"], [0.5]], "Did you mean 'load'"),
        ([], "no header"),
    ],
)
def test_bad_workbooks(line, workbook, rows, message):
    with pytest.raises(fp.ModelError, match=rf"book\.xlsx: .*{message}"):
        read_points(workbook(design=rows), line)


def test_damaged_and_large_workbooks(line, workbook, monkeypatch):
    path = workbook(design=[["load"], *[[0.5]] * 200])
    monkeypatch.setattr(limits, "CELLS", 100)
    with pytest.raises(fp.ModelError, match="101 cells are more than the limit"):
        read_points(path, line)
    monkeypatch.setattr(limits, "POINTS_BYTES", path.stat().st_size)
    with pytest.raises(fp.ModelError, match=r"unpacked: .*limit"):
        read_points(path, line)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(fp.ModelError, match=r"not a readable \.xlsx"):
        read_points(path, line)
