"""The constants of `auto` with one objective. docs/benchmark.md says what they were tuned on.

Lengths are in the unit cube, n is the number of parameters, and a run's *age* is its evaluations over
`MATURITY`. Those of fits are in `fitting/tuning.py`, and those of trade-offs in `front_tuning.py`.
"""

import math
from typing import NamedTuple


class Count(NamedTuple):
    """A number that grows with n."""

    base: float
    per_parameter: float
    most: float = math.inf

    def __call__(self, n: int) -> int:
        return int(min(self.base + self.per_parameter * n, self.most))


class Weights(NamedTuple):
    local: float
    restarts: float
    evolution: float


# The archive and the portfolio.
CAPACITY = Count(600, 60, 2000)
HISTORY_SHARE = 2 / 3
"""Of the capacity, which earlier results may take."""
BEST_SHARE = 0.2
"""A full archive keeps its latest half, and this share of the best."""
GAIN_MEMORY = Count(5, 2)
"""The evaluations over which a role's gains are averaged."""
REWARD, REWARD_MEMORIES = 4, 3
"""The role that made all recent gains gets so many times its weight on top, fading over so many memories."""
RETRIES = 10
"""Proposals of known points in a row, after which an unknown one is drawn."""
REPORT_EVERY = 50
"""The members' accounts are reported whenever the run has grown by one part in so many."""

# The plan: who gets the evaluations.
URGENT, SPARE = 1000.0, 1e-3
"""The weight of a role that goes before all others, and of one that only fills idle workers."""
MATURITY = Count(0, 50)
LEAD = Count(0, 20, 300)
"""The surrogate leads for so many evaluations."""
LEAD_DIMENSIONS = (12, 30)
"""Up to so many parameters, without constraints and with them."""
LEAD_HISTORY = Count(1, 1)
"""With more earlier results than this the trust region leads, which makes the better use of them."""
ADVANCING = Weights(1, SPARE, 2 * SPARE)
CRAWLING = Weights(0.5, 0.1, 1)
CONVERGED = Weights(0, 1, 0.08)
"""The evolution's grows with the age, up to 1."""
RUGGED = Weights(0.05, 0.04, 1)
RIPPLED = Weights(0.4, 0.04, 1)
KINKED = Weights(5, 0.04, 1)
SEPARABLE = 100.0
CONSTRAINED_ADVANCING = Weights(5, SPARE, 0.3)
CONSTRAINED_STALLED = Weights(0.3, 1, 0.3)
MIXED_ADVANCING = Weights(1, 0, 0.3)
MIXED_STALLED = Weights(0.3, 0, 0.3)
"""In these four the evolution's is multiplied by the age, up to 1."""
LEAST_BAYESIAN = 0.05
"""Its weight falls from 1 towards this."""
AFTER_EDIT = (Count(0, 5), 0.15)
"""For so many evaluations on a history, the Bayesian member has this share of its weight."""
ESTIMATES = (0.12, 500, 0.02)
"""The noise estimate's first weight, the evaluations after which it has halved, and its least."""
PLAIN_PATIENCE = Count(60, 2)
"""An unconstrained trust region counts as crawling after n times so many evaluations."""
PACE_WINDOW, SLOW_PACE = Count(12, 6), 1e-3
"""Any other does once it gains less than this share of its record over so many."""

