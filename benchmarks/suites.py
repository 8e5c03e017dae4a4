"""The asv suites: `asv run --python=same` times the working tree, and `asv continuous OLD NEW` compares commits."""

import functools

from .cases import SUITES, compile_for_memory, prepare


@functools.cache
def _compiled(name):
    """asv sets up again before every sample."""
    call = prepare(name)
    call()
    return call


class _Suite:
    param_names = ("case",)
    timeout = 600  # seconds, with room to compile


class _Timed(_Suite):
    rounds = 1  # asv reinstalls for each round, and every install compiles anew
    repeat = (3, 10, 5.0)

    def setup(self, name):
        self.call = _compiled(name)

    def time_case(self, name):
        self.call()


class Transforms(_Timed):
    params = tuple(SUITES["transforms"])


class Moments(_Timed):
    params = tuple(SUITES["moments"])


class Inversion(_Timed):
    params = tuple(SUITES["inversion"])


class HeavyTraffic(_Timed):
    params = tuple(SUITES["heavy traffic"])


class Growth(_Timed):
    params = tuple(SUITES["growth"])


class Sweeps(_Timed):
    params = tuple(SUITES["sweeps"])


class Jobs(_Timed):
    params = tuple(SUITES["jobs"])


class RealLines(_Timed):
    params = tuple(SUITES["real lines"])


class OtherModels(_Timed):
    params = tuple(SUITES["other models"])


class Gradients(_Timed):
    params = tuple(SUITES["gradients"])


class Features(_Timed):
    params = tuple(SUITES["features"])


class Journeys(_Timed):
    params = tuple(SUITES["journeys"])


class Evaluator(_Timed):
    params = tuple(SUITES["evaluator"])


class Simulator(_Timed):
    params = tuple(SUITES["simulator"])


class StartUp(_Timed):
    params = tuple(SUITES["start-up"])


class Memory(_Suite):
    params = tuple(SUITES["memory"])

    def setup_cache(self):
        """Compile in another process, so that the compiler's memory does not count."""
        compile_for_memory()

    def peakmem_case(self, name):
        prepare(name)()
