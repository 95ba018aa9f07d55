"""Design problems, and edits of them that an engineer might make halfway through a campaign."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import orchestra
from experiments.benchmark import designs
from experiments.benchmark.designs import real
from experiments.benchmark.simulators import simulator
from orchestra.campaign.parameters import Choice, Range
from orchestra.campaign.space import Space

EDITS = ("tighter limit", "looser limit", "wider range", "narrower range", "tighter and wider", "objective")
SLACK = 0.15
"""The share by which an edit moves a limit."""


class Question(NamedTuple):
    parameters: dict
    outputs: Callable
    """From the parameters' values to the objective and the constraints, or to None for a failure."""


def spring(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    ratios = [71785 * wire**4 / (coil**3 * turns), shear, coil**2 * turns / (140.45 * wire)]
    return [(turns + 2) * coil * wire**2, *(ratio - 1 for ratio in ratios), (wire + coil) / 1.5 - 1]


def welded_beam(x):
    weld, length, height, width = x
    direct = 6000 / (math.sqrt(2) * weld * length)
    radius = math.hypot(length, weld + height) / 2
    polar = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    twist = 6000 * (14 + length / 2) * radius / polar
    shear = math.sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 102372.4 * (1 - 0.0282346 * height) * height * width**3
    ratios = [shear / 13600, 16.8 / (width * height**2), weld / width, 6000 / buckling]
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    return [cost, *(ratio - 1 for ratio in ratios)]


def valley(x):
    return [1 + sum(10 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x))]


DESIGNS = {
    "spring": designs.Design([real(0.05, 0.2), real(0.25, 1.3), real(2, 15)], spring),
    "welded beam": designs.Design([real(0.1, 1), real(1, 10), real(2, 10), real(0.1, 1)], welded_beam),
    "valley": designs.Design([real(-2, 2)] * 5, valley),
    **{name: designs.ENGINEERING[name] for name in ("pressure vessel", "speed reducer", "cantilever")},
}


@contextlib.contextmanager
def load(name):
    """One of `DESIGNS`, or the campaign file of that path."""
    if name in DESIGNS:
        bounds, function = DESIGNS[name]
        axes = {f"x{i}": (Choice if "choices" in bound else Range)(**bound) for i, bound in enumerate(bounds)}
        yield Question(axes, lambda values: np.array(function(list(values.values()))))
        return
    campaign = orchestra.Campaign.from_file(name)
    with simulator(campaign) as simulate:

        def outputs(values):
            if (outcome := simulate(values)).status != "ok":
                return None
            score = campaign.goal.score(values, outcome.outputs)
            return np.array([campaign.goal.sign * score.value, *score.constraints])

        yield Question(dict(campaign.parameters), outputs)


def edited(question, edit, optimum):
    """The question before and after an edit, or None if it has no limit to move.

    One of the two is `question` itself, and `optimum` is its best point.
    """
    best = question.outputs(optimum)
    if "limit" in edit or "tighter" in edit:
        if len(best) == 1:
            return None
        other = _loosened(question, 1 + int((best[1:] >= min(best[1:].max(), -1e-3)).argmax()))
        other = _narrowed(other, optimum) if "wider" in edit else other
    elif "range" in edit:
        other = _narrowed(question, optimum)
    else:
        other = _tilted(question, abs(best[0]))
    return (question, other) if edit in ("looser limit", "narrower range") else (other, question)


def _changed(question, change):
    def outputs(values):
        result = question.outputs(values)
        return None if result is None else result + change(values, len(result))

    return question._replace(outputs=outputs)


def _loosened(question, column):
    return _changed(question, lambda _, count: -SLACK * (np.arange(count) == column))


def _continuous(question):
    return {name: axis for name, axis in Space(question.parameters).free.items() if not axis.levels}


def _tilted(question, size):
    """The objective plus a price on each continuous parameter, of alternating sign."""
    axes = _continuous(question)

    def change(values, count):
        price = sum((-1) ** i * axis.position(values[name]) for i, (name, axis) in enumerate(axes.items()))
        return size * price * (np.arange(count) == 0)

    return _changed(question, change)


def _narrowed(question, optimum):
    """Cut the range in which the optimum is furthest from the start, halfway between the two."""
    axes, start = _continuous(question), Space(question.parameters).start_values()
    name = max(
        axes, key=lambda name: abs(axes[name].position(optimum[name]) - axes[name].position(start[name]))
    )
    ends = optimum[name], start[name]
    bound = math.sqrt(math.prod(ends)) if axes[name].log else sum(ends) / 2
    axis = Range(**axes[name].model_dump() | {"high" if ends[0] > ends[1] else "low": bound})
    return question._replace(parameters=question.parameters | {name: axis})
