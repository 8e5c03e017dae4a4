"""Compiling with a Numba whose private functions have changed, in processes of their own."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from fastpoll_kernels.compiling.compiler import chosen_frontend, cold, inline, kernel
from fastpoll_kernels.compiling.frontend import PLAIN
from fastpoll_kernels.compiling.lanes.binding import formula
from fastpoll_kernels.compiling.records import Floats, Record, Variety

class Row(Record):
    values: Floats
    count: int
    view: int

@formula
def cube(x):
    return x * x * x

@cold
def first(row):
    return row.values[row.view]

@inline
def term(row, k):
    if row.general:
        return row.no_such_field  # this can be compiled only if it is pruned
    return cube(row.values[k])

@kernel
def sum_of_cubes(row):
    total = 0.0
    for k in range(row.count):
        total += term(row, k)
    return total

@kernel
def first_if_general(row):
    return first(row) if row.general else 0.0

plain, general = (Row(Variety(general=flag), values=np.array([2.0, 3.0]), count=2) for flag in (False, True))
print(sum_of_cubes(plain), first_if_general(plain), first_if_general(general), chosen_frontend() is PLAIN)
"""
SHORTCUTS = "from fastpoll_kernels.compiling import shortcuts\n"
CHANGES = {
    "none": "",
    "a module has moved": "import numba.core.rewrites as r, sys; del r.static_binop; "
    "sys.modules['numba.core.rewrites.static_binop'] = None",
    "a function takes other arguments": SHORTCUTS + "shortcuts._Lower.storevar = lambda self: None",
    "a function does something else": SHORTCUTS + "shortcuts._Lower.lower_setitem = lambda *arguments: None",
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_plain_front_end_takes_over_if_the_fast_one_fails(change, tmp_path):
    command, env = [sys.executable, "-c", CHANGES[change] + SCRIPT], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stdout == f"35.0 0.0 2.0 {change != 'none'}\n", done.stderr
    assert ("takes longer than usual" in done.stderr) == (change != "none")
