"""The bundled examples and the paper's own, against closed forms, the oracle and the simulator."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastpoll as fp
from support import networks
from support.closed_forms import single
from support.naive import Naive
from support.networks import exact_examples

NAMES = exact_examples()


def assert_simulation_agrees(net, seed):
    """Within the full width of each 95% interval, which is four standard errors."""
    exact, measured = net.summary(), fp.simulate(net, customers=10**6, seed=seed).summary()
    for column in ("mean", "std", "p50", "p90", "p99"):
        width = measured[f"{column}_high"] - measured[f"{column}_low"]
        assert (width < 0.3 * exact[column]).all(), column
        assert (abs(exact[column] - measured[column]) <= width + 1e-6).all(), column
    for column in ("load", "throughput", "queue_length"):
        assert_allclose(exact[column], measured[column], rtol=0.05, err_msg=column)


@pytest.mark.parametrize("name", NAMES)
def test_every_example_agrees_with_the_simulator(name):
    assert_simulation_agrees(fp.example(name), seed=1)


@pytest.mark.parametrize("mu", [1.0, 2.5])
@pytest.mark.parametrize("m", range(1, 11))
def test_the_six_moments_of_example_2(m, mu):
    net = fp.example("takacs").replace(
        {
            "waiting_room.arrival_rate": mu / 6,
            "waiting_room.switchover": fp.Erlang(phases=m, mean=m / mu),
            "service_room.service.rate": mu,
        }
    )
    expected = [
        [(1 + m) / 2, (m + 1) * (11 * m + 25) / 27, (m + 1) * (m * (43 * m + 223) + 310) / 108],
        [(1 + 7 * m) / 6, (m + 1) * (37 * m + 11) / 27, (m + 1) * (m + 2) * (175 * m + 81) / 108],
    ] / mu ** np.arange(1, 4)
    assert_allclose([net.waiting_time(q).moment([1, 2, 3]) for q in range(2)], expected, rtol=1e-11)
    assert_allclose(net.mean_waiting_times(), expected[:, 0], rtol=1e-11)


def test_the_two_waits_of_the_waiting_room_add_up_to_that_of_a_gated_queue():
    rate, load, second_moment, residual_vacation = 0.6, 0.6, 1.5, 1.0
    expected = rate * second_moment / (2 * (1 - load)) + residual_vacation + load / (1 - load)
    assert fp.example("waiting_room").mean_waiting_times().sum() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("highest", [10, 14])
@pytest.mark.parametrize("load", [1e-6, 0.3, 0.9, 0.999])
def test_high_moments_of_mm1_with_vacations(load, highest):
    """The wait is that of M/M/1 plus a residual vacation."""
    plain = [1.0] + [load * math.factorial(k) / (1 - load) ** k for k in range(1, highest + 1)]
    expected = [
        sum(math.comb(k, j) * plain[j] * 3.0 ** (k - j) / (k - j + 1) for j in range(k + 1))
        for k in range(highest, -1, -1)
    ]
    law = single(load, fp.Exponential(mean=1), 3.0).waiting_time(0)
    assert_allclose(law.moment(range(highest, -1, -1)), expected, rtol=1e-10)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.95, 0.9999])
@pytest.mark.parametrize("disciplines", ["g", "gg", "eee", "geg"])
def test_polling_systems_that_behave_as_mm1(disciplines, load):
    """With equal exponential services and no switch-overs, the total number is that of M/M/1."""
    n = len(disciplines)
    kinds = [{"g": "gated", "e": "exhaustive"}[letter] for letter in disciplines]
    net = fp.Network([fp.Queue(arrival_rate=load / n, service=fp.Exponential(mean=1), discipline=d) for d in kinds])
    assert net.mean_time_in_system() == pytest.approx(1 / (1 - load), rel=1e-10)
    z = np.array([0.0, 0.5, -0.9, 0.3 + 0.8j, 0.999])
    assert_allclose(net.joint_pgf(np.repeat(z[:, None], n, axis=1)), (1 - load) / (1 - load * z), rtol=1e-9)
    if n == 1:
        expected = [load * math.factorial(k) / (1 - load) ** k for k in range(1, 15)]
        assert_allclose(net.waiting_time(0).moment(range(1, 15)), expected, rtol=1e-10)


def test_example_1_in_light_traffic():
    laws = [fp.example("katayama").light_traffic().waiting_time(q) for q in range(3)]
    assert_allclose([law.mean() for law in laws], [2, 2, 2], rtol=1e-12)
    assert_allclose([law.std() for law in laws], [math.sqrt(4 / 3), math.sqrt(4 / 3), 0], rtol=1e-12, atol=1e-12)
    assert_allclose(laws[0].cdf([0, 1, 2, 3.5, 4, 5]), [0, 0.25, 0.5, 0.875, 1, 1], atol=1e-8)
    assert_allclose(laws[1].ppf([0, 0.1, 0.5, 0.99, 1]), [0, 0.4, 2, 3.96, 4], atol=1e-7)
    assert_allclose(laws[2].cdf([1.999, 2, 2.001]), [0, 1, 1], atol=1e-8)
    assert_allclose(laws[2].ppf([0.01, 0.5, 1]), 2, rtol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_light_traffic_is_the_limit_of_small_loads(seed):
    net = fp.Network.from_dict(networks.random_spec(np.random.default_rng(seed), queues=1 + seed % 5))
    limit, near = net.light_traffic(), net.with_load(1e-10)
    for q in range(len(net)):
        pairs = [[each.waiting_time(q, who) for each in (limit, near)] for who in ("all", "external")]
        for law, expected in [*pairs, (limit.cycle_time(q), near.cycle_time(q))]:
            assert_allclose(law.moment([1, 2]), expected.moment([1, 2]), rtol=1e-7, atol=1e-7)
            assert law.lst(0.4 + 1j) == pytest.approx(expected.lst(0.4 + 1j), abs=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_the_summary_holds_what_the_laws_give(name):
    net = fp.example(name)
    table, levels = net.summary(), np.array([0.5, 0.9, 0.99])
    assert list(table.index) == list(net.names)
    assert list(table.columns) == ["load", "throughput", "mean", "std", "p50", "p90", "p99", "queue_length"]
    assert_allclose(table["mean"], net.mean_waiting_times(), rtol=1e-11)
    assert_allclose(table["queue_length"], [net.queue_length(q).mean() for q in net.names], rtol=1e-11)
    for q, row in table.iterrows():
        law, times = net.waiting_time(q), row[["p50", "p90", "p99"]].to_numpy()
        assert (law.cdf(times) >= levels - 1e-6).all()
        assert (law.cdf(times - 1e-6) <= levels + 1e-6).all()


def test_the_summary_of_mm1():
    quantiles = [0, math.log(0.4 / 0.1) / 0.3, math.log(0.4 / 0.01) / 0.3]
    expected = [0.4, 0.2, 0.4 / 0.3, math.sqrt(0.4 * 1.6) / 0.3, *quantiles, 0.4 / 0.6]
    assert_allclose(single(0.2, fp.Exponential(mean=2)).summary().iloc[0], expected, rtol=1e-7)


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
@pytest.mark.parametrize("service", [{"type": "deterministic", "value": 1.0}, {"type": "exponential", "mean": 1.0}])
@pytest.mark.parametrize("step", [1, -1], ids=["along", "against"])
def test_a_tandem_of_equal_service_times(step, service, discipline):
    queue = {"service": service, "switchover": {"type": "exponential", "mean": 0.5}, "discipline": discipline}
    spec = {
        "queues": [queue | {"arrival_rate": rate} for rate in [0.2, 0.0, 0.0][::step]],
        "routing": np.eye(3, k=step).tolist(),
    }
    net, oracle, omega = fp.Network.from_dict(spec), Naive(spec), [0.05, 0.3 + 0.7j, 2 - 5j]
    for q in range(3):
        law = net.waiting_time(q)
        assert_allclose(law.lst(omega), [oracle.waiting_time(q, point) for point in omega], atol=1e-10)
        assert law.mean() == pytest.approx(net.mean_waiting_times()[q], rel=1e-11)
    assert_simulation_agrees(net, seed=2)


@pytest.mark.parametrize("permanent", [1, 3, 8])
def test_the_sojourn_beside_permanent_customers_is_erlang(permanent):
    """Boxma and Cohen's result."""
    net, t = fp.example("permanent_customers").replace({"jobs.gates": permanent}), np.linspace(0.5, 60, 12)
    assert_allclose(net.sojourn_time("jobs").cdf(t), stats.erlang(permanent + 1, scale=2).cdf(t), atol=1e-8)


def test_a_round_of_takacs_in_full_is_a_branching_process_with_immigration():
    """Each customer of a round leaves a geometric number of arrivals, and perhaps himself, for the next."""
    net, z = fp.example("takacs_overhead"), np.array([0.0, 0.4, 0.9])
    expected, point = np.ones(3), z
    for _ in range(60):
        point = (2 / 3 + point / 3) / (1 + (1 - point) / 6)
        expected *= point**3
    assert_allclose(net.queue_length("service_room", "visit_start").pgf(z), expected, rtol=1e-10)
    assert net.cycle_time("overhead").mean() == pytest.approx(6, rel=1e-12)
    assert net.waiting_time("overhead").mean() == pytest.approx(1, rel=1e-12)


def test_the_pallets_of_the_closed_loop_are_binomial_at_the_machine():
    """A pallet that stays for another pass is at the machine when the next cycle begins, and else at the mount."""
    net = fp.example("pallet_loop").replace({"classes.spare.arrival_rate": 0})
    assert net.load == 0
    assert_allclose(
        net.queue_length("mount", "visit_start").pmf(range(5)), stats.binom(4, 0.8).pmf(range(5)), atol=1e-9
    )
