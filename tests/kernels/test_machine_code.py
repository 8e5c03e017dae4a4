"""What the compiled transform may not contain."""

import re

import fastpoll as fp
from fastpoll_kernels.transforms import entry as transforms


def test_the_transform_has_no_scalar_maths_no_reference_counts_and_no_allocation():
    fp.example("rework").waiting_time(0).lst(1.0)
    module = next(iter(transforms.transform.overloads.values())).library._get_module_for_linking()
    bodies = {f.name: str(f) for f in module.functions if not f.is_declaration and not f.name.startswith("_ZN7cpython")}
    assert any("unwind" in name for name in bodies)
    called = {name for body in bodies.values() for name in re.findall(r"call [^@\n]*@([\w.]+)", body)} - set(bodies)
    assert not [name for name in called if not name.startswith("llvm.")]
    assert not [name for name in called if re.match(r"llvm\.(exp[2.]|log|sin|cos|pow|atan)", name)]
