"""Sweeps, evaluators and their derivatives on the general model."""

import itertools
import pickle

import numpy as np
import pytest
import xarray as xr

import fastpoll as fp
from fastpoll._sweep import pacing
from fastpoll._sweep.store.store import Store
from fastpoll_kernels.status import Status
from support import general_networks
from support.general_networks import exponential, queue

POISSON, GEOMETRIC = {"type": "poisson", "mean": 0.7}, {"type": "geometric", "mean": 1.5}
QUEUES = [
    queue("a", 0.08, exponential(1), exponential(0.5)),
    queue("b", 0.05, exponential(0.8), exponential(0.3), "exhaustive"),
    queue("c", 0.04, exponential(0.6), exponential(0.4)),
]
PLAIN = fp.Network.from_dict({"queues": QUEUES, "routing": {"a": {"b": 0.3}, "c": {"a": 0.2}}})
MIXED = fp.Network.from_dict(
    PLAIN.to_dict()
    | {
        "queues": [
            QUEUES[0] | {"batch": GEOMETRIC, "rate_during_visit": {"b": 0.15}},
            QUEUES[1] | {"overhead": POISSON, "rate_during_switchover": {"c": 0.2}},
            QUEUES[2] | {"gates": 2},
        ],
        "visits": ["a", "b", "a", "c"],
        "arrivals": [{"name": "kit", "rate": 0.03, "batch": {"a": 1, "c": POISSON}}],
        "classes": [
            {"name": "gear", "arrival_rate": 0.04, "route": ["a", "c", {"queue": "a", "service": exponential(0.3)}]},
            {"name": "pallet", "population": 2, "route": ["b", "c"]},
        ],
    }
)
SLOTTED = fp.Network.from_dict(
    {"queues": [queue("a", 0.1, GEOMETRIC, 1), queue("b", 0.1, 2, POISSON, "exhaustive", batch=2)], "slotted": True}
)
NETWORKS = {"plain": PLAIN, "mixed": MIXED, "slotted": SLOTTED}
METRICS = {
    "mean": lambda net, q, kind: net.waiting_time(q, customer_class=kind).mean(),
    "sojourn_time.moment(3)": lambda net, q, kind: net.sojourn_time(q, customer_class=kind).moment(3),
    "queue_length.mean": lambda net, q, kind: net.queue_length(q, customer_class=kind).mean(),
    "queue_length.std": lambda net, q, kind: net.queue_length(q, customer_class=kind).std(),
    "sf(4)": lambda net, q, kind: net.waiting_time(q, customer_class=kind).sf(4),
}
TABLES = ["a b c", "c b a", "a b a c", "b a c a b"]
NEW_PATHS = {
    "a.gates": [1, 2, 4],
    "a.batch.mean": [1, 2, 3],
    "b.overhead.mean": [0, 1, 2],
    "a.rate_during_visit.b": [0, 0.08, 0.5],
    "b.rate_during_switchover.a": [0, 0.05, 0.9],
    "*.rate_during_visit.*": [0, 0.1],
    "b.discipline": ["gated", "exhaustive", "globally_gated"],
    "load": [1e-6, 0.3, 0.95],
}
MIXED_PATHS = {
    "arrivals.kit.rate": [0, 0.1],
    "classes.gear.arrival_rate": [0, 0.1],
    "classes.pallet.population": [1, 7],
    "a.arrival_rate": [0, 0.2],
    "a.service.mean": [0.2, 2],
    "*.switchover.mean": [0, 2],
    "routing.b.c": [0, 0.5],
    "visits": TABLES,
}


def assert_cells(net, grid, queues=None, kind=None, metrics=tuple(METRICS)):
    ds = fp.sweep(net, grid, metrics=metrics, queues=queues, customer_class=kind)
    assert (ds.status == Status.OK).all()
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, values, strict=True))
        changed, cell = net.replace(changes), ds.sel(changes)
        for metric in metrics:
            expected = [METRICS[metric](changed, q, kind) for q in ds.queue.values.tolist()]
            close = {"abs": 1e-8} if metric == "sf(4)" else {"rel": 1e-9, "abs": 1e-13}
            assert cell[metric].values == pytest.approx(expected, **close), (changes, metric)


@pytest.mark.parametrize("path", NEW_PATHS)
@pytest.mark.parametrize("name", NETWORKS)
def test_each_cell_is_what_replace_gives(name, path):
    assert_cells(NETWORKS[name], {path: NEW_PATHS[path]})


