"""P-CoRSO: several CoRSO searchers take turns for a while, and then the best carries on alone.

Brunato and Battiti, "CoRSO" (2016), Section 4.4.2.

Departures: a round takes all that each member has to propose, so that it is evaluated side by side; on a
small budget the race lasts longer than the paper's 1%, which would end it before any member had moved; and
the members keep one list of minima.
"""

import math

import numpy as np
from pydantic import Field

from orchestra.optimizers.driving import CoroutineMember
from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Search
from orchestra.optimizers.shakers._minima import Minima
from orchestra.optimizers.shakers.corso import Corso, CorsoOptions


class PortfolioOptions(CorsoOptions):
    members: int = Field(5, ge=1, le=1000, description="searchers in the race")
    race: int | None = Field(
        None, ge=1, description="evaluations before the best is chosen; by default 1% of a large budget"
    )


def race_length(search: Search, options: PortfolioOptions) -> float:
    """1% of the budget; but a few sweeps for each member, as far as a quarter of the budget allows."""
    if options.race is not None:
        return options.race
    few_sweeps = options.members * 10 * (search.dimension + 1)
    if search.budget is None:
        return few_sweeps
    return max(search.budget / 100, min(few_sweeps, search.budget / 4))


@optimizer("p-corso", PortfolioOptions)
async def p_corso(search: Search, options: PortfolioOptions) -> None:
    """A race of CoRSO searchers, after which the best gets the rest of the budget."""
    minima = Minima(search, options.separation)
    members = []
    for number, seed in enumerate(search.rng.integers(2**63, size=options.members)):
        own = Search(search.problem, np.random.default_rng(seed), start=None if number else search.start)
        members.append(CoroutineMember(lambda own: Corso(own, options, minima).run(), own))
    records = dict.fromkeys(members, math.inf)
    try:
        while True:
            if len(records) > 1 and search.spent >= race_length(search, options):
                winner = min(records, key=records.__getitem__)
                records = {winner: records[winner]}
            for suggestion in search.take_suggestions():
                min(records, key=records.__getitem__).stepper.suggest(suggestion)
            turns = [(member, proposal) for member in records for proposal in iter(member.ask, None)]
            observations = await search.observe_all([proposal.x for _, proposal in turns])
            for (member, proposal), observation in zip(turns, observations, strict=True):
                member.tell(proposal.note, observation)
                records[member] = min(records[member], observation.cost)
    finally:
        for member in members:
            member.close()
