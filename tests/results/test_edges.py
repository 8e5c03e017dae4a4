"""Degenerate and extreme networks, odd arguments, threads and processes."""

import math
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastpoll as fp
from support import naive, networks
from support.closed_forms import single

DISCIPLINES = ["gated", "exhaustive"]
EXPONENTIAL = fp.Exponential(mean=1)
OMEGA = np.array([0.01, 0.3 + 0.7j, 4 - 9j])
REWORK = fp.example("rework")


def random_network(seed, **arguments):
    return fp.Network.from_dict(networks.random_spec(np.random.default_rng(seed), **arguments))


def assert_pollaczek_khinchine(service, load, discipline):
    net = fp.Network.from_dict({"queues": [{"arrival_rate": load, "service": service, "discipline": discipline}]})
    law = net.waiting_time(0)
    with mpmath.workdps(40):
        expected = [(1 - load) * s / (s - load * (1 - naive.lst(service, s, mpmath))) for s in map(mpmath.mpc, OMEGA)]
        series = mpmath.taylor(lambda s: naive.lst(service, s, mpmath), 0, 3)
    mean = load * float(series[2].real) / (1 - load)
    assert_allclose(law.lst(OMEGA), np.array(expected, complex), rtol=1e-10)
    assert_allclose(law.moment([1, 2]), [mean, 2 * mean**2 - 2 * load * float(series[3].real) / (1 - load)], rtol=1e-10)
    assert net.mean_waiting_times()[0] == pytest.approx(mean, rel=1e-10)
    assert law.cdf(0) == pytest.approx(1 - load, abs=1e-9)
    assert law.cdf(law.ppf(1 - load / 10)) == pytest.approx(1 - load / 10, abs=1e-6)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("load", [0.2, 0.99])
@pytest.mark.parametrize("kind", networks.ALL)
def test_no_switchover_gives_pollaczek_khinchine(kind, load, discipline):
    assert_pollaczek_khinchine(networks.random_law(np.random.default_rng(3), kind), load, discipline)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("scv", [1e-9, 1e-4, 1e3, 1e6])
def test_extreme_variability(scv, discipline):
    assert_pollaczek_khinchine({"type": "gamma", "mean": 1.0, "scv": scv}, 0.7, discipline)


@pytest.mark.parametrize("seed", range(16))
def test_no_switchover_is_the_limit_of_short_ones(seed):
    net = random_network(seed, queues=1 + seed % 4).replace({"*.switchover": 0})
    near = net.replace({"*.switchover": 1e-10})
    assert_allclose(net.mean_waiting_times(), near.mean_waiting_times(), rtol=1e-7, atol=1e-8)
    for q in range(len(net)):
        for name in ("waiting_time", "sojourn_time", "queue_length", "cycle_time", "visit_time", "intervisit_time"):
            law, expected = getattr(net, name)(q), getattr(near, name)(q)
            assert_allclose(law.lst(OMEGA), expected.lst(OMEGA), atol=1e-7, err_msg=name)
            assert_allclose(law.moment([1, 2]), expected.moment([1, 2]), rtol=1e-7, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize(("rate", "service"), [(0, 1), (3, 0), (0, 0)])
def test_with_no_work_the_wait_is_a_residual_switchover(rate, service, discipline):
    net, t = single(rate, service, fp.Exponential(mean=2), discipline), np.array([0, 0.1, 2, 50])
    law = net.waiting_time(0)
    assert_allclose(law.sf(t), np.exp(-t / 2), rtol=1e-6)
    assert_allclose([law.mean(), law.std(), law.decay_rate(), *net.mean_waiting_times()], [2, 2, 0.5, 2], rtol=1e-8)
    assert_allclose(net.cycle_time(0).cdf(t), 1 - np.exp(-t / 2), atol=1e-8)
    assert_array_equal(net.visit_time(0).ppf([0.5, 1]), 0)
    assert net.queue_length(0).mean() == pytest.approx(2 * rate)
    assert net.queue_length_covariance(0)[0, 0] == pytest.approx(2 * rate + 4 * rate**2)


@pytest.mark.parametrize(("rate", "service"), [(0, 1), (3, 0), (0, 0)])
def test_with_no_work_and_no_switchover_no_one_waits(rate, service):
    net = single(rate, service)
    for law in net.waiting_time(0), net.cycle_time(0), net.queue_length(0):
        assert_array_equal([law.mean(), law.std(), law.sf(0), law.ppf(0.9), law.ppf(1)], 0)
        assert law.lst(2.0) == 1
    assert_array_equal(net.summary().drop(columns="throughput"), 0)
    assert_array_equal(net.mean_waiting_times(), 0)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("switchover", [0, 1])
def test_a_queue_that_no_one_enters_is_the_limit_of_a_quiet_one(switchover, discipline):
    busy = fp.Queue(arrival_rate=0.6, service=EXPONENTIAL, switchover=switchover, discipline="gated")
    net = fp.Network([busy, fp.Queue(service=EXPONENTIAL, discipline=discipline)], routing={1: {0: 0.5, 1: 0.2}})
    near = net.replace({"q1.arrival_rate": 1e-12})
    law, expected = net.waiting_time(1), near.waiting_time(1, "external")
    assert_allclose(law.moment([1, 2, 3]), expected.moment([1, 2, 3]), rtol=1e-9)
    assert_allclose(law.cdf([0, 0.5, 4]), expected.cdf([0, 0.5, 4]), atol=1e-8)
    assert net.mean_waiting_times()[1] == pytest.approx(expected.mean(), rel=1e-9)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (lambda net: net.waiting_time(0, "internal"), "no route"),
        (lambda net: net.waiting_time(0, routed_from=1), "no one is ever served"),
        (lambda net: net.waiting_time(0, during_visit=1), "no one is ever served"),
        (lambda net: net.waiting_time(0, during_switchover=1), "takes no time"),
        (lambda net: net.waiting_time(0, during_visit=0, during_switchover=0), "exclude each other"),
        (lambda net: net.waiting_time(0, "external", routed_from=0), "internal"),
        (lambda net: net.waiting_time(0, "extrenal"), "external"),
        (lambda net: net.waiting_time(2), "2"),
        (lambda net: net.waiting_time(0).moment(1000), "up to order"),
        (lambda net: net.waiting_time(0).lst(-100), "diverges"),
        (lambda net: net.queue_length(1, "service_start"), "no one is ever served"),
        (lambda net: net.queue_length(0, "visit_strat"), "visit_start"),
        (lambda net: net.joint_pgf([0.5, 0.5], "visit_start"), "Give queue"),
        (lambda net: net.joint_pgf([0.5]), "shape"),
        (lambda net: net.joint_pgf([2000, 0.5]), "unit disc"),
        (lambda net: net.with_load(0).mean_time_in_system(), "No one enters"),
    ],
)
def test_questions_with_no_answer(question, words):
    net = fp.Network([*single(0.5, 1, 1).queues, fp.Queue(service=1, discipline="gated")], routing={1: {0: 1}})
    with pytest.raises(fp.ModelError, match=words):
        question(net)


