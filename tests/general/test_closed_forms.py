"""Special cases of the general model whose laws are known, and changes of a network that change no result."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from support.general_networks import exponential, queue, reference_spec

OMEGA = np.array([0.03, 0.3 + 0.8j, 4 - 11j])
ERLANG = {"type": "erlang", "phases": 2, "mean": 0.8}


def network(*queues, **keys):
    return fp.Network.from_dict({"queues": list(queues), **keys})


def erlang_lst(s):
    return (1 + 0.4 * s) ** -2


def assert_same_law(ours, theirs, tolerance=1e-11):
    omega = OMEGA / theirs.mean()
    assert ours.lst(omega) == pytest.approx(theirs.lst(omega), abs=tolerance), ours
    assert ours.moment([1, 2, 3]) == pytest.approx(theirs.moment([1, 2, 3]), rel=10 * tolerance), ours


@pytest.mark.parametrize("load", [0.1, 0.7, 0.99])
@pytest.mark.parametrize("k", [1, 2, 3, 8])
@pytest.mark.parametrize("form", ["gates", "population"])
def test_boxma_and_cohens_sojourn_is_erlang(form, k, load):
    """A gate closes at each service of a permanent customer, which may also be written as a switch-over."""
    mu = 2.0
    if form == "gates":
        net = network(queue("a", load * mu, exponential(1 / mu), exponential(1 / mu), gates=k))
    else:
        permanent = {"name": "idle", "population": 1, "route": ["b"]}
        own = queue("a", load * mu, exponential(1 / mu), gates=k)
        net = network(own, queue("b", 0, exponential(1 / mu)), classes=[permanent])
    law, rate = net.sojourn_time("a"), mu * (1 - load)
    expected = stats.gamma(k + 1, scale=1 / rate)
    assert law.lst(OMEGA * rate) == pytest.approx((1 + OMEGA) ** -(k + 1), abs=1e-10)
    t = expected.ppf([0.01, 0.5, 0.99])
    assert law.cdf(t) == pytest.approx([0.01, 0.5, 0.99], abs=1e-8)
    assert law.pdf(t) == pytest.approx(expected.pdf(t), rel=1e-6)
    assert law.sf(expected.isf(1e-12)) == pytest.approx(1e-12, rel=1e-4, abs=0)


BATCHES = {
    "three": (3, 3, lambda z: z**3),
    "geometric": ({"type": "geometric", "mean": 2.5}, 2.5, lambda z: z / (2.5 - 1.5 * z)),
    "poisson": ({"type": "poisson", "mean": 1.7}, 1.7, lambda z: np.exp(1.7 * (z - 1))),
    "discrete": ({"type": "discrete", "values": [0, 1, 5]}, 2, lambda z: (1 + z + z**5) / 3),
}


@pytest.mark.parametrize("discipline", ["gated", "exhaustive", "globally_gated"])
@pytest.mark.parametrize("load", [0.3, 0.999])
@pytest.mark.parametrize("batch", BATCHES)
def test_a_lone_queue_with_batches_is_mx_g_1(batch, load, discipline):
    count, size, pgf = BATCHES[batch]
    rate, omega = load / (0.8 * size), OMEGA
    net = network(queue("a", rate, ERLANG, 0, discipline, batch=count))
    b = erlang_lst(omega)
    first = (1 - load) * omega / (omega - rate * (1 - pgf(b)))
    assert net.waiting_time("a").lst(omega) == pytest.approx(first * (1 - pgf(b)) / (size * (1 - b)), abs=1e-10)
    z = np.exp(-omega)
    b = erlang_lst(rate * (1 - pgf(z)))
    assert net.queue_length("a").pgf(z) == pytest.approx((1 - load) * (1 - z) * b / (b - z), abs=1e-10)


@pytest.mark.parametrize("size", [1.5, 40, 1e6])
@pytest.mark.parametrize("load", [0.2, 0.95])
def test_geometric_batches_of_exponential_services_have_an_exponential_sojourn(load, size):
    net = network(queue("a", load / size, exponential(1), 0, "exhaustive", batch={"type": "geometric", "mean": size}))
    law, rate, x = net.sojourn_time("a"), (1 - load) / size, np.array([0.1, 1, 10, 30, 100])
    assert law.sf(x / rate) == pytest.approx(np.exp(-x), rel=1e-5, abs=0)
    assert law.isf(1e-9) == pytest.approx(math.log(1e9) / rate, rel=1e-6)
    assert law.decay_rate() == pytest.approx(rate, rel=1e-7, abs=0)


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
@pytest.mark.parametrize("load", [0.3, 0.999])
@pytest.mark.parametrize("service", BATCHES)
def test_a_lone_queue_in_slots_is_geo_g_1(service, load, discipline):
    count, size, pgf = BATCHES[service]
    p, x = load / size, np.exp(-OMEGA)
    law = network(queue("a", p, count, 0, discipline), slotted=True).waiting_time("a")
    assert law.lst(OMEGA) == pytest.approx((1 - load) * (1 - x) / (1 - x - p * (1 - pgf(x))), abs=1e-10)


@pytest.mark.parametrize(("p", "mu"), [(0.1, 0.5), (0.3, 0.32)])
def test_the_sojourn_of_geo_geo_1_is_geometric(p, mu):
    law = network(queue("a", p, {"type": "geometric", "mean": 1 / mu}), slotted=True).sojourn_time("a")
    ratio = (1 - mu) / (1 - p)
    slots = np.ceil(np.array([0.1, 2, 10, 40]) / -math.log(ratio))
    assert law.sf(slots + 0.5) == pytest.approx(ratio**slots, rel=1e-5, abs=0)
    assert law.decay_rate() == pytest.approx(-math.log(ratio), rel=1e-7)


@pytest.mark.parametrize("load", [0.05, 0.8])
def test_classes_have_cobhams_means(load):
    means, squares = np.array([2.0, 0.8, 0.5, 1.0]), np.array([4.0, 0.96, 0.5, 2.0])
    rates = load * np.array([0.1, 0.4, 0.3, 0.2]) / means
    classes = [
        {"name": name, "arrival_rate": rate, "route": [{"queue": "a", "service": service}]}
        for name, rate, service in zip("xyz", rates, [2, ERLANG, exponential(0.5)], strict=False)
    ]
    net = network(queue("a", rates[3], exponential(1), 0, "exhaustive"), classes=classes)
    free = 1 - np.cumsum([0, *(rates * means)])
    waits = rates @ squares / 2 / (free[:-1] * free[1:])
    for name, wait, service in zip("xyz", waits, means, strict=False):
        assert net.waiting_time("a", customer_class=name).mean() == pytest.approx(wait, rel=1e-10)
        assert net.mean_waiting_times(customer_class=name) == pytest.approx([wait], rel=1e-10)
        assert net.mean_time_in_system(customer_class=name) == pytest.approx(wait + service, rel=1e-10)
    assert net.waiting_time("a").mean() == pytest.approx(rates @ waits / rates.sum(), rel=1e-10)


@pytest.mark.parametrize("population", [1, 5, 300])
def test_a_closed_network_is_multinomial_as_a_visit_starts(population):
    routing = np.array([[0.1, 0.6, 0.3], [0.5, 0.2, 0.3], [0.3, 0.5, 0.2]])
    rows = {q: dict(zip("abc", row, strict=True)) for q, row in zip("abc", routing.tolist(), strict=True)}
    queues = [queue("a", 0, ERLANG, 1), queue("b", 0, 1, 0, "exhaustive"), queue("c", 0, exponential(2), 0.5)]
    net = network(*queues, classes=[{"name": "pallet", "population": population, "start": "a", "routing": rows}])
    moves = [np.eye(3) for _ in queues]  # of one customer in each visit
    moves[0][0], moves[1][1], moves[2][2] = routing[0], routing[1] * [1, 0, 1] / 0.8, routing[2]
    shares = np.linalg.matrix_power(moves[0] @ moves[1] @ moves[2], 200)[0]
    z, counts = np.exp(-np.array([0.3 + 1j, 0.1, 1 - 2j]) / population), np.arange(population + 2)
    for i, move in enumerate(moves):
        assert net.joint_pgf(z, "visit_start", i) == pytest.approx((shares @ z) ** population, abs=1e-11)
        binomial = stats.binom(population, shares[i])
        assert net.queue_length(i, "visit_start").pmf(counts) == pytest.approx(binomial.pmf(counts), abs=1e-9)
        covariance = population * (np.diag(shares) - np.outer(shares, shares))
        assert net.queue_length_covariance(i) == pytest.approx(covariance, abs=1e-9 * population)
        shares = shares @ move


@pytest.mark.parametrize("load", [0.2, 0.9])
def test_the_globally_gated_laws_of_boxma_levy_and_yechiali(load):
    rates, switchovers = load * np.array([0.5, 0.2, 0.3]) / 0.8, [0.5, 0.2, 1.0]
    queues = zip("abc", rates, switchovers, strict=True)
    net = network(*(queue(name, rate, ERLANG, exponential(r), "globally_gated") for name, rate, r in queues))

    def switching(s, count=3):
        return math.prod(1 / (1 + r * s) for r in switchovers[:count])

    def cycle(s):
        product = 1
        for _ in range(400):
            product, s = product * switching(s), rates.sum() * (1 - erlang_lst(s))
        return product

    assert net.cycle_time("a").lst(OMEGA) == pytest.approx(cycle(OMEGA), abs=1e-10)
    for k in range(3):
        earlier, own = rates[:k].sum() * (1 - erlang_lst(OMEGA)), rates[k] * (1 - erlang_lst(OMEGA))
        spread = (cycle(earlier + own) - cycle(earlier + OMEGA)) / (OMEGA - own) * (1 - load) / sum(switchovers)
        assert net.waiting_time(k).lst(OMEGA) == pytest.approx(spread * switching(OMEGA, k), abs=1e-10)


@pytest.mark.parametrize("load", [0.4, 0.9999])
def test_a_class_that_copies_the_routing_changes_nothing(load):
    plain = fp.example("rework").with_load(load)
    first = plain.names[0]
    plain = plain.replace({f"{name}.arrival_rate": 0 for name in plain.names[1:]} | {"load": load})
    spec = plain.replace({"*.arrival_rate": 0}).to_dict()
    copy = {"name": "all", "arrival_rate": plain.queues[0].arrival_rate, "start": first, "routing": spec["routing"]}
    net = fp.Network.from_dict(spec | {"classes": [copy]})
    assert net.load == pytest.approx(load, rel=1e-13)
    for method, name in itertools.product(("waiting_time", "cycle_time", "queue_length"), plain.names):
        assert_same_law(getattr(net, method)(name), getattr(plain, method)(name))
    assert net.mean_waiting_times(customer_class="all") == pytest.approx(plain.mean_waiting_times(), rel=1e-10)


def repeated(spec, times):
    table = spec.get("visits", [one["name"] for one in spec["queues"]])
    return fp.Network.from_dict(spec | {"visits": table * times})


@pytest.mark.parametrize("load", [1e-6, 0.7, 0.999999])
@pytest.mark.parametrize("times", [2, 500])
@pytest.mark.parametrize("name", ["table with its own switch-overs and disciplines", "batches", "class routes"])
def test_a_table_listed_many_times_equals_the_table_listed_once(name, times, load):
    spec = reference_spec(name) | {"load": load}
    once, often, rounding = repeated(spec, 1), repeated(spec, times), 1e-11 + 1e-14 / (1 - load)
    for method in ("waiting_time", "cycle_time", "queue_length") if times == 2 else ("waiting_time",):
        assert_same_law(getattr(often, method)(0), getattr(once, method)(0), rounding)
    assert_same_law(often.intervisit_time(2, visit=times - 1), once.intervisit_time(2), rounding)
    assert often.mean_waiting_times() == pytest.approx(once.mean_waiting_times(), rel=rounding)


def test_a_table_of_a_hundred_thousand_visits():
    spec = reference_spec("table")
    once, often = repeated(spec, 1), repeated(spec, 25_000)
    assert len(often.visits) == 100_000
    assert often.waiting_time("b").lst(OMEGA) == pytest.approx(once.waiting_time("b").lst(OMEGA), abs=1e-10)
    assert often.mean_waiting_times() == pytest.approx(once.mean_waiting_times(), rel=1e-10)
