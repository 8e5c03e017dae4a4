"""Set-ups that depend on the sequence. The witness is a table whose visits spell out the same times."""

import itertools
import pickle
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import fastpoll as fp

NAMES = ["white", "red", "black"]
TIMES = {"white": {"red": 1.0, "black": 2.0}, "red": {"white": 6.0, "black": 1.5}, "black": {"white": 9.0}}
OWN = 0.75


def paint(switchovers=TIMES, names=NAMES, **options):
    queues = [
        fp.Queue(name, arrival_rate=rate, service=fp.Exponential(mean=1), switchover=OWN, discipline=discipline)
        for name, rate, discipline in zip(names, (0.3, 0.1, 0.15), ("exhaustive", "gated", "exhaustive"), strict=True)
    ]
    return fp.Network(queues, {names[0]: {names[1]: 0.1}}, switchovers=switchovers, **options)


def spelt_out(table, times=TIMES):
    legs = zip(table, table[1:] + table[:1], strict=True)
    return paint(None, visits=[fp.Visit(a, switchover=times.get(a, {}).get(b, OWN)) for a, b in legs])


ROWS = [[None, 1, 2], [6, None, 1.5], [9, None, None]]
ARRAY = np.array(ROWS, float)


@pytest.mark.parametrize(
    "form",
    [
        ROWS,
        ARRAY,
        np.ma.masked_invalid(ARRAY),
        sparse.csr_array(np.nan_to_num(ARRAY)),
        pd.DataFrame(ARRAY, NAMES, NAMES).iloc[::-1, [1, 0, 2]],
        pd.DataFrame(ARRAY, NAMES, NAMES).convert_dtypes(),
        pd.DataFrame([["-", "1", "2"], ["6", "–", "1.5"], ["9", "", "-"]], NAMES, NAMES),
        {0: [None, 1, 2], "Red": {"white": 6, 2: 1.5}, "black": {"white": 9, "red": None}},
    ],
)
def test_every_form_gives_the_same_network(form):
    assert paint(form) == paint() != paint(None)
    assert hash(paint(form)) == hash(paint())


