"""From a function's outputs, or its failure, to an outcome. It is the same wherever the function ran."""

from typing import Any

from orchestra.campaign.expressions import CONSTANTS
from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Outcome
from orchestra.evaluators.outputs.checker import OutputChecker
from orchestra.evaluators.python.returns import Wanted


class FunctionOutcomes:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._checker = OutputChecker(campaign)
        goal = campaign.expressions
        expressions = [*(expression for _, expression in goal), *self._checker.expressions.values()]
        read = dict.fromkeys(name for expression in expressions for name in expression.names)
        names = [name for name in read if name not in {*campaign.parameters, *campaign.outputs, *CONSTANTS}]
        single = [expression.text for place, expression in goal if place.startswith(("minimize", "maximize"))]
        self.wanted = Wanted(tuple(names), tuple(single))
        self.takes_numbers = not self._checker.expressions and set(names) <= {"value"}
        """Whether a finite number needs no more checks to be the output `value`."""
        self.has_worked = False

    def returned(self, parameters: dict[str, Any], outputs: dict[str, Any], seconds: float) -> Outcome:
        if clash := self._checker.clash(parameters, outputs):
            return self.mistaken(clash, seconds)
        outcome = self._checker.outcome(parameters, outputs, seconds)
        missing = [name for name in self.wanted.names if outputs.get(name) is None]
        self.has_worked = self.has_worked or not missing
        # The goal fails such an evaluation, but it cannot ask for another attempt.
        if missing and outcome.status == "ok" and self._campaign.evaluator.retries:
            error = f"{missing[0]} is missing or not finite"
            return outcome._replace(status="failed", error=error, completed=True)
        return outcome

    def mistaken(self, cause: str, seconds: float) -> Outcome:
        """A function that has worked before may use an odd result to say that it failed."""
        if not self.has_worked:
            raise self._campaign.error("evaluator.function", cause) from None
        return Outcome("failed", {}, seconds, cause)
