"""Outputs by position, as the drivers of Dakota and NOMAD report them."""

import re
from typing import NamedTuple

from orchestra.evaluators.base import Failure
from orchestra.formats.numbers import looks_numeric
from orchestra.wording import count


class Positions(NamedTuple):
    values: list[str]
    gradients: list[list[str]]


def dakota_results(text: str, functions: int, gradients: int, variables: int) -> Positions:
    """Values, each with an optional label; then the gradients that were asked for, each in [ ]."""
    if text.lstrip()[:4].lower() == "fail":
        raise Failure(f"the driver reported {text.strip().splitlines()[0][:100]!r}")
    text = re.sub(r"\[\s*\[[^\[\]]*\]\s*\]", " ", text)  # Hessians.
    values: list[str] = []
    for line in text.partition("[")[0].splitlines():
        labelled = True
        for word in line.split():
            if looks_numeric(word) or labelled:
                values.append(word)
            labelled = not looks_numeric(word)
    # Dakota lets a label stand on a line of its own.
    if len(values) > functions:
        values = [word for word in values if looks_numeric(word)]
    if len(values) != functions:
        raise Failure(
            f"found {count(len(values), 'value')} where [outputs] has {count(functions, 'position')}"
        )
    found = [group.split() for group in re.findall(r"\[([^\[\]]*)\]", text)]
    if gradients and (len(found) not in (gradients, functions) or {len(g) for g in found} != {variables}):
        wanted = f"{count(gradients, 'gradient')} in [ ], with {count(variables, 'number')} each"
        raise Failure(f"expected {wanted}, but found {[len(group) for group in found] or 'none'}")
    return Positions(values, found)


def nomad_results(text: str, functions: int) -> Positions:
    line = text.partition("\n")[0]
    if len(values := line.split()) != functions:
        found = f"the first line, {line[:100]!r}, has {count(len(values), 'value')}"
        raise Failure(f"{found} where [outputs] has {count(functions, 'position')}")
    return Positions(values, [])
