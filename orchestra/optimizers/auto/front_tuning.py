"""The constants of `auto` with several objectives. docs/fronts-benchmark.md says what they were tuned on."""

from orchestra.optimizers.auto.tuning import Count

# The plan.
FIRST_POINTS = (1.0, 3)
"""The first, space-filling points: so many per parameter, plus so many."""
MOST_FIRST_POINTS = 40
WIDE_FADE = 120
"""After so many evaluations, steps over the whole space have half their first share."""
LEAST_WIDE = 0.12
"""Their weight in the end, where steps into gaps have 1."""
FIRST_GAPS = 0.1
"""The weight of those at first."""
EXTREMES, EXTREMES_FADE = 0.4, 4
"""The weight of the steps that improve one objective alone. It halves in so many times `WIDE_FADE`."""

# The reference point, in widths of the front.
REFERENCE = 0.15
"""How far it lies beyond the front's worst values."""
FAR_SHARE = 0.4
"""So many of the wide steps, and all steps at the ends, use a far reference point instead."""
FAR_WIDTHS = 2.5
FAR_QUANTILE = 0.9
"""The far one lies so many widths from the best values, or at this quantile of all results."""
EARLY_WIDTH = 0.5
"""A young front counts as at least this share of the results' spread wide, divided by its size squared."""
RECENT_RESULTS = 30
"""Those that the spread is taken from."""

# The models.
FEWEST_ROWS, FEW_ROWS = 4, 50
WIDE_ROWS, WIDE_FRONT_ROWS = 110, 36
NEAR_ROWS = (20, 8, 100)
"""Points in a local model: so many, plus so many per parameter, up to so many."""
NEAR_REACH = (0.2, 1.0)
"""A local step's reach is drawn from these shares of the distance within which half of those points lie."""
LONGEST_REACH = 0.5
CONSTRAINT_MODELS = 7
"""The most often violated constraints get one each. The others share one."""
CONSTRAINT_KNEE = 1.0
"""Beyond so many times its usual size, a constraint is compressed, so that cliffs do not mislead."""
CAUTION = 2.0
"""The power of the chance of being feasible. Above 1, it makes up for models that are too hopeful."""
FAILURE_CAUTION = 4
"""That of the chance of not failing."""
REFITS = 2
"""Each fit takes one step with the hyperparameters. A model on few points gets so many."""

# The search for the most promising point.
CANDIDATES = 120
ROUNDS = 6
PARENTS, INFEASIBLE_PARENTS, DONORS, ALONG_SHARE = 8, 3, 24, 0.4
"""This share of a round's candidates move along the difference of two donors."""
VARIATIONS, NARROWING = (10**-1.5, 10**-0.3), 0.6
"""The others move by these shares of the reach, times this for each round."""
SHORTEST_VARIATIONS, BETWEEN, ANYWHERE = (10**-1.2, 10**-2.5), (-0.4, 1.4), (-0.05, 1.05)
"""The first candidates vary a parent, or a place on the line through two, or lie anywhere."""
GAPS_TRIED = 100
HOPES, HOPE_WIDTH = 40, 0.05
"""So many hopeful predictions, and the same better by this share of the front, choose the boxes."""
BOXES_WEIGHED, BOXES_WEIGHED_AGAIN = 160, 106
"""Of the undominated region, those that matter most; fewer while points are under way."""

# Bounds on time and memory.
MOST_BOXES, BOXES_KEPT = 3000, 2250
MOST_RESULTS, DROPPED_SHARE, INFEASIBLE_KEPT = 2000, 0.6, 10
MOST_FRONT = 800

# Equalities.
MOST_REPAIRS = 4
"""Newton steps that bring one promising point onto the equalities."""
NEWTON_STEPS, EQUALITY_ROWS = 4, Count(80, 2)
"""Those that move the candidates, and the results that their models see."""
NARROW_BAND = 0.02
"""A band that is this share of its constraints' usual size wide counts as an equality."""
FAR_FROM_EQUALITY = 1e-3
"""A candidate that its models leave this far from one, in the unit cube, loses a factor of e."""