@pytest.mark.parametrize("method", ["cdf", "sf", "pdf", "ppf", "isf", "lst"])
def test_shapes_and_dtypes(method):
    call = getattr(REWORK.waiting_time(0), method)
    grid = np.arange(1, 13).reshape(3, 4) / 16
    expected = call(grid)
    assert (expected.shape, expected.dtype) == ((3, 4), np.float64)
    for same in grid.tolist(), grid.astype(np.float32), grid.astype(">f8"), np.asfortranarray(grid):
        assert_array_equal(call(same), expected)
    assert_allclose(call(grid[::-1, ::2]), expected[::-1, ::2], rtol=1e-8)
    assert_allclose(call(np.broadcast_to(grid[0, 0], (2, 8))), expected[0, 0], rtol=1e-8)
    assert isinstance(call(np.array(0.5)), float)
    assert call(1) == call(1.0) == call(np.uint8(1))
    assert call(np.empty((0, 2))).shape == (0, 2)
    assert_array_equal(np.isnan(call([0.5, math.nan])), [False, True])


@pytest.mark.parametrize("method", ["lst", "cdf", "ppf"])
def test_arguments_may_be_read_only(method):
    points = np.linspace(0.1, 0.9, 32).astype(complex if method == "lst" else float)
    call = getattr(REWORK.waiting_time(0), method)
    expected = call(points)
    points.flags.writeable = False
    assert_array_equal(call(points), expected)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("size", [5e-324, 1e-300, 1e-160, 1e-30, 1e-9, 1e9, 1e30, 1e160, 1e300])
