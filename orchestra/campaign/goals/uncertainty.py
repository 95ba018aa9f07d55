"""How well a fit determines its parameters, from the derivatives of its residuals.

The covariance is s² (JᵀJ)⁻¹, where s² is the sum of squares per degree of freedom. With a robust loss it is
Huber's form of the same (Robust Statistics, section 7.6, without the small-sample factor). Equality
constraints confine it to the directions that keep them.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from orchestra.campaign.curves import Curve
from orchestra.campaign.goals import losses
from orchestra.campaign.goals.fit import Fit
from orchestra.campaign.goals.linearized import Linearized, free_directions, linearized
from orchestra.campaign.parameters import Range
from orchestra.campaign.space import Space

BETTER_FIT = "a better fit lies more than a standard error away"
_SAFETY = 3.0
"""A direction counts as determined if its effect is this many times the error with which it was measured."""
_INVOLVED = 0.05
"""A parameter is undetermined if it has this share in a direction that is."""
_CORRELATED = 0.99
_MOST_PAIRS = 5


def uncertainty(
    goal: Fit,
    space: Space,
    x: Curve,
    roots: Curve,
    jacobian: Curve,
    errors: Curve,
    levels: Curve | None = None,
    normals: Curve | None = None,
) -> dict[str, Any]:
    """`x`, the Jacobian and its columns' `errors` are in the unit cube. The result is in the user's units.

    `levels` are the constraints' values, and `normals` their derivatives.
    """
    from scipy.special import stdtrit

    key, names = space.decode(x), space.names
    values, slopes = space.values(key), np.array(space.slopes(key))
    pull, stiffness, slope = _influence(goal, roots)
    continuous = np.array(space.levels) == 0
    measured = np.flatnonzero(~np.array(space.categorical) & np.isfinite(jacobian).all(axis=0))
    plain = jacobian[:, measured] / np.maximum(slope, 1e-3)[:, None]
    errors = np.nan_to_num(errors[measured])
    inverse, lost, rank = _inverse(plain, errors)
    scatter = float(pull @ pull) / max(float(stiffness.mean()), 0.05) ** 2
    limits = linearized(goal.limits, levels, normals, measured)
    unconstrained = inverse * scatter / max(len(roots) - rank, 1)
    ties = [limit for limit in limits if limit.ties(unconstrained, lost)]
    if ties:
        basis = free_directions(ties)
        inverse, lost, rank = _inverse(plain @ basis, np.sqrt(errors**2 @ basis**2))
        inverse, lost = basis @ inverse @ basis.T, basis[:, lost].any(axis=1)
    freedom = len(roots) - rank
    has_sigma = all(each.table.sigma is not None for each in goal.series)
    variance = scatter / freedom if freedom > 0 else 1.0

    covariance = np.full((len(names), len(names)), np.nan)
    correlation = covariance.copy()
    kept = measured[~lost]
    near = [it.text for it in limits if it not in ties and it.binds(variance * inverse, lost)]
    inverse = inverse[np.ix_(~lost, ~lost)]
    correlation[np.ix_(kept, kept)] = (
        inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    ).clip(-1, 1)
    if freedom > 0 or has_sigma:
        covariance[np.ix_(kept, kept)] = variance * inverse
    spread = np.sqrt(covariance.diagonal())
    reach = spread * float(stdtrit(freedom if freedom > 0 else math.inf, 0.975))

    warnings = [
        f"the constraint {text} may limit this fit, but the standard errors and the other warnings ignore it"
        for text in near
    ]
    if undetermined := [names[i] for i in measured[lost]]:
        how = (
            "changing it does not change"
            if len(undetermined) == 1
            else "they can change, alone or together, without changing"
        )
        warnings.append(
            f"the data cannot determine {_listed(undetermined)}: {how} the fit"
            " by more than the simulations' rounding or noise"
        )
    if wide := [names[i] for i in kept if reach[i] > 0.5]:
        warnings.append(
            f"the data cannot determine {_listed(wide)}: the 95% interval is wider than the range"
        )
    if unmeasured := [names[i] for i in np.flatnonzero(continuous) if i not in measured]:
        warnings.append(
            f"the effect of {_listed(unmeasured)} could not be measured, so the other errors are too small"
        )
    if held := [names[i] for i in np.flatnonzero(~continuous) if i not in measured]:
        warnings.append(
            f"the standard errors hold only with {_listed(held)} fixed, and may be far too small otherwise;"
            " to count an integer or a parameter with a `step`, make it continuous"
        )
    warnings += _scales(space, values, spread * slopes, reach * slopes)
    if freedom <= 0 and not has_sigma:
        has_data = any(each.measured for each in goal.series)
        need = "`sigma`" if has_data else "more points or fewer parameters"
        warnings.append(f"there are no more measured points than parameters, so errors need {need}")
    untied = correlation.copy()
    for limit in ties:  # These correlations come from the constraint, not from the data.
        untied[np.ix_(measured[limit.involved], measured[limit.involved])] = 0
    warnings += _pairs(names, untied)
    if freedom > 0:
        grain = np.array([getattr(axis, "spacing", 0) for axis in space.free.values()]) / slopes
        inside = ~lost & (x[measured] > 1e-3) & (x[measured] < 1 - 1e-3)
        step = _step(jacobian[:, measured], roots, inside, ties)
        if (stuck := abs(step) < grain[measured]).any():
            step = _step(jacobian[:, measured], roots, inside & ~stuck, ties)
        gain = np.square(jacobian[:, measured] @ step).sum()
        if gain > variance and np.any(abs(step) > np.maximum(spread[measured], 1e-6)):
            cause = "a constraint limits the fit, or it needs more" if near else "it needs more"
            warnings.append(f"{BETTER_FIT}, so this one is not precise: {cause} evaluations")
        if has_sigma and freedom >= 5 and not 0.25 < variance < 4:
            ratio = math.sqrt(variance)
            warnings.append(
                f"the residuals are {ratio:.2g} times `sigma`; the standard errors are based on the residuals"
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
            yield f"{pair}: the data determines a combination of them much better than either one"


def _scales(space: Space, values: dict[str, Any], errors: Curve, reaches: Curve) -> Iterator[str]:
    """Where a parameter's grid or logarithmic scale makes its interval misleading."""
    for (name, parameter), error, reach in zip(space.free.items(), errors, reaches, strict=True):
        if not isinstance(parameter, Range):
            continue
        if parameter.spacing > 2 * error > 0:
            yield (
                f"the step of {name} is more than twice its standard error, so rounding may move the fit"
                " out of the intervals; use a finer step"
            )
        if parameter.log and reach >= values[name]:
            yield (
                f"the data gives no lower limit for {name}: it also allows 0, and the interval stays"
                " above 0 only because of `log`"
            )


def _step(jacobian: Curve, roots: Curve, free: Any, ties: list[Linearized]) -> Curve:
    """The Gauss-Newton step of the free parameters. At a minimum it gains less than a unit of chi-square."""
    basis = np.eye(len(free))[:, free]
    if ties and free.any():
        basis = basis @ free_directions(ties, free)
    columns = jacobian @ basis
    norms = np.hypot.reduce(columns, axis=0, initial=0.0) + 1e-300
    return np.asarray(basis @ (np.linalg.lstsq(columns / norms, -roots, rcond=1e-8)[0] / norms))


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
