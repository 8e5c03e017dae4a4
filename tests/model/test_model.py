import json
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from fastpoll import ModelError, Queue, UnstableError
from fastpoll._caching import cached_property
from fastpoll._engine.system import System as Model
from fastpoll._model.bundled import example_names, example_text

MATRIX = [[0, 1.0], [0.2, 0]]


def plain(count, **arguments):
    return [Queue(**{"arrival_rate": 0.1, "service": 1, "discipline": "gated"} | arguments)] * count


def test_traffic(line):
    assert line.throughputs == pytest.approx([0.25, 0.25])
    assert line.loads == pytest.approx([0.25, 0.375])
    assert line.load == pytest.approx(0.625)
    assert not line.loads.flags.writeable
    assert not line.throughputs.flags.writeable


@pytest.mark.parametrize(
    "routing",
    [
        MATRIX,
        np.array(MATRIX),
        sparse.coo_array(([0.5, 0.5, 0.2, 0.0], ([0, 0, 1, 1], [1, 1, 0, 1]))),
        sparse.dok_matrix(np.array(MATRIX)),
        pd.DataFrame([[0, 0.2], [1.0, 0]], index=["weld", "cut"], columns=["weld", "cut"]),
        {1: {1: 0, 0: 0.2}, 0: {"weld": 1}},
        {" CUT ": [0, "1"], "1": {"0": "0.2"}},
    ],
    ids=lambda routing: type(routing).__name__,
)
def test_every_form_of_routing(line, routing):
    model = Model(line.queues, routing)
    assert model == line
    assert hash(model) == hash(line)
    assert (model._starts.tolist(), model._targets.tolist(), model._shares.tolist()) == ([0, 1, 2], [1, 0], [1, 0.2])


@pytest.mark.parametrize(
    ("routing", "message"),
    [
        ({"cut": {"wled": 1}}, "routing.cut: there is no queue 'wled'. Did you mean 'weld'"),
        ({"cut": {"weld": 0.7, "cut": 0.4}}, "routing.cut: .* sum to 1.1"),
        ({"cut": {"weld": -0.1}}, "routing.cut.weld: -0.1 is negative"),
        ({"cut": {"weld": 0.1, 1: 0.1}}, "given twice"),
        ({"weld": {"weld": 1}}, "never leave from 'weld'"),
        ([[0, 1], [1, 0]], "never leave from 'cut', 'weld'"),
        ([[0, False], [0, 0]], "not a number"),
        (np.full((2, 2), np.nan), "not finite"),
        ([[0, 1]], "1 rows for 2 queues"),
        ([[0, 0, 1], [0, 0, 1]], "3 entries for 2 queues"),
        (sparse.eye_array(3), "shape"),
    ],
)
def test_bad_routing(line, routing, message):
    with pytest.raises(ModelError, match=message):
        Model(line.queues, routing)


def test_a_row_that_is_full_but_for_rounding():
    row = [0.33, 0.56, 0.11]
    assert Model(plain(3), [row, [0] * 3, [0] * 3]).throughputs[0] == pytest.approx(0.1 / 0.67)
    with pytest.raises(ModelError, match="never leave"):
        Model(plain(10), [[0.1] * 10] * 10)


def test_names(line):
    assert Model(plain(2)).names == ("q0", "q1")
    assert [line._index(q) for q in ("weld", "Weld ", 1, np.int64(1))] == [1] * 4
    for queue in 2, -1, True, 1.0, None:
        with pytest.raises(ModelError, match="index from 0 to 1"):
            line._index(queue)
    with pytest.raises(ModelError, match="also the name"):
        Model(plain(2, name="a"))
    numbered = Model(plain(1, name="1") + plain(1, name="2"))
    assert numbered._index("1") == 0
    with pytest.raises(ModelError, match="no queue '0'"):
        numbered._index("0")


def test_with_load(line):
    assert line.with_load(0.9).load == pytest.approx(0.9, rel=1e-15)
    assert line.with_load(0).with_load(0)._rates.tolist() == [0, 0]
    with pytest.raises(ModelError, match="no work"):
        line.with_load(0).with_load(0.5)


def test_a_load_of_one_is_unstable_whatever_the_rounding():
    random = np.random.default_rng(1)
    for size in range(1, 60):
        model = Model(plain(size), random.dirichlet(np.ones(size), size) * 0.999)
        model.with_load(1 - 1e-9)._require_stable()
        with pytest.raises(UnstableError, match="load: 1 is not below 1"):
            model.with_load(1)._require_stable()


class Line(Model):
    @cached_property
    def cached(self):
        return object()


def test_subclasses_keep_their_type_and_pickle_no_caches(line):
    model = Line.from_dict(line.to_dict())
    assert model.cached is model.cached
    for copy in model.with_load(0.5), model.replace({"routing.cut.cut": 0}), pickle.loads(pickle.dumps(model)):
        assert type(copy) is Line
        assert "cached" not in vars(copy)
    assert repr(model).startswith("Line(")
    with pytest.raises(AttributeError):
        model.queues = ()


def test_printing():
    html = Model(plain(1, name="<b>"), [[0.5]])._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    largest = Model(plain(20_000), {k: {k + 1: 1} for k in range(19_999)})
    for text in repr(largest), largest._repr_html_():
        assert "19,980 more" in text
        assert len(text) < 10_000


@pytest.mark.parametrize(
    ("queues", "message"), [([], "empty"), (plain(20_001), "limit of 20,000"), ([{}], "from_dict")]
)
def test_bad_queues(queues, message):
    with pytest.raises(ModelError, match=message):
        Model(queues)


def test_building_imports_nothing_heavy(line):
    code = (
        f"import sys; from fastpoll._engine.system import System as Model; repr(Model.from_dict({line.to_dict()}));"
        "print({'scipy', 'pandas', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", example_names())
def test_examples_are_stable(name):
    net = Model.from_dict(tomllib.loads(example_text(name)))
    assert net.load < 0.8
    assert 0 < net.saturation < 1


def test_rework_has_the_benchmark_numbers():
    expected = json.loads((Path(__file__).parents[1] / "data" / "models.json").read_text())["rework 0.7"]
    for queue, name in zip(expected["queues"], ["cut", "weld", "paint", "inspect"], strict=True):
        queue["name"] = name
    assert Model.from_dict(tomllib.loads(example_text("rework"))) == Model.from_dict(expected)


def test_unknown_example():
    with pytest.raises(ModelError, match="Did you mean 'katayama'"):
        example_text("katyama")
