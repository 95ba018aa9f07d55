"""Where the first searches begin, and with what step, when there is a history.

After an edit the best result is often a poor place to begin. A tighter limit makes the old optimum
infeasible, and all that lies around it, yet the new optimum is next to it.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.members.evolution import ranking
from orchestra.optimizers.auto.members.trust_region import TrustRegion
from orchestra.optimizers.numerics.gaussian_process import GaussianProcess
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Observation, Vector


def centre_and_radius(
    archive: Archive,
    best: Observation,
    radius: float,
    trust_region: Callable[[Observation, float], TrustRegion | None],
) -> tuple[Observation, float]:
    """Follow the trust region's models, without any simulation, to the result nearest to their optimum.

    The radius is the distance that is left, or stays as given if the history is too sparse for a model.
    """
    centre = best
    least = tuning.WARM_RADII[any(archive.problem.levels)]
    with contextlib.suppress(ArithmeticError, ValueError):  # A model that breaks down ends the moves.
        for _ in range(tuning.TRIAL_MOVES):
            region = trust_region(centre, tuning.TRIAL_RADIUS)
            if region is None or (x := region.predicted_optimum()) is None:
                break
            length = float(np.linalg.norm(x - centre.x))
            radius = min(max(length, least), tuning.WARM_RADII[1])
            reachable = ~np.delete(archive.points != centre.x, region.free, axis=1).any(1)
            distances = np.linalg.norm(archive.points - x, axis=1)
            distances[~(reachable & (archive.costs < math.inf))] = math.inf
            # Without constraints, no result is a better centre than the best.
            if not (archive.problem.constraints and distances.min() < tuning.TRIAL_PROGRESS * length):
                break
            centre = archive.observation(int(distances.argmin()))
    return centre, radius


def mean_and_sigma(
    archive: Archive, lattice: Lattice, rng: np.random.Generator, mean: Vector, sigma: float
) -> tuple[Vector, float]:
    """Under noise, the result with the best estimated mean, and the spread of the better ones around it.

    The best sample is only the luckiest. The given mean and σ stay if the history is too short for a model.
    """
    rows = np.flatnonzero(archive.costs < math.inf)
    if len(rows) < tuning.LEAST_WARM_ROWS(archive.problem.dimension):
        return mean, sigma
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), tuning.WARM_ROWS)).astype(int)]
    model, features = GaussianProcess(rng, noisy=True), lattice.features(archive.points[rows])
    if not all(model.fit(features, archive.outputs[rows]) for _ in range(tuning.WARM_FITS)):
        return mean, sigma
    count = max(int(len(rows) * tuning.BETTER_SHARE), tuning.LEAST_ROWS)
    better = archive.points[rows[ranking(model.predict(features)[0])[:count]]]
    spread = math.sqrt(np.mean((better - better[0]) ** 2))
    return better[0], min(max(spread, tuning.LEAST_SIGMA), sigma)
