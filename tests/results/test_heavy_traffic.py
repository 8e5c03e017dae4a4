"""The heavy-traffic limits against the reference values near load 1, and against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from fastpoll._limits.heavy_traffic import HeavyTraffic
from support import networks

REWORK = fp.Network.from_dict(networks.MODELS["rework 0.7"])
TIMES = np.array([0, 0.01, 0.5, 2, 9, 60])


def queue(rate, service, discipline="gated", switchover=1.0):
    return fp.Queue(arrival_rate=rate, service=service, switchover=switchover, discipline=discipline)


def limit(*queues, routing=None):
    return HeavyTraffic(fp.Network(queues, routing))


@pytest.mark.parametrize("case", [case for case in networks.REFERENCE if case["load"] > 0.99], ids=lambda c: c["name"])
def test_the_reference_values_are_within_one_minus_the_load(case):
    heavy, gap = HeavyTraffic(fp.Network.from_dict(case["network"])), 1 - case["load"]
    for i, row in enumerate(case["queues"]):
        law, exact = heavy.waiting_time(i), row["waiting"]["all"]
        assert law.moment([1, 2]) / [gap, gap**2] == pytest.approx(exact["moments"], rel=gap)
        assert law.cdf(gap * np.array(exact.get("t", []))) == pytest.approx(exact.get("cdf", []), abs=gap)


@pytest.mark.parametrize(("discipline", "sign"), [("gated", 1), ("exhaustive", -1)])
@pytest.mark.parametrize("r", [0.0, 0.7])
def test_symmetric_polling(discipline, sign, r):
    n, second_moment = 4, 2.0
    heavy = limit(*[queue(1, fp.Exponential(mean=1), discipline, r)] * n)
    assert heavy.waiting_time(1).mean() == pytest.approx((second_moment + r * (n + sign)) / 2, rel=1e-14)
    assert heavy.cycle_time(1).mean() == pytest.approx(n * r, rel=1e-14)


def test_the_cycle_of_one_gated_queue():
    # Var C = Var R + ρ² Var C + λ E[B²] E[C], so the scaled variance tends to r E[B²] / 2b.
    law = limit(queue(1, fp.Erlang(phases=2, mean=2), switchover=3)).cycle_time(0)
    assert law.var() == pytest.approx(3 * 6 / 4, rel=1e-14)
    assert law.cdf(TIMES) == pytest.approx(stats.gamma(2, scale=1.5).cdf(TIMES), abs=1e-14)


@pytest.mark.parametrize("r", [0, 5])
@pytest.mark.parametrize("feedback", [0, 0.4])
def test_one_exhaustive_queue_is_an_mm1_queue(r, feedback):
    heavy = limit(queue(1, fp.Exponential(mean=2), "exhaustive", r), routing=[[feedback]])
    for customers in ["all", "external"] + ["internal"] * (feedback > 0):
        assert heavy.waiting_time(0, customers).sf(TIMES) == pytest.approx(np.exp(-TIMES / 2), rel=1e-13, abs=0)


def test_beside_one_exhaustive_queue_only_immediate_service_has_a_limit():
    heavy = limit(queue(1, 1, "exhaustive"), queue(0, 0), queue(0, 0), routing={0: {1: 1}, 1: {2: 1}})
    assert heavy.waiting_time(2).cdf(0) == 1
    for request in (heavy.waiting_time, heavy.cycle_time):
        with pytest.raises(fp.ModelError, match="All work is at the exhaustive queue 'q0'"):
            request(1)


def test_a_queue_that_no_one_enters_waits_for_the_rest_of_a_cycle():
    heavy = limit(queue(1, 1), queue(0, 3), queue(2, 0.5, "exhaustive"), routing={1: {0: 0.5}})
    cycle, omega = heavy.cycle_time(1), np.array([0.1, 1 + 2j])
    assert heavy.waiting_time(1).lst(omega) == pytest.approx((1 - cycle.lst(omega)) / (omega * 3), abs=1e-14)
    for i in (0, 1):
        with pytest.raises(fp.ModelError, match="no route brings"):
            heavy.waiting_time(i, "internal")


def test_a_waiting_room_makes_a_batch():
    # The batch arrives all at once and is served next, so a wait is a uniform part of a length-biased cycle.
    heavy = limit(queue(1, 0), queue(0, 1), routing={0: {1: 1}})
    assert heavy.waiting_time(1).cdf(TIMES) == pytest.approx(heavy.waiting_time(0).cdf(TIMES), abs=1e-14)
    assert heavy.waiting_time(1).mean() == pytest.approx((2 + 1 / 2) / 2, rel=1e-14)


def test_an_exhaustive_loop_without_service_time_is_an_atom():
    law = limit(queue(1, 0, "exhaustive"), queue(1, 1), routing={0: {0: 0.3}}).waiting_time(0)
    assert law.cdf(0) == pytest.approx(0.3, rel=1e-14)


def test_without_switchovers_the_cycle_vanishes():
    law = limit(queue(1, 1, switchover=0)).cycle_time(0)
    assert (law.cdf(0), law.ppf(1), law.isf(1e-9), law.std(), law.lst(-5.0)) == (1, 0, 0, 0, 1)
    assert law.decay_rate() == math.inf


def test_the_networks_own_load_is_irrelevant():
    means = [HeavyTraffic(REWORK.with_load(load)).waiting_time("q2").mean() for load in (1e-9, 0.7, 1, 30)]
    assert means == pytest.approx([means[0]] * 4, rel=1e-14)


def cycle_matrix(net):
    """The mean offspring over one cycle, among the queues that are entered."""
    n, total = len(net), np.eye(len(net))
    for j, row in enumerate(net.queues):
        children = row.service.mean * net._rates
        for name, share in net.routing.get(row.name, {}).items():
            children[net._index(name)] += share
        if row.discipline == "exhaustive":
            children = np.where(np.arange(n) == j, 0, children / max(1 - children[j], 1e-9))
        total = total @ np.where(np.arange(n)[:, None] == j, children, np.eye(n))
    entered = net.throughputs > 0
    return total[entered][:, entered]


def test_just_the_periodic_networks_are_refused():
    rng, refused = np.random.default_rng(1), 0
    for _ in range(400):
        spec = networks.random_spec(rng, int(rng.integers(2, 6)), routing=("tandem against", "sparse"))
        net = fp.Network.from_dict(spec)
        for i in rng.permutation(np.flatnonzero(net.loads))[1:3]:
            net = net.replace({f"q{i}.service": 0})
        period = (abs(np.linalg.eigvals(cycle_matrix(net.with_load(1)))) > 1 - 1e-9).sum()
        if period > 1:
            refused += 1
            with pytest.raises(fp.ModelError, match=f"only every {period} cycles"):
                HeavyTraffic(net)
        else:
            assert (HeavyTraffic(net)._cycle.backlog() > 0) == period
    assert refused > 20


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_conserve_work_and_mix_their_customers(seed):
    spec = networks.random_spec(np.random.default_rng(seed), queues=2 + seed % 11, routing=("dense", "self-loops"))
    net = fp.Network.from_dict(spec).with_load(1)
    if np.count_nonzero(net.loads) == 1:
        net = net.replace({"*.discipline": "gated"})
    heavy = HeavyTraffic(net)
    work = sum(net.throughputs[i] * heavy.waiting_time(i).mean() * heavy._work.remaining[i] for i in range(len(net)))
    assert work == pytest.approx((heavy.shape + 1) * heavy._work.variance / 2, rel=1e-12)
    for i in np.flatnonzero(net.throughputs):
        share = net._rates[i] / net.throughputs[i]
        internal, external = (heavy.waiting_time(i, kind).cdf(TIMES) for kind in ("internal", "external"))
        assert heavy.waiting_time(i).cdf(TIMES) == pytest.approx(share * external + (1 - share) * internal, abs=1e-13)


def test_a_thousand_queues():
    law = HeavyTraffic(fp.Network.from_dict(networks.sparse_spec(1000, 0.9, seed=1))).waiting_time(500)
    assert law.cdf(law.ppf([0.01, 0.5, 0.99])) == pytest.approx([0.01, 0.5, 0.99], abs=1e-13)


def test_refusals():
    with pytest.raises(fp.ModelError, match="no work to scale"):
        limit(queue(0, 1), queue(1, 0))
    with pytest.raises(fp.ModelError, match="'all', 'internal' or 'external'"):
        HeavyTraffic(REWORK).waiting_time(0, "both")
    with pytest.raises(fp.ModelError, match="nowhere"):
        HeavyTraffic(REWORK).cycle_time("nowhere")
