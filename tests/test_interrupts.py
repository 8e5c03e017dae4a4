"""Ctrl-C and forks at the worst moments: inside an import, inside LLVM, and while another thread holds a lock."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import fastpoll as fp

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and forks")

PRELUDE = """
import os, signal, sys, threading, time, types
import fastpoll as fp

signal.signal(signal.SIGINT, signal.default_int_handler)
net, reached = fp.example("rework"), threading.Event()

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

def linger():
    reached.set()
    time.sleep(0.3)

def while_importing(library, action):
    "Act once, when many of the library's modules have been loaded."
    def hook(event, arguments):
        if event == "import" and pending and sum(name.startswith(library + ".") for name in list(sys.modules)) > 30:
            pending.pop()()
    pending = [action]
    sys.addaudithook(hook)

def while_emitting(action):
    "Act once, when LLVM calls back with a kernel's machine code. Returns a call that compiles that kernel."
    from llvmlite.binding import executionengine
    from fastpoll_kernels.compiling.compiler import kernel
    kernel(lambda: 0)()  # Numba emits code of its own at first
    def string_at(*arguments, plain=executionengine.string_at):
        executionengine.string_at = plain
        action()
        return plain(*arguments)
    executionengine.string_at = string_at
    double = kernel(lambda x: 2 * x)
    return lambda: double(21)

def interrupted(call):
    try:
        call()
    except KeyboardInterrupt:
        print("interrupted")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    print(call())

def forked(call):
    threading.Thread(target=call).start()
    assert reached.wait(600)
    if not os.fork():
        signal.alarm(120)  # which ends a child that hangs
        print(call(), flush=True)
        os._exit(0)
    os.wait()
"""


def run(script):
    done = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Exception ignored" not in done.stderr
    return done.stdout.split()


def test_ctrl_c_inside_the_import_of_a_library():
    script = """
while_importing("numba", ctrl_c)
interrupted(lambda: round(net.load, 6))
while_importing("pandas", ctrl_c)
interrupted(lambda: len(net.summary()))
while_importing("xarray", ctrl_c)
interrupted(lambda: fp.sweep(net, {"load": [0.5]})["mean"].size)
while_importing("matplotlib", ctrl_c)
interrupted(lambda: len(net.waiting_time(0).plot().lines) > 0)
"""
    assert run("os.environ['MPLBACKEND'] = 'agg'" + script) == [
        word for result in ("0.7", "4", "4", "True") for word in ("interrupted", result)
    ]


def test_every_import_inside_a_function_is_guarded():
    def unguarded(node, in_function):
        if in_function and isinstance(node, ast.Import | ast.ImportFrom):
            library = (getattr(node, "module", None) or node.names[0].name).partition(".")[0]
            return [] if library in sys.stdlib_module_names else [node.lineno]
        if isinstance(node, ast.With) and "uninterrupted()" in map(ast.unparse, node.items):
            return []
        in_function |= isinstance(node, ast.FunctionDef)
        return [line for child in ast.iter_child_nodes(node) for line in unguarded(child, in_function)]

    package = Path(fp.__path__[0])
    files = [file for file in package.rglob("*.py") if package / "_cli" not in file.parents]  # Ctrl-C ends a command
    assert [f"{file}:{line}" for file in files for line in unguarded(ast.parse(file.read_bytes()), False)] == []


def test_ctrl_c_while_llvm_emits_code():
    assert run("interrupted(while_emitting(ctrl_c))") == ["interrupted", "42"]


def test_compiling_leaves_no_finalizer_that_could_drop_a_later_ctrl_c():
    script = """
import gc
from fastpoll_kernels.compiling.compiler import kernel, routine
double = routine(lambda x: 2 * x)
call = kernel(lambda x: double(x))
gc.collect()
print(call(21))
sys.setprofile(lambda frame, event, _: event == "call" and print(frame.f_code.co_name))
gc.collect()
sys.setprofile(None)
"""
    assert run(script) == ["42"]


def test_ctrl_c_does_not_wait_for_the_end_of_compiling():
    script = """
from fastpoll_kernels.compiling.compiler import kernel, routine, variant
first, second = routine(lambda x: x + 1), routine(lambda x: 2 * x)
pending = [ctrl_c]
variant(first, lambda x: pending and pending.pop()())(None)
variant(second, lambda x: print("second"))(None)
both = kernel(lambda x: second(first(x)))
interrupted(lambda: both(20))
"""
    assert run(script) == ["interrupted", "second", "42"]


def test_a_fork_while_another_thread_imports():
    assert run("while_importing('numba', linger); forked(lambda: round(net.load, 6))") == ["0.7"]


def test_a_fork_while_another_thread_compiles():
    assert run("forked(while_emitting(linger))") == ["42"]


@pytest.mark.parametrize(
    ("module", "function", "call", "result"),
    [
        ("traffic", "measure", "round(net.replace({}).load, 6)", "0.7"),  # in a cached property
        (
            "fitting.bands",
            "_fit_band",
            "net.replace({'0.service': fp.Lognormal(mean=1, scv=2)}).cycle_time(0).lst(0)",
            "1.0",
        ),
    ],
)
def test_a_fork_while_another_thread_computes(module, function, call, result):
    script = f"""
import fastpoll._engine.{module} as module
def slowly(*arguments, plain=module.{function}):
    linger()
    return plain(*arguments)
module.{function} = slowly
forked(lambda: {call})
"""
    assert run(script) == [result]
