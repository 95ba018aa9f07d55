"""Sending a function to another process: lambdas, closures and notebook cells included."""

import sys
from typing import Any

from orchestra.campaign.model import Campaign


class Pickler:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._by_value: set[str] = set()
        """Modules that the other side cannot import, such as those that were loaded from a path."""

    def dumps(self, function: Any) -> bytes:
        import cloudpickle

        modules = [sys.modules[name] for name in self._by_value - cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps(function))
        except Exception as error:
            cause = f"it cannot be sent to a worker process ({error})"
            remedy = 'create that object inside the function, or use isolation = "thread"'
            raise self._campaign.error("evaluator.function", f"{cause}; {remedy}") from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def include(self, missing: str | None) -> bool:
        """From now on, send this module's code along. Returns whether that changes anything."""
        loaded = {name for name in list(sys.modules) if missing and f"{name}.".startswith(f"{missing}.")}
        new = loaded - self._by_value
        self._by_value |= new
        return bool(new)
