"""The routing matrix: from any form in which it is given to checked, compressed rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import floats, read_only
from fastpoll._model.validation.graph import trapped
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.values import EPSILON, is_list, nonnegative, reals
from fastpoll._model.validation.words import show

Row = dict[int, Any]  # shares by target, not yet checked
Compressed = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]
_PLAIN_LISTS = list | tuple
_NO_TARGETS, _NO_SHARES = read_only(np.empty(0, np.int64)), floats([])


def require_few_routes(count: int, place: str = "routing") -> None:
    """Refuse more routes than the limit."""
    limits.require_at_most(count, limits.ROUTES, place, "routes", "Leave out the rarest.")


def compress(routing: Any, directory: Directory, *, closed: bool = False) -> Compressed:
    """Where each row starts, and the targets and shares of all routes. Unless `closed`, everyone can leave."""
    names = directory.names
    if routing is None:
        return read_only(np.zeros(len(names) + 1, np.int64)), _NO_TARGETS, _NO_SHARES
    starts, targets, shares, exits = [0], [], [], []
    for source, row in enumerate(_rows(routing, directory)):
        for target, share in row.items():
            if type(share) is not float or not 0 < share <= 1:
                share = nonnegative(share, f"routing.{names[source]}.{names[target]}")
                if not share:
                    continue
            targets.append(target)
            shares.append(share)
        if not row or has_exit(shares[starts[-1] :], names[source]):
            exits.append(source)
        starts.append(len(targets))
        if len(targets) > limits.ROUTES:
            require_few_routes(len(targets))
    if len(exits) < len(names) and not closed:
        stuck = trapped([targets[starts[k] : starts[k + 1]] for k in range(len(names))], exits)
        require_no_trap([names[k] for k in stuck])
    return read_only(np.array(starts, np.int64)), read_only(np.array(targets, np.int64)), floats(shares)


def expand(starts: NDArray[Any], targets: NDArray[Any], shares: NDArray[Any]) -> list[Row]:
    """Compressed rows as a dict for each row."""
    bounds, columns, values = starts.tolist(), targets.tolist(), shares.tolist()
    rows = map(slice, bounds, bounds[1:])
    return [dict(zip(columns[row], values[row], strict=True)) for row in rows]


def has_exit(shares: list[float], source: str) -> bool:
    """Whether a row leaves some probability of leaving, beyond rounding. A sum above 1 is refused."""
    rest, slack = _rest(shares), len(shares) * EPSILON
    if rest < -slack:
        raise ModelError(
            f"routing.{source}: the probabilities {show(shares)} sum to {1 - rest:.16g}. "
            "Lower them to a sum of at most 1; what is left over is the probability of leaving."
        )
    return rest > slack


def with_room_made(row: Row, given: Row, source: int, names: Sequence[str]) -> Row:
    """A row in which some routes are set, and the others and the exit share what is left, in their old proportions."""
    shares = {k: nonnegative(share, f"routing.{names[source]}.{names[k]}") for k, share in sorted(given.items())}
    others = {k: share for k, share in row.items() if k not in given}
    before = sum(others.values(), _left(list(row.values()), len(row)))
    left = _left(list(shares.values()), len(shares) + len(others))
    return {k: share * (left / before) for k, share in others.items()} | shares


def _left(shares: list[float], routes: int) -> float:
    """What some shares leave of 1, or 0 if that is no more than the rounding in a row of so many routes."""
    return rest if (rest := _rest(shares)) > routes * EPSILON else 0.0


def _rest(shares: list[float]) -> float:
    rest = 1.0
    for share in shares:
        rest -= share  # in the kernels' order, so that both agree on which rows are full
    return rest


def require_no_trap(stuck: list[str], alternative: str = "") -> None:
    """Refuse the queues from which customers can never leave, if there are any."""
    if stuck:
        raise ModelError(
            f"routing: customers can never leave from {show(stuck)[1:-1]}. "
            f"Make a routing row on their way sum to less than 1{alternative}."
        )


def _rows(routing: Any, directory: Directory) -> Iterable[Row]:
    """One row for each queue, in order, and each sorted by target."""
    size = len(directory.names)
    if isinstance(routing, list | tuple) and not routing:
        return [{}] * size
    if hasattr(routing, "tocsr") and hasattr(routing, "nnz"):  # scipy.sparse; its DOK format is also a dict
        return _sparse_rows(routing, size)
    if hasattr(routing, "columns") and hasattr(routing, "iterrows"):  # a DataFrame's labels name the queues
        return _named_rows(routing.iterrows(), directory)
    if isinstance(routing, Mapping):
        return _named_rows(routing.items(), directory)
    if not is_list(routing):
        raise ModelError(
            f"routing: {show(routing)} is not a routing. Give a table of tables by queue name, or a list of rows."
        )
    if len(routing) != size:
        raise ModelError(f"routing: there are {len(routing)} rows for {size} queues. Give one row for each queue.")
    rows = routing if isinstance(routing, Sequence) else np.asarray(routing)
    return (_row(row, source, directory) for source, row in enumerate(rows))


def _sparse_rows(routing: Any, size: int) -> list[Row]:
    if routing.shape != (size, size):
        raise ModelError(f"routing: the shape is {routing.shape}. Give {size} rows and columns, one for each queue.")
    require_few_routes(routing.nnz)
    matrix = routing.tocsr(copy=True)
    matrix.sum_duplicates()
    return expand(matrix.indptr, matrix.indices, matrix.data)


def _named_rows(items: Iterable[tuple[Any, Any]], directory: Directory) -> Iterable[Row]:
    rows = directory.by_position(items, "routing")
    return (_row(rows[k], k, directory) if k in rows else {} for k in range(len(directory.names)))


def _row(row: Any, source: int, directory: Directory) -> Row:
    size = len(directory.names)
    if isinstance(row, _PLAIN_LISTS) and len(row) == size:
        return {k: x for k, x in enumerate(row) if (type(x) is not float and type(x) is not int) or x}
    place = f"routing.{directory.names[source]}"
    if hasattr(row, "items"):
        return dict(sorted(directory.by_position(row.items(), place).items()))
    if not is_list(row):
        raise ModelError(f"{place}: {show(row)} is not a row. Give a table of probabilities, by the next queue's name.")
    if len(row) != size:
        raise ModelError(
            f"{place}: there are {len(row)} entries for {size} queues. Give one for each queue, and none for leaving."
        )
    dense = reals(row, place, size)
    targets = np.flatnonzero(dense)
    return dict(zip(targets.tolist(), dense[targets].tolist(), strict=True))
