import math
import pickle

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._engine.system import System as Model
from fastpoll._model.distributions.forms import as_distribution

MOMENTS = [
    (fp.Deterministic(2), 2, 0),
    (fp.Exponential(rate=4), 0.25, 1),
    (fp.Erlang(phases=4, mean=3), 3, 0.25),
    (fp.Gamma(mean=2, scv=3), 2, 3),
    (fp.HyperExponential(probabilities=[0.5, 0.5], means=[1, 3]), 2, 1.5),
    (fp.Uniform(low=1, high=3), 2, 1 / 12),
    (fp.Uniform(low=2, high=2), 2, 0),
    (fp.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -2]]), 1, 0.5),
    (fp.PhaseType(initial=[0.5], generator=[[-1]]), 0.5, 3),
    (fp.Discrete(values=[1, 3]), 2, 0.25),
    (fp.Discrete(values=[0, 4], probabilities=[0.75, 0.25]), 1, 3),
]


@pytest.mark.parametrize(("time", "mean", "scv"), MOMENTS, ids=repr)
class TestEveryFamily:
    @pytest.mark.parametrize("target", [None, 7.0])
    def test_moments_before_and_after_rescaling(self, time, mean, scv, target):
        if target:
            model = Model([fp.Queue(service=time, discipline="gated")])
            rescaled = model.replace({"q0.service.mean": target}).queues[0].service
            assert type(rescaled) is type(time)
            time, mean = rescaled, target
        assert (time.mean, time.scv) == pytest.approx((mean, scv), rel=1e-14)

    def test_is_a_value(self, time, mean, scv):
        names = {type(time).__name__: type(time)}
        for copy in pickle.loads(pickle.dumps(time)), as_distribution(time._to_dict(), "x"), eval(repr(time), names):
            assert copy == time
            assert hash(copy) == hash(time)
        assert sum(other == time for other, _, _ in MOMENTS) == 1
        with pytest.raises(AttributeError):
            time.mean = 1


def test_arrays_are_copied_and_locked():
    samples = np.array([1.0, 2.0])
    time = fp.Discrete(values=samples)
    samples[0] = 9
    assert time.values.tolist() == [1, 2]
    assert time.probabilities.tolist() == [0.5, 0.5]
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(time)).values[0] = 3


def test_rounding_is_accepted_and_kept():
    p = [0.333333333333333] * 3
    assert fp.Discrete(values=[1, 2, 3], probabilities=p).probabilities.tolist() == p
    assert fp.PhaseType(initial=[1, 0, 0], generator=[[-0.3, 0.1, 0.2], [0, -1, 0], [0, 0, -1]]).mean == pytest.approx(
        13 / 3
    )


def test_a_million_samples_print_briefly():
    assert repr(fp.Discrete(values=np.ones(10**6))) == "Discrete(values=[1.0, 1.0, 1.0, ... 999,997 more])"


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        (fp.Deterministic, {"value": -1}, "value: -1 is negative"),
        (fp.Deterministic, {"value": True}, "True is not a number"),
        (fp.Deterministic, {"value": np.True_}, "not a number"),
        (fp.Deterministic, {"value": math.nan}, "not finite"),
        (fp.Deterministic, {"value": 10**5000}, "not finite"),
        (fp.Deterministic, {"value": 1e-70}, "limits of 1e-60"),
        (fp.Exponential, {}, "missing"),
        (fp.Exponential, {"mean": 1, "rate": 1}, "Remove one"),
        (fp.Exponential, {"rate": 0}, "infinite"),
        (fp.Erlang, {"phases": 2.5, "mean": 1}, "whole number"),
        (fp.Erlang, {"phases": 10**7, "mean": 1}, "limit of 1,000,000"),
        (fp.Gamma, {"mean": 1, "scv": 0}, "constant time"),
        (fp.Uniform, {"low": 2, "high": 1}, "above high"),
        (fp.HyperExponential, {"probabilities": [0.5, 0.4], "means": [1, 2]}, "sum is 0.9.*Divide"),
        (fp.HyperExponential, {"probabilities": [1], "means": [1, 2]}, "1 for 2 means"),
        (fp.Discrete, {"values": []}, "at least one"),
        (fp.Discrete, {"values": [1, True]}, r"values\[1\]: True"),
        (fp.Discrete, {"values": np.array([1, math.nan])}, r"values\[1\]: nan"),
        (fp.Discrete, {"values": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
        (fp.Discrete, {"values": range(10**6 + 1)}, "limit of 1,000,000"),
        (fp.PhaseType, {"initial": [0] * 201, "generator": []}, "limit of 200"),
        (fp.PhaseType, {"initial": [1, 0], "generator": [[-1, 1]]}, "2 by 2"),
        (fp.PhaseType, {"initial": [1], "generator": [[1]]}, "not negative"),
        (fp.PhaseType, {"initial": [1, 0], "generator": [[-1, 2], [0, -1]]}, "above 0"),
        (fp.PhaseType, {"initial": [1, 0], "generator": [[-1, -1], [0, -1]]}, r"generator\[0\]\[1\]: -1.0 is neg"),
        (fp.PhaseType, {"initial": [1, 0, 0], "generator": [[-1, 0, 0], [0, -1, 1], [0, 1, -1]]}, "never ends"),
    ],
)
def test_refusals(family, arguments, message):
    with pytest.raises(fp.ModelError, match=message):
        family(**arguments)