def test_mm1_at_extreme_omega(size, discipline):
    omega = size * np.array([1, 1j, 0.6 - 0.8j])
    law = single(0.5, EXPONENTIAL, discipline=discipline).waiting_time(0)
    assert_allclose(law.lst(omega), 0.5 + 0.25 / (0.5 + omega), rtol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_transforms_stay_in_the_unit_disc_at_extreme_omega(seed):
    net, directions = random_network(seed, queues=1 + seed % 4), np.array([1, 1j, 0.6 - 0.8j])
    for law in net.waiting_time(0), net.cycle_time(0), net.sojourn_time(0):
        assert_allclose(law.lst(np.outer([0, 5e-324, 1e-300, 1e-160, 1e-30], directions)), 1, rtol=1e-12)
        assert (abs(law.lst(np.outer([1e6, 1e15, 1e30, 1e160, 1e300], directions))) <= 1 + 1e-12).all()
        assert law.lst(1e300) == pytest.approx(law.cdf(0), abs=1e-9)


def large_results():
    net = fp.example("rework")
    law, t = net.waiting_time(1), np.linspace(0.01, 60, 9000)
    z = np.exp(-np.outer(t, [0.1, 0.2j, 0.3, 1]))
    loads = np.linspace(0.1, 0.9, 200)[:, None]
    batch = net.evaluator(["load"], ["std", "sf(5)"])(loads)
    return [law.lst(np.linspace(0, 9, 40_001) * (1 + 1j)), law.cdf(t), net.joint_pgf(z), net.summary().values, batch]


def test_results_do_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setenv("FASTPOLL_WORKERS", "1")
    expected = large_results()
    monkeypatch.setenv("FASTPOLL_WORKERS", "2")
    found = large_results()
    fp.set_workers(5)
    try:
        found += large_results()
    finally:
        fp.set_workers(None)
    for values, wanted in zip(found, 2 * expected, strict=True):
        assert_array_equal(values, wanted)


@pytest.mark.parametrize("name", ["rework", "katayama"])
def test_threads_may_share_a_network(name):
    def results(net, k):
        law, length = net.waiting_time(k % 3), net.queue_length(k % 2)
        return [*law.cdf([0.5 + k, 9]), law.ppf(0.9), law.moment(1 + k % 4), law.lst(k), length.pmf(k), length.sf(k)]

    shared = fp.example(name)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: results(shared, k), range(24)))
    assert_array_equal(found, [results(fp.example(name), k) for k in range(24)])


def median_waits():
    return REWORK.summary()["p50"].to_numpy()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_process_can_go_on():
    expected = median_waits()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(median_waits).get(120), expected)


@pytest.mark.parametrize(
    "law_of",
    [
        lambda net: net.waiting_time(1, "internal"),
        lambda net: net.queue_length(0),
        lambda net: net.light_traffic().cycle_time(0),
        lambda net: net.heavy_traffic().waiting_time(0),
    ],
    ids=["wait", "length", "light", "heavy"],
)
def test_used_networks_and_laws_pickle(law_of):
    net = fp.example("rework")
    law = law_of(net)
    expected = [law.mean(), law.cdf(2), law.ppf(0.9)]
    assert law_of(pickle.loads(pickle.dumps(net))).cdf(2) == expected[1]
    script = "import pickle, sys; x = pickle.load(sys.stdin.buffer); print(x.mean(), x.cdf(2), x.ppf(0.9))"
    child = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(law), capture_output=True, timeout=300)
    assert child.returncode == 0, child.stderr
    assert list(map(float, child.stdout.split())) == expected


@pytest.mark.parametrize(
    "question",
    [
        lambda net: net.waiting_time(0).mean(),
        lambda net: net.cycle_time(0).cdf(1),
        lambda net: net.queue_length(0).pmf(1),
        lambda net: net.joint_pgf([0.5]),
        lambda net: net.queue_length_covariance(0),
        lambda net: net.mean_waiting_times(),
        lambda net: net.mean_time_in_system(),
        lambda net: net.summary(),
        lambda net: net.sensitivity(),
    ],
)
@pytest.mark.parametrize("feedback", [0.5, 0.75])
def test_rerouted_work_can_overload(feedback, question):
    with pytest.raises(fp.UnstableError, match=f"{0.5 / (1 - feedback):g}"):
        question(single(0.5, 1, 1).replace({"routing.0.0": feedback}))


@pytest.mark.parametrize(
    "question",
    [
        lambda net: net.waiting_time(0).mean(),
        lambda net: net.waiting_time(0).lst(1e-10),
        lambda net: net.waiting_time(0).cdf(1e11),
        lambda net: net.queue_length(0).var(),
        lambda net: net.mean_waiting_times(),
        lambda net: net.evaluator([])([]),
    ],
)
@pytest.mark.parametrize("gap", [1e-10, 1e-13])
def test_a_load_next_to_1_warns(gap, question):
    with pytest.warns(fp.AccuracyWarning):
        assert np.isfinite(question(REWORK.with_load(1 - gap))).all()


@pytest.mark.parametrize("vacation", [1e3, 1e6])
@pytest.mark.parametrize("load", [0.5, 0.99, 0.999999])
def test_long_vacations(load, vacation):
    """The wait is that of M/M/1 plus a uniform time."""
    law, gap = single(load, EXPONENTIAL, vacation).waiting_time(0), 1 - load

    def integral(x):
        return np.maximum(x, 0) + load * np.expm1(-gap * np.maximum(x, 0)) / gap

    t = law.mean() * np.array([0.01, 0.5, 1, 1.9, 2.1, 5])
    assert law.mean() == pytest.approx(load / gap + vacation / 2, rel=1e-9)
    assert_allclose(law.cdf(t), (integral(t) - integral(t - vacation)) / vacation, rtol=0, atol=1e-6)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("load", [0.9, 0.999, 0.999999])
