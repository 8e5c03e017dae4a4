"""Tables that the kernels lay out, against networks that are built with each table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from fastpoll_kernels.status import Status
from support import general_networks, networks

pytestmark = pytest.mark.filterwarnings("ignore:.*overrid")


def random_tables(net, rng, count=6):
    again = [station.name for station in net.queues if station.discipline != "globally_gated"]
    extras = [rng.choice(again, rng.integers(3 * len(net))).tolist() if again else [] for _ in range(count)]
    return sorted({" ".join(rng.permutation([*net.names, *extra])) for extra in extras})


@pytest.mark.parametrize("seed", range(24))
def test_random_tables_with_every_feature(seed):
    rng = np.random.default_rng(seed)
    spec = general_networks.random_spec(rng, share=0.3, laws=networks.SMOOTH)
    spec.pop("visits", None)
    net = fp.Network.from_dict(spec)
    tables = random_tables(net, rng)
    found = fp.sweep(net, {"visits": tables}, metrics=["mean", "std", "intervisit_time.mean"], progress=False)
    for table in tables:
        built, cells = net.replace({"visits": table}), found.sel(visits=table)
        assert_allclose(cells["mean"], built.mean_waiting_times(), rtol=1e-11, atol=1e-14)
        assert_allclose(cells["std"], [built.waiting_time(q).std() for q in net.names], rtol=1e-8, atol=1e-7)
        between = [built.intervisit_time(q).mean() for q in net.names]
        assert_allclose(cells["intervisit_time.mean"], between, rtol=1e-10, atol=1e-14)


def test_percentiles_and_times_in_the_system_beside_other_paths():
    net = fp.example("tandem").replace({"*.service": fp.Exponential(mean=1), "*.switchover": fp.Exponential(mean=0.5)})
    tables, metrics = random_tables(net, np.random.default_rng(0), 3), ["ppf(0.9)", "time_in_system.std"]
    grid = {"load": [0.4, 0.8], "visits": tables, "pack.discipline": ["gated", "exhaustive"]}
    found = fp.sweep(net, grid, metrics=metrics, queues=["*"], progress=False).to_dataframe().reset_index()
    for _, row in found.iterrows():
        built = net.replace({path: row[path] for path in grid})
        expected = built.waiting_time("*").ppf(0.9), built.time_in_system().std()
        assert_allclose(row[metrics].astype(float), expected, rtol=1e-5)


def test_a_second_visit_to_a_global_gate_is_invalid():
    net = fp.example("polling").replace({"busy.discipline": "globally_gated"})
    tables = ["busy steady quiet busy", "steady busy steady quiet"]
    found = fp.sweep(net, {"visits": tables}, progress=False)
    assert (found.status.sel(visits=tables[0]) == Status.INVALID_PARAMETER).all()
    assert_allclose(found["mean"].sel(visits=tables[1]), net.replace({"visits": tables[1]}).mean_waiting_times())


def test_tables_of_about_one_length_share_a_network():
    net = fp.example("polling")
    f = net.evaluator(["visits"])
    f(np.array([[table] for table in ("busy steady quiet busy", "quiet busy steady", "busy quiet steady quiet")]))
    assert f._plan.method._packed.cache_info().currsize == 1
