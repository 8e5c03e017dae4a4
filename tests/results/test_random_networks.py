"""Seeded random networks against the oracle, conservation laws and symmetries."""

import itertools
import math

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._engine.solver import Solver, Variable
from fastpoll_kernels.transforms.query import Kind
from support import networks
from support.naive import Naive

EPOCHS = ["any", "visit_start", "visit_end", "service_start", "service_end", "during_visit", "during_switchover"]
OMEGA = np.array([1e-7, 0.05 + 0.1j, 0.6 - 2j, 9 + 25j])


def random_network(seed, **arguments):
    spec = networks.random_spec(np.random.default_rng(seed), **arguments)
    return spec, fp.Network.from_dict(spec)


def happens(net, at, j):
    served, queue = net.throughputs[j] > 0, net.queues[j]
    conditions = {"during_visit": net.loads[j] > 0, "during_switchover": queue.switchover.mean > 0}
    return conditions.get(at, served or not at.startswith("service"))


@pytest.mark.parametrize("seed", range(40))
def test_every_transform_agrees_with_the_oracle(seed):
    spec, net = random_network(seed, queues=1 + seed % 4, load=0.15 + 0.015 * seed)
    oracle, omega, i = Naive(spec), 0.3 + 0.7j, seed // 4 % len(net)

    def check(law, expected):
        assert law.lst(omega) == pytest.approx(expected, abs=1e-10), law

    check(net.waiting_time(i, "external"), oracle.waiting_time(i, omega, "external"))
    if net.throughputs[i] > 0:
        check(net.waiting_time(i), oracle.waiting_time(i, omega))
    for name in ("cycle_time", "visit_time", "intervisit_time"):
        check(getattr(net, name)(i), getattr(oracle, name)(i, omega))
    for j in range(len(net)):
        for name, at in [("routed_from", "service_end"), ("during_visit",) * 2, ("during_switchover",) * 2]:
            if happens(net, at, j):
                check(net.waiting_time(i, **{name: j}), getattr(oracle, name)(i, j, omega))
    z = 0.9 * np.exp(0.3j * np.arange(1, len(net) + 1))
    marginal = np.where(np.arange(len(net)) == i, z, 1)
    for at in EPOCHS:
        if happens(net, at, i):
            assert net.joint_pgf(z, at, i, 0.5j) == pytest.approx(oracle.joint_pgf(list(z), at, i, 0.5j), abs=1e-10)
            assert net.queue_length(i, at).pgf(z[i]) == pytest.approx(net.joint_pgf(marginal, at, i), abs=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_conditional_waits_sum_to_the_whole(seed):
    spec, net = random_network(100 + seed)
    i, switching = seed % len(net), sum(queue.switchover.mean for queue in net.queues)
    external = internal = 0
    for j, queue in enumerate(net.queues):
        if net.loads[j] > 0:
            external += net.loads[j] * net.waiting_time(i, during_visit=j).lst(OMEGA)
        if queue.switchover.mean > 0:
            share = (1 - net.load) * queue.switchover.mean / switching
            external += share * net.waiting_time(i, during_switchover=j).lst(OMEGA)
        if flow := net.throughputs[j] * spec["routing"][j][i]:
            internal += flow * net.waiting_time(i, routed_from=j).lst(OMEGA)
    np.testing.assert_allclose(net.waiting_time(i, "external").lst(OMEGA), external, rtol=0, atol=1e-12)
    whole = net.throughputs[i] * net.waiting_time(i).lst(OMEGA)
    np.testing.assert_allclose(whole, net.queues[i].arrival_rate * external + internal, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_littles_law(seed):
    _, net = random_network(200 + seed)
    lengths = np.array([net.queue_length(i).mean() for i in range(len(net))])
    sojourns = [net.sojourn_time(i).mean() for i in range(len(net))]
    np.testing.assert_allclose(lengths, net.throughputs * sojourns, rtol=1e-11)
    arrivals = sum(queue.arrival_rate for queue in net.queues)
    assert net.mean_time_in_system() == pytest.approx(lengths.sum() / arrivals, rel=1e-11)


@pytest.mark.parametrize("seed", range(30))
def test_the_pseudo_conservation_law(seed):
    _, net = random_network(300 + seed, routing=("none",))
    load, loads = net.load, net.loads
    r = sum(q.switchover.mean for q in net.queues)
    r2 = r**2 + sum(q.switchover.mean**2 * q.switchover.scv for q in net.queues)
    work = sum(q.arrival_rate * q.service.mean**2 * (1 + q.service.scv) for q in net.queues)
    left_behind = sum(x**2 for x, q in zip(loads, net.queues, strict=True) if q.discipline == "gated")
    expected = (load * work + r * (load**2 - loads @ loads + 2 * left_behind)) / (2 * (1 - load)) + load * r2 / (2 * r)
    assert loads @ [net.waiting_time(i).mean() for i in range(len(net))] == pytest.approx(expected, rel=1e-11)
    assert loads @ net.mean_waiting_times() == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_rotating_the_queues_changes_nothing(seed):
    spec, net = random_network(400 + seed)
    turn = 1 + seed % len(net)
    turned = fp.Network(net.queues[turn:] + net.queues[:turn], np.roll(spec["routing"], -turn, (0, 1)))
    for name in net.names:
        ours, theirs = net.waiting_time(name), turned.waiting_time(name)
        np.testing.assert_allclose(ours.lst(OMEGA), theirs.lst(OMEGA), rtol=0, atol=1e-12)
        np.testing.assert_allclose(ours.moment([10, 1, 2]), theirs.moment([10, 1, 2]), rtol=1e-10)


@pytest.mark.parametrize(("seed", "unit"), list(zip(range(12), itertools.cycle([1e-12, 1e-3, 3600, 1e15]))))
def test_the_time_unit_changes_nothing(seed, unit):
    _, net = random_network(500 + seed, queues=3)
    changes = {f"{q.name}.arrival_rate": q.arrival_rate / unit for q in net.queues}
    for q, time in itertools.product(net.queues, ("service", "switchover")):
        changes[f"{q.name}.{time}.mean"] = getattr(q, time).mean * unit
    ours, theirs = net.waiting_time(0), net.replace(changes).waiting_time(0)
    np.testing.assert_allclose(theirs.lst(OMEGA / unit), ours.lst(OMEGA), rtol=0, atol=1e-12)
    assert theirs.moment(10) == pytest.approx(ours.moment(10) * unit**10, rel=1e-10)
    assert theirs.cdf(ours.mean() * unit) == pytest.approx(ours.cdf(ours.mean()), abs=2e-7)
    assert theirs.decay_rate() * unit == pytest.approx(ours.decay_rate(), rel=1e-8)


def without_closure(net):
    """A solver that multiplies out the infinite products until their factors are 1."""
    solver = Solver(net)
    closed = solver._closed.closure
    closed.degree, closed.alpha, closed.reach[0] = 1, 0.0, 1e-15 / abs(closed.tail[1])
    return solver


def test_a_thousand_networks_from_light_to_heavy_traffic():
    rng = np.random.default_rng(4)
    for trial in range(1000):
        load = [10 ** rng.uniform(-6, -1), rng.uniform(0.1, 0.99), 1 - 10 ** rng.uniform(-6, -2)][trial % 3]
        net = fp.Network.from_dict(networks.random_spec(rng, load=load))
        i = trial % len(net)
        law = net.waiting_time(i)
        omega = OMEGA / (law.mean() or 1)
        values = law.lst(omega)
        assert (abs(values) <= 1 + 1e-14 / (1 - load)).all(), trial
        assert law.mean() == pytest.approx(net.mean_waiting_times()[i], rel=1e-12 + 2e-14 / (1 - load)), trial
        assert math.isfinite(net.queue_length(i).var()), trial
        if load <= 0.99:
            plain = without_closure(net).lst(Variable(Kind.WAIT, i), omega)[0]
            np.testing.assert_allclose(values, plain, rtol=0, atol=1e-11, err_msg=str(trial))


@pytest.mark.parametrize("seed", range(25))
def test_the_heavy_traffic_limit_is_the_limit(seed):
    _, net = random_network(600 + seed, queues=2 + seed % 5)
    net = net.replace({f"{q.name}.service.mean": q.service.mean or 0.5 for q in net.queues})
    if np.count_nonzero(net.loads) < 2:
        net = net.replace({"*.arrival_rate": 0.1, "*.service.mean": 1.0})
    net, i = net.with_load(1 - 1e-6), seed % len(net)
    for name in ("waiting_time", "cycle_time"):
        exact, limit = getattr(net, name)(i), getattr(net.heavy_traffic(), name)(i)
        scaled = [exact.moment(1) * 1e-6, exact.moment(2) * 1e-12]
        np.testing.assert_allclose(scaled, limit.moment([1, 2]), rtol=1e-4, atol=1e-4)
        if limit.mean() > 0:
            t = limit.mean() * np.array([0.3, 1, 3])
            np.testing.assert_allclose(exact.cdf(t * 1e6, tol=1e-4), limit.cdf(t), rtol=0, atol=1e-4)


@pytest.mark.parametrize(("n", "load"), [(13, 0.5), (40, 0.999), (150, 0.9), (150, 0.05)])
def test_all_means_of_large_networks(n, load):
    net = fp.Network.from_dict(networks.sparse_spec(n, load, seed=n))
    some = [0, n // 2, n - 1]
    np.testing.assert_allclose(net.mean_waiting_times()[some], [net.waiting_time(i).mean() for i in some], rtol=1e-10)


@pytest.mark.parametrize("seed", range(15))
def test_covariances_are_those_of_the_joint_pgf(seed):
    _, net = random_network(700 + seed, queues=1 + seed % 4, load=0.5)
    n, v, circle = len(net), seed % len(net), 0.02 * np.exp(2j * np.pi * np.arange(32) / 32)
    covariance = net.queue_length_covariance(v)
    assert covariance[v, v] == pytest.approx(net.queue_length(v, "visit_start").var(), rel=1e-11)
    for i, k in itertools.combinations_with_replacement(range(n), 2):
        z = np.exp(np.outer(circle, np.eye(n)[i] + np.eye(n)[k]))
        variance = 2 * np.mean(np.log(net.joint_pgf(z, "visit_start", v)) / circle**2).real  # of X_i + X_k, by Cauchy
        assert variance == pytest.approx(
            covariance[i, i] + covariance[k, k] + 2 * covariance[i, k], rel=1e-8, abs=1e-10
        )


def test_a_joint_pgf_is_refused_where_it_diverges():
    net = fp.Network([fp.Queue(arrival_rate=0.5, service=fp.Exponential(mean=1), discipline="gated")])
    assert net.joint_pgf([1.9]) == pytest.approx(0.5 / (1 - 0.5 * 1.9), rel=1e-10)
    with pytest.raises(fp.ModelError, match="diverges"):
        net.joint_pgf([2.1j])
