"""How well a fit determines its parameters, from the derivatives of its residuals.

The covariance is s² (JᵀJ)⁻¹, where s² is the sum of squares per degree of freedom. With a robust loss it is
Huber's form of the same (Robust Statistics, section 7.6, without the small-sample factor).
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from orchestra.campaign.curves import Curve
from orchestra.campaign.goals import losses
from orchestra.campaign.goals.fit import Fit
from orchestra.campaign.parameters import Range
from orchestra.campaign.space import Space

_SAFETY = 3.0
"""A direction counts as determined if its effect is this many times the error with which it was measured."""
_INVOLVED = 0.05
"""A parameter is undetermined if it has this share in a direction that is."""
_CORRELATED = 0.99
_MOST_PAIRS = 5


def uncertainty(
    goal: Fit, space: Space, x: Curve, roots: Curve, jacobian: Curve, errors: Curve
) -> dict[str, Any]:
    """`x`, the Jacobian and its columns' `errors` are in the unit cube. The result is in the user's units."""
    from scipy.special import stdtrit

    key, names = space.decode(x), space.names
    values, slopes = space.values(key), np.array(space.slopes(key))
    pull, stiffness, slope = _influence(goal, roots)
    continuous = np.array(space.levels) == 0
    measured = np.flatnonzero(continuous & np.isfinite(jacobian).all(axis=0))
    plain = jacobian[:, measured] / np.maximum(slope, 1e-3)[:, None]
    inverse, lost, rank = _inverse(plain, np.nan_to_num(errors[measured]))
    freedom = len(roots) - rank
    has_sigma = all(each.table.sigma is not None for each in goal.series)
    variance = float(pull @ pull) / freedom / max(float(stiffness.mean()), 0.05) ** 2 if freedom > 0 else 1.0

    covariance = np.full((len(names), len(names)), np.nan)
    correlation = covariance.copy()
    kept = measured[~lost]
    inverse = inverse[np.ix_(~lost, ~lost)]
    correlation[np.ix_(kept, kept)] = (
        inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    ).clip(-1, 1)
    if freedom > 0 or has_sigma:
        covariance[np.ix_(kept, kept)] = variance * inverse
    spread = np.sqrt(covariance.diagonal())
    reach = spread * float(stdtrit(freedom if freedom > 0 else math.inf, 0.975))

    warnings = []
    if undetermined := [names[i] for i in measured[lost]]:
        how = (
            "changing it does not change"
            if len(undetermined) == 1
            else "they can change, alone or together, without changing"
        )
        warnings.append(f"the data cannot determine {_listed(undetermined)}: {how} the fit")
    if wide := [names[i] for i in kept if reach[i] > 0.5]:
        warnings.append(
            f"the data cannot determine {_listed(wide)}: the 95% interval is wider than the range"
        )
    if unmeasured := [names[i] for i in np.flatnonzero(continuous) if i not in measured]:
        warnings.append(
            f"the effect of {_listed(unmeasured)} could not be measured, so the other errors are too small"
        )
    if freedom <= 0 and not has_sigma:
        has_data = any(each.measured for each in goal.series)
        need = "`sigma`" if has_data else "more points or fewer parameters"
        warnings.append(f"there are no more measured points than parameters, so errors need {need}")
    warnings += _pairs(names, correlation)
    if freedom > 0:
        warnings += _convergence(x[measured], jacobian[:, measured], roots, ~lost, spread[measured], variance)
        if has_sigma and freedom >= 5 and not 0.25 < variance < 4:
            scatter = math.sqrt(variance)
            warnings.append(
                f"the residuals are {scatter:.2g} times `sigma`; the standard errors follow the residuals"
            )
    return {
        "parameters": values,
        "value": float(np.square(roots).sum()),
        "variance": variance,
        "degrees_of_freedom": max(freedom, 0),
        "standard_errors": dict(zip(names, (spread * slopes).tolist(), strict=True)),
        "intervals": {
            n: _interval(space, n, values[n], float(r * s))
            for n, r, s in zip(names, reach, slopes, strict=True)
        },
        "correlations": {
            n: dict(zip(names, row, strict=True)) for n, row in zip(names, correlation.tolist(), strict=True)
        },
        "warnings": warnings,
    }


def _influence(goal: Fit, roots: Curve) -> losses.Influence:
    sizes = [len(each.measured.y) for each in goal.series if each.measured]
    if len(sizes) < len(goal.series):  # Where one series ends is not known, so they share one loss.
        return losses.influence(goal.series[0].loss, goal.series[0].loss_scale, roots)
    pieces = zip(goal.series, np.split(roots, np.cumsum(sizes)[:-1]), strict=True)
    found = [losses.influence(each.loss, each.loss_scale, piece) for each, piece in pieces]
    return losses.Influence(*map(np.concatenate, zip(*found, strict=True)))


def _inverse(jacobian: Curve, errors: Curve) -> tuple[Curve, Any, int]:
    """(JᵀJ)⁻¹ within the determined directions, which columns have a part in the others, and the rank."""
    size = jacobian.shape[1]
    norms = np.hypot.reduce(jacobian, axis=0, initial=0.0)
    seen = norms > _SAFETY * errors
    inverse, lost = np.zeros((size, size)), ~seen
    if not seen.any():
        return inverse, lost, 0
    scaled = jacobian[:, seen] / norms[seen]
    scaled = np.vstack([scaled, np.zeros((max(scaled.shape[1] - len(scaled), 0), scaled.shape[1]))])
    _, effects, directions = np.linalg.svd(scaled, full_matrices=False)
    doubts = np.linalg.norm(directions * (errors[seen] / norms[seen]), axis=1)
    known = effects > np.maximum(_SAFETY * doubts, 1e-10)
    half = directions[known] / effects[known, None] / norms[seen]
    inverse[np.ix_(seen, seen)] = half.T @ half
    lost[seen] = np.linalg.norm(directions[~known], axis=0) > _INVOLVED
    return inverse, lost, int(known.sum())


def _interval(space: Space, name: str, value: Any, reach: float) -> list[float] | None:
    """On a logarithmic scale it is symmetric in the logarithm."""
    parameter = space.free[name]
    if not isinstance(parameter, Range) or math.isnan(reach):
        return None
    if parameter.log:
        factor = math.exp(min(reach / value, 100))
        return [value / factor, value * factor]
    return [value - reach, value + reach]


def _pairs(names: tuple[str, ...], correlation: Curve) -> Iterator[str]:
    strength = np.nan_to_num(abs(np.triu(correlation, 1)))
    for place in np.argsort(-strength, axis=None)[:_MOST_PAIRS]:
        i, j = divmod(int(place), len(names))
        if strength[i, j] > _CORRELATED:
            pair = f"{names[i]} and {names[j]} are correlated by {correlation[i, j]:.4f}"
            yield f"{pair}: the data fixes a combination of them much better than either one"


def _convergence(
    x: Curve, jacobian: Curve, roots: Curve, known: Any, spread: Curve, variance: float
) -> Iterator[str]:
    """A Gauss-Newton step within the ranges should gain less than one unit of chi-square."""
    free = known & (x > 1e-3) & (x < 1 - 1e-3)
    if free.any():
        columns = jacobian[:, free]
        norms = np.hypot.reduce(columns, axis=0, initial=0.0)
        step = np.linalg.lstsq(columns / norms, -roots, rcond=1e-8)[0] / norms
        if np.square(columns @ step).sum() > variance and np.any(abs(step) > np.maximum(spread[free], 1e-6)):
            yield (
                "a better fit lies more than a standard error away, so these errors are rough:"
                " a constraint holds the fit back, or it needs more budget"
            )


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
