"""Curves are stored apart from the other outputs, as doubles, so that scans of a log never touch them.

In an outputs' JSON, a curve is `{"curve": ID, "points": N}`. The id is a digest, so an axis that all
simulations share is stored once.
"""

import hashlib
import json
import sqlite3
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from orchestra.campaign.curves import Curve
from orchestra.campaign.fits import Measured
from orchestra.log.schema import as_json

PUT_CURVE = "INSERT OR IGNORE INTO curves VALUES (?, ?)"


def packed(curve: Curve) -> tuple[dict[str, Any], tuple[str, bytes]]:
    """What stands for a curve in JSON, and its row."""
    data = np.asarray(curve, "<f8").tobytes()
    id = hashlib.sha256(data).hexdigest()[:24]
    return {"curve": id, "points": len(curve)}, (id, data)


def store(db: sqlite3.Connection, value: Any) -> Any:
    """A curve is stored, and its reference returned. Any other value is returned as it is."""
    if not isinstance(value, np.ndarray):
        return value
    reference, row = packed(value)
    db.execute(PUT_CURVE, row)
    return reference


def is_reference(value: Any) -> bool:
    return type(value) is dict and value.keys() == {"curve", "points"} and type(value["curve"]) is str


def loaded(
    db: sqlite3.Connection, outputs: Mapping[str, Any], names: Collection[str] | None = None
) -> dict[str, Any]:
    """The outputs, with an array in place of each curve's reference, or of those with these names."""
    found = dict(outputs)
    for name, value in outputs.items():
        if type(value) is dict and is_reference(value) and (names is None or name in names):
            row = db.execute("SELECT data FROM curves WHERE id = ?", (value["curve"],)).fetchone()
            found[name] = np.frombuffer(row[0], "<f8") if row else value
    return found


def as_lists(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Plain JSON values: None stands where a curve is not finite."""
    return {
        name: _as_list(value) if isinstance(value, np.ndarray) else value for name, value in outputs.items()
    }


def _as_list(curve: Curve) -> list[Any]:
    finite = np.isfinite(curve)
    return list((curve if finite.all() else np.where(finite, curve, np.array(None))).tolist())


def describe_measured(db: sqlite3.Connection, series: Sequence[Measured | None]) -> str:
    """Store a fit's data, and return the JSON that refers to it."""
    return as_json([each and {key: store(db, value) for key, value in vars(each).items()} for each in series])


def load_measured(db: sqlite3.Connection, described: str) -> list[Measured | None]:
    return [each and Measured(**loaded(db, each)) for each in json.loads(described)]
