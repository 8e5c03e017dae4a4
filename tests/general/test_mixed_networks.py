"""Seeded random networks that mix all features, against the oracle and conservation laws."""

import itertools

import numpy as np
import pytest

import fastpoll as fp
from support import general_networks
from support.naive_general import NaiveGeneral

EPOCHS = ["visit_start", "visit_end", "service_start", "service_end", "during_visit", "during_switchover"]
OMEGA = np.array([0.15, 0.3 + 0.7j])
ORACLE = 1e-9  # its own accuracy
HIGHEST_WITH_GATES = 0.8  # several gates give several slow modes, whose cost grows as 1/(1 − ρ)
NONE_AT_ALL = 1e-7  # of the oracle's waits in a cycle: above its rounding, and far below any real number of them


def random_network(seed, **arguments):
    rng = np.random.default_rng(seed)
    spec = general_networks.random_spec(rng, **arguments)
    return rng, NaiveGeneral(spec), fp.Network.from_dict(spec)


def small_network(seed):
    """The oracle is slow. This also draws a queue at which someone is served, a class there or None, and a visit."""
    rng, oracle, net = random_network(seed, share=0.4, queues=1 + seed % 3)
    q = net.names[rng.choice(np.flatnonzero(net.throughputs))]
    classes = [line.customer_class for line in oracle.lines.values() if line.queue == q]
    return oracle, net, q, classes[rng.integers(len(classes))], int(rng.integers(len(oracle.spans[q])))


def unless_empty(call, *arguments, **options):
    """None where the product says that there is nothing to average over."""
    try:
        return call(*arguments, **options)
    except fp.ModelError as error:
        if not any(words in str(error) for words in ("no one is ever served", "no time", "no route brings")):
            raise
        return None


def loaded_network(seed):
    rng = np.random.default_rng(seed)
    net = fp.Network.from_dict(general_networks.random_spec(rng, share=0.3, queues=[1, 2, 2, 3][seed % 4]))
    load = [10 ** rng.uniform(-6, -1), rng.uniform(0.1, 0.9), 1 - 10 ** rng.uniform(-3, -1)][seed % 3]
    if any(queue.gates > 1 for queue in net.queues):
        load = min(load, HIGHEST_WITH_GATES)
    return net.with_load(load) if net.load else net


@pytest.mark.parametrize("first", range(0, 1000, 100))
def test_a_thousand_networks_obey_littles_law_from_light_to_heavy_traffic(first):
    for seed in range(first, first + 100):
        net = loaded_network(seed)
        waits = np.array([net.waiting_time(q).mean() for q in net.names])
        lengths = np.array([net.queue_length(q).mean() for q in net.names])
        close = {"rel": 1e-9, "abs": 1e-13 * lengths.sum()}
        assert lengths == pytest.approx(net.throughputs * waits + net.loads, **close), seed
        assert (abs(net.waiting_time(0).lst(OMEGA / (waits[0] or 1))) <= 1 + 1e-11).all(), seed
        if seed % 7 == 0:
            assert net.mean_waiting_times() == pytest.approx(waits, rel=1e-9, abs=1e-13), seed
            assert net.queue_length("*").mean() == pytest.approx(lengths.sum(), **close), seed
            waiting = net.throughputs.sum() * net.waiting_time("*").mean()
            assert waiting == pytest.approx(net.throughputs @ waits, **close), seed
            assert_littles_law_for_classes(net, close)


def assert_littles_law_for_classes(net, close):
    for kind in net.classes:
        present = net.queue_length("*", customer_class=kind.name).mean()
        flow = net._results.flows(kind.name)[0, -1]
        sojourn = net.sojourn_time("*", customer_class=kind.name).mean() if flow else 0
        assert present == pytest.approx(flow * sojourn, **close), net
        assert kind.population is None or present == pytest.approx(kind.population, rel=1e-9), net


@pytest.mark.parametrize("seed", [1000, *range(1002, 1007)])
def test_laws_agree_with_the_oracle(seed):
    oracle, net, q, kind, visit = small_network(seed)

    def check(law, expected):
        assert law.lst(OMEGA) == pytest.approx(expected, abs=ORACLE), law

    check(net.waiting_time(q), oracle.waiting_time(q, OMEGA))
    check(net.sojourn_time("*", customer_class=kind), oracle.waiting_time("*", OMEGA, kind, served=True))
    count, sums = oracle.waits_in_a_cycle(q, OMEGA, kind, visit=visit)
    if count > NONE_AT_ALL:
        check(net.waiting_time(q, customer_class=kind, visit=visit), sums / count)
    where, k = ("*", None) if seed % 2 else (q, visit)
    check(net.queue_length(where, customer_class=kind), oracle.queue_length(where, np.exp(-OMEGA), kind))
    for name in ("cycle_time", "visit_time", "intervisit_time"):
        check(getattr(net, name)(q, visit=k), getattr(oracle, name)(q, OMEGA, k))


