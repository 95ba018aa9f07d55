"""The tuned constants of fitting. Lengths are in the unit cube unless a line says otherwise.

They were chosen on the tuning set of `python -m experiments.fitting`. The score changes little around them.
"""

# The model.
CUBIC = 1.0
"""The variance of the third-order terms, relative to that of the second-order ones at |u| = 1."""
QUARTIC = 1.0
"""Likewise of the fourth-order terms."""
REMAINDER = 1.0
"""Likewise of all higher terms, which are taken to be independent from point to point."""
NUGGET = 1e-8
"""A share of each point's variance that is added to it, to keep the kernel positive definite."""
OUTPUTS = 2.0
"""Residuals are much alike, so the likelihood counts them as no more than this many independent ones."""
SCALE = 1.0
"""The expected scale: outputs bend about once over a range."""
NEAR_BOUND = 5.0
"""Or, if that is shorter, over this many times the start's distance from the nearer bound."""
SLOPE_POWER = 0.2
"""A coordinate's expected scale grows as this power of its slope."""
STIFF = 0.3
"""The expected weight of JᵀJ in the metric."""
SPREAD = 1.0
"""The prior deviation of the logarithm of each scale, and of that weight."""
COMMON = 2.0
"""That of a factor common to them all."""
STIFF_SPREAD = 1.0
"""That of a factor common to the scales alone."""

# Its sample.
POINTS = 4
"""The model uses this many times n + 2 points, and three times as many under noise."""
MOST_POINTS = 30
"""But no more than this many beyond 2n."""
CROWDED = 0.1
"""A point is left out first if it is nearer to a chosen one than this share of its distance."""
NOISE_GAP = 0.1
"""Or than this share of the distance at which curvature equals noise."""
OUTLIER = 10.0
"""A result is left out if its residuals changed this many times more than the slopes can explain."""

# Noise and rounding.
NOISE_EVIDENCE = 6.0
"""The fall in deviance that a model with noise must show."""
ERROR_MEMORY = 4
"""Noise is limited by the prediction errors of this many steps."""
SHORT_STEP = 0.005
"""Only steps shorter than this radius count, since curvature can pass for noise on longer ones."""
NOISE_MARGIN = 1.5
"""It may be this many times the least of them."""
HIDDEN_NOISE = 4.0
"""A further factor for a step whose predicted change was not clearly larger than its error."""
BLUR = 1.0
"""A step is blurred if it changes the residuals by less than this many times the noise."""
BLURRED_STEPS = 3
"""After more than this many blurred steps in a row, the search has converged."""
REDRAWS = 4
"""It then tries this many times n + 1 points on the rough floor of the minimum."""
REDRAW_STEP = 3.0
"""They change the residuals by up to this many times the noise."""