# The plan: where searches begin.
FIRST_POINT = (0.4, 0.6)
FIRST_RADIUS, RADIUS_AT_START, CONSTRAINED_RADIUS_AT_START = 0.2, 0.1, 0.055
NEIGHBOURS, NEIGHBOURHOOD = Count(0, 3), 0.4
"""If so many results lie this close to the best, the first radius is wide enough to use them."""
POLISH_RADIUS, RENEWED_RADIUS, RESTART_RADIUS = 0.01, 0.05, 0.15
"""Of a search from another member's record without constraints and with them, and of a restart."""
COARSEST_LEVEL, BELOW_LEVEL = 1.7, 3
"""An integer moves if a level is at most so many radii. A level over this is a radius that holds it."""
MANY_DIMENSIONS, MISSES_TO_SWITCH = 12, 3
"""In more dimensions, a quadratic that has missed so often learns more slowly than differences do."""
RIVAL_PATIENCE = Count(0, 15)
"""Polishing waits until the member that set the record has gone so many evaluations without another."""
RESTART_REGION, RESTART_POINTS, RESTART_CANDIDATES, VISITS_KEPT = (0.05, 0.95), 20, 3, 100
"""A restart begins at the best of n/2 points, up to so many, each the remotest of so many candidates."""
FAR_MEAN = (0.2, 0.8)
SIGMA_FAR, SIGMA_NEAR, SIGMA_AGAIN = 0.2, 0.12, 0.05
"""Of an evolution from anywhere, from start values, and from the record after an earlier one."""
SIGMA_SHARP, SIGMA_RUGGED, SIGMA_CRAWLING = 0.08, 0.13, 0.03
RUGGED_RETREAT = 0.3
"""On a rugged landscape the evolution begins this far back from the record towards the start."""
POPULATION = (4, 3)
"""Hansen's usual population is so many, plus so many times ln n."""
CROWDS = (1.8, 2.4)
"""The first population is so many times that, without noise and with it."""
POPULATION_GROWTH, GROWTHS = 1.5, 6

# The surrogate.
SURROGATE_RADII, FIRST_BOX = (1e-6, 0.5), (0.25, 0.15)
"""The least and the largest, and the first without constraints and with them."""
SURROGATE_GROWTH, FULL_STEP = 1.6, 0.8
"""The box grows after a good step of this share of its radius, unless that step left the feasible region."""
SHORT_SHRINK = (0.7, 3.0)
"""After a shorter one it shrinks by at most this factor, to so many times the step."""
SURROGATE_SHRINK, SURROGATE_EXHAUSTED = 0.85, 0.5
"""After a bad step, and when even a bold one leads to a known point."""
SURROGATE_RESHAPE = 0.1
SURROGATE_ROWS, SURROGATE_REACH = Count(20, 6, 100), 12
"""The models see so many results, if they lie within so many half diagonals of the box."""
SURROGATE_MODELS, IGNORED_ROOM = Count(8, 1), 3
"""At most so many outputs are modelled, and no constraint whose room is so many times its spread."""
SURROGATE_IN_FLIGHT = Count(2, 1)
DOUBT_POWER = 4
"""A result's noise grows with this power of the logarithm of how far its output is from the centre's."""
HOPEFUL_ERRORS = ((0.7, 2.0), (0.3, 1.0))
"""Standard errors off the objective, after a good step and a bad one: without constraints, and with them."""
CAUTIOUS_ERRORS, BOLD_ERRORS = 1.0, 2.0
"""Those onto the limits after one was missed, and those off everything in a bold step."""
LEAST_GAPS = (0.1, 0.05)
"""In radii, between a known point and a step, or a bold step."""
SHORT_STEPS = (1, 3)
"""So many in a row may be shorter, to become feasible: without equalities, and with them."""
LEAST_PRICE, ELASTIC_PRICE, LEAST_MARGIN = 0.2, 30.0, 1e-7
"""Of a violation in the merit and in a step, and a step's room: all where each output has a slope of 1."""
FAILURES_HEEDED, LEAST_FAILURES, WALL_PLACE = Count(6, 6), 3, 0.4
"""So many failures among the latest results get a wall, at this share of the way to them."""
HULL_WEIGHT = 100
"""In finding the wall, the weight of the condition that each side's nearest point lies in its hull."""
STEP_CANDIDATES, SHORTEST_CANDIDATE, REMOTE_CANDIDATES = 60, 0.1, 30
STEP_ITERATIONS, STEP_TOLERANCE = 25, 1e-5

