"""The compiled cache, in processes of their own that share a tiny kernel and a copy of the kernels' package."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import fastpoll_kernels

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX users, limits and homes")

# The mark is compiled into the kernel, but is no part of its key. So it tells which process's code is running.
TINY = """
import os
from fastpoll_kernels.compiling.compiler import kernel

MARK = int(os.environ["MARK"])

@kernel
def marked(x):
    return MARK + x
"""
AS_A_READER = """
import os
if os.getuid() == 0:  # permissions do not stop root
    os.setuid(65534)
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
OTHER_PROCESSOR = {"NUMBA_CPU_NAME": "generic"}
LONG_AGO = time.time() - 100 * 24 * 3600


class Install:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "fastpoll_kernels"
        self.cache = self.package / "__pycache__"
        shutil.copytree(fastpoll_kernels.__path__[0], self.package, ignore=shutil.ignore_patterns("__pycache__"))
        (folder / "tiny.py").write_text(TINY)

    def start(self, mark, prelude="", argument="0", **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
        env = inherited | {"HOME": str(self.folder / "home"), "MARK": str(mark)} | variables
        command = [sys.executable, "-Bc", f"import tiny\n{prelude}\nprint(tiny.marked({argument}))"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.folder, env=env, text=True, **pipes)

    def run(self, mark, *arguments, **variables):
        """The mark of the process that compiled the code which this one runs."""
        process = self.start(mark, *arguments, **variables)
        out, self.said = process.communicate()
        assert process.returncode == 0, self.said
        return float(out)

    def entries(self):
        return set(self.folder.rglob("*.kernel"))


@pytest.fixture
def install():
    with tempfile.TemporaryDirectory() as folder:  # unlike tmp_path, another user can reach it
        os.chmod(folder, 0o755)
        yield Install(Path(folder).resolve())


def test_processors_that_save_at_the_same_moment_keep_their_own_code(install):
    pause = """
import sys
def pause(event, arguments):
    if event == "os.rename":
        print("saving", flush=True)
        input()
sys.addaudithook(pause)
"""
    processes = [install.start(1, pause), install.start(2, pause, **OTHER_PROCESSOR)]
    assert [process.stdout.readline() for process in processes] == ["saving\n"] * 2
    assert [process.communicate("\n")[0] for process in processes] == ["1\n", "2\n"]
    assert (install.run(3), install.run(3, **OTHER_PROCESSOR)) == (1, 2)

    first, second = install.entries()  # not even a file under the wrong name is used
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert install.run(4) == 4


def test_code_is_shared_only_where_it_would_be_the_same(install):
    assert install.run(1) == 1
    assert install.run(2, "", "0.5") == 2.5
    assert install.run(3, NUMBA_OPT="0") == 3
    assert install.run(4, "import numba; numba.__version__ += '.1'") == 4
    assert install.run(5) == 1
    (install.folder / "tiny.py").write_text(TINY.replace("MARK + x", "MARK - x"))
    assert install.run(6) == 6


def test_a_damaged_file_is_compiled_again_and_replaced(install):
    damages = [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:1000] + bytes(500) + content[1500:],  # in the machine code, so the pickle is valid
    ]
    install.run(0)
    (entry,) = install.entries()
    for mark, damage in enumerate(damages, 1):
        entry.write_bytes(damage(entry.read_bytes()))
        assert install.run(mark) == mark
    assert install.run(9) == len(damages)
    assert install.said == ""


def test_a_full_disk_is_mentioned_and_stops_nothing(install):
    assert install.run(1, FULL_DISK) == 1
    assert f"cannot be kept in {install.cache} (File too large). Set NUMBA_CACHE_DIR" in install.said
    assert not install.entries()


def test_a_user_without_a_home_reads_what_the_owner_compiled(install):
    install.run(1)
    (entry,) = install.entries()
    os.utime(entry, (LONG_AGO, LONG_AGO))
    for path in (entry, install.cache):
        path.chmod(0o555)
    assert install.run(2, AS_A_READER, HOME=os.devnull) == 1
    assert install.said == ""
    assert install.run(2, AS_A_READER, HOME=os.devnull, NUMBA_CACHE_DIR=os.devnull) == 1


