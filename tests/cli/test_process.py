"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "fastpoll"]
LONG_OUTPUT = [*COMMAND, "sweep", "polling", "--vary", "load=0.1:0.9:20000"]
HEAVY = {"pandas", "xarray", "matplotlib", "dask", "zarr", "scipy.sparse", "scipy.special"}  # Numba loads scipy.linalg


def imported_by(*args):
    code = "import sys; from fastpoll._cli import main; assert main() == 0; print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", code, *args], capture_output=True, check=True).stderr.decode().split()
    )


@pytest.mark.parametrize("args", [["--help"], ["sweep", "--help"], ["example", "rework"]])
def test_help_and_examples_import_no_heavy_library(args):
    assert not imported_by(*args) & {"numba", *HEAVY}


def test_analyze_imports_no_heavy_library(run):
    run("analyze rework")  # compiling may import more
    assert not imported_by("analyze", "rework") & HEAVY


def test_exit_status_of_bad_input():
    done = subprocess.run([*COMMAND, "example", "nothing"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")
@pytest.mark.parametrize(
    ("disturb", "status"),
    [(lambda process: process.stdout.close(), 0), (lambda process: process.send_signal(signal.SIGINT), 130)],
    ids=["closed pipe", "ctrl-c"],
)
def test_a_disturbed_run_exits_quietly(disturb, status):
    def heed_interrupts():  # a shell's background jobs inherit an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(LONG_OUTPUT, **pipes, preexec_fn=heed_interrupts) as process:
        assert process.stdout.readline() == b"load,queue,mean,status\n"
        disturb(process)
        if not process.stdout.closed:
            process.stdout.read()
        complaints = [line for line in process.stderr if b"compiling" not in line]
    assert (process.returncode, complaints) == (status, [])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_reported_once():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "example", "rework"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr
