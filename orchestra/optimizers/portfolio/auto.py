"""`auto`: members that share one history, with the budget following their progress."""

import math

import numpy as np

from orchestra.optimizers.portfolio.archive import Archive
from orchestra.optimizers.portfolio.evolution import Evolution
from orchestra.optimizers.portfolio.gaussian import Gaussian
from orchestra.optimizers.portfolio.member import Member, Proposal
from orchestra.optimizers.portfolio.region import Region
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search


class AutoOptions(Options):
    pass


@optimizer("auto", AutoOptions)
async def auto(search: Search, options: AutoOptions) -> None:
    """The default: a portfolio of model-based searches that share one history."""
    n, rng, problem = search.dimension, search.rng, search.problem
    archive = Archive(problem)
    for observation in search.history:
        archive.add(observation)
    first = np.full(n, 0.5) if search.start is None else search.start
    archive.add(centre := await search.observe(first))
    smooth = centre.ok and not (problem.constraints or problem.noisy or any(problem.levels))
    region = Region(archive, rng, centre, 0.2) if smooth else None
    population = int(8 + 6 * math.log(n))
    evolution = Evolution(archive, rng, Gaussian(first, 0.2, population))
    owners: dict[int, tuple[Member, Proposal]] = {}
    while True:
        for observation in search.take_suggestions():
            archive.add(observation)
        while search.pending < search.workers:
            if evolution.finished:
                evolution = Evolution(archive, rng, Gaussian(search.random_point(), 0.2, population))
            for member in (region, evolution):
                with np.errstate(all="ignore"):
                    try:
                        proposal = member and member.ask()
                    except (np.linalg.LinAlgError, ValueError):
                        region, proposal = None, None
                if member and proposal and np.isfinite(proposal.x).all():
                    owners[search.submit(proposal.x)] = member, proposal
                    break
        archive.add(observation := await search.next_result())
        owner, proposal = owners.pop(observation.ticket)
        with np.errstate(all="ignore"):
            owner.tell(proposal.note, observation)
