"""What identifies a sweep, so that a store is resumed only by the sweep that began it.

Fingerprints are kept in stores, so the same sweep must give the same one in every release.
A new option, here or in `Model.to_dict`, has to be left out while it has its default value.
"""

import hashlib
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpoll._engine.system import System
from fastpoll._sweep.design import Column, Design

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

_PIECE = 2**18  # values that are in memory at once, for a digest
_DIFFERENCES = {
    "design": "kind of design",
    "paths": "paths",
    "lengths": "numbers of values",
    "digests": "values",
    "metrics": "metrics",
    "queues": "queues",
    "tol": "tol",
    "rtol": "rtol",
    "method": "method",
    "seed": "seed",
    "customers": "customers",
    "customer_class": "customer_class",
}


class Identity:
    def __init__(self, model: System, plan: "Plan", design: Design) -> None:
        self.model = model.to_dict()
        self.description: dict[str, Any] = {
            "design": "grid" if design.crossed else "points",
            "paths": list(plan.paths),
            "lengths": [len(column.values) for column in design.columns],
            "digests": [_digest(column) for column in design.columns],
            "metrics": list(plan.metrics),
            "queues": list(plan.queues),
            "tol": plan.accuracy.tol,
        }
        if plan.customer_class is not None:
            self.description["customer_class"] = plan.customer_class
        if plan.accuracy.rtol is not None:
            self.description["rtol"] = plan.accuracy.rtol
        if plan.sampling is not None:
            chosen = {key: x for key, x in plan.sampling._asdict().items() if x != plan.sampling._field_defaults[key]}
            self.description |= {"method": "simulate", **chosen}
        text = json.dumps({"model": self.model, "job": self.description}, sort_keys=True, separators=(",", ":"))
        self.fingerprint = hashlib.sha256(text.encode("ascii")).hexdigest()

    def attributes(self) -> dict[str, str]:
        return {"model": json.dumps(self.model), "job": json.dumps(self.description), "fingerprint": self.fingerprint}

    def differences(self, attributes: dict[str, Any]) -> list[str]:
        """In words, what differs from the job whose attributes are given."""
        other = json.loads(attributes["job"])
        changed = [words for key, words in _DIFFERENCES.items() if other.get(key) != self.description.get(key)]
        return changed if json.loads(attributes["model"]) == self.model else ["network", *changed]


def _digest(column: Column) -> str:
    """SHA-256 of a line for each word, or of little-endian doubles with a single form of zero and of NaN."""
    digest = hashlib.sha256()
    for start in range(0, len(column.values), _PIECE):
        piece = column[start : start + _PIECE]
        if column.words:
            digest.update("\n".join([*piece.labels(), ""]).encode())
        else:
            bits = (piece.values + 0.0).view(np.uint64)
            bits[np.isnan(piece.values)] = 0x7FF8_0000_0000_0000
            digest.update(bits.astype("<u8").tobytes())
    return digest.hexdigest()
