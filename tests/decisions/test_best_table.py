"""`best_table`, against brute force that knows nothing of equivalent tables."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest

import fastpoll as fp
from fastpoll._decisions.tables import objective, starts
from fastpoll._decisions.tables.moves import Moves
from fastpoll._decisions.tables.space import Space


def plant(size, seed=0, **first):
    rng = np.random.default_rng(seed)
    queues = [
        fp.Queue(
            **{"arrival_rate": rng.lognormal(0, 1.5), "discipline": rng.choice(["gated", "exhaustive"])}
            | (first if k == 0 else {}),
            service=fp.Exponential(mean=1),
        )
        for k in range(size)
    ]
    return fp.Network(
        queues, {1: {0: 0.3}} if size > 1 else None, switchovers=rng.uniform(0.2, 2, (size, size))
    ).with_load(0.6)


def every_word(net, most):
    words = (word for length in range(1, most + 1) for word in itertools.product(net.names, repeat=length))
    return [" ".join(x) for x in words if set(x) == set(net.names) and all(x[k] != x[k - 1] for k in range(len(x)))]


@pytest.mark.parametrize(
    ("net", "metric", "queues", "weights"),
    [
        (plant(3), "mean", ["*"], 1),
        (plant(4, 1), "mean", None, [1, 0, 5, 2]),
        (plant(3, 2), "ppf(0.9)", ["q0", "q2"], [3, 1]),
        (plant(3, 3, discipline="globally_gated"), "mean", None, 1),
        (plant(3, 4), "cdf(5)", ["*"], -1),
    ],
)
def test_few_tables_are_all_tried(net, metric, queues, weights):
    swept = fp.sweep(net, {"visits": every_word(net, 6)}, metrics=[metric], queues=queues)[metric].values
    values = np.sort((swept[~np.isnan(swept[:, 0])] * weights).sum(axis=1))  # a global gate has one visit
    best = net.best_table(metric, queues, weights, most_visits=6)
    assert best.proven
    assert best.value == pytest.approx(values[0], rel=1e-6)
    assert best.network == net.replace({"visits": best.visits})
    assert best.tried.iloc[0].tolist() == [best.visits, best.value]
    are_equal = np.isclose(values[:, None], best.tried["value"].to_numpy(), rtol=1e-5)
    assert are_equal.any(axis=0).all()
    assert are_equal.any(axis=1).all()
    assert best.tried["value"].round(9).is_monotonic_increasing


@pytest.mark.parametrize(("size", "most", "metric"), [(5, 8, "mean"), (8, 8, "mean"), (6, 7, "std")])
def test_the_search_alone_finds_the_optimum(monkeypatch, size, most, metric):
    net = plant(size, size)
    best = net.best_table(metric, most_visits=most)
    monkeypatch.setattr(Space, "all_tables", lambda *_: None)
    found = net.best_table(metric, most_visits=most)
    assert (best.proven, found.proven) == (True, False)
    assert (found.visits, found.value) == (best.visits, pytest.approx(best.value))


def test_every_neighbour_is_an_allowed_table():
    for net in plant(4), plant(4, discipline="globally_gated"):
        space = Space(net, 6)
        moves = Moves(space, starts.mean_setups(net), random.Random(0))
        tables = set(space.all_tables(10**4))
        for table in sorted(tables)[::20]:
            assert set() < {*moves.neighbours(table), *(moves.random(table) for _ in range(50))} <= tables


def test_the_starts_follow_the_set_ups_the_routes_and_the_square_root_rule():
    def tables(net, costs):
        return starts.starting_tables(net, Space(net, 8), np.array(costs, float))

    queues = [fp.Queue(arrival_rate=0.001, service=1, switchover=1, discipline="gated") for _ in range(5)]
    path = {0: 3, 3: 1, 1: 4, 4: 2}
    assert "\0\3\1\4\2" in tables(fp.Network(queues, {a: {b: 1} for a, b in path.items()}), [1] * 5)
    assert "\0\3\1\4\2" in tables(fp.Network(queues, switchovers={a: {b: 0.1} for a, b in path.items()}), [1] * 5)
    assert "\0\1\0\2\0\3\0\4" in tables(fp.Network(queues), [16, 1, 1, 1, 1])


def test_one_or_two_queues_and_a_tie_keep_the_table():
    assert [plant(size).best_table().tried["visits"].tolist() for size in (1, 2)] == [["q0"], ["q0 q1"]]
    alike = [fp.Queue(arrival_rate=0.1, service=1, switchover=1, discipline="gated") for _ in range(4)]
    assert fp.Network(alike, visits=[0, 2, 3, 1]).best_table().visits == "q0 q2 q3 q1"


def test_weights_by_name_choose_the_queues():
    net = plant(3)
    listed = net.best_table(queues=["q0", "q2"], weights=[1, 4]).value
    assert net.best_table(weights={"q2": 4, "Q0": 1}).value == pytest.approx(listed)
    assert net.best_table(queues=[0, 2], weights=pd.Series({"q2": 4, "q0": 1})).value == pytest.approx(listed)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 2, 3]}, "With queues=None"),
        ({"weights": 0}, "not all 0"),
        ({"weights": {"q0": 1}, "queues": None}, "one weight for each"),
        ({"most_visits": 2}, "below 3"),
        ({"seed": -1}, "seed"),
        ({"metric": "cycle_time.mean"}, "Name queues"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fp.ModelError, match=message):
        plant(3).best_table(**arguments)


def test_no_table_mends_an_overload():
    with pytest.raises(fp.UnstableError, match="load"):
        plant(3).with_load(1.1).best_table()


def test_ctrl_c_gives_the_best_so_far(monkeypatch):
    calls, scores_of = itertools.count(), objective.scores_of

    def interrupted(*arguments):
        if next(calls) == 5:
            raise KeyboardInterrupt
        return scores_of(*arguments)

    monkeypatch.setattr(objective, "scores_of", interrupted)
    net = plant(8)
    with pytest.warns(fp.AccuracyWarning, match="best table so far"):
        best = net.best_table("std")
    assert not best.proven
    assert best.value == pytest.approx(best.network.waiting_time("*").std())
    assert best.value < net.waiting_time("*").std()


def test_a_simulation_finds_the_one_table_that_keeps_up():
    """With one service a visit, the busy queue needs two visits in a cycle of 4/(1 − 0.3)."""
    rates = {"busy": 0.26, "b": 0.02, "c": 0.02}
    queues = [fp.Queue(x, arrival_rate=rates[x], service=1, switchover=1, discipline="gated", limit=1) for x in rates]
    net = fp.Network(queues)
    best = net.best_table(most_visits=4, method="simulate", rtol=0.05)
    swept = fp.sweep(net, {"visits": [best.visits]}, queues=["*"], method="simulate", rtol=0.05)
    value, error = swept["mean"].item(), swept["mean_error"].item()
    assert (best.visits, best.value, best.interval) == ("busy b busy c", value, (value - error, value + error))
    assert np.isinf(best.tried["value"][1:]).all()
    with pytest.raises(fp.UnstableError, match="every table"):
        net.best_table(most_visits=3, method="simulate")


def test_each_round_is_tried_once():
    """Two orders, three tables that visit one queue twice, and six of five visits."""
    assert [len(plant(3).best_table(most_visits=most).tried) for most in (3, 4, 5)] == [2, 5, 11]
