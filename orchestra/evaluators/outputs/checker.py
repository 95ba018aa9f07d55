"""From the outputs that were read to an outcome: expressions, and the rule that all must be finite."""

import math
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.expressions import ExpressionError, parse
from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Outcome
from orchestra.wording import duration


class OutputChecker:
    def __init__(self, campaign: Campaign) -> None:
        self._order = tuple(campaign.outputs)
        self.expressions = {name: parse(o) for name, o in campaign.outputs.items() if isinstance(o, str)}

    def outcome(
        self, parameters: Mapping[str, Any], read: dict[str, Any], seconds: float, error: str | None = None
    ) -> Outcome:
        """`error` is what has gone wrong already, if anything; the first cause is the one reported."""
        outputs = {}
        for name, value in read.items():
            if _finite(value):
                outputs[name] = value
            else:
                error = error or f"{name} is {value!r:.60}, which is not finite"
        if self.expressions:
            values = {**parameters, **outputs}
            for name, expression in self.expressions.items():
                try:
                    values[name] = outputs[name] = expression.evaluate(values)
                except ExpressionError as cause:
                    error = error or f"{name}: {cause}"
            if len(outputs) <= len(self._order):
                outputs = {name: outputs[name] for name in self._order if name in outputs} | outputs
        return Outcome("failed" if error else "ok", outputs, seconds, error)


def _finite(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, list | dict):
        return all(map(_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, int) or abs(value) < 1e308


def timed_out(timeout: float, seconds: float) -> Outcome:
    return Outcome("timeout", {}, seconds, f"no result within the timeout of {duration(timeout)}")
