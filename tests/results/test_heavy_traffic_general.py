"""The heavy-traffic limits of the general model, against the exact results near load 1 and against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastpoll as fp
from support import general_networks

TIMES = np.array([0.01, 0.5, 2, 9, 30])
STRETCHES = ("cycle_time", "visit_time", "intervisit_time")
EPOCHS = ("any", "visit_start", "visit_end", "service_start", "service_end", "during_visit", "during_switchover")
EXPONENTIAL = fp.Exponential(mean=1)
OPEN_CASES = [case for case in general_networks.GENERAL if not general_networks.is_closed(case["network"])]


def queue(name, rate=0.1, discipline="gated", **more):
    usual = {"service": EXPONENTIAL, "switchover": 1.0}
    return fp.Queue(name=name, arrival_rate=rate, discipline=discipline, **usual | more)


def questions(net):
    """Every method with its arguments."""
    for q in [*net.names, "*"]:
        visits = [None, *range(count := sum(visit.queue == q for visit in net.visits))][: 1 + count * (count > 1)]
        yield from ((method, {"q": q, "visit": k}) for method in STRETCHES for k in visits if q != "*")
        for kind in [None, *(kind.name for kind in net.classes)]:
            choices = [{"customers": "internal"}, {"customers": "external"}, *({"visit": k} for k in visits)]
            yield from (("waiting_time", {"q": q, "customer_class": kind, **choice}) for choice in choices)
            yield "sojourn_time", {"q": q, "customer_class": kind, "visit": visits[-1]}
            for k, at in enumerate(EPOCHS):
                yield "queue_length", {"q": q, "at": at, "customer_class": kind, "visit": visits[k % len(visits)]}


def assert_is_the_limit(net, gap=1e-7, tolerance=1e-4, curves=2):
    """Two moments of every law that is not refused, and the CDFs of the first few. Returns how many were refused."""
    heavy, near, refused, compared = net.heavy_traffic(), net.with_load(1 - gap), 0, 0
    for method, arguments in questions(net):
        try:
            exact = getattr(near, method)(**arguments)
        except fp.ModelError:
            with pytest.raises(fp.ModelError):
                getattr(heavy, method)(**arguments)
            continue
        try:
            limit = getattr(heavy, method)(**arguments)
        except fp.ModelError as error:
            refused += 1
            if "heavy-traffic limit" not in str(error):
                raise
            continue
        scaled, compared = exact.moment([1, 2]) * [gap, gap**2], compared + 1
        assert_allclose(scaled, limit.moment([1, 2]), rtol=tolerance, atol=tolerance, err_msg=f"{method} {arguments}")
        if curves and limit.mean() > 0:
            t, curves = limit.mean() * np.array([0.3, 1, 3]), curves - 1
            assert_allclose(exact.cdf(t / gap, tol=1e-4), limit.cdf(t), rtol=0, atol=tolerance, err_msg=str(arguments))
    assert compared
    return refused


@pytest.mark.parametrize("case", OPEN_CASES, ids=lambda case: case["name"])
def test_the_reference_networks(case):
    net = fp.Network.from_dict(case["network"])
    if len(net) == 1 and net.queues[0].gates > 1:  # the exact results are slow this near to load 1
        assert not assert_is_the_limit(net, gap=1e-3, tolerance=1e-2)
    else:
        assert not assert_is_the_limit(net, curves=4)


@pytest.mark.parametrize("seed", range(40))
def test_random_networks(seed):
    # With several gates the exact results are slow near load 1, so those networks stay further from it.
    features = [name for name in general_networks.FEATURES if name != "gates"] if seed % 5 else ["gates", "table"]
    spec = general_networks.random_spec(np.random.default_rng(seed), features, queues=2 + seed % 3, share=0.4)
    net = fp.Network.from_dict(spec)
    if general_networks.is_closed(spec):
        with pytest.raises(fp.ModelError, match="Permanent customers do not count"):
            net.heavy_traffic()
        return
    net = net.replace({"*.arrival_rate": 0.01, "*.service": 2}) if np.count_nonzero(net.loads) < 2 else net
    assert_is_the_limit(net, *((1e-7, 1e-4) if seed % 5 else (1e-4, 1e-2)))


PALLETS = fp.CustomerClass(name="pallet", population=3, route=["a", "b", "c", "b"])
RUSH = fp.CustomerClass(name="rush", arrival_rate=0.05, route=["a", "b", "a"])
CORNERS = {
    "a queue fed by overhead alone": {"queues": [queue("a"), queue("b", 0, overhead=2), queue("c")]},
    "a queue fed during a switch-over alone": {
        "queues": [queue("a"), queue("b", 0, "exhaustive", rate_during_switchover={"c": 0.3}), queue("c")],
        "routing": {"b": {"b": 0.3, "a": 0.5}},
        "visits": "a b c b",
    },
    "a visit that finds no backlog": {"queues": [queue("a", 0.1, "exhaustive"), queue("b")], "visits": "a a b"},
    "permanent customers behind gates": {
        "queues": [queue("a", gates=3), queue("b", 0.3), queue("c", 0, "globally_gated", gates=2)],
        "classes": [PALLETS],
    },
    "a part that is loaded but not critical": {
        "queues": [queue("a", 0.2, rate_during_visit={"b": 0}), queue("b")],
        "visits": "a b b",
    },
    "priorities and no switch-overs": {
        "queues": [queue("a", 0.1, "exhaustive", switchover=0), queue("b", switchover=0, batch=2)],
        "classes": [RUSH],
        "visits": "a b b",
    },
}


@pytest.mark.parametrize("name", CORNERS)
def test_corners(name):
    assert not assert_is_the_limit(fp.Network(**CORNERS[name]), gap=1e-7, curves=3)


@pytest.mark.parametrize("slotted", [False, True])
def test_every_law_has_its_cdf_in_a_network_with_every_feature(slotted):
    net, gap = general_networks.with_every_feature(slotted), 1e-7
    heavy, near = net.heavy_traffic(), net.with_load(1 - gap)
    asked = [(method, {"q": "a"}) for method in (*STRETCHES, "sojourn_time")]
    asked += [("queue_length", {"q": q, "at": at}) for q, at in zip("*cbaca*", EPOCHS, strict=True)]
    for method, arguments in asked:
        limit, exact = (getattr(each, method)(**arguments) for each in (heavy, near))
        t = limit.mean() * np.array([0.3, 1, 3])
        assert_allclose(exact.cdf(t / gap, tol=1e-6), limit.cdf(t), atol=1e-5, err_msg=f"{method} {arguments}")
        assert_allclose(exact.moment([1, 2]) * [gap, gap**2], limit.moment([1, 2]), rtol=1e-5)


def test_an_emptied_queue_has_exactly_no_one():
    heavy = fp.Network([queue("a", 0.1, "exhaustive"), queue("b"), queue("c")], visits="a b a c").heavy_traffic()
    for at in ("visit_end", "during_switchover"):
        assert heavy.queue_length("a", at).cdf(0) == 1
    assert heavy.queue_length("a").cdf(0) == 0
    assert not hasattr(heavy.queue_length("a"), "pmf")


def test_the_queue_length_of_an_mm1_queue():
    law = fp.Network([queue("a", 0.3, "exhaustive", service=fp.Exponential(mean=2))]).heavy_traffic().queue_length(0)
    assert_allclose(law.sf(TIMES), np.exp(-TIMES), rtol=1e-12)


def test_shape_and_scale_are_those_of_one_whole_cycle():
    # The pallet needs two cycles to come round. With one visit to b, its cycle is the whole one.
    pallet = fp.CustomerClass(name="pallet", population=1, route=["a", "c", "b"])
    table = fp.Network([queue(name) for name in "abc"], classes=[pallet], visits="a b c")
    for net in (table, fp.example("polling_table"), fp.Network([queue("a", gates=3)])):
        heavy, q = net.heavy_traffic(), len(net) - 1
        cycle = net.with_load(1 - 1e-4).cycle_time(q)
        expected = stats.gamma(heavy.shape, scale=heavy.scale / 1e-4).stats()
        assert_allclose([cycle.mean(), cycle.var()], expected, rtol=2e-3)
    lone = fp.Network([queue("a", 0.1, "exhaustive")]).heavy_traffic()
    for name in ("shape", "scale"):
        with pytest.raises(fp.ModelError, match="the cycle time has no heavy-traffic limit"):
            getattr(lone, name)


@pytest.mark.parametrize("gates", [2, 3, 50])
def test_boxma_and_cohens_queue_has_an_erlang_law(gates):
    heavy = fp.Network([queue("a", gates=gates, switchover=EXPONENTIAL)]).heavy_traffic()
    t = TIMES * gates / 2
    assert_allclose(heavy.waiting_time("a").cdf(t), stats.gamma(gates + 1).cdf(t), rtol=1e-9)
    assert_allclose(heavy.cycle_time("a").cdf(TIMES), stats.expon.cdf(TIMES), rtol=1e-12)


def test_backlogs_that_take_turns_in_one_line():
    net = fp.Network([queue("a", gates=2, batch=2), queue("b", 0, overhead=1)], {"a": {"a": 0.2}}, visits="a a b")
    assert assert_is_the_limit(net, gap=1e-3, tolerance=1e-2, curves=0)


def test_in_a_priority_queue_only_the_lowest_class_waits():
    # Cobham: the lower class waits (λ E[B²] / 2) / ((1 − ρ₁)(1 − ρ)), here with λ = 1, E[B²] = 2 and ρ₁ = 1/4.
    rush = fp.CustomerClass(name="rush", arrival_rate=0.1, route=["a"])
    heavy = fp.Network([queue("a", 0.3, "exhaustive")], classes=[rush]).heavy_traffic()
    assert heavy.waiting_time("a", customer_class="rush").cdf(0) == 1
    assert_allclose(heavy.waiting_time("a").sf(TIMES), 0.75 * np.exp(-TIMES * 0.75), rtol=1e-12)


def test_one_exhaustive_queue_that_feeds_another():
    queues = [queue("a", 0.2, "exhaustive", rate_during_visit={"b": 0}), queue("b", rate_during_visit={"b": 0})]
    assert assert_is_the_limit(fp.Network(queues, visits="a b a"))


def test_a_few_who_wait_for_a_whole_busy_period_leave_no_limit():
    heavy = fp.Network([queue("a", 0.1, "exhaustive"), queue("b", 0, overhead=1)], visits="a b b").heavy_traffic()
    assert heavy.waiting_time("a").mean() == pytest.approx(1, rel=1e-13)
    late = fp.Network([queue("a", 0.1, "exhaustive"), queue("b", 0, "globally_gated", overhead=1)]).heavy_traffic()
    with pytest.raises(fp.ModelError, match="All work is at the exhaustive queue 'a'"):
        late.waiting_time("*")


def test_a_table_listed_many_times_is_the_table_listed_once():
    net = fp.Network([queue("a", 0.3), queue("b", 0.1, "exhaustive"), queue("c")], {"b": {"a": 0.5}}, visits="a b a c")
    long = fp.Network(net.queues, net.routing, visits=list("abac") * 25_000).heavy_traffic()
    for method in ("waiting_time", "cycle_time"):
        law, expected = (getattr(heavy, method)("a") for heavy in (long, net.heavy_traffic()))
        assert_allclose(law.moment([1, 2, 3]), expected.moment([1, 2, 3]), rtol=1e-9)


def test_rare_customers_keep_their_accuracy_in_a_table():
    def mean(rate):
        queues = [queue("a"), queue("b", rate), queue("c", 0), queue("d")]
        net = fp.Network(queues, {"b": {"c": 1}}, visits="a b d c a b c")
        return net.heavy_traffic().waiting_time("c").mean()

    assert mean(1e-40) == pytest.approx(mean(1e-12), rel=1e-9)


def test_overhead_customers_in_a_long_table():
    back = fp.Network([queue("a"), queue("b", 0, overhead=1), queue("c")], {"b": {"b": 0.9}}, visits="a b c b")
    long = fp.Network(back.queues, back.routing, visits=list("abcb") * 5_000).heavy_traffic()
    assert long.waiting_time("b").var() == pytest.approx(back.heavy_traffic().waiting_time("b").var(), rel=1e-9)


@pytest.mark.parametrize("rate", [1e-12, 1e-30])
def test_a_table_with_nearly_all_work_at_one_exhaustive_queue_is_not_guessed(rate):
    with pytest.raises(fp.ConvergenceError, match="nearly all work"):
        fp.Network([queue("a", 0.3, "exhaustive"), queue("b", rate)], visits="a b a b").heavy_traffic()


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({"queues": [queue("a", limit=2), queue("b")]}, "a.limit.*simulate"),
        ({"queues": [queue(name, 0) for name in "abc"], "classes": [PALLETS]}, "Permanent customers do not count"),
        ({"queues": [queue("a", service=1, batch=fp.Poisson(mean=0.5))], "slotted": True}, "cannot pass 0.5,"),
        ({"queues": [queue("a", service=1)], "slotted": True}, "nothing would be left to chance"),
        ({"queues": [queue(name, 0.1, "globally_gated", gates=2) for name in "ab"]}, "2 backlogs that take turns"),
        ({"queues": [queue("a", rate_during_switchover={"a": 0})]}, "once the network is empty"),
        ({"queues": [queue(a, rate_during_visit={b: 0}) for a, b in ("ab", "ba")]}, "reach load 1 together"),
    ],
    ids=["limit", "closed", "probability", "no chance", "periodic", "never fills", "two critical parts"],
)
def test_networks_without_a_limit(network, message):
    with pytest.raises(fp.ModelError, match=message):
        fp.Network(**network).heavy_traffic()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"q": "a", "visit": 2}, "has 2 visits"),
        ({"q": "*", "visit": 0}, "Name that queue"),
        ({"q": "a", "visit": 0, "customers": "external"}, "Leave out one"),
        ({"q": "c", "customer_class": "rush"}, "never comes to 'c'"),
        ({"q": "c", "visit": 0}, "no one is ever served"),
        ({"q": "a", "customer_class": "slow"}, "slow"),
    ],
)
def test_bad_questions(arguments, message):
    heavy = fp.Network([queue("a"), queue("b"), queue("c", 0)], classes=[RUSH], visits="a b a c").heavy_traffic()
    with pytest.raises(fp.ModelError, match=message):
        heavy.waiting_time(**arguments)
