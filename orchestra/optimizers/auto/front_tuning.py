"""The constants of `auto` with several objectives. docs/fronts-benchmark.md says what they were tuned on."""

# The plan.
FIRST_POINTS = (1.0, 3)
"""The first, space-filling points: so many per parameter, plus so many."""
WIDE_FADE = 120
"""After so many evaluations, steps over the whole space have half their first share."""
LEAST_WIDE = 0.12
"""Their weight in the end, where steps into gaps have 1."""
EXTREMES = 0.4
"""The weight of the steps that improve one objective alone."""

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

# The models.
WIDE_ROWS = 110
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
REFITS = 2
"""Each fit takes one step with the hyperparameters. A model on few points gets so many."""

# The search for the most promising point.
CANDIDATES = 120
ROUNDS = 6
PARENTS = 8
BOXES_WEIGHED = 160
"""Of the undominated region, those that matter most to the candidates."""

# Bounds on time and memory.
MOST_BOXES = 3000
MOST_RESULTS = 2000
MOST_FRONT = 800
MOST_REPAIRS = 4
"""Newton steps that bring one promising point onto the equalities."""
