"""A small fit with two series, for the tests of its viewers."""

import numpy as np

from orchestra.optimizers.search import Jacobian
from tests import scenarios

HOSTILE = "<i>[/bold]"
TIMES = np.geomspace(0.002, 4, 24)
NOISE = np.random.default_rng(0).normal(0, 0.02, (2, 24))
DATA = 3 * np.exp(-0.7 * TIMES) + NOISE[0], 3 * TIMES + NOISE[1]


def decay(a, k):
    """Where `a` is large, it ends early."""
    t = np.linspace(0, 4 if a < 6 else 1, 4001)
    return {"t": t, "v": a * np.exp(-k * t), "ramp": a * t}


async def measurer(search):
    """It measures the errors at a = 3 and k = 0.7, and then tries a point that fails."""
    here = await search.observe([0.2, 0.55])
    steps = [await search.observe(here.x - 1e-6 * np.eye(2)[i]) for i in range(2)]
    matrix = np.array([(np.array(here.residuals) - step.residuals) / 1e-6 for step in steps]).T
    search.report(jacobian=Jacobian(here, matrix, np.zeros(2)))
    await search.observe([0.9, 0.5])


async def far(search):
    await search.observe([0.6, 0.1])


def fit(folder, runs=(measurer, far), evaluations=8):
    rows = "".join(f"{t},{v},{ramp}\n" for t, v, ramp in zip(TIMES, *DATA, strict=True))
    (folder / "measured.csv").write_text(f"time,volts,amps\n{rows}4,,\n")
    shared = {"data": str(folder / "measured.csv"), "x": {"simulated": "t", "measured": "time"}}
    series = [
        shared | {"y": {"simulated": "v", "measured": "volts"}},
        shared | {"y": {"simulated": "ramp", "measured": "amps"}, "name": HOSTILE},
    ]
    parameters = {"a": {"low": 2, "high": 7}, "k": {"low": 0.15, "high": 1.15}}
    return scenarios.campaign(decay, evaluations, runs, parameters=parameters, objective={"fit": series})


def pulse(x, y):
    t = np.linspace(0, 1, 5000)
    return {"value": x, "t": t, "v": np.where(np.arange(5000) == 1234, y, -3.0)}


def masked():
    """No fit: a constraint on a curve, which holds where y <= 1."""
    return scenarios.campaign(pulse, 40, ["random"], objective={"constraints": ["v <= 1"]})
