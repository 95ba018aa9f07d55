"""A score as one number, so that comparing two is comparing floats.

The goal turns outputs into a cost. The optimizers, the scheduler and the viewers only compare costs.
"""

import math

INFEASIBLE = 1e150
"""Feasible costs lie below this number, infeasible ones at or above it, and a failure costs infinity."""
WORTH_HAVING = 1e-3
"""A real gain is more than this share of the value, of the violation or of the hypervolume."""


def rank(value: float, violation: float) -> float:
    """One number that orders feasible points by value, then infeasible ones by violation, then failures."""
    if violation > 0:
        return 1e200 * min(max(violation, 1e-49), 1e100)
    if value != value:
        return math.inf
    return value if value < 1e149 else 1e149 * (1 + math.log10(value / 1e149) / 100)


def negligible_gain(best: float, first: float | None) -> float:
    """The largest gain that is not worth having. `first` is the first feasible cost, if there is one."""
    # A large constant in the objective must not make every gain look small.
    return WORTH_HAVING * (best if first is None else min(abs(best), first - best))
