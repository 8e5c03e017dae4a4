"""Scenarios that need different packed networks come back in their own rows."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np

import fastpoll as fp
from fastpoll._scenarios import plan
from fastpoll_kernels.status import Status


def test_each_row_gets_the_result_of_its_own_group():
    net = fp.example("feedback").replace({"*.discipline": "gated"})
    x = np.array([[3.0, 0.1], [2, 0.2], [-1, 0.3], [3, 0.4], [2, 0.5]])
    found = plan.Plan(net, ["*.gates", "load"], ["mean"]).run(x, cells=(np.arange(5) != 3).reshape(5, 1, 1))
    assert found.statuses.ravel().tolist() == [
        Status.OK,
        Status.OK,
        Status.INVALID_PARAMETER,
        Status.SKIPPED,
        Status.OK,
    ]
    for k in 0, 1, 4:
        expected = net.replace({"*.gates": int(x[k, 0]), "load": x[k, 1]}).waiting_time(0).mean()
        np.testing.assert_allclose(found.values[k].item(), expected, rtol=1e-9)


def test_tables_from_several_threads_get_codes_of_their_own():
    class Yielding(dict):
        def setdefault(self, key, code):
            time.sleep(0.001)  # which lets another thread in, as the interpreter may
            return super().setdefault(key, code)

    net = fp.example("tandem")
    shared = plan.Plan(net, ["visits"], ["mean"])
    shared._tables = Yielding()
    tables = [" ".join(order) for order in permutations(net.names)]
    with ThreadPoolExecutor(len(tables)) as pool:
        codes = list(pool.map(lambda table: int(shared.encode("visits", [table])[0]), tables))
    assert [shared.words("visits")[code] for code in codes] == tables
