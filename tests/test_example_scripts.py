"""Each script in examples/ runs, and finds what it says."""

import math
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import fastpoll as fp

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def found(request, tmp_path, monkeypatch):
    """The variables of the script that the test is named after, once it has run in an empty folder."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    with matplotlib.rc_context():
        yield runpy.run_path(str(EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"), run_name="__main__")
    from matplotlib import pyplot

    pyplot.close("all")


def test_every_script_has_a_test():
    assert {f"test_{script.stem}" for script in EXAMPLES.glob("*.py")} <= set(globals())


def test_katayama_against_load(found):
    limits = {metric: np.array(list(ends.values())) for metric, ends in found["limits"].items()}
    assert limits["mean"][:, 0] == pytest.approx([2, 2, 2])
    assert limits["std"][:, 0] == pytest.approx([math.sqrt(4 / 3), math.sqrt(4 / 3), 0])
    for metric, ends in limits.items():
        assert found["scaled"][metric].values[0] == pytest.approx(ends[:, 0], abs=0.2)
        assert found["scaled"][metric].values[-1] == pytest.approx(ends[:, 1], rel=0.01)
    assert Path("katayama_against_load.png").stat().st_size > 0


def test_heavy_traffic_convergence(found):
    for distances in found["distances"].values():
        assert (distances < 1 - found["LOADS"]).all()
    assert list(found["simulated"]) == [4, 1, 0]
    for ratios in found["simulated"].values():
        assert ratios == pytest.approx(1, abs=0.1)
    assert all(Path(f"heavy_traffic_convergence.{suffix}").stat().st_size for suffix in ("png", "pdf"))


def test_share_service_speed(found):
    speeds, worst = found["speeds"], found["after"].max()
    assert found["result"].success
    assert speeds.mean() == pytest.approx(1)
    assert worst < 0.9 * found["before"].max()
    shifts = [0.01 * (gain - loss) for gain in np.eye(4) for loss in np.eye(4)]
    rivals = np.array([speeds + shift for shift in shifts if (speeds + shift).min() >= 0.75 - 1e-9])
    assert found["f"](found["means"] / rivals).max(axis=(1, 2)).min() > worst - 1e-4


def test_spend_on_stations(found):
    result, share_left = found["result"], found["share_left"]
    assert result.success
    assert result.x.sum() == pytest.approx(found["BUDGET"])
    assert result.fun < 0.95 * share_left(found["evenly"])
    shifts = 0.02 * (np.eye(len(result.x)) - np.eye(len(result.x))[result.x.argmax()])
    assert min(share_left(result.x + shift) for shift in shifts) > result.fun - 1e-7


def test_choose_disciplines(found):
    best, choices = found["best"], found["choices"]
    assert len(choices) == 16
    assert best["mean wait"] != best["worst p99"]
    chosen = found["net"].replace({f"{name}.discipline": value for name, value in best["worst p99"].items()})
    assert chosen.summary()["p99"].max() == pytest.approx(choices["worst p99"].min(), rel=1e-5)


def test_sobol_indices(found):
    indices = found["indices"]
    assert list(found["estimates"])[indices.total_order.argmax()].startswith("cut.")
    assert 0.85 < indices.first_order.sum() < 1.02
    assert (indices.total_order > indices.first_order - 0.01).all()


def test_choose_table(found):
    best, today = found["best"], found["today"]
    assert (best.visits, best.proven) == ("saw drill paint pack", True)
    assert best.value < 0.9 * today
    measured = fp.simulate(best.network.replace({"saw.arrival_rate": found["rate"]}), seed=1).times_in_system()
    assert (measured <= today).mean() == pytest.approx(0.95, abs=0.005)


def test_clear_a_backlog(found):
    clearing, growing = found["means"].values()
    assert clearing[0] == pytest.approx(40)
    assert (np.diff(clearing[1:]) < 0).all()
    assert clearing[-1] == pytest.approx(fp.example("rework").queue_length("*").mean(), abs=3)
    assert (np.diff(growing) > 0).all()
    assert Path("backlog.png").stat().st_size > 0