# What the local searches share.
STENCIL_MOVES = (0.7, 1.1)
"""In radii."""
SLOPE_AS_CURVATURE, FLATTEST, MOST_RESHAPE = 0.43, 1e-6, 2
"""A region's shape follows the logarithm of the curvature plus shares of the slope and the largest one."""
RECORDS_KEPT = Count(24, 12)
HOPE_WINDOW, HOPE_WINDOWS, HOPEFUL_RELIEF = Count(4, 2), 3, 0.1
"""A restart must be within so many windows of the record, or lose this share of its violation in each."""


def quadratic_rows(n: int) -> int:
    """The results that a quadratic is fitted to: half as many again as it has terms, within a limit."""
    return min(int(1.5 * n * (n + 3) / 2) + 2, 2 * n + 80)


# The trust region. Lengths are in radii.
APART = 0.15
"""The least distance between fitted points of a history; further out, as a share of their distance."""
SURROUNDING, HISTORY_REACH, FOLLOWED = (0.1, 4), 16, 25
"""Squared distances: of results that spare it a stencil, of a history's, and of a record that it moves to."""
TURNED_MOVES = (0.6, 1.6)
"""Of the stencil's first and second side, where a bound is in the way."""
AWAITED_SHARE = 0.25
"""Of n: it steps while at most so much of the stencil is under way."""
NULL_STEP, NULL_STEPS, NULL_SHRINK = 1e-4, Count(0, 3), (0.1, 0.8)
"""It ends after so many steps this short. Each shrinks it, by less if the sample is poor."""
UNCERTAIN_SLOPE = 0.25
SAMPLE_MOVES, RESHAPE, REPAIRS = (0.88, 0.55), (0.2, 0.3), (2, 1)
"""Without constraints and with them: a sample point's length, the shape's drift, points after a bad step."""
OTHER_SIDE = 1.2
"""A sample point changes sides if the bounds leave it so much more room there."""
WIDEST_MARGIN, PRICE_FLOOR, PRICE_GROWTH = 0.1, 0.5, 3
"""In slopes: a step's room, the least price, and how fast that grows with a violation."""
EXACT_RATIO, GOOD_RATIO, POOR_RATIO = 0.95, 0.7, 0.1
"""Of the gain that a step promised."""
GROWTH, FAILURE_SHRINK = 1.6, 0.85
GOOD_SHRINK, BAD_SHRINK, SHRINK_DIMENSIONS = 0.6, (2.6, 0.45), 3
"""Logarithms, over n: after a good short step, and after a bad one on a good sample and on a poor one."""
BAD_SHORT_SHRINK = (0.7, 4)
"""After a bad step it also shrinks to so many times the step, by at most this factor."""
FINEST_REACH = 0.4
"""It ends when it reaches less than this share of a level."""

# Quasi-Newton.
FLAT_FIRST_HESSIAN, DAMPING = 0.003, 0.2
DIFFERENCE_STEPS = (1e-10, 1e-7)
DIMENSIONS_PER_MISS = 6
"""An iteration by differences counts as one more miss for every so many parameters."""
LONGEST_TRIAL, LEAST_REACH = 4, 0.05
"""A line search begins at most so many times as far as the last step went, or this far."""
LINE_POINTS, LINE_FACTORS, LINE_AFTER_FAILURE, LINE_PRECISION = 12, (0.1, 4), 0.3, 0.1

# Coordinates.
COORDINATE_BUDGET, COORDINATE_FAILURE = Count(0, 150), 50
"""A failure counts as so many evaluations: where some fail, the parameters are not independent."""
SPLIT_EVERY = 6
"""Turns of a line, of which one splits an interval even if a parabola promises a record."""
COARSE_TURNS, COARSE_RESOLUTION = 15, 0.1
"""With several minima a record must beat this share of the median, which falls fast after so many turns."""
LOPSIDED, SHORT_SIDE = 8, 0.1
"""If a parabola's one side is so many times longer, every other point goes this share along that side."""
SPLIT_DEPTH = 0.003
"""Splitting aims below the record by this share of the median."""

