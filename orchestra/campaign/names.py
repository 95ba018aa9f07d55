"""Checking that a campaign's expressions name what exists, and give what is needed of them."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from orchestra.campaign.conditions import base_name
from orchestra.campaign.expressions import (
    CONSTANTS,
    REDUCE,
    REDUCE_CONDITIONS,
    Apply,
    Expression,
    ExpressionError,
)
from orchestra.campaign.fields import Misplaced
from orchestra.campaign.parameters import Choice
from orchestra.campaign.parser import parse
from orchestra.wording import suggest

if TYPE_CHECKING:
    from orchestra.campaign.model import Campaign


def check_expressions(campaign: "Campaign") -> None:
    """Raises Misplaced."""
    for name, output in campaign.outputs.items():
        if name in campaign.parameters:
            raise Misplaced(f"outputs.{name}", "a parameter has this name too; rename one")
        try:
            if isinstance(output, str):
                parse(output)
        except ExpressionError as error:
            raise Misplaced(f"outputs.{name}", str(error)) from None
    variables = campaign.cases.variables if campaign.cases else ()
    known = dict.fromkeys([*campaign.parameters, *variables, *(() if campaign.outputs else ["value"])])
    for name, output in campaign.outputs.items():
        if isinstance(output, str):
            _check_names(campaign, f"outputs.{name}", parse(output), known, campaign.outputs)
        known[name] = None
    for key, expression in campaign.expressions:
        _check_names(campaign, place := f"objective.{key}", expression, known)
        is_curve = expression.is_curve(campaign.curves)
        if is_curve and not key.startswith(("constraints", "fit")):
            raise Misplaced(place, f"{expression.text} is a curve; {REDUCE}")
        if (
            key.startswith("fit")
            and key.endswith("x")
            and not (is_curve or campaign.evaluator.names_its_outputs)
        ):
            remedy = 'read every value of its outputs, with pick = "all"'
            raise Misplaced(place, f"{expression.text} is one number; {remedy}")
        if key.startswith(("minimize", "maximize", "gradient")) and campaign.cases:
            last = expression.steps[-1]
            if campaign.cases.varies(expression) and not (isinstance(last, Apply) and last.reduces):
                worst = f"{'min' if key.startswith('max') else 'max'}({expression.text})"
                cause = f"{expression.text} has a value for each condition"
                raise Misplaced(place, f"{cause}; {REDUCE_CONDITIONS}. The worst case is {worst}")
    _check_fits(campaign)


def _check_fits(campaign: "Campaign") -> None:
    for number, fit in enumerate(campaign.objective.fit, 1):
        place, sides = f"objective.fit[{number}]", (parse(s.simulated) for s in (fit.x, fit.y) if s)
        if fit.condition is None:
            if campaign.cases and any(map(campaign.cases.varies, sides)):
                remedy = f'add condition = "{campaign.cases.names[0]}" or another'
                raise Misplaced(
                    place, f"each condition gives a curve, and the data is for only one; {remedy}"
                )
        elif fit.condition not in campaign.conditions:
            remedy = (
                suggest(fit.condition, campaign.conditions) if campaign.conditions else "add [conditions]"
            )
            raise Misplaced(f"{place}.condition", f"there is no condition {fit.condition!r}; {remedy}")


def _check_names(
    campaign: "Campaign",
    place: str,
    expression: Expression,
    known: Mapping[str, None],
    later: Iterable[str] = (),
) -> None:
    if not expression.names:
        try:
            expression.evaluate({})
        except ExpressionError as error:
            raise Misplaced(place, f"{error}; correct it") from None
    for written in expression.names:
        name, cases = base_name(written), campaign.cases
        if name != written:
            if cases is None:
                raise Misplaced(place, f"{written} names a condition, and there is none; add [conditions]")
            cases.check(place, written)
        parameter = campaign.parameters.get(name)
        values = [*parameter.choices] if isinstance(parameter, Choice) else [parameter]
        if any(
            isinstance(v, str) for v in (*values, *(each.get(name) for each in campaign.conditions.values()))
        ):
            raise Misplaced(place, f"{name} is text; arithmetic needs numbers")
        if name in known or name in CONSTANTS or campaign.evaluator.names_its_outputs:
            continue
        if name in later:
            raise Misplaced(place, f"{name!r} is not defined yet; move it above this output")
        if name == "value" and not campaign.objective.is_given and place == "objective.minimize":
            raise Misplaced("objective", f'none is given; add minimize = "{list(known)[-1]}" or another')
        raise Misplaced(place, f"unknown name {name!r}; {suggest(name, known)}")
