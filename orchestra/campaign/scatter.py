"""How a parameter scatters in manufacture, for a tolerance study."""

import hashlib
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, model_validator

from orchestra.campaign.fields import Misplaced, Model

KEYS = ("tolerance", "sigma")
MAX_SAMPLES = 100_000


def _amount(given: Any) -> float | str:
    is_share = isinstance(given, str) and given.strip().endswith("%")
    try:
        size = (
            float(given.strip()[:-1])
            if is_share
            else math.nan
            if isinstance(given, str | bool)
            else float(given)
        )
    except (TypeError, ValueError, OverflowError):
        size = math.nan
    if not 0 < size < 1e300:
        raise ValueError(f'{given!r:.60} does not fit; give a number above 0, or a share such as "1%"')
    return f"{size:.15g}%" if is_share else size


Amount = Annotated[float | str, PlainValidator(_amount), PlainSerializer(lambda it: it)]


class Scatter(Model):
    tolerance: Amount | None = None
    """Uniform, by so much to either side."""
    sigma: Amount | None = None
    """Normal, with this standard deviation."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.tolerance is None) == (self.sigma is None):
            raise ValueError("give either tolerance, for a uniform scatter, or sigma, for a normal one")
        return self

    def size(self, nominal: float) -> float:
        """The half-width or the standard deviation, in the parameter's unit."""
        amount = self.tolerance or self.sigma or 0.0
        return abs(nominal) * float(amount[:-1]) / 100 if isinstance(amount, str) else amount

    def draw(self, name: str, nominal: float, seed: int, count: int) -> NDArray[np.float64]:
        """Independent values. A larger count begins with the same ones, whatever else scatters."""
        rng = np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])])
        unit = rng.uniform(-1, 1, count) if self.sigma is None else rng.standard_normal(count)
        return nominal + self.size(nominal) * unit


def set_apart(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """Moves each parameter's scatter to a table of its own, since no simulation or search depends on it."""
    parameters, scatter = tables.get("parameters"), tables.get("scatter", {})
    if not (isinstance(parameters, Mapping) and isinstance(scatter, Mapping)):
        return tables
    plain, found = dict(parameters), {name: each for name, each in scatter.items() if name in parameters}
    for name, table in parameters.items():
        if not isinstance(table, Mapping):
            continue
        plain[name] = {key: value for key, value in table.items() if key not in KEYS}
        if "value" in table:
            for key in sorted(plain[name].keys() - {"value"}):
                remedy = "keep value with tolerance or sigma for a constant, or write start for a range"
                raise Misplaced(f"parameters.{name}", f"it has both value and {key}; {remedy}")
            plain[name] = table["value"]
        if own := {key: table[key] for key in KEYS if key in table}:
            for key, amount in own.items():
                try:
                    _amount(amount)
                except ValueError as error:
                    raise Misplaced(f"parameters.{name}.{key}", str(error)) from None
            if len(own) > 1:
                raise Misplaced(f"parameters.{name}", "it has both tolerance and sigma; keep one")
            found[name] = own
    return {**tables, "parameters": plain, "scatter": found}
