"""Optimize an expensive simulation: logged, watched live, resumable.

Only the names in `__all__` are public. They load on first use, so that the command line and worker
processes start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from orchestra.errors import InputError, OrchestraError

if TYPE_CHECKING:
    from orchestra.api.campaigns import load, run
    from orchestra.api.scipy_style import least_squares, minimize
    from orchestra.api.trade_offs import pareto
    from orchestra.campaign.model import Campaign
    from orchestra.optimizers.search import Estimate, Observation, Search
    from orchestra.results.results import Results

__all__ = [
    "Campaign",
    "Estimate",
    "InputError",
    "Observation",
    "OrchestraError",
    "Results",
    "Search",
    "least_squares",
    "load",
    "minimize",
    "pareto",
    "run",
]

_HOMES = {
    "Campaign": "campaign.model",
    "Estimate": "optimizers.search",
    "Observation": "optimizers.search",
    "Results": "results.results",
    "Search": "optimizers.search",
    "least_squares": "api.scipy_style",
    "load": "api.campaigns",
    "minimize": "api.scipy_style",
    "pareto": "api.trade_offs",
    "run": "api.campaigns",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("orchestra-opt")
        if name not in _HOMES:
            raise AttributeError(f"module 'orchestra' has no attribute {name!r}")
        found = globals()[name] = getattr(importlib.import_module(f"orchestra.{_HOMES[name]}"), name)
        return found


def __dir__() -> list[str]:
    return __all__
