"""From the outputs that were read to an outcome: expressions, and the rule that all must be finite."""

import math
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.curves import MAX_POINTS, Curve, as_curve
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.model import Campaign
from orchestra.campaign.parser import parse
from orchestra.evaluators.base import Outcome
from orchestra.formats.sizes import LONGEST_LIST
from orchestra.wording import duration

_ECHO = 1e-5
"""A parameter that is printed back may have lost digits."""


class OutputChecker:
    def __init__(self, campaign: Campaign) -> None:
        self._order = tuple(campaign.outputs)
        self._curves = campaign.needed | campaign.curves
        self._read_parameters = [name for name in campaign.parameters if name in campaign.needed]
        self.expressions = {name: parse(o) for name, o in campaign.outputs.items() if isinstance(o, str)}

    def outcome(
        self,
        parameters: Mapping[str, Any],
        read: dict[str, Any],
        seconds: float,
        error: str | None = None,
        completed: bool = False,
        counts: dict[str, int] | None = None,
    ) -> Outcome:
        """`error` is what has gone wrong already, if anything; the first cause is the one reported.

        `completed` says that this error is only that of an entry of `[outputs]`.
        """
        outputs: dict[str, Any] = {}
        completed = completed or not error
        if clash := self.clash(parameters, read):
            error, completed = error or clash, False
        for name, value in read.items():
            if type(value) is list and (curve := self._as_curve(name, value)) is not None:
                if len(curve) <= MAX_POINTS:
                    outputs[name] = curve
                elif name in self._curves:
                    error = error or f"{name}: it has {len(curve):,} points, and the limit is {MAX_POINTS:,}"
                else:
                    outputs[name] = f"(left out: {len(curve):,} points, over the limit of {MAX_POINTS:,})"
            elif is_finite(value):
                outputs[name] = value
            elif name in self._order:
                error = error or f"{name}: {value!r:.60} is not finite"
            else:
                error, completed = error or f"{name} is {value!r:.60}, which is not finite", False
        if self.expressions:
            values = {**parameters, **outputs}
            for name, expression in self.expressions.items():
                try:
                    values[name] = outputs[name] = expression.compute(values)
                except ExpressionError as cause:
                    error = error or f"{name}: {cause}"
            if len(outputs) <= len(self._order):
                outputs = {name: outputs[name] for name in self._order if name in outputs} | outputs
        completed = completed and bool(error)
        counts = counts and {
            name: number for name, number in counts.items() if type(outputs.get(name)) is float
        }
        return Outcome(
            "failed" if error else "ok", outputs, seconds, error, None, None, completed, counts or None
        )

    def clash(self, parameters: Mapping[str, Any], read: Mapping[str, Any]) -> str | None:
        """A simulator that names its own outputs may repeat a parameter, but not give it another value."""
        for name in self._read_parameters:
            if name in read and name in parameters:
                given, found = parameters[name], read[name]
                if not (isinstance(found, int | float) and math.isclose(found, given, rel_tol=_ECHO)):
                    both = f"{name} is {given!r} as a parameter and {found!r:.60} as an output"
                    return f"{both}, and an expression could mean either; rename the output"
        return None

    def _as_curve(self, name: str, value: list[Any]) -> Curve | None:
        """A short list that nothing reads stays a list, which plain SQL can read."""
        return as_curve(value) if name in self._curves or len(value) > LONGEST_LIST else None


def is_finite(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, list | dict):
        return all(map(is_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, int) or abs(value) < 1e308


def reread(outcome: Outcome, parameters: Mapping[str, Any], old: Campaign, new: Campaign) -> Outcome:
    """An outcome that was read by the old campaign's rules, as far as it holds under the new one's.

    This is for a simulation whose files are gone: an output that is now read in another way is missing.
    """
    if outcome.status != "ok" and not outcome.completed:
        return outcome
    before, after = _entries(old), _entries(new)
    outputs = {
        name: value
        for name, value in outcome.outputs.items()
        if before.get(name) == after.get(name) and not isinstance(before.get(name), str)
    }
    error = None
    for name, entry in after.items():
        if not isinstance(entry, str) and name not in outputs:
            own = (outcome.error or "").startswith(f"{name}: ") and entry == before.get(name)
            error = error or (
                outcome.error if own else f"{name}: it was not read before the files were deleted"
            )
    counts = {name: count for name, count in (outcome.counts or {}).items() if name in outputs}
    values = {**new.space.constants, **parameters}
    fresh = OutputChecker(new).outcome(values, outputs, outcome.seconds, error, True, counts)
    return fresh._replace(host=outcome.host, stderr=outcome.stderr if fresh.error else None)


def _entries(campaign: Campaign) -> Mapping[str, Any]:
    """A program without `[outputs]` has the one output `value`."""
    return campaign.outputs or ({} if campaign.evaluator.names_its_outputs else {"value": {}})


def timed_out(timeout: float, seconds: float) -> Outcome:
    return Outcome("timeout", {}, seconds, f"no result within the timeout of {duration(timeout)}")