# The evolution.
EVOLUTION_ROWS = (Count(20, 10, 220), Count(80, 10, 220))
"""Without noise and with it."""
LEAST_EVOLUTION_ROWS = Count(2, 2, 150)
FINEST_SPACING, EVOLUTION_REACH = 0.3, (3.5, 1.5)
"""Its model leaves out points placed closer than so many σ, or further than so many times √n plus this."""
EVOLUTION_HOPE = 0.7
"""Standard errors off each prediction, in choosing what to evaluate."""
RANK_ERROR, RANK_MEMORY = 0.3, 0.3
"""The error at first and above which the model is weak, and each generation's weight in it."""
EVALUATED_SHARE, LEAST_EVALUATED = (1.5, 0.06), (0.05, 0.6)
"""Of a generation: so many times the error beyond this, and the least without noise and with it."""
LEAST_LEVEL_SPREAD = 0.25
LEAST_SIGNAL, NOISE_WIDENING = 0.5, 1.05
GENERATIONS, GENERATION_EVALUATIONS = 10, 30
"""Convergence is judged over so many generations, plus those of so many evaluations per parameter."""
SETTLED_AXIS, INFEASIBLE_AXIS, SETTLED_SHARE = 0.02, 0.01, 1 / 3
"""It ends this narrow, if its generations differ by less than this share of their lag behind the record."""

# The Bayesian member.
BAYESIAN_ROWS, LEAST_ROWS, CONSTRAINT_MODELS, BAYESIAN_IN_FLIGHT = 100, 5, 4, 8
BAYESIAN_LENGTHS, BAYESIAN_SHRINK = (0.04, 0.3, 0.5), 0.93
"""The least, the first, and the one that follows the least."""
CANDIDATES, PARENT_CHANCE, REFINED, REFINEMENTS = 100, 0.4, 5, (0.3, 0.1)
"""Candidates come from the best results, each with this chance. So many are varied again, this far."""
CELLS_PER_LENGTH, CELLS_PER_LEVEL = 20, 4
"""The models see one result in each cell."""
LEAST_SUCCESS = 0.01

# The noise estimate.
ESTIMATE_ROWS, ESTIMATE_CORE, ESTIMATE_REACH = 300, Count(20, 3), 3
"""It fits up to so many results, within so many times the distance that holds the core."""
ESTIMATE_STARTS, ESTIMATE_PARENTS, ESTIMATE_CANDIDATES = 60, 4, 40
ESTIMATE_LENGTHS = (0.6, 0.4, 0.25, 0.15)
CHECKS_KEPT, LARGEST_SURPRISE, BIAS_IN_ERRORS = 10, 5, 1.3
"""So many checks, within so many standard deviations, correct a bias of about so many standard errors."""

# The tests of the landscape.
SUM_TOLERANCE = 1e-6
LATE_STENCIL = (0.07, 0.11)
RAY_POINTS, RAY_LENGTH = 10, 0.13
"""The length is per coordinate."""
SETTLED_MISSES, SETTLED_RADIUS = Count(3, 0.6), 0.05
"""The ray waits until the local search has missed more often, and is smaller."""
ROUGHNESS_ORDER, SMOOTH_POINTS, SMOOTH = 3, 7, 0.005
"""A ray of so many successes is smooth if differences of this order are below this share of its range."""
SHARP = (8, 4)
"""A basin is sharp if its curvature predicts so many times the ray's rise: a rough ray, and a smooth one."""

# Beginning with a history.
TRIAL_RADIUS, TRIAL_MOVES, TRIAL_PROGRESS = 0.2, 5, 0.8
"""Regions that only predict move on while a result lies within this share of their step from its end."""
WARM_RADII = (0.03, 0.1)
"""The least and the largest first radius. With discrete coordinates it is the largest, to let them move."""
LEAST_SIGMA, WARM_ROWS, LEAST_WARM_ROWS, WARM_FITS, BETTER_SHARE = 0.06, 200, Count(5, 2), 4, 0.25
