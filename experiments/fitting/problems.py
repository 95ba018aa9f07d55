"""The benchmark's problems: residuals, a box and a start, drawn from a name and a seed."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from experiments.fitting import models, more_wild

MODELS = {model.__name__: (model, p) for model, p in (models.REGRESSIONS | models.EQUATIONS).items()}
FORMS = ("log", "linear", "rounded", "wide")
GROUPS = {
    "Moré-Wild": list(more_wild.PROBLEMS),
    "Regressions": [f"{model.__name__}/{form}" for model in models.REGRESSIONS for form in FORMS],
    "Differential equations": [f"{model.__name__}/{form}" for model in models.EQUATIONS for form in FORMS],
}


@dataclass
class Fit:
    """Every solver works on the unit cube, so all have the same scaling and the same log scales."""

    function: Callable
    """The residuals at the parameters, with all their digits."""
    low: np.ndarray
    high: np.ndarray
    log: np.ndarray
    first: np.ndarray
    solution: np.ndarray
    """Parameters near the least sum of squares. No solver sees them."""
    printed: Callable | None = None
    """Takes the place of `function` if outputs are rounded."""

    @property
    def dimension(self):
        return len(self.low)

    @property
    def start(self):
        return self.encode(self.first)

    def _scaled(self, parameters):
        return np.log(parameters, where=self.log, out=np.array(parameters, float))

    def encode(self, parameters):
        low, high = self._scaled(self.low), self._scaled(self.high)
        return (self._scaled(parameters) - low) / (high - low)

    def decode(self, x):
        scaled = self._scaled(self.low) * (1 - x) + self._scaled(self.high) * x
        return np.exp(scaled, where=self.log, out=scaled)

    def residuals(self, x, exact=False):
        function = self.function if exact else self.printed or self.function
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return function(self.decode(x))

    def reference(self):
        """The sum of squares that a descent from the solution reaches, unhindered by rounding."""
        x = least_squares(
            lambda x: self.residuals(x, exact=True) / np.linalg.norm(self.residuals(self.start)),
            self.encode(self.solution),
            bounds=(0, 1),
            x_scale="jac",
            ftol=1e-14,
            xtol=1e-14,
            gtol=None,
            max_nfev=60,
        ).x
        return float(np.sum(self.residuals(x) ** 2))


def rounded(values, digits):
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


def problem(name, seed):
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    return _calibration(*name.split("/"), rng) if "/" in name else _more_wild(name, rng)


def _more_wild(name, rng):
    """Seeds move the start by about 5%. The box holds it and a solution, with random room on each side."""
    function, usual, factor = more_wild.PROBLEMS[name]
    with np.errstate(all="ignore"):
        solution = least_squares(function, usual).x
    first = factor * usual * (1 + 0.05 * rng.standard_normal(len(usual)))
    size = np.maximum(np.abs(first), np.abs(solution))
    room = np.where(size > 1e-3, size, 1) * 10 ** rng.uniform(-0.7, 0.7, (2, len(usual)))
    low, high = np.minimum(first, solution) - room[0], np.maximum(first, solution) + room[1]
    return Fit(function, low, high, np.zeros(len(usual), bool), first, solution)


def _calibration(name, form, rng):
    """Data with noise of 0.1% to 2% of the curve's spread. Starts are wrong by factors of up to 3."""
    model, typical = MODELS[name]
    n = len(typical)
    narrow = np.isin(np.arange(n), models.WELL_KNOWN.get(model, ()))
    truth = typical * np.exp(np.where(narrow, 0.03, 0.2) * rng.standard_normal(n))
    first = truth * np.exp(np.where(narrow, 0.15, 1.1) * rng.uniform(-1, 1, n))
    reach = np.where(narrow, 1.4, 10 ** rng.uniform(0.6, 2, (2, n)))
    clean = model(*truth)
    data = clean + clean.std() * 10 ** rng.uniform(-3, -1.7) * rng.standard_normal(len(clean))
    log = ~narrow & (form in ("log", "rounded"))
    fit = Fit(lambda p: model(*p) - data, truth / reach[0], truth * reach[1], log, first, truth)
    if form == "wide":
        for i in rng.choice(np.flatnonzero(~narrow), max(n // 4, 1), replace=False):
            fit.low[i], fit.high[i] = truth[i] * 10 ** rng.uniform(1.3, 2.7, 2) * [-1, 1]
    if form == "rounded":
        digits = rng.integers(4, 7)
        fit.printed = lambda p: rounded(model(*p), digits) - data
    return fit
