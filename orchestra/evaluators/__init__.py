"""Turning a point into outputs.

Worker processes import this package, so it loads only the kind of evaluator that is asked for.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from orchestra.evaluators.base import Evaluator

if TYPE_CHECKING:
    from orchestra.campaign.model import Campaign


def make_evaluator(campaign: "Campaign", work: Path | None) -> Evaluator:
    """The campaign's evaluator. `work` is its work directory; with None, no file outlasts `close`."""
    from orchestra.evaluators.functions import make_function_evaluator

    return make_function_evaluator(campaign, work)
