"""The `[conditions]` table: the corners or load cases under which every design is simulated."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from orchestra.campaign.by_condition import ByCondition
from orchestra.campaign.expressions import CONSTANTS, Expression, ExpressionError
from orchestra.campaign.fields import Misplaced, Scalar
from orchestra.campaign.parameters import Choice, Range
from orchestra.campaign.parser import parse
from orchestra.wording import suggest

MAX_CONDITIONS = 1000


def base_name(name: str) -> str:
    """`gain`, for `hot.gain`."""
    return name.rpartition(".")[2]


def as_outputs(name: str, value: Any) -> dict[str, Any]:
    """One output, or one such as `hot.gain` for each condition."""
    return {f"{c}.{name}": each for c, each in value.items()} if type(value) is ByCondition else {name: value}


class Conditions:
    def __init__(
        self,
        table: Mapping[str, Mapping[str, Scalar]],
        parameters: Mapping[str, Any],
        outputs: Mapping[str, Any],
        curves: Collection[str],
        *,
        names_its_outputs: bool,
    ) -> None:
        """Raises Misplaced. `curves` are the outputs that are known to be curves."""
        self.variables = tuple(dict.fromkeys(name for given in table.values() for name in given))
        """The names that the conditions set."""
        self.values = {
            name: self._complete(name, given, parameters, outputs) for name, given in table.items()
        }
        """By condition, every variable's value."""
        self.names = tuple(table)
        seen: dict[str, str] = {}
        for name, values in self.values.items():
            spelt = repr(
                [value if isinstance(value, bool | str) else float(value) for value in values.values()]
            )
            if (other := seen.setdefault(spelt, name)) != name:
                raise Misplaced(
                    f"conditions.{name}", f"it has the same values as {other}; change or remove it"
                )
        self._curves, self._open = curves, names_its_outputs
        self._expressions = {name: parse(text) for name, text in outputs.items() if isinstance(text, str)}
        self._read = outputs.keys() - self._expressions.keys()
        self._single = {*parameters, *CONSTANTS} - {*self.variables} - outputs.keys()
        self._surely_single = set(self._single)
        for name, expression in self._expressions.items():
            self._single.update([name] * (not self.varies(expression)))
            self._surely_single.update([name] * (not self.may_vary(expression)))

    def _complete(
        self,
        condition: str,
        given: Mapping[str, Scalar],
        parameters: Mapping[str, Any],
        outputs: Collection[str],
    ) -> dict[str, Scalar]:
        for name in self.variables:
            place = f"conditions.{condition}.{name}"
            if name in given and isinstance(parameters.get(name), Range | Choice):
                raise Misplaced(place, "it is a free parameter, which the search sets; make it a constant")
            if name in given and name in outputs:
                raise Misplaced(place, "an output has this name too; rename one")
            if name not in given and name not in parameters:
                cause = f"it has no {name}, which another condition has"
                raise Misplaced(
                    f"conditions.{condition}", f"{cause}; add it here, or as a constant in [parameters]"
                )
        return {name: given.get(name, parameters.get(name, 0)) for name in self.variables}

    def check(self, place: str, name: str) -> None:
        """For a name such as `hot.gain`."""
        condition, _, base = name.partition(".")
        if condition not in self.names:
            raise Misplaced(
                place, f"{name}: there is no condition {condition!r}; {suggest(condition, self.names)}"
            )
        if base in self._surely_single:
            raise Misplaced(place, f"{name}: {base} does not differ by condition; write {base}")

    def varies(self, expression: Expression) -> bool:
        """Whether it has a value for each condition, if a function's outputs are numbers."""
        return expression.varies(self._single, self._curves.__contains__)

    def may_vary(self, expression: Expression) -> bool:
        """The same, if they are curves."""

        def may_be_curve(name: str) -> bool:
            known = name in self._surely_single or name in self.variables or name in self._read
            return name in self._curves or (self._open and not known)

        return expression.varies(self._surely_single, may_be_curve)

    def everywhere(self, names: Iterable[str]) -> frozenset[str]:
        """The names, and what each bare one is called under each condition."""
        return frozenset(names).union(f"{c}.{name}" for name in names if "." not in name for c in self.names)

    def spread(self, values: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
        """Adds what these names stand for to a design's parameters and outputs."""
        for name in names:
            condition, _, base = name.rpartition(".")
            if base in self.variables:
                found = ByCondition((c, each[base]) for c, each in self.values.items())
                values[name] = found[condition] if condition else found
            elif name not in values and all(f"{c}.{name}" in values for c in self.names):
                values[name] = ByCondition((c, values[f"{c}.{name}"]) for c in self.names)
        return values

    def joined(
        self, parameters: Mapping[str, Any], outputs: Mapping[str, Mapping[str, Any]]
    ) -> tuple[dict[str, Any], str | None]:
        """A design's outputs, from those of its simulations, and the first fault of an expression."""
        found = {f"{c}.{name}": value for c in self.names for name, value in outputs.get(c, {}).items()}
        fault = None
        for name, expression in self._expressions.items():
            try:
                value = expression.by_condition(self.spread({**parameters, **found}, expression.names))
            except ExpressionError as error:
                fault = fault or f"{name}: {error}"
                continue
            found |= as_outputs(name, value)
        return found, fault
