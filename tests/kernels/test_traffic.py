"""The traffic equations, by iteration and by elimination, against a dense solve."""

import numpy as np
import pytest

import fastpoll as fp
from support import networks


def ring(n, keep):
    queues = [fp.Queue(arrival_rate=1e-3 * (1 - keep), service=1, switchover=0.1, discipline="exhaustive")] * n
    return fp.Network(queues, {j: {(j - 1) % n: keep} for j in range(n)})


@pytest.mark.parametrize("n", [5, 64, 65, 300])
def test_throughputs(n):
    net = fp.Network.from_dict(networks.sparse_spec(n, 0.9, seed=n))
    matrix = np.zeros((n, n))
    for source, row in net.routing.items():
        matrix[net.names.index(source), [net.names.index(target) for target in row]] = list(row.values())
    expected = np.linalg.solve(np.eye(n) - matrix.T, [queue.arrival_rate for queue in net.queues])
    np.testing.assert_allclose(net.throughputs, expected, rtol=1e-13)


def test_a_large_network_that_customers_seldom_leave():
    net = ring(70, 0.99)
    np.testing.assert_allclose(net.throughputs, 1e-3, rtol=1e-13)
    assert net.cycle_time(0).mean() == pytest.approx(7 / 0.93, rel=1e-11)
    waits = net.evaluator(["load"])([0.07])[0]
    np.testing.assert_allclose(waits, net.waiting_time(3).mean(), rtol=1e-10)


def test_all_means_name_their_limit():
    with pytest.raises(fp.ModelError, match="10,000"):
        ring(10_001, 0).with_load(0.5).mean_waiting_times()
