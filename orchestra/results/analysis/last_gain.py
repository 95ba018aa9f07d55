"""When the last real gain came, which tells whether more budget is likely to pay."""

import sqlite3
from typing import NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.cost import INFEASIBLE, WORTH_HAVING, negligible_gain
from orchestra.log import fronts, reader
from orchestra.results.summary import Summary
from orchestra.wording import count


class LastGain(NamedTuple):
    evaluations: int
    """How many had ended by then."""
    since: int
    """How many have ended since, and together gained too little to matter."""

    @property
    def sentence(self) -> str:
        when = f"Last real gain: after {count(self.evaluations, 'evaluation')}"
        if not self.since:
            return f"{when}, in the latest one"
        return f"{when}; the {self.since:,} since then gained under {WORTH_HAVING:.1%}"


def last_gain(db: sqlite3.Connection, campaign: Campaign, summary: Summary) -> LastGain | None:
    """By the measure of `stall`. Under noise a better sample may be luck, so there is none."""
    goal, ended = campaign.goal, summary.evaluations - summary.running
    if not (summary.best and goal.has_value and ended) or campaign.evaluator.noisy or goal.equations:
        return None
    if summary.hypervolume is not None:
        enough = summary.hypervolume / (1 + WORTH_HAVING)
        whole = (each.evaluations for each in fronts.history(db) if not each.run and each.value >= enough)
        moment = next(whole, ended)
    else:
        best, first = reader.best_and_first_cost(db, INFEASIBLE)
        moment = reader.first_reached(db, best + negligible_gain(best, first))
    return LastGain(moment, max(ended - moment, 0))
