"""Any network survives a round trip, and anything else gives a network or a ModelError."""

import json
import math
import pickle
from contextlib import suppress

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpoll as fp
from fastpoll._engine.system import System as Model
from fastpoll._files.points import read_points

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

positive = st.floats(1e-9, 1e9)
amounts = positive | st.just(0.0)
shares = st.floats(1e-6, 1)
times = st.one_of(
    amounts,
    st.builds(fp.Exponential, rate=positive),
    st.builds(fp.Erlang, phases=st.integers(1, 99), mean=amounts),
    st.builds(fp.Gamma, mean=amounts, scv=shares),
    st.builds(lambda a, b: fp.Uniform(low=a, high=a + b), amounts, amounts),
    st.builds(lambda p, a, b: fp.HyperExponential(probabilities=[p, 1 - p], means=[a, b]), shares, amounts, amounts),
    st.builds(lambda p, a: fp.PhaseType(initial=[p, 0], generator=[[-a, a * p], [0, -1]]), shares, positive),
    st.builds(fp.Discrete, values=st.lists(amounts, min_size=1, max_size=40)),
)
letters = st.characters(exclude_categories=["Cc", "Cs", "Z"]) | st.sampled_from("\"'\\#.[]{},/`=")
names = st.text(letters, min_size=1, max_size=5).filter(lambda name: name != "*")
junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.sampled_from([0, 1, "gamma"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4) | st.integers(0, 2), inner, max_size=2)
    ),
    max_leaves=4,
)


@st.composite
def models(draw):
    queues = [
        fp.Queue(name, arrival_rate=draw(amounts), service=draw(times), switchover=draw(times), discipline="gated")
        for name in draw(st.lists(names, min_size=1, max_size=3, unique=True))
    ]
    return Model(queues, [[draw(shares | st.just(0)) / 4 for _ in queues] for _ in queues])


@st.composite
def mangled(draw, data):
    pieces = st.binary(max_size=3) | st.sampled_from([bytes([byte]) for byte in b"\"'[]{},;.=#\n-e0\x00\xe9"])
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(pieces) + data[start + draw(st.integers(0, 4)) :]
    return data


def slots(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def check_sound(model):
    moments = [(time.mean, time.scv) for queue in model.queues for time in (queue.service, queue.switchover)]
    for numbers in np.array(moments), model.loads, model.throughputs:
        assert np.isfinite(numbers).all()
        assert (numbers >= 0).all()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@settings(seeded, max_examples=60)
@given(models())
def test_round_trips(folder, model):
    assert pickle.loads(pickle.dumps(model)) == model
    for name in "model.toml", "model.json":
        model.to_file(folder / name)
        assert Model.from_file(folder / name) == model


@seeded
@given(models(), st.data())
def test_mangled_dicts(model, data):
    description = model.to_dict() | {"load": 0.5}
    places = list(slots(description))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    if data.draw(st.integers(0, 4)):
        node[key] = data.draw(junk)
    else:
        del node[key]
    with suppress(fp.ModelError):
        check_sound(Model.from_dict(description))


@seeded
@given(models(), st.data())
def test_mangled_changes(model, data):
    ends = ["", ".mean", ".scv", ".rate", ".value", ".phases", ".low", ".high"]
    paths = st.sampled_from(["load", "routing.0.*", "*.arrival_rate", *(f"0.service{end}" for end in ends)])
    with suppress(fp.ModelError):
        check_sound(model.replace(data.draw(st.dictionaries(paths, st.floats() | amounts | junk, max_size=3))))


@seeded
@given(models(), st.sampled_from([json.dumps, tomli_w.dumps]), st.sampled_from(["utf-8", "utf-16-le"]), st.data())
def test_mangled_files(folder, model, dumps, encoding, data):
    (folder / "mangled").write_bytes(data.draw(mangled(dumps(model.to_dict()).encode(encoding))))
    with suppress(fp.ModelError):
        check_sound(Model.from_file(folder / "mangled"))


@pytest.mark.filterwarnings("ignore:.*fewer cells than headings")
@seeded
@given(mangled(b"sep=;\nload;q0.service.mean;*.discipline\n0,5;1.234,5;gated\n70%;2;exhaustive\n"))
def test_mangled_points(folder, contents):
    (folder / "mangled").write_bytes(contents)
    with suppress(fp.ModelError):
        points, _ = read_points(folder / "mangled", Model([fp.Queue(service=1, discipline="gated")]))
        assert len({len(column) for column in points.values()}) == 1
        cells = [cell for column in points.values() for cell in column.tolist()]
        assert all(
            math.isfinite(cell) for cell in cells if isinstance(cell, float)
        )  # others are text, empty, or factors