def test_the_users_own_folder_comes_next_and_no_cache_is_promised_without_one(install):
    install.cache.touch()  # permissions do not stop root, but a file in the place of a folder does
    assert install.run(1, HOME=os.devnull) == 1
    assert "as every run will" in install.said
    assert install.said.count("\n") == 1
    assert (install.run(2), install.run(3)) == (2, 2)
    assert [entry.is_relative_to(install.folder / "home") for entry in install.entries()] == [True]


def test_only_what_has_long_been_idle_is_pruned(install):
    shared = {"NUMBA_CACHE_DIR": str(install.folder / "shared")}

    def compile_as(release, **variables):
        before = install.entries()
        (install.package / "release.py").write_text(f"# {release}")
        install.run(release, **shared, **variables)
        return install.entries() - before

    idle, in_use, other_processor = compile_as(1), compile_as(2), compile_as(3, **OTHER_PROCESSOR)
    assert {entry.parent for entry in install.entries()} == {install.folder / "shared" / "fastpoll"}
    strangers = {install.folder / "shared" / "fastpoll" / name for name in ("notes.txt", "my-own.kernel")}
    for path in strangers:
        path.touch()
    for path in (*strangers, *idle, *in_use, *other_processor):
        os.utime(path, (LONG_AGO, LONG_AGO))
    assert not compile_as(2)
    for path in in_use:  # as on a file system that keeps no times of access
        os.utime(path, (LONG_AGO, path.stat().st_mtime))
    new = compile_as(3)
    assert install.entries() - strangers == in_use | other_processor | new
    assert all(path.exists() for path in strangers)


def test_numbas_own_files_from_an_earlier_release_are_pruned(install):
    left = install.package / "compiling" / "__pycache__" / "entry.answer_0123456789ab-41.py311.1.nbc"
    left.parent.mkdir()
    left.touch()
    os.utime(left, (LONG_AGO, LONG_AGO))
    install.run(1)
    assert not left.exists()


def test_nothing_is_kept_if_the_sources_change_under_a_process(install):
    assert install.run(1, "open('fastpoll_kernels/upgraded.py', 'w').write('# new')") == 1
    assert not install.entries()


def fastpoll(*arguments, **variables):
    command = [sys.executable, "-m", "fastpoll", *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def test_disabling_the_compiler_is_explained():
    done = fastpoll("analyze", "rework", NUMBA_DISABLE_JIT="1")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


def test_compile_reaches_every_kernel_in_every_form_that_is_used():
    """In the checkout's own cache, so that nothing is compiled twice in a run of the tests."""
    script = """
import importlib, pkgutil
import numba, numpy as np
import fastpoll as fp, fastpoll_kernels
from fastpoll._cli import main
from fastpoll_kernels.compiling import cache

assert main(["compile"]) == 0
modules = pkgutil.walk_packages(fastpoll_kernels.__path__, "fastpoll_kernels.")
members = [member for module in modules for member in vars(importlib.import_module(module.name)).values()]
kernels = [member for member in members if isinstance(member, numba.core.dispatcher.Dispatcher)]
assert kernels and not [kernel for kernel in kernels if not kernel.overloads]

warmed, plain = len(cache.uses), fp.example("polling")
for net in plain, plain.replace({"visits": ["busy", "steady", "busy", "quiet"]}):
    net.summary(), net.sensitivity("std"), net.queue_length(0).mean(), net.cycle_time(1).decay_rate()
    net.joint_pgf(np.full((5, 3), 0.5), "visit_start", 1), net.waiting_time(2).sf(np.arange(9.0))
    net.mean_time_in_system(), net.queue_length_covariance(1), net.waiting_time(0, during_visit=1).mean()
    net.evaluator(["load", "0.service.mean"], ["mean", "sf(2)"]).jacobian(np.full((20, 2), 0.5))
assert len(cache.uses) == warmed
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    *rows, place = done.stdout.splitlines()
    assert any(row.startswith("Jacobians") for row in rows)
    assert list(Path(place.removeprefix("The cache is in ")).glob("*.kernel"))


def test_compile_fails_if_it_can_keep_nothing(tmp_path):
    script = f"{FULL_DISK}\nimport sys; from fastpoll._cli import main; sys.exit(main(['compile']))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-Bc", script], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "error: compile: the kernels for loads could not be kept" in done.stderr
