"""*Rules*: the constraints that need no simulation, because the parameters alone decide them."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from orchestra.campaign.conditions import as_outputs, base_name
from orchestra.campaign.expressions import CONSTANTS, Expression, ExpressionError
from orchestra.campaign.goals.limits import Limit
from orchestra.campaign.parser import parse

if TYPE_CHECKING:
    from orchestra.campaign.model import Campaign


class InputRules:
    def __init__(self, campaign: "Campaign") -> None:
        self._goal, space, function = campaign.goal, campaign.space, campaign.evaluator.function
        variables = campaign.cases.variables if campaign.cases else ()
        # A function may return an output named `e`.
        numbers = {"pi"} if campaign.evaluator.names_its_outputs else set(CONSTANTS)
        sources: dict[str, set[str]] = {
            name: set() for name in (*(numbers - campaign.outputs.keys()), *space.constants, *variables)
        }
        sources |= {name: {name} for name in space.names}
        self._kept: Callable[[dict[str, Any]], dict[str, Any]] | None = None
        if kept := getattr(function, "kept_names", ()):
            self._kept = function.kept_outputs  # type: ignore[union-attr]
            sources |= {name: set(space.names) for name in kept}
        self._formulas: dict[str, Expression] = {}
        for name, text in campaign.outputs.items():
            if isinstance(text, str) and sources.keys() >= set(map(base_name, parse(text).names)):
                self._formulas[name] = parse(text)
                sources[name] = set().union(*(sources[base_name(each)] for each in parse(text).names))
        self.limits: list[Limit] = []
        self.places: list[int] = []
        """Where their sides are among all constraints."""
        self.names: set[str] = set()
        """The free parameters that they depend on."""
        place = 0
        for limit in self._goal.limits:
            names = set(map(base_name, limit.names))
            if sources.keys() >= names and (free := set().union(*map(sources.__getitem__, names))):
                self.limits.append(limit)
                self.places += range(place, place + 1 + limit.equality)
                self.names |= free
            place += 1 + limit.equality

    def _values(self, parameters: dict[str, Any]) -> Mapping[str, Any]:
        outputs, cases = self._kept(parameters) if self._kept else {}, self._goal.conditions
        for name, formula in self._formulas.items():
            values = parameters | outputs
            try:
                value = formula.by_condition(cases.spread(values, formula.names) if cases else values)
            except ExpressionError:
                continue  # A rule that needs it is broken.
            outputs |= as_outputs(name, value)
        return self._goal.values(parameters, outputs)

    def excess(self, parameters: dict[str, Any]) -> list[float] | None:
        """As in a score's constraints. None where a rule cannot be computed."""
        values = self._values(parameters)
        try:
            return [g / limit.scale for limit in self.limits for g in limit.excess(values)]
        except ExpressionError:
            return None

    def broken(self, parameters: dict[str, Any]) -> str | None:
        """The first that these values break, in quotes."""
        values = self._values(parameters) if self.limits else {}
        for limit in self.limits:
            try:
                if max(limit.excess(values)) > 0:
                    return f'"{limit.text}"'
            except ExpressionError:
                return f'"{limit.text}"'
        return None
