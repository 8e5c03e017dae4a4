"""The heavy-traffic limit of the time in the system, against the exact law near load 1 and against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastpoll as fp
from fastpoll._laws import merged_mixture
from fastpoll._limits.fluid import journeys
from support import general_networks

GAP = 1e-7
TIMES = np.array([0.01, 0.5, 2, 9, 30])


def queue(name, rate=0.1, discipline="gated", **more):
    usual = {"service": fp.Exponential(mean=1), "switchover": 1.0}
    return fp.Queue(name=name, arrival_rate=rate, discipline=discipline, **usual | more)


def assert_is_the_limit(net, tolerance=1e-5, **arguments):
    limit, exact = net.heavy_traffic().time_in_system(**arguments), net.with_load(1 - GAP).time_in_system(**arguments)
    t = limit.mean() * np.array([0.3, 1, 3])
    assert_allclose(limit.cdf(t), exact.cdf(t / GAP, tol=tolerance / 2), rtol=0, atol=tolerance)
    assert_allclose(limit.moment([1, 2]), exact.moment([1, 2], rtol=tolerance / 2) * [GAP, GAP**2], rtol=tolerance)
    return limit


@pytest.mark.parametrize("slotted", [False, True])
@pytest.mark.parametrize("arguments", [{}, {"q": "a"}, {"q": "c"}, {"customer_class": "rush"}], ids=str)
def test_fixed_routes_with_every_feature_are_in_closed_form(slotted, arguments):
    law = assert_is_the_limit(general_networks.with_every_feature(slotted), **arguments)
    assert law.cdf(law.mean(), return_error=True)[1] < 1e-12
    assert 0 < law.decay_rate() < np.inf


@pytest.mark.parametrize("arguments", [{}, {"path": ["a", "a", "c"]}, {"path": ["b"]}], ids=str)
def test_random_routes_with_every_feature(arguments):
    assert_is_the_limit(general_networks.with_every_feature(random_routes=True), 1e-4, **arguments)


@pytest.mark.parametrize("seed", [0, 4, 6, 7, 10, 11, 12, 13, 14, 17, 18, 19, 20, 21, 24, 26])
def test_random_networks(seed):
    features = [name for name in general_networks.FEATURES if name != "gates"]
    spec = general_networks.random_spec(np.random.default_rng(seed), features, queues=1 + seed % 4, share=0.4)
    assert_is_the_limit(fp.Network.from_dict(spec), 1e-4)


def test_merged_paths_where_the_gamma_law_hardly_smooths():
    net = fp.example("rework").replace({"*.switchover": 50})
    assert net.heavy_traffic().shape > 100
    assert isinstance(assert_is_the_limit(net, 1e-4), merged_mixture.MergedMixture)


FEW = {"routing": {"b": {"c": 1}, "c": {"a": 1}}}
CORNERS = {
    "overhead customers": {"queues": [queue("a"), queue("b", 0, overhead=2), queue("c")], **FEW},
    "no one enters there": {"queues": [queue("a"), queue("b", 0), queue("c", 0.1, "exhaustive")], **FEW},
    "no service time": {"queues": [queue("a"), queue("b", service=0), queue("c", 0, "exhaustive", service=0)], **FEW},
    "a top priority that no one else has": {
        "queues": [queue("a", 0.1, "exhaustive"), queue("b"), queue("c")],
        "classes": [fp.CustomerClass(name="rush", route=["b", "a", "a", "c"], rate_during_switchover={"c": 1})],
    },
}


@pytest.mark.parametrize("name", CORNERS)
def test_corners(name):
    net = fp.Network(**CORNERS[name])
    assert_is_the_limit(net, q="b", customer_class="rush" if net.classes else None)


@pytest.mark.parametrize("feedback", [0.3, 0.95])
def test_feedback_at_one_exhaustive_queue_is_a_geometric_number_of_equal_waits(feedback):
    law = fp.Network([queue("a", 0.01, "exhaustive")], [[feedback]]).heavy_traffic().time_in_system()
    passes, t = np.arange(1, 2000), TIMES / (1 - feedback)
    chances = stats.geom(1 - feedback).pmf(passes)
    assert_allclose(law.sf(t), np.exp(-t[:, None] / passes) @ chances, rtol=1e-3, atol=1e-5)
    assert_allclose(law.pdf(t), np.exp(-t[:, None] / passes) @ (chances / passes), atol=1e-5)
    assert_allclose(law.lst(1 / t), 1 / (1 + passes / t[:, None]) @ chances, atol=1e-5)
    assert_allclose(law.moment([1, 2, 3]), [k * (passes**n @ chances) for n, k in enumerate([1, 2, 6], 1)], rtol=1e-5)
    assert stats.kstest(law.rvs(300, random_state=1), law.cdf).pvalue > 0.01
    levels = np.array([0.01, 0.5, 0.9999])
    assert_allclose(np.exp(-law.isf(1 - levels)[:, None] / passes) @ chances, 1 - levels, rtol=1e-3)


def test_backlogs_that_take_turns_in_one_line():
    heavy = fp.Network([queue("a", gates=2), queue("b", 0, service=0)], {"a": {"a": 0.2, "b": 0.4}}).heavy_traffic()
    assert_allclose(heavy.time_in_system(path=["a", "a"]).cdf(2 * TIMES), heavy.waiting_time("a").cdf(TIMES))
    with pytest.raises(fp.ModelError, match="for the time in the system: gates or routes split the work"):
        heavy.time_in_system()


def test_a_journey_that_spans_a_busy_period_has_no_limit():
    net = fp.Network([queue("a", 0.1, "exhaustive"), queue("b", 0, service=0)], {"a": {"b": 0.5}})
    assert_is_the_limit(net, path=["a"])
    with pytest.raises(fp.ModelError, match="so the time in the system has no heavy-traffic limit"):
        net.heavy_traffic().time_in_system()


def test_a_long_path_does_not_underflow():
    heavy = fp.Network([queue("a")], [[1e-3]]).heavy_traffic()
    assert heavy.time_in_system(path=["a"] * 200).mean() == pytest.approx(200 * heavy.waiting_time("a").mean())


def test_a_merged_law_refines_itself_and_says_what_it_cannot_give(monkeypatch):
    law = pickle.loads(pickle.dumps(fp.example("rework").heavy_traffic().time_in_system()))
    (usual, error), (fine, least) = (law.cdf(TIMES, tol=tol, return_error=True) for tol in (None, 1e-7))
    assert least.max() <= 1e-7 < error.max() <= 1e-5
    assert (abs(usual - fine) <= error).all()
    with pytest.warns(fp.AccuracyWarning, match="rarest paths make the far tail"):
        law.isf(1e-30)
    with pytest.warns(fp.AccuracyWarning, match="few right digits in the far tail"):
        law.sf(1e4 * law.mean())
    for request in (law.decay_rate, lambda: law.lst(-1e-3)):
        with pytest.raises(fp.ModelError, match="rarest paths"):
            request()

    monkeypatch.setattr(merged_mixture, "_MOST_LEVELS", 2)
    monkeypatch.setattr(journeys, "_COARSEST", 1.0)
    rough = fp.example("rework").heavy_traffic().time_in_system()
    assert_allclose(rough.stats(), law.stats(), rtol=1e-9)
    for request in (lambda: rough.cdf(TIMES), lambda: rough.ppf(0.5), lambda: rough.lst(1.0), lambda: rough.moment(6)):
        with pytest.warns(fp.AccuracyWarning, match="Ask for one path"):
            request()


def test_customers_who_circle_too_long_are_not_cut_short(monkeypatch):
    monkeypatch.setattr(journeys, "_MOST_STEPS", 100)
    with pytest.raises(fp.ConvergenceError, match="after 100 services"):
        fp.Network([queue("a")], [[0.9]]).heavy_traffic().time_in_system()


@pytest.mark.parametrize(
    "arguments",
    [{"customer_class": "pallet"}, {"path": ["a", "b"]}, {"path": ["a"]}, {"q": "b", "path": ["d"]}, {"path": []}],
    ids=str,
)
def test_bad_questions_are_refused_as_the_exact_law_refuses_them(arguments):
    net, messages = general_networks.with_every_feature(), set()
    for source in (net, net.heavy_traffic(), net.light_traffic(), net.approximation()):
        with pytest.raises(fp.ModelError) as refusal:
            source.time_in_system(**arguments)
        messages.add(str(refusal.value))
    assert len(messages) == 1