def test_it_survives_files_pickles_and_scaling(tmp_path):
    net = paint(TIMES | {"black": {"red": fp.Gamma(mean=3, cv=0.2), "white": 0}})
    for name in "net.toml", "net.json":
        net.to_file(tmp_path / name)
        assert fp.Network.from_file(tmp_path / name) == net
    assert pickle.loads(pickle.dumps(net)) == net == eval(repr(net), vars(fp))
    assert net.with_load(0.3).switchovers == net.switchovers
    assert "switchovers" not in paint(None).to_dict()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"whte": {"red": 1}}, "no queue 'whte'. Did you mean 'white'"),
        ({"white": {"red": -1}}, "switchovers.white.red: -1 is negative"),
        ({"white": 2}, "switchovers.white: 2 is not a table"),
        ([[1, 2], [3, 4]], "2 entries for 3 queues"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(fp.ModelError, match=message):
        paint(given)


def test_slots_need_whole_times():
    queues = [fp.Queue(name, arrival_rate=0.1, service=1, discipline="gated") for name in "ab"]
    with pytest.raises(fp.ModelError, match=r"switchovers\.a\.b: .* whole slots"):
        fp.Network(queues, switchovers={"a": {"b": 1.5}}, slotted=True)


def test_a_visit_comes_first_then_the_matrix_then_the_queue():
    net = paint(visits=[fp.Visit("white", switchover=4), "black", "red", "white", "red", "black"])
    assert net.cycle_time("white", visit=0).mean() + net.cycle_time("white", visit=1).mean() == pytest.approx(
        (4 + OWN + 6 + 1 + 1.5 + 9) / (1 - net.load)
    )


def test_swept_tables_take_their_times_from_the_matrix():
    tables = [*map(list, itertools.permutations(NAMES)), ["white", "red", "white", "black"], ["red", *NAMES, "black"]]
    found = fp.sweep(paint(), {"visits": tables, "switchovers.black.red.mean": [0.5, 3]}, metrics=["mean", "std"])
    for (k, table), (m, time) in itertools.product(enumerate(tables), enumerate([0.5, 3])):
        witness = spelt_out(table, TIMES | {"black": {"white": 9, "red": time}})
        assert found["mean"][k, m].values == pytest.approx(witness.mean_waiting_times(), rel=1e-10)
        assert found["std"][k, m, 1] == pytest.approx(witness.waiting_time("red").std(), rel=1e-9)


@pytest.mark.parametrize("metric", ["mean", "ppf(0.9)"])
def test_paths_give_what_replace_gives_and_have_derivatives(metric):
    times = TIMES | {"red": {"white": fp.Uniform(low=5, high=7), "black": fp.Lognormal(mean=2, scv=0.3)}}
    net = paint(times, visits=["white", "red", fp.Visit("white", switchover=1), "red", "black"])
    point = {
        "switchovers.white.red.mean": 1.2,
        "switchovers.red.white.high": 8.0,
        "switchovers.red.black.scv": 1.7,
        "visits.2.switchover.mean": 0.6,
        "visits.4.switchover.scv": 0.5,
    }
    f, x = net.evaluator(list(point), [metric]), np.array(list(point.values()))
    laws = [net.replace(point).waiting_time(q) for q in NAMES]
    assert f(x)[0] == pytest.approx([law.mean() if metric == "mean" else law.ppf(0.9) for law in laws], rel=1e-5)
    steps = 1e-3 * np.eye(len(x))
    assert pytest.approx((f(x + steps) - f(x - steps))[:, 0] / 2e-3, rel=2e-3, abs=1e-4) == f.jacobian(x)[0].T


def test_a_star_leaves_out_the_diagonal_and_none_removes():
    changed = paint().replace({"switchovers.*.*.mean": 2, "visits": "white red black"})
    assert changed == paint({a: {b: 2 for b in NAMES if b != a} for a in NAMES})
    assert paint().replace({"switchovers.black.white": None}) == paint({a: TIMES[a] for a in NAMES[:2]})
    assert paint().replace({"visits.*.switchover.scv": 0}) == paint(visits=spelt_out(NAMES).visits)


def test_elasticities_of_all_times_and_rates_add_up():
    """A change of the unit of time multiplies all times and waits, and divides all rates."""
    net = paint(visits=["white", "black", fp.Visit("red", switchover=2), "black", "red"])
    with pytest.warns(fp.AccuracyWarning, match="white.switchover.mean.* no effect"):
        table = net.sensitivity()
    assert [path for path in table.index if path.startswith(("switchovers", "visits"))] == [
        "switchovers.white.black.mean",
        "visits.2.switchover.mean",
        "switchovers.red.white.mean",
    ]
    assert (table.filter(like=".mean", axis=0).sum() - table.filter(like="rate", axis=0).sum()).values == pytest.approx(
        1
    )
    both = net.sensitivity(paths=["black.switchover.mean", "switchovers.black.red.mean"])
    assert both.values == pytest.approx(np.tile(table.loc["black.switchover.mean"], (2, 1)))


@pytest.mark.parametrize(
    ("path", "options", "reason"),
    [
        ("switchovers.red.white.mean", {}, "never goes straight"),
        ("switchovers.red.white.mean", {"skip_empty": True}, None),
        ("*.switchover.mean", {}, "a time for each queue that comes next"),
        ("black.switchover.mean", {"visits": "white black red"}, None),
    ],
)
def test_a_set_up_that_is_never_made_warns(path, options, reason):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        paint(**options).replace({path: 3})
    assert [reason in str(warning.message) for warning in caught] == [True] * bool(reason)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"switchovers.white.blck.mean": 1}, "Did you mean 'black'"),
        ({"switchovers.white.mean": 1}, "two ends"),
        ({"switchovers.white.red.cv": 1}, "no parameter 'cv'"),
        ({"switchovers.white.red.low": 1}, "this time is Deterministic"),
        ({"visits.3.switchover.mean": 1}, "from 0 to 2"),
        ({"visits": "red white black", "visits.0.switchover.mean": 1}, "Change the table first"),
    ],
)
def test_mistyped_paths(changes, message):
    with pytest.raises(fp.ModelError, match=message):
        paint().replace(changes)


def test_the_simulator_takes_the_matrix():
    net = paint(visits="white black red white red black")
    found = fp.sweep(net, {"load": [0.6]}, method="simulate", rtol=0.01)
    assert (abs(found["mean"][0] - net.with_load(0.6).mean_waiting_times()) < 2 * found["mean_error"][0]).all()


@pytest.mark.parametrize("visits", [None, [fp.Visit("white", switchover=3), "red", "black"]])
def test_a_server_who_skips_spends_the_set_up_from_here_to_there(visits):
    """In light traffic he waits where he served last, so a wait is one set-up, between two independent queues."""
    shares = np.array([0.5, 0.2, 0.3])
    queues = [
        fp.Queue(name, arrival_rate=1e-5 * share, service=1, switchover=OWN, discipline="gated")
        for name, share in zip(NAMES, shares, strict=True)
    ]
    times = np.where(np.isnan(ARRAY), OWN, ARRAY)
    times[0] = 3 if visits else times[0]
    np.fill_diagonal(times, 0)
    net = fp.Network(queues, switchovers=TIMES, visits=visits, skip_empty=True)
    found = fp.sweep(net, {"load": [1e-5]}, method="simulate", rtol=0.01)
    assert found["mean"][0].values == pytest.approx(shares @ times, rel=0.02)


def from_matrix(folder, contents, names=NAMES, **keys):
    if isinstance(contents, str):
        (folder / "setups").write_text(contents)
    else:
        book = openpyxl.Workbook()
        for row in contents:
            book.active.append(row)
        book.save(folder / "setups")
    paint(None, names).to_file(model := folder / "net.toml")
    extra = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    model.write_text(f"{model.read_text()}\n[switchovers]\nfile = 'setups'\n{extra}")
    return fp.Network.from_file(model)