@pytest.mark.parametrize("path", MIXED_PATHS)
@pytest.mark.parametrize(("queues", "kind"), [(["b", "*"], None), (None, "gear"), (["*", "c"], "pallet")])
def test_cells_of_a_class_and_of_the_whole_network(queues, kind, path):
    if (queues, kind, path) == (None, "gear", "classes.gear.arrival_rate"):
        queues = ["c"]
    assert_cells(MIXED, {path: MIXED_PATHS[path]}, queues, kind)


def test_a_grid_of_structures_and_numbers():
    grid = {"visits": TABLES[:3], "load": [0.2, 0.9], "c.discipline": ["gated", "globally_gated"], "c.gates": [1, 3]}
    assert_cells(PLAIN, grid, ["a", "c", "*"], metrics=["mean", "queue_length.std"])


@pytest.mark.parametrize(
    ("name", "path", "good", "bad", "status"),
    [
        *(("mixed", "c.gates", 3, bad, Status.INVALID_PARAMETER) for bad in (0, 1.5, np.nan, 1e9)),
        ("mixed", "b.gates", 1, 2, Status.INVALID_PARAMETER),
        ("mixed", "a.discipline", "exhaustive", "globally_gated", Status.INVALID_PARAMETER),
        ("mixed", "c.discipline", "globally_gated", "exhaustive", Status.INVALID_PARAMETER),
        ("mixed", "a.batch.mean", 1, 0.5, Status.INVALID_PARAMETER),
        ("plain", "a.batch.mean", 2, 1.5, Status.INVALID_PARAMETER),
        ("mixed", "b.overhead.mean", 0.5, -1, Status.INVALID_PARAMETER),
        *(("mixed", "classes.pallet.population", 3, bad, Status.INVALID_PARAMETER) for bad in (2.5, -1, np.inf)),
        ("mixed", "arrivals.kit.rate", 0.1, -0.1, Status.INVALID_PARAMETER),
        ("slotted", "a.rate_during_switchover.b", 1, 1.01, Status.INVALID_PARAMETER),
        ("slotted", "b.service.mean", 1, 1.5, Status.INVALID_PARAMETER),
        ("mixed", "a.batch.mean", 2, 50, Status.OVERLOADED),
        ("mixed", "a.rate_during_visit.a", 0.2, 1, Status.OVERLOADED),
        ("mixed", "arrivals.0.rate", 0.1, 2, Status.OVERLOADED),
        ("mixed", "classes.gear.arrival_rate", 0.1, 2, Status.OVERLOADED),
    ],
)
def test_a_bad_scenario_has_its_status_and_spares_the_others(name, path, good, bad, status):
    net = NETWORKS[name]
    ds = fp.sweep(net, points={path: [good, bad, good]})
    assert ds.status.values.T.tolist() == [[Status.OK, status, Status.OK]] * len(net)
    assert np.isnan(ds["mean"][1]).all()
    assert ds["mean"].values[2] == pytest.approx(net.replace({path: good}).mean_waiting_times(), rel=1e-10)
    with pytest.raises(fp.UnstableError if status == Status.OVERLOADED else fp.ModelError):
        net.replace({path: bad}).mean_waiting_times()


@pytest.mark.parametrize("form", ["grid", "points"])
def test_a_store_with_tables_resumes(form, tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "_NUMBERS", 12)
    monkeypatch.setattr(pacing, "_CHUNK_SECONDS", (1e6, 1e6))
    columns = {"visits": TABLES, "load": [0.2, 0.5, 0.9, 1.1]}
    design = {form: columns if form == "grid" else {path: 4 * values for path, values in columns.items()}}
    store, options = tmp_path / "run.zarr", {"queues": ["a", "*"], "customer_class": "gear"}
    expected, write, written = fp.sweep(MIXED, **design, **options), Store.write, []

    def interrupted(self, block, results):
        if len(written) == 1 and stops:
            raise KeyboardInterrupt
        written.append(results.status[..., 0].size)
        write(self, block, results)

    monkeypatch.setattr(Store, "write", interrupted)
    stops = True
    with pytest.raises(KeyboardInterrupt):
        fp.sweep(MIXED, **design, **options, store=store, workers=1)
    stops = False
    xr.testing.assert_allclose(fp.sweep(MIXED, **design, **options, store=store), expected, rtol=1e-12)
    assert sum(written) == 16
    for other in {"customer_class": None}, {form: design[form] | {"visits": design[form]["visits"][::-1]}}:
        with pytest.raises(fp.ModelError, match="store"):
            fp.sweep(MIXED, **design | options | other, store=store)