@pytest.mark.parametrize("switchover", [1000, fp.Exponential(mean=1000)], ids=["constant", "exponential"])
def test_long_switchovers_in_heavy_traffic(switchover, load, discipline):
    queue = {"arrival_rate": load / 3, "service": EXPONENTIAL, "switchover": switchover, "discipline": discipline}
    net = fp.Network([fp.Queue(**queue) for _ in range(3)])
    own = load / 3 if discipline == "gated" else -load / 3
    mean = (load + 1500 * (1 + own)) / (1 - load) + (0 if switchover == 1000 else 500)
    law = net.waiting_time(0)
    assert_allclose([law.mean(), *net.mean_waiting_times()], mean, rtol=1e-9)
    t = np.linspace(0, law.isf(1e-9), 801)
    assert np.trapezoid(law.sf(t), t) == pytest.approx(mean, rel=1e-4)
    assert_allclose(law.cdf(law.ppf([0.1, 0.5, 0.99])), [0.1, 0.5, 0.99], atol=1e-6)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("load", [0.1, 0.9])
@pytest.mark.parametrize("leaving", [2.0**-7, 2.0**-14])
def test_a_self_loop_near_1(leaving, load, discipline):
    """The length is that of M/M/1, and one who is fed back sees it too."""
    net = single(load * leaving, EXPONENTIAL, discipline=discipline).replace({"routing.0.0": 1 - leaving})
    law, t = net.waiting_time(0), np.array([0, 1, 10])
    assert_allclose([law.mean(), *net.mean_waiting_times()], load / (1 - load), rtol=1e-8)
    assert_allclose(law.sf(t), load * np.exp(-(1 - load) * t), rtol=0, atol=1e-7)
    assert_allclose(net.queue_length(0).pmf(t), (1 - load) * load**t, rtol=0, atol=1e-7)


@pytest.mark.parametrize("scv", [1e-9, 1e-6, 1e-3, 10, 1e3, 1e6])
def test_a_cycle_of_one_gamma_switchover(scv):
    law, truth = single(0, 1, fp.Gamma(mean=2, scv=scv)).cycle_time(0), stats.gamma(1 / scv, scale=2 * scv)
    t = truth.ppf([0.01, 0.5, 0.99]) if scv < 1 else np.array([1e-6, 1, scv])
    assert_allclose(law.cdf(t), truth.cdf(t), rtol=0, atol=1e-6)
    assert law.std() == pytest.approx(truth.std(), rel=1e-6)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_hundred_phases_in_a_row_are_an_erlang_time(discipline):
    chain = fp.PhaseType(initial=np.eye(100)[0], generator=100 * (np.eye(100, k=1) - np.eye(100)))
    law, expected = (
        single(0.7, time, time, discipline).waiting_time(0) for time in (chain, fp.Erlang(phases=100, mean=1))
    )
    assert_allclose(law.lst(OMEGA), expected.lst(OMEGA), rtol=1e-10)
    assert_allclose(law.moment([1, 2, 10]), expected.moment([1, 2, 10]), rtol=1e-10)
    assert_allclose(law.sf([0.5, 1, 3, 30]), expected.sf([0.5, 1, 3, 30]), rtol=1e-6)
    assert law.decay_rate() == pytest.approx(expected.decay_rate(), rel=1e-8)


def test_a_hundred_connected_phases_with_one_exit_rate_are_an_exponential_time():
    moves = np.random.default_rng(0).random((100, 100)) * (1 - np.eye(100))
    service = fp.PhaseType(initial=np.full(100, 0.01), generator=moves - np.diag(moves.sum(axis=1) + 1))
    law, t = single(0.5, service).waiting_time(0), np.array([0, 1, 40])
    assert_allclose(law.sf(t), 0.5 * np.exp(-t / 2), rtol=1e-6)
    assert_allclose(law.moment([1, 2]), [1, 4], rtol=1e-10)


def test_an_iteration_that_does_not_settle_raises():
    queue = fp.Queue(arrival_rate=1e-11, service=fp.Exponential(mean=1), switchover=1e-3, discipline="gated")
    net = fp.Network([queue, queue], {0: {0: 1 - 1e-9}, 1: {1: 1 - 2e-9}})  # two modes that last 10⁹ cycles
    with pytest.raises(fp.ConvergenceError, match="simulate"):
        net.waiting_time(0).lst(1.0)
