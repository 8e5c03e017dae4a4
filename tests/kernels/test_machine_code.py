"""What the compiled kernels may not contain."""

import re

import numba
import pytest

import fastpoll as fp
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells
from fastpoll_kernels.compiling.records import aligned, start_of
from fastpoll_kernels.transforms import entry as transforms


def test_the_transform_has_no_scalar_maths_no_reference_counts_and_no_allocation():
    fp.example("rework").waiting_time(0).lst(1.0)
    module = next(iter(transforms.transform.overloads.values())).library._get_module_for_linking()
    bodies = {f.name: str(f) for f in module.functions if not f.is_declaration and not f.name.startswith("_ZN7cpython")}
    assert any("unwind" in name for name in bodies)
    called = {name for body in bodies.values() for name in re.findall(r"call [^@\n]*@([\w.]+)", body)} - set(bodies)
    assert not [name for name in called if not name.startswith("llvm.")]
    assert not [name for name in called if re.match(r"llvm\.(exp[2.]|log|sin|cos|pow|atan)", name)]


@pytest.mark.parametrize("variable", [fn.short_variable, fn.variable])
def test_a_row_claims_no_alignment_that_its_cells_lack(variable):
    """A false claim faults only on a processor whose registers are wider than a cell, so read it off the code."""

    @numba.njit
    def move(memory, source, target):
        row = cells(start_of(memory), variable(1.0))
        row[target] = row[source]

    move(aligned(64), 0, 1)
    code = move.inspect_llvm(move.signatures[0])
    claims = re.findall(r"(?:load|store) <(\d+) x double>.*, align (\d+)", code)
    assert claims
    assert all(int(alignment) <= 8 * int(lanes) for lanes, alignment in claims)
