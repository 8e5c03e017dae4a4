"""Networks at the edges of the model, where a limit or a vast scale stands in for a plain number."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import fastpoll as fp
from support.closed_forms import single

CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.mark.parametrize("high", [0.9, 0.3, 1.0, 1.7, 2.2, 7.0, 1e-3, 123.4])
@pytest.mark.parametrize("peak", [0, 1 / 3, 0.5, 0.7, 1])
def test_a_triangular_switchover_from_0(high, peak):
    net = single(0.3, fp.Exponential(mean=1), fp.Triangular(low=0, mode=peak * high, high=high), "gated")
    levels = np.array([0.1, 0.5, 0.9])
    expected = high * np.where(levels < peak, np.sqrt(levels * peak), 1 - np.sqrt((1 - levels) * (1 - peak)))
    assert net.cycle_time(0).cdf(0) == pytest.approx(0, abs=1e-9)
    assert_allclose(net.intervisit_time(0).ppf(levels), expected, rtol=1e-6)


@pytest.mark.parametrize("high", [0.9, 0.3, 1.7, 123.4])
def test_a_uniform_switchover_from_0(high):
    net = single(0.3, fp.Exponential(mean=1), fp.Uniform(low=0, high=high), "gated")
    assert_allclose(net.intervisit_time(0).cdf([0, high / 4]), [0, 0.25], atol=1e-8)


@pytest.mark.parametrize(("discipline", "gates"), [("gated", 1), ("gated", 2), ("gated", 3), ("globally_gated", 1)])
@pytest.mark.parametrize("service", [fp.Exponential(mean=1), 1.0, fp.Uniform(low=0.5, high=1.5)])
def test_rates_by_position_without_switchovers(service, discipline, gates):
    """A busy period has 1/(1 − 0.2) customers, of whom only the first finds the server idle."""
    queue = fp.Queue(
        "a", arrival_rate=0.3, rate_during_visit={"a": 0.2}, service=service, discipline=discipline, gates=gates
    )
    law = fp.Network([queue]).waiting_time(0)
    assert_allclose(law.cdf([0, 1e-200, 1e-130, 1e-100, 1e-12]), 0.8, atol=1e-6)
    assert law.ppf([0.1, 0.79]).tolist() == [0, 0]
    assert law.ppf(0.81) > 0.01
    assert fp.Network([queue]).cycle_time(0).ppf(0.5) == 0


def test_an_overloaded_transient_grows_geometrically():
    started = fp.example("rework").with_load(1.2).transient({})
    means = [started.queue_length("*", cycle).mean() for cycle in (100, 300, 500)]
    assert means[2] / means[1] == pytest.approx(means[1] / means[0], rel=1e-6)
    early, late = started.queue_length("*", 100), started.queue_length("*", 500)
    assert late.median() == pytest.approx(4.2e39, rel=0.02)
    assert late.median() / means[2] == pytest.approx(early.median() / means[0], rel=1e-5)  # the shape has settled
    assert late.cdf(late.median()) == pytest.approx(0.5, abs=1e-6)
    time = started.cycle_time(500)
    assert time.median() / time.mean() == pytest.approx(late.median() / means[2], rel=1e-5)


@pytest.mark.parametrize("cycle", [1200, 100_000])
def test_an_overloaded_transient_says_when_it_is_beyond_reach(cycle):
    started = fp.example("rework").with_load(1.2).transient({})
    for ask in lambda: started.queue_length("*", cycle), lambda: started.elapsed_time(cycle):
        with pytest.raises(fp.ModelError, match=r"grow geometrically.*earlier cycle"):
            ask()


def test_the_derivative_at_a_rate_of_0_is_that_from_above():
    """At 0 the customer is imagined, and alone. Above 0 he comes in a batch of two."""
    net = fp.Network.from_file(CASES / "jump-at-zero.toml")
    f = net.evaluator(["b.arrival_rate"], ["time_in_system.mean", "mean"], queues=["b"])
    assert_allclose(f.jacobian([0])[..., 0], (f([2e-6]) - f([1e-6])) / 1e-6, rtol=1e-4)
    assert f.jacobian([0])[0].item() == pytest.approx(7.6, abs=0.1)


def test_a_tail_that_is_exactly_0_does_not_warn():
    net = fp.Network.from_file(CASES / "zero-tail.toml")
    assert net.evaluator(["load"], ["queue_length.sf(2)"], queues=["b"])([0.6]).item() == pytest.approx(0, abs=1e-12)
    assert math.isinf(net.queue_length("b").decay_rate())


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
def test_the_moments_of_a_short_visit_in_heavy_traffic_are_right_or_warn(gap):
    """The visit follows an empty queue, so its customers' wait hardly depends on the load. Its CDF keeps its digits."""
    queue = fp.Queue("a", arrival_rate=2, service=fp.Erlang(phases=2, mean=0.3), switchover=fp.Exponential(mean=0.3),
                     discipline="exhaustive")  # fmt: skip
    gated = {"queue": "a", "discipline": "gated"}
    law = fp.Network([queue], visits=[gated, gated, "a"]).with_load(1 - gap).waiting_time("a", visit=1)
    t = np.linspace(0, 25, 2001)
    for order in 1, 2:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            moment = law.moment(order)
        assert gap < 1e-2 or not caught
        assert caught or moment == pytest.approx(simpson(order * t ** (order - 1) * law.sf(t), x=t), rel=2e-6)