def test_an_evaluator_pickles_with_its_tables_and_its_class():
    evaluator = MIXED.evaluator(["visits", "c.discipline", "load"], queues=["a", "*"], customer_class="gear")
    rows = [[table, "globally_gated", 0.6] for table in TABLES]
    evaluator(rows[2])
    values = pickle.loads(pickle.dumps(evaluator))(rows)
    for row, found in zip(rows, values, strict=True):
        net = MIXED.replace(dict(zip(evaluator.paths, row, strict=True)))
        assert found[0] == pytest.approx([METRICS["mean"](net, q, "gear") for q in ("a", "*")], rel=1e-10)


def differences(function, x):
    """Central differences in each coordinate, with Richardson's extrapolation. The last axis is the coordinate's."""

    def central(share):
        steps = np.diag(share * x)
        return np.moveaxis(function(x + steps) - function(x - steps), 0, -1) / (2 * share * x)

    return (4 * central(1e-3) - central(2e-3)) / 3


SMOOTH_PATHS = {
    "plain": {"a.rate_during_visit.b": 0.2, "b.rate_during_switchover.a": 0.05, "a.service.mean": 1.2},
    "mixed": {
        **{"a.batch.mean": 1.7, "b.overhead.mean": 0.5, "a.rate_during_visit.b": 0.2, "a.arrival_rate": 0.06},
        **{"b.rate_during_switchover.c": 0.1, "arrivals.kit.rate": 0.02, "classes.gear.arrival_rate": 0.05},
        **{"c.service.mean": 0.5, "a.switchover.mean": 0.7, "routing.c.a": 0.3, "a.service.scv": 1.4},
    },
    "slotted": {"a.arrival_rate": 0.2, "b.arrival_rate": 0.05, "a.service.mean": 1.8, "b.switchover.mean": 0.9},
}


@pytest.mark.parametrize("load", [{}, {"load": 0.8}])
@pytest.mark.parametrize(("name", "kind"), [*((name, None) for name in NETWORKS), ("mixed", "gear")])
def test_jacobians_of_means_and_moments(name, kind, load):
    point, metrics = SMOOTH_PATHS[name] | load, [metric for metric in METRICS if metric != "sf(4)"]
    evaluator = NETWORKS[name].evaluator(list(point), metrics, queues=["a", "*"], customer_class=kind)
    x = np.array(list(point.values()))
    scale = x / evaluator(x)[..., None]
    assert evaluator.jacobian(x) * scale == pytest.approx(differences(evaluator, x) * scale, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("mixed", "c.gates", 2),
        ("mixed", "classes.pallet.population", 2),
        ("mixed", "visits", "a b c"),
        ("mixed", "c.discipline", "globally_gated"),
        ("plain", "a.batch.mean", 2),
        ("plain", "a.overhead.mean", 1),
        ("slotted", "b.service.mean", 2),
    ],
)
def test_what_changes_in_steps_has_no_derivative(name, path, value):
    with pytest.raises(fp.ModelError, match=f"{path}: .* has no derivative. Compare two values"):
        NETWORKS[name].evaluator([path]).jacobian([value])


def test_sensitivity_lists_every_smooth_parameter():
    table = MIXED.sensitivity(queues=["*"], customer_class="gear")
    assert set(SMOOTH_PATHS["mixed"]) - set(table.index) == {"a.service.scv"}
    means = [
        MIXED.replace({"arrivals.kit.rate": 0.03 * factor}).waiting_time("*", customer_class="gear").mean()
        for factor in np.exp([-1e-4, 1e-4])
    ]
    assert table.loc["arrivals.kit.rate", "*"] == pytest.approx(np.diff(np.log(means))[0] / 2e-4, rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:.* no effect")  # a random network may override a parameter
def test_elasticities_respect_a_change_of_the_time_unit(seed):
    """Times that grow by a percent, and rates that fall by as much, make every wait a percent longer."""
    features = ["global_gates", "gates", "batches", "overhead", "positions"]
    net = fp.Network.from_dict(general_networks.random_spec(np.random.default_rng(seed), features))
    table = net.sensitivity(queues=["*"])["*"]
    times, rates = table.filter(regex=r"\.(service|switchover)\.mean"), table.filter(like="rate")
    assert times.sum() - rates.sum() == pytest.approx(1, abs=1e-9)
