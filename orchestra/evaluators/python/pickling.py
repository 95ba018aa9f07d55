"""Sending a function to another process: lambdas, closures and notebook cells included."""

import functools
import io
import sys
from types import FunctionType
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.python import script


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
            return _dumps(function, {"__main__", *self._by_value})
        except Exception as error:
            cause = f"it cannot be sent to a worker process ({error})"
            remedy = f"create that object inside the function, or {script.STAY_HERE}"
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


def _dumps(function: Any, by_value: set[str]) -> bytes:
    """Two pickles: the function, and then its `Script`. A reader that takes only the first loses no code."""
    import cloudpickle

    definitions: dict[tuple[str, str], Any] = {}

    class Collector(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            cached = isinstance(value, functools._lru_cache_wrapper)
            if (cached or isinstance(value, FunctionType | type)) and value.__module__ in by_value:
                name = getattr(value, "__qualname__", "")
                if getattr(sys.modules.get(value.__module__), name, None) is value:
                    definitions[value.__module__, name] = value
                if cached:  # Pickle would send only its name.
                    return script.cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    stream = io.BytesIO()
    pickler = Collector(stream)
    pickler.dump(function)
    pickler.dump(script.Script.here(dict(definitions)))
    return stream.getvalue()
