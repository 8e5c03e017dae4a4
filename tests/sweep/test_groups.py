"""Scenarios that need different packed networks come back in their own rows."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from types import SimpleNamespace

import numpy as np

import fastpoll as fp
from fastpoll._interrupts import UNWATCHED
from fastpoll._scenarios import plan
from fastpoll._scenarios.groups import run_in_groups
from fastpoll._scenarios.packed import Wanted
from fastpoll_kernels.status import Status
from fastpoll_kernels.sweeps import Purpose


def test_each_row_gets_the_result_of_its_own_group():
    def packed_for(key):
        def run(x, watch, derivatives, purpose, cells):
            return key[0] * x[:, 1:, None], np.where(cells, Status.OK, Status.SKIPPED)

        return SimpleNamespace(run=run) if key[0] > 0 else None

    x = np.array([[3.0, 1], [2, 2], [-1, 3], [3, 4], [2, 5]])
    cells = (np.arange(5) != 3).reshape(5, 1, 1)
    wanted = Wanted(["mean"], [0], -1, ())
    values, statuses = run_in_groups(packed_for, x[:, :1], wanted, x, UNWATCHED, False, Purpose.QUICK, cells)
    np.testing.assert_array_equal(values.ravel(), [3, 4, np.nan, 12, 10])
    assert statuses.ravel().tolist() == [Status.OK, Status.OK, Status.INVALID_PARAMETER, Status.SKIPPED, Status.OK]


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