# The trust region.
FIRST_STEP = 0.05
"""The move of each coordinate for the first model."""
NOISY_FIRST_STEP = 0.1
LARGE_CHANGE = 2.0
"""A far shorter move checks it if its squared changes are this many times the sum of squares."""
CAREFUL_CHANGE = 0.1
"""The same for a careful search."""
BENT = 1.0
"""The two disagree if their slopes differ by this share."""
BENT_SCALE = 15.0
"""The coordinate's scale then grows by this factor."""
COVERED = 0.03
"""The least singular value at which the directions to earlier results cover a direction."""
REUSE = 0.2
"""Earlier results within this distance take the place of such moves."""
FIRST_RADIUS = 0.2
CAREFUL_RADIUS = 0.03
LARGEST_RADIUS = 3.0
SHAPE = 1.0
"""The region's half-axes are inverse to this power of the scales."""
INNER = 8
"""The most iterations on the model for one step."""
GOOD_RATIO = 0.7
"""A step is good if it makes this share of its expected gain."""
BAD_RATIO = 0.1
GROW = 2.0
"""The radius after a good step, in lengths of that step."""
KEEP = 0.5
"""The share of the radius that stays after a short step that was not bad."""
SHRINK = 0.5
"""The most that stays after a bad one."""
FREE_MISSES = 1
"""The bad steps in a row before the sample is improved. A bad step is itself a useful point."""
POOR = 30.0
"""The sample is poor if a slope's variance is this many times what a new point would leave."""
SAMPLE_STEP = 0.3
"""The distance of such a point, in lengths of the last step."""
SPARE_STEP = 0.1
"""Likewise the distance from a step under way at which spare workers sample."""
TOLERANCE = 1e-11
"""No step is taken for less than this share of the sum of squares."""
REFINEMENT = 30.0
"""The sample is then checked at distances that fall by this factor."""
FINEST = 1e-6
"""The least of those distances, in units of the scales."""
PATIENCE = 4
"""The check ends at the latest after this many times n + 2 points without a gain."""
LEAST_SHRINK, LEAST_SAMPLE_STEP, INSIDE, FOLLOWED = 0.1, 0.03, 0.9, 3
"""In radii: the least that stays, the least step sampled for, a step within it, and a record to move to."""
NOISE_POWER, COARSEST = 0.25, 0.1
"""Under noise the sample is no finer than this power of it, and need never be coarser than this."""
LEAST_MARGIN, LEAST_RELIEF = 1e-6, 1e-3
"""A step's room from a limit, in slopes, and the share of a violation whose removal raises its price."""
SETTLED_STEPS = (5, 20)
"""The fewest and the most steps that a noisy estimate's error comes from."""
REDRAW_RANGE = 10
"""The factor between the shortest and the longest move on a rough floor."""

# The first moves.
REUSED_POINTS, LEAST_REUSE, CAREFUL_REUSE = 10, 1e-7, CAREFUL_RADIUS / 10
"""So many times n + 2 results may stand for them, from this distance, and for a careful search up to this."""
FAILED_PROBE, SHORT_PROBE, LONGER_PROBE, CHECKING_PROBE = (0.5, 0.7), 0.1, 6, 1 / 20
"""Factors on a move that failed, failed again, changed nothing, or changed too much."""
PROBE_RETRIES, BLIND_TRIES = 4, 4
"""For each coordinate: further moves, and further points if all of those have failed."""

# Restarts.
RESTART_WEIGHTS, EVOLUTION_WEIGHT, BAYESIAN_WEIGHT = (1, 0.3), 0.05, 0.2
"""Once the leader has stalled: without noise and with it, for each unit of age, and at first."""
NEIGHBOURS = 4
"""For each parameter, the restarts from other levels and choices."""
CLEAR_NOISE = 3
"""The standard deviations by which a rival must be better."""
PACE_WINDOW = 3
"""A search's pace is its gain over this many times n + 2 evaluations."""
SLOW_PACE = 0.01
"""If that is a smaller share of its sum of squares, restarts run beside it."""
CLEAR_GAIN = 1e-6
"""A rival takes the lead if it is better by this share, and by more than the noise."""
RESTART_SPREAD = 0.4
"""Every other restart begins in the box shrunk towards the start by this factor."""
SAME_BASIN = 0.01
"""A restart is dropped if it steps this near to the known minimum."""
HOPELESS_GAIN = 0.05
"""Or if it reaches its model's minimum, and gains less than this share of its distance from the record."""

# The Jacobian for the standard errors.
FINE_LEVELS = 1000
"""An ordered coordinate with at least this many levels is fitted and measured like a continuous one."""
LEAST_BUDGET = 10
"""The end of a budget is reserved for it if the budget is at least this many times d + 1."""
MEASURED_SHARE = 0.15
"""No further measurement begins before that end while measurements have had this share of the evaluations."""
MOST_COST = 4
"""One measurement takes at most this many times the evaluations of central differences."""
ACCURACY = 0.03
"""The relative error of the standard errors that a measurement aims at."""
LEAST_ACCURACY = 0.15
"""The bound on that error up to which the model's Jacobian is reported when nothing can be measured."""
DISTRUST = 3.0
"""The factor on the model's own estimate of its Jacobian's error."""
LINE_STEP = 1e-3
"""The first step of the line that measures noise, in units of the scales."""
NOISY_LINE_STEP = 0.03
THIRD_ORDER = 2.0
"""The third-order coefficient is taken to be this many times the second one squared, over the slope."""
