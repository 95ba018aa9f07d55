"""A worst-case objective as the smooth pieces of which it is the largest."""

from itertools import pairwise

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.expressions import Apply, Expression, Step


def pieces_of(objective: Expression, conditions: Conditions) -> list[Expression]:
    """The objective with its outermost `min` or `max` replaced by each of the things that it chooses from.

    Whether the worst of them really is the objective shows only in their values.
    """
    steps = objective.steps
    choices = [i for i, step in enumerate(steps) if isinstance(step, Apply) and step.name in ("min", "max")]
    if not choices:
        return []
    last = steps[end := choices[-1]]
    assert isinstance(last, Apply)
    bounds = [end]
    for _ in range(last.arguments):
        bounds.insert(0, _begin(steps, bounds[0]))
    if bounds[0] > choices[0]:  # A sum of two worst cases has a piece for each pair of conditions.
        return []
    operands = [Expression("", steps[begin:after]) for begin, after in pairwise(bounds)]
    if len(operands) == 1:
        if not conditions.may_vary(operands[0]) and not conditions.varies(operands[0]):
            return []
        # Of curves, `max` first takes each condition's own largest point.
        operands = [Expression("", (*operands[0].under(name).steps, last)) for name in conditions.names]
    return [Expression(objective.text, (*steps[: bounds[0]], *o.steps, *steps[end + 1 :])) for o in operands]


def _begin(steps: tuple[Step, ...], end: int) -> int:
    """Where the operand begins that ends before this step."""
    wanted = 1
    while wanted:
        step = steps[end := end - 1]
        wanted += (step.arguments if isinstance(step, Apply) else 0) - 1
    return end
