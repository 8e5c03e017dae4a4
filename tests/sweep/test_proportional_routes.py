"""The path that sets one route while the rest of its row, and the exit, make room in proportion."""

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._model.paths.parameters import spell

PATH = "routing.b.a.proportional"


def line(row, names="abc"):
    """`row` is that of the second queue."""
    times = {"service": fp.Exponential(mean=1), "switchover": 0.5, "discipline": "gated"}
    queues = [fp.Queue(name, arrival_rate=0.02, **times) for name in names]
    return fp.Network(queues, {0: {1: 0.9}, 1: dict(enumerate(row))})


@pytest.mark.parametrize(
    ("row", "changes", "expected"),
    [
        ([0.1, 0, 0.9], {PATH: 0.25}, [0.25, 0, 0.75]),
        ([0.2, 0.2, 0.4], {PATH: 0.6}, [0.6, 0.1, 0.2]),
        ([0.2, 0.2, 0.4], {PATH: 0}, [0, 0.25, 0.5]),
        ([0.2, 0.2, 0.4], {PATH: 1}, [1, 0, 0]),
        ([0, 0.3, 0.7], {PATH: 0.5}, [0.5, 0.15, 0.35]),
        ([1, 0, 0], {PATH: 0.5}, [0.5, 0, 0]),
        ([0.9999, 0.00003, 0.00007], {PATH: 0.1}, [0.1, 0.27, 0.63]),
        ([0.2, 0.2, 0.3], {PATH: 0.4, "routing.b.b.proportional": 0.4}, [0.4, 0.4, 0.1]),
        ([0.2, 0.2, 0.3], {PATH: 0.4, "routing.b.b": 0.4}, [0.4, 0.4, 0.1]),
        ([0.2, 0.2, 0.3], {"routing.b.b": 0.4, PATH: 0.4}, [0.4, 0.4, 0.1]),
    ],
)
def test_replace_sweeps_and_evaluators_make_the_same_room(row, changes, expected):
    net, waits = line(row), line(expected).mean_waiting_times()
    assert [net.replace(changes).routing["b"].get(q, 0) for q in "abc"] == pytest.approx(expected, rel=1e-12)
    assert net.evaluator(list(changes))(list(changes.values()))[0] == pytest.approx(waits, rel=1e-11)
    swept = fp.sweep(net, {path: [value] for path, value in changes.items()})
    assert swept["mean"].values.ravel() == pytest.approx(waits, rel=1e-11)


def test_a_full_row_stays_full():
    rng = np.random.default_rng(0)
    for _ in range(30):
        row = rng.dirichlet([0.3, 1, 1])
        net, values = line([*row[:2], 1 - row[0] - row[1]]), rng.uniform(0, 0.8, 20)
        assert np.isfinite(net.with_load(1e-6).evaluator([PATH])(values[:, None])).all()
        with pytest.raises(fp.ModelError, match="leaves after 'b'"):
            net.replace({PATH: values[0], "load": 0.5}).time_in_system(path=["b"])


def test_every_row_and_a_general_network():
    net = fp.example("polling_table").with_load(0.3)
    path, names = f"routing.*.{net.names[1]}.proportional", net.names
    rows = {q: net.routing.get(q, {}) for q in names}
    rows = {q: {k: x * 0.8 / (1 - row.get(names[1], 0)) for k, x in row.items()} for q, row in rows.items()}
    expected = net.replace({f"routing.{q}.{k}": x for q in names for k, x in (rows[q] | {names[1]: 0.2}).items()})
    for found in (net.replace({path: 0.2}).mean_waiting_times(), net.evaluator([path])([0.2])[0]):
        assert found == pytest.approx(expected.mean_waiting_times(), rel=1e-11)


@pytest.mark.parametrize("row", [[0.1, 0, 0.9], [0.2, 0.2, 0.4]])
def test_the_jacobian_and_the_sensitivity(row):
    net, step = line(row), 1e-5
    above, below = (net.replace({PATH: row[0] + x}).mean_waiting_times() for x in (step, -step))
    slope = (above - below) / (2 * step)
    assert net.evaluator([PATH]).jacobian([row[0]])[0, :, 0] == pytest.approx(slope, rel=1e-7)
    elasticities = net.sensitivity("mean", [PATH]).loc[PATH].to_numpy()
    assert elasticities == pytest.approx(slope * row[0] / net.mean_waiting_times(), rel=1e-7)


def test_values_that_leave_no_room():
    net = line([0.1, 0.2, 0.7])
    found = fp.sweep(net, points={PATH: [-0.1, 1.1, 0.6, np.nan], "routing.b.c": [0.5] * 4}, queues=["a"])
    assert found["status"].values.ravel().tolist() == [4, 4, 5, 4]
    for value, message in [(-0.1, "routing.b.a: -0.1"), (1.1, "sum to 1.1"), ("much", "routing.b.a: 'much'")]:
        with pytest.raises(fp.ModelError, match=message):
            net.replace({PATH: value})
    with pytest.raises(fp.ModelError, match=r"no parameter 'proportionl'.*'routing.b.a.proportional'"):
        net.replace({"routing.b.a.proportionl": 0.2})


def test_an_older_reading_of_the_path_comes_first():
    net = line([0.1, 0, 0.2], names=["a", "b", "a.proportional"])
    assert net.replace({PATH: 0.5}).routing["b"] == {"a": 0.1, "a.proportional": 0.5}
    by_index = net.replace({spell(net, "routing.1.0.proportional"): 0.55})
    assert by_index.routing["b"] == pytest.approx({"a": 0.55, "a.proportional": 0.1})