@pytest.mark.parametrize("seed", [1101, 1102, *range(1104, 1109)])
def test_every_epoch_agrees_with_the_oracle(seed):
    oracle, net, q, kind, visit = small_network(seed)
    z, visit = 0.9 * np.exp(0.3j * np.arange(1, len(net) + 1)), visit if seed % 2 else None
    assert net.joint_pgf(z) == pytest.approx(oracle.joint_pgf(z), abs=ORACLE)
    for at in EPOCHS:
        if law := unless_empty(net.queue_length, q, at, customer_class=kind, visit=visit):
            assert law.pgf(z[0]) == pytest.approx(oracle.queue_length(q, z[0], kind, at, visit), abs=ORACLE), law
            expected = oracle.joint_pgf(z, at, q, 0.5j, visit)
            assert net.joint_pgf(z, at, q, 0.5j, visit=visit) == pytest.approx(expected, abs=ORACLE), law


@pytest.mark.parametrize("seed", [1200, 1201, 1203, 1204, 1205])
def test_the_parts_of_a_wait_agree_with_the_oracle_and_sum_to_the_whole(seed):
    oracle, net, q, kind, _ = small_network(seed)

    def total(parts):
        """Of the product's transforms, each times the oracle's number of such waits."""
        found = 0
        for part in parts:
            count, sums = oracle.waits_in_a_cycle(q, OMEGA, kind, **part)
            if count > NONE_AT_ALL:
                ours = count * net.waiting_time(q, customer_class=kind, **part).lst(OMEGA)
                assert ours == pytest.approx(sums, abs=ORACLE * max(1, count)), part
                found += ours
        return found

    def by_visit(*conditions):
        return [{name: j, "visit": k} for name in conditions for j in net.names for k in range(len(oracle.spans[j]))]

    whole, internal, external = (total([{"customers": who}]) for who in ("all", "internal", "external"))
    close = {"abs": ORACLE * max(1, np.abs(whole).max())}
    assert internal + external == pytest.approx(whole, **close)
    assert total([{"visit": k} for k in range(len(oracle.spans[q]))]) == pytest.approx(whole, **close)
    assert total(by_visit("routed_from")) == pytest.approx(internal, **close)
    if not oracle.idles and (kind or "overhead" not in oracle.queues[q]):  # overhead customers come in no period
        assert total(by_visit("during_visit", "during_switchover")) == pytest.approx(external, **close)


@pytest.mark.parametrize("seed", [*range(1400, 1413), *range(1414, 1440)])
def test_covariances_are_those_of_the_joint_pgf(seed):
    rng, oracle, net = random_network(seed, share=0.25)
    q = net.names[seed % len(net)]
    n, visit = len(net), int(rng.integers(len(oracle.spans[q]))) if seed % 2 else None
    covariance, circle = net.queue_length_covariance(q, visit=visit), 0.005 * np.exp(2j * np.pi * np.arange(16) / 16)
    for i, k in itertools.combinations_with_replacement(range(n), 2):
        values = net.joint_pgf(np.exp(np.outer(circle, np.eye(n)[i] + np.eye(n)[k])), "visit_start", q, visit=visit)
        variance = 2 * np.mean(np.log(values) / circle**2).real  # of X_i + X_k, by Cauchy
        assert variance == pytest.approx(covariance[i, i] + covariance[k, k] + 2 * covariance[i, k], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("seed", [1500, 1501, 1503, 1505, 1506, 1507])
def test_the_mean_time_in_the_system_is_the_sum_of_the_sojourns(seed):
    features = [feature for feature in general_networks.FEATURES if feature != "permanent" or seed % 2]
    _, oracle, net = random_network(seed, features=features, queues=1 + seed % 3)
    if general_networks.is_closed(net.to_dict()):
        with pytest.raises(fp.ModelError, match="no time in"):
            net.mean_time_in_system()
        return

    def time_and_entries(kind):
        waits, entries = (oracle.waits_in_a_cycle("*", [], kind, customers=who)[0] for who in ("all", "external"))
        return np.array([waits * net.sojourn_time("*", customer_class=kind).mean(), entries])

    everyone = time_and_entries(None)
    for kind in net.classes:
        time, entries = found = time_and_entries(kind.name)
        if kind.population:
            everyone -= found
        else:
            assert net.mean_time_in_system(customer_class=kind.name) == pytest.approx(time / entries, rel=1e-8)
    assert net.mean_time_in_system() == pytest.approx(everyone[0] / everyone[1], rel=1e-8)
