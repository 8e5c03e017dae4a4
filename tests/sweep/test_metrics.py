"""A queue length's pmf as a metric, and the hints for metrics that are not known."""

import numpy as np
import pytest

import fastpoll as fp

M_M_1 = fp.Network([fp.Queue("a", arrival_rate=0.5, service=fp.Exponential(mean=1), discipline="exhaustive")])


def test_the_pmf_of_m_m_1_and_its_jacobian():
    k, loads = np.array([0, 1, 2, 30]), np.array([[0.5], [0.8]])
    metrics = [f"queue_length.pmf({n})" for n in k]
    f = M_M_1.evaluator(["a.arrival_rate"], ["queue_length.sf(1)", *metrics, "mean"])
    assert f(loads)[..., 0] == pytest.approx(
        np.hstack([loads**2, (1 - loads) * loads**k, loads / (1 - loads)]), rel=1e-6
    )
    slopes = k * loads ** (k - 1.0) - (k + 1) * loads**k
    assert f.jacobian(loads)[:, 1:-1, 0, 0] == pytest.approx(slopes, abs=1e-7)
    assert M_M_1.sensitivity("queue_length.pmf(0)", ["a.arrival_rate"]).iloc[0, 0] == pytest.approx(-1, rel=1e-7)


def test_the_pmf_in_a_sweep():
    net, disciplines = fp.example("rework"), ["gated", "exhaustive"]
    found = fp.sweep(net, {"load": [0.6, 1.5], "cut.discipline": disciplines}, metrics="queue_length.pmf(2)")
    assert set(found.data_vars) == {"queue_length.pmf(2)", "status"}
    assert (found["status"][1] == 3).all()
    for cells, discipline in zip(found["queue_length.pmf(2)"][0].values, disciplines, strict=True):
        scenario = net.replace({"load": 0.6, "cut.discipline": discipline})
        assert cells == pytest.approx([scenario.queue_length(q).pmf(2) for q in net.names], abs=1e-8)


@pytest.mark.parametrize(
    ("metric", "hint"),
    [
        ("cycle_time.p95", "cycle_time.ppf(0.95)"),
        ("time_in_system.median", "time_in_system.ppf(0.5)"),
        ("p99.9", "ppf(0.999)"),
        ("p999", "ppf(0.999)"),
        ("queue_length.maen", "queue_length.mean"),
        ("sd", "std"),
        ("cfd(3)", "cdf(3)"),
        ("lead_time.ppf(0.9)", "time_in_system.ppf(0.9)"),
        ("intervisit.mean", "intervisit_time.mean"),
    ],
)
def test_a_hint_is_the_same_metric(metric, hint):
    with pytest.raises(fp.ModelError) as refusal:
        M_M_1.evaluator(["load"], [metric])
    assert str(refusal.value).endswith(f"Did you mean {hint!r}?")
    assert M_M_1.evaluator(["load"], [hint]).metrics == (hint,)


@pytest.mark.parametrize(
    "metric",
    [
        *("pmf(0)", "queue_length.pmf(0.5)", "queue_length.pmf(-1)", "queue_length.pgf(0.5)", "logsf(3)", "lst(1)"),
        *("cv", "scv", "mode", "max", "p100", "service_time.mean", "order_time.mean", "idle_time.mean", "arrival_rate"),
    ],
)
def test_what_only_looks_alike_gets_no_hint(metric):
    with pytest.raises(fp.ModelError) as refusal:
        M_M_1.evaluator(["load"], [metric])
    assert "Did you mean" not in str(refusal.value)