@pytest.mark.parametrize(
    "contents",
    [
        ",white,red,black\nwhite,,1,2\nred,6,,1.5\nblack,9,,\n",
        "Set-ups in minutes\n\nfrom\\to;Black;White;Red;note\nRED;1,5;6;-;ask\nwhite;2;—;1\nblack;x;9;-\n\nAs of May\n",
        "white,red,black,from\n,1,2,white\n6,,1.5,red\n9,,,black\n",
        "white red black\nwhite NA 1 2\nred 6 NA 1.5\nblack 9 - NA\n",
        "nr\tfrom\twhite\tred\tblack\n1\twhite\t\t1\t2\n2\tred\t6\t\t1.5\n3\tblack\t9\n",
        [
            [],
            [None, None, "to"],
            [None, None, *NAMES],
            *(["from", a, *row] for a, row in zip(NAMES, ROWS, strict=True)),
        ],
    ],
)
def test_a_matrix_is_read_as_people_keep_it(tmp_path, contents):
    assert from_matrix(tmp_path, contents) == paint()


def test_durations_and_names_that_are_numbers(tmp_path):
    text = "from,1,2,3\n1,-,0:01:00,0:02:00\n2,0:06:00,-,0:01:30\n3,0:09:00,,-\n"
    assert from_matrix(tmp_path, text, list("123"), unit="minutes") == paint(ROWS, list("123"))
    text = "from,1,2,3\n1,1,2,2\n2,2,1,1\n3,1,1,3\n"
    assert from_matrix(tmp_path, text, list("123")) == paint([[1, 2, 2], [2, 1, 1], [1, 1, 3]], list("123"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",white,red,black,blue\nwhite,,1,2,5\nred,6,,1.5,5\nblack,9,,,5\nblue,1,1,1,\n", "'blue' are left out"),
        ("to/from,white,red,black\nwhite,,1,2\nred,6,,1.5\nblack,9,,\n", "transpose"),
    ],
)
def test_what_may_be_misread_warns(tmp_path, text, message):
    with pytest.warns(fp.AccuracyWarning, match=message):
        assert from_matrix(tmp_path, text) == paint()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",white,rde,black\nwhite,,1,2\n", "line 1, column 3: there is no queue 'rde'. Did you mean 'red'"),
        (",white,red,black\nwhite,,1,2\nblck,9,,\n", "line 3: there is no queue 'blck'"),
        (",white,red,black\nwhite,,1,2\nwhite,,1,3\n", "line 3: 'white' is also at line 2"),
        (",white,red,black\nwhite,,x,2\n", "line 2, column 'red': 'x' is not a finite number"),
        (",white,red,black\nwhite,,-1,2\n", "line 2, column 'red': -1.0 is negative"),
        (",white,red,black\nwhite,,1,2\n,6,,1.5\n", "line 3: there are times here, but no name"),
        ("white,red,black\n0,1,2\n6,0,1.5\n9,1,0\n", "no row starts with the name"),
        ("white,0,1,2\nred,6,0,1.5\nblack,9,1,0\n", "no row has the names"),
        ("from,to,time\nwhite,red,1\nwhite,black,2\nred,white,6\n", "no row has the names"),
    ],
)
def test_a_matrix_that_cannot_be_trusted_is_refused(tmp_path, text, message):
    with pytest.raises(fp.ModelError, match=f"switchovers.file: .*{message}"):
        from_matrix(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,c\na,,1,2\nb,1,,2\nc,3,2,\n", "missing for 'd'"),
        (",a,b,c,d\na,-,1,2,3\nb,,-,2,1\nc,,,-,4\nd,,,,-\n", "fill in the other half"),
    ],
)
def test_forgotten_set_ups_that_would_take_no_time_warn(tmp_path, text, message):
    (tmp_path / "setups.csv").write_text(text)
    queues = "".join(f"[[queues]]\nname = '{name}'\nservice = 1\ndiscipline = 'gated'\n" for name in "abcd")
    (tmp_path / "net.toml").write_text("switchovers = { file = 'setups.csv' }\n" + queues)
    with pytest.warns(fp.AccuracyWarning, match=message):
        assert fp.Network.from_file(tmp_path / "net.toml").switchovers["a"]["c"].mean == 2


def test_other_results_and_the_diagram_take_the_matrix():
    table = ["white", "black", "red"]
    net, witness = paint(visits=table), spelt_out(table)
    for result in (
        lambda x: x.time_in_system().mean(),
        lambda x: x.heavy_traffic().waiting_time("red").mean(),
        lambda x: x.light_traffic().waiting_time("red").mean(),
        lambda x: x.transient().cycle_time(1).mean(),
    ):
        assert result(net) == pytest.approx(result(witness), rel=1e-9)
    notes = " ".join(text.get_text().strip() for text in net.plot(Figure().add_subplot()).texts)
    assert "white (switch-over 2) → black → red (switch-over 6)" in notes
    assert "5 given, with means from 1 to 9" in notes
