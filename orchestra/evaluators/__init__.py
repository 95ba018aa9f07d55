"""Turning a point into outputs.

The supervisor and the workers import this package, so it loads only the kind of evaluator that is asked for.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

    from orchestra.campaign.model import Campaign
    from orchestra.evaluators.base import Evaluator


def make_evaluator(campaign: "Campaign", work: "Path | None") -> "Evaluator":
    """The campaign's evaluator. `work` is its work directory; with None, no file outlasts `close`."""
    campaign = campaign.simulated
    table = campaign.evaluator
    if table.dask is not None:
        try:
            from orchestra.evaluators.launchers.dask.remote import Remote
        except ImportError as error:
            remedy = "install it with: pip install 'dask[distributed]'"
            raise campaign.error("evaluator.dask", f"Dask cannot be loaded ({error}); {remedy}") from None
        return Remote(campaign, work)
    if table.function is not None:
        from orchestra.evaluators.python.functions import make_function_evaluator

        return make_function_evaluator(campaign, work)
    from orchestra.evaluators.program import make_program_evaluator

    return make_program_evaluator(campaign, work)
