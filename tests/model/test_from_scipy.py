"""SciPy's random variables, its probabilities in single precision, and its fitted laws."""

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp

Gamma, Exponential, Triangular, Weibull, Lognormal = map(
    stats.make_distribution, (stats.gamma, stats.expon, stats.triang, stats.weibull_min, stats.lognorm)
)
needs_discrete = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="discrete variables came in SciPy 1.16")


def service(time):
    return fp.Queue("a", service=time, discipline="gated").service


@pytest.mark.parametrize(
    ("variable", "family"),
    [
        (stats.Uniform(a=1, b=3), fp.Uniform),
        (7 - 2 * stats.Uniform(a=1, b=3), fp.Uniform),
        (stats.truncate(stats.Uniform(a=1, b=3), 2, 5), fp.Uniform),
        (Exponential() / 4, fp.Exponential),
        ((Gamma(a=2.5) + 1) * 3 - 3, fp.Gamma),
        (2 * Weibull(c=1.5), fp.Weibull),
        (2 * Lognormal(s=0.4), fp.Lognormal),
        (3 * stats.exp(stats.Normal(mu=1, sigma=0.3)), fp.Lognormal),
        (2 ** (1 - stats.Normal() / 2), fp.Lognormal),
        (2 * Triangular(c=0.25) + 1, fp.Triangular),
        (5 - 2 * Triangular(c=0.25), fp.Triangular),
        (stats.Mixture([Exponential(), 3 * Gamma(a=1)], weights=[0.25, 0.75]), fp.HyperExponential),
        (stats.Mixture([Gamma(a=3) / 2, 4 * Exponential(), Gamma(a=2)]), fp.PhaseType),
        (stats.Mixture([stats.Uniform(a=1, b=3), Exponential()], weights=[1.0, 0.0]), fp.Uniform),
    ],
    ids=str,
)
def test_variables(variable, family):
    time = service(variable)
    assert type(time) is family
    assert (time.mean, time.std) == pytest.approx((variable.mean(), variable.standard_deviation()), rel=1e-9)


@needs_discrete
@pytest.mark.filterwarnings("ignore:.*this path has no effect")
def test_variables_as_counts():
    coins = stats.Binomial(n=2, p=0.5)
    poisson, geometric = stats.make_distribution(stats.poisson)(mu=2), stats.make_distribution(stats.geom)(p=0.25)
    net = fp.Network(
        [fp.Queue("a", service=1, switchover=1, discipline="gated", batch=geometric, overhead=poisson)],
        arrivals=[fp.Arrivals(rate=0.1, batch={"a": coins})],
    )
    assert (net.queues[0].batch, net.queues[0].overhead) == (fp.Geometric(mean=4), fp.Poisson(mean=2))
    for count in net.arrivals[0].batch["a"], net.replace({"a.batch": coins}).queues[0].batch:
        assert count.values.tolist() == [0, 1, 2]
        assert count.probabilities == pytest.approx([0.25, 0.5, 0.25], rel=1e-14)


@pytest.mark.filterwarnings("ignore:.*this path has no effect")
def test_a_variable_wherever_a_time_is_taken():
    def network(time):
        return fp.Network(
            [fp.Queue("a", service=1, switchover=time, discipline="gated")],
            visits=[fp.Visit("a", switchover=time)],
            classes=[fp.CustomerClass("x", route=["a", {"queue": "a", "service": time}], service={"a": time})],
        ).replace({"a.service": time})

    assert network(stats.Uniform(a=1, b=3)) == network(fp.Uniform(low=1, high=3))


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (Gamma(a=2) + 1, "shifted by loc = 1"),
        (9 - Gamma(a=2), "no distribution like"),
        (stats.Normal(mu=5, sigma=1), "no distribution like SciPy's norm"),
        (stats.truncate(Exponential(), 0, 2), r"no distribution like SciPy's truncate\("),
        (stats.exp(stats.Uniform(a=0, b=1)), "no distribution like"),
        (stats.Normal(mu=9, sigma=1) ** 3, "no distribution like"),
        (stats.Mixture([Gamma(a=1.5), Exponential()]), "no mixture of"),
        (stats.Mixture([stats.Uniform(a=0, b=1), Exponential()]), "no mixture of"),
        (stats.Uniform(a=3, b=1), "invalid parameters"),
        (stats.Uniform(a=[1, 2], b=3), "arrays of them"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_variables_that_fastpoll_lacks(variable, message):
    with pytest.raises(fp.ModelError, match=f"a.service: .*{message}"):
        service(variable)


def test_probabilities_in_single_precision():
    time = service(stats.rv_discrete(values=([1, 2, 5], np.array([0.1, 0.2, 0.7], np.float32))))
    assert time.probabilities == pytest.approx([0.1, 0.2, 0.7], rel=1e-7)


def test_the_advice_for_a_fitted_law_keeps_its_mean():
    samples = 2 + np.random.default_rng(0).gamma(3, 1.2, 200)
    with pytest.raises(fp.ModelError, match=r"gamma\.fit\(samples, floc=0\)"):
        service(stats.gamma(*stats.gamma.fit(samples)))
    assert service(stats.gamma(*stats.gamma.fit(samples, floc=0))).mean == pytest.approx(samples.mean())
