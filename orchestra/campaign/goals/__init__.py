"""The goal turns a simulation's outputs into a score, and it alone says which score is better."""

from collections.abc import Sequence

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.fits import Measured
from orchestra.campaign.goals.base import Goal
from orchestra.campaign.goals.equations import Equations
from orchestra.campaign.goals.fit import Fit
from orchestra.campaign.goals.several import SeveralObjectives
from orchestra.campaign.goals.single import SingleObjective
from orchestra.campaign.objective import Objective
from orchestra.campaign.space import Space


def make_goal(
    objective: Objective, space: Space, measured: Sequence[Measured | None], conditions: Conditions | None
) -> Goal:
    if objective.fit:
        return Fit(objective, space, measured, conditions)
    if len(objective.signs) > 1:
        return SeveralObjectives(objective, space, conditions)
    return (Equations if objective.solve else SingleObjective)(objective, space, conditions)
