"""The project as it is installed: the wheel, the compiled cache and the public names."""

import ast
import json
import os
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import fastpoll as fp

ROOT = Path(__file__).parents[1]
SOURCES = {"fastpoll": ROOT, "fastpoll_kernels": ROOT / "kernels"}  # each package, and the folder that holds it
NOTICE = "compiling"
PRINT_LOAD = "import fastpoll; print(fastpoll.example('rework').load)"  # needs only the smallest kernels


def run(*command, **options):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install(source, site):
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    run(sys.executable, "-m", "pip", "install", *options, "--target", site, source, cwd=site.parent)
    return site


def run_installed(site, *command, **variables):
    """Run with this install ahead of the checkout, and with Numba's cache in its default places."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CACHE")}
    return run(*command, cwd=site.parent, env={**inherited, "PYTHONPATH": str(site), **variables})


def compiles_for_load(site, **variables):
    done = run_installed(site, sys.executable, "-c", PRINT_LOAD, **variables)
    assert float(done.stdout) == pytest.approx(0.7)
    return NOTICE in done.stderr


def files(folder, package):
    paths = (path for path in (folder / package).rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes().replace(b"\r\n", b"\n") for path in paths}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture
def site(wheel, tmp_path):
    return install(wheel, tmp_path / "site")


def test_the_wheel_holds_the_two_packages_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    assert {name.partition("/")[0] for name in names} == {*SOURCES, f"fastpoll-{fp.__version__}.dist-info"}
    assert {"fastpoll/py.typed", "fastpoll_kernels/py.typed", "fastpoll/_model/examples/rework.toml"} <= names
    sources = {name for package, folder in SOURCES.items() for name in files(folder, package)}
    expected = {name for name in sources if name.endswith((".py", ".toml", "py.typed"))}
    assert {name for name in names if ".dist-info/" not in name} == expected


def test_an_installed_wheel_analyzes_a_model_and_compiles_once(site):
    where = "import fastpoll, fastpoll_kernels; print(fastpoll.__file__, fastpoll_kernels.__file__, sep='\\n')"
    places = run_installed(site, sys.executable, "-c", where).stdout.splitlines()
    assert [Path(place).parents[1] for place in places] == [site, site]

    command = shutil.which("fastpoll", path=site / "bin")
    first = run_installed(site, command, "analyze", "rework")
    second = run_installed(site, command, "analyze", "rework", "--format", "json")
    assert first.stderr.count(NOTICE) == 1
    assert NOTICE not in first.stdout
    assert "5.78289" in first.stdout
    assert second.stderr == ""
    assert json.loads(second.stdout)["queues"][0]["p99"] == pytest.approx(24.7135, abs=1e-4)


@pytest.mark.skipif(not ((ROOT / ".git").exists() and shutil.which("git")), reason="needs a git checkout")
def test_a_git_url_installs_the_same_files(site, tmp_path):
    cloned = install(f"git+{ROOT.as_uri()}", tmp_path / "cloned")
    status = run("git", "status", "--porcelain", "--untracked-files=all", "--no-renames", cwd=ROOT).stdout
    uncommitted = {line[3:].removeprefix("kernels/") for line in status.splitlines()}
    for package in SOURCES:
        built, fetched = files(site, package), files(cloned, package)
        assert {name for name in built | fetched if built.get(name) != fetched.get(name)} <= uncommitted
    assert {path.name for path in cloned.iterdir()} == {path.name for path in site.iterdir()}


def test_editing_a_file_that_a_kernel_does_not_use_invalidates_its_cache(site):
    assert compiles_for_load(site)
    assert not compiles_for_load(site)
    with open(site / "fastpoll_kernels" / "inversion" / "entry.py", "a", encoding="utf-8") as file:
        file.write("# edited\n")
    assert compiles_for_load(site)


def test_every_kernel_file_is_part_of_the_cache_key(site):
    edit_each = """
import sys
from fastpoll_kernels.compiling.cache import _sources_hash

print(_sources_hash())
for path in sys.argv[1:]:
    with open(path, "a") as file:
        file.write("# edited")
    print(_sources_hash())
"""
    paths = list((site / "fastpoll_kernels").rglob("*.py"))
    keys = run_installed(site, sys.executable, "-c", edit_each, *paths).stdout.split()
    assert len(set(keys)) == len(paths) + 1


@pytest.mark.skipif(os.name == "nt", reason="the user's cache folder does not follow HOME")
def test_a_read_only_install_works_without_a_home(site, tmp_path):
    # Permissions do not stop root, but a file in the place of a folder does.
    for module in list(site.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    before = set(tmp_path.rglob("*"))
    for _ in range(2):
        assert compiles_for_load(site, HOME=str(home), XDG_CACHE_HOME=str(home / "cache"))
    assert set(tmp_path.rglob("*")) == before


def test_only_the_listed_names_are_public():
    assert {name for name in dir(fp) if not name.startswith("_")} == set(fp.__all__)
    assert [path.name for path in (ROOT / "fastpoll").glob("[!_.]*")] == ["py.typed"]


def test_the_kernels_import_nothing_from_fastpoll():
    imported = set()
    for path in (ROOT / "kernels").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert "numba" in imported
    assert "fastpoll" not in imported


def test_run_py_empties_only_an_environment_that_it_has_made(tmp_path):
    script, venv = runpy.run_path(str(ROOT / "run.py")), tmp_path / ".venv"
    create, commands = script["create"], []
    create.__globals__["step"] = lambda doing, command, remedy: (commands.append(command), venv.mkdir(exist_ok=True))
    create(venv)
    create(venv)  # as after a first try that failed half way
    assert len(commands) == 2
    (venv / script["MARK"]).rename(venv / "notes.txt")
    with pytest.raises(SystemExit, match="may hold files of yours"):
        create(venv)
    assert len(commands) == 2
