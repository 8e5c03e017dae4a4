"""The timed cases for pytest-benchmark: `pytest benchmarks`. asv imports this file too, and may not have pytest."""

from .cases import SUITES, prepare


def pytest_generate_tests(metafunc):
    cases = [(suite, name) for suite in SUITES if suite != "memory" for name in SUITES[suite]]
    metafunc.parametrize(("suite", "name"), cases)


def test_case(benchmark, suite, name):
    call = prepare(name)
    call()
    benchmark.group = suite
    benchmark(call)
