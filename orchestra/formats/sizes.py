"""How large curves may be. Worker processes import this module: it needs nothing else."""

MAX_POINTS = 1_000_000
MAX_POINTS_IN_ALL = 5 * MAX_POINTS
"""Of one simulation. As JSON, so many numbers always fit into a worker's answer."""
LONGEST_LIST = 1000
"""A list that nothing reads is stored as JSON up to this length, and as a curve beyond it."""
