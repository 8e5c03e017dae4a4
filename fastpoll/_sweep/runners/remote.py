"""What is sent to a cluster's workers.

Dask unpickles a task both on the scheduler and on the worker, and a worker that fails to do so dies. So every task is
`pickle.loads` and some bytes, which need nothing but Python. Loading the bytes calls `run`, and if fastpoll is missing,
that is an ordinary error of the task.

Other releases ask for this module, `run` and `OtherRelease` by name, so these stay as they are.
"""

import pickle
from collections.abc import Callable

from fastpoll._version import release


class OtherRelease(ImportError):
    """Raised by a worker. The message is the release that it has."""


def run(wanted: str, pickled_call: bytes) -> object:
    """The call is unpickled only after the check, since another release may read it differently."""
    if release() != wanted:
        raise OtherRelease(release())
    function, arguments = pickle.loads(pickled_call)
    return function(*arguments)


class _Call:
    def __init__(self, pickled_call: bytes) -> None:
        self._pickled_call = pickled_call

    def __reduce__(self) -> tuple[object, ...]:
        return run, (release(), self._pickled_call)


def task(function: Callable[..., object], *arguments: object) -> tuple[Callable[[bytes], object], bytes]:
    """A function and its argument, which call `function` on a worker that has this release of fastpoll."""
    return pickle.loads, pickle.dumps(_Call(pickle.dumps((function, arguments))))


def complaint(worker: str, error: BaseException) -> str:
    """Why a worker cannot be used, given the error that a task met while it was loaded there."""
    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    remedy = f"Install this release, {release()}, on every worker, and restart them."
    if missing == "fastpoll":
        return f"client: {worker} lacks fastpoll. {remedy}"
    if isinstance(error, OtherRelease):
        return f"client: {worker} has another release of fastpoll, {error}. {remedy}"
    if missing == __name__:
        return f"client: {worker} has an earlier release of fastpoll. {remedy}"
    return f"client: {worker} cannot load fastpoll ({error}). Mend its installation, and restart it."
