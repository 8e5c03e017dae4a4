"""Questions about journeys and transients that have no answer: each error names the place and a remedy."""

import pytest

import fastpoll as fp

REWORK, SHOP, PALLETS, MILK_RUN = map(fp.example, ["rework", "job_shop", "pallet_loop", "milk_run"])


@pytest.mark.parametrize(
    ("net", "arguments", "message"),
    [
        (REWORK, {"path": ["cut", "paint"]}, r"path\[1\]: .*from 'cut' to 'paint'. Follow the routes"),
        (REWORK, {"path": ["inspect"]}, r"path\[0\]: .*enters at 'inspect'. Start where"),
        (REWORK, {"path": ["cut", "wled"]}, r"path\[1\]: .*Did you mean 'weld'"),
        (REWORK, {"path": []}, "path: the list is empty. List"),
        (REWORK, {"path": "cut"}, "path: .*List the queues"),
        (REWORK, {"q": "weld", "path": ["cut"]}, "path: it starts at 'cut'.* Leave out q"),
        (SHOP, {"path": ["lathe", "mill"]}, r"path\[1\]: .*leaves after 'mill'. Go on"),
        (SHOP, {"path": ["lathe", "grinder"], "customer_class": "gear"}, r"path\[1\]: .*Follow the routes"),
        (SHOP, {"q": "mill", "customer_class": "shaft"}, "customer_class: .*never comes to 'mill'. Choose"),
        (PALLETS, {"customer_class": "pallet"}, "customer_class: .*never leave.* Use sojourn_time"),
        (REWORK.with_load(0), {}, "No one enters .* Choose a queue"),
    ],
)
def test_times_that_no_one_has(net, arguments, message):
    with pytest.raises(fp.ModelError, match=message):
        net.time_in_system(**arguments)


def test_a_sweep_refuses_a_class_that_never_leaves():
    with pytest.raises(fp.ModelError, match="never leave"):
        fp.sweep(PALLETS, {"load": [0.1]}, metrics="time_in_system.mean", customer_class="pallet")


def test_merged_paths_have_no_far_tail():
    for call in (REWORK.time_in_system().decay_rate, lambda: REWORK.time_in_system().lst(-0.01)):
        with pytest.raises(fp.ModelError, match=r"rarest paths.* Ask for one path"):
            call()


def test_overload_has_no_time_in_the_system():
    with pytest.raises(fp.UnstableError):
        REWORK.with_load(1.1).time_in_system()


@pytest.mark.parametrize(
    ("net", "order", "message"),
    [
        (REWORK, 0, "no arrivals: add them"),
        (MILK_RUN, "wbe", "Did you mean 'web'"),
        (MILK_RUN.replace({"routing.bulky.shelves": 0.5}), "trade", "trade: .*routed on from 'bulky'.* Use simulate"),
        (MILK_RUN.replace({"arrivals.web.rate": 0}), "web", "web: .*Give it a rate"),
    ],
)
def test_orders_without_an_exact_time(net, order, message):
    with pytest.raises(fp.ModelError, match=message):
        net.order_time(order)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"cut": -1}, r"start\.cut: -1 .*whole number"),
        ({"cut": 2.5}, r"start\.cut: 2.5 .*whole number"),
        ({"cut": float("nan")}, r"start\.cut: nan"),
        ({"cut": 1, 0: 2}, r"start\.cut: .*twice. Remove one"),
        ({"cutt": 1}, "start: .*Did you mean 'cut'"),
        ([40, 0, 0, 0], "start: .*Give the customers by queue"),
    ],
)
def test_impossible_starts(start, message):
    with pytest.raises(fp.ModelError, match=message):
        REWORK.transient(start)


@pytest.mark.parametrize("cycle", [-1, 1.5, 10**7, None])
def test_impossible_cycles(cycle):
    course = REWORK.transient()
    for call in (course.cycle_time, course.elapsed_time, lambda n: course.queue_length("cut", n)):
        with pytest.raises(fp.ModelError, match=r"^cycles?: "):
            call(cycle)


def test_a_visit_that_may_never_end():
    with pytest.raises(fp.UnstableError, match=r"weld: .*may never end. Make it gated"):
        REWORK.replace({"weld.arrival_rate": 2}).transient()
