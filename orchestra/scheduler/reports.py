"""What a method reports, put into the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from orchestra.campaign.goals.fit import Fit
from orchestra.campaign.goals.uncertainty import uncertainty
from orchestra.campaign.model import Campaign
from orchestra.optimizers.search import Estimate, Jacobian, Observation


def translate_all(reports: Mapping[str, Any], campaign: Campaign) -> dict[str, Any]:
    """A fit's Jacobian is too large to keep, and becomes the standard errors."""
    reports, goal = dict(reports), campaign.goal
    if isinstance(goal, Fit) and isinstance(jacobian := reports.get("jacobian"), Jacobian):
        del reports["jacobian"]
        x, roots = np.asarray(jacobian.at.x), np.asarray(jacobian.at.residuals)
        limits = np.asarray(jacobian.at.constraints), jacobian.normals
        with np.errstate(all="ignore"):
            reports["uncertainty"] = uncertainty(
                goal, campaign.space, x, roots, jacobian.matrix, jacobian.errors, *limits
            )
    return dict(translate(reports, campaign))


def translate(finding: Any, campaign: Campaign) -> Any:
    if isinstance(finding, Observation | Estimate):
        space, residuals = campaign.space, () if campaign.goal.is_fit else getattr(finding, "residuals", ())
        point = {
            "parameters": space.values(space.decode(np.asarray(finding.x, dtype=float).clip(0, 1))),
            "value": max(map(abs, residuals)) if residuals else campaign.goal.sign * float(finding.value),
            "feasible": bool(finding.feasible),
        }
        if isinstance(finding, Estimate):
            point |= {"standard_error": finding.standard_error, "samples": finding.samples}
        return point
    if isinstance(finding, Mapping):
        return {str(key): translate(item, campaign) for key, item in finding.items()}
    if isinstance(finding, list | tuple):
        return [translate(item, campaign) for item in finding]
    return finding
