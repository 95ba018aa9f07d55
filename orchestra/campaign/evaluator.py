"""The `[evaluator]` and `[outputs]` tables."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, field_serializer, model_validator

from orchestra.campaign.fields import Count, Duration, Model, Texts, Whole, listed

Command = str | tuple[str, ...]


class EvaluatorTable(Model):
    command: Command | None = None
    steps: tuple[Command, ...] = ()
    templates: Texts = ()
    files: Texts = ()
    stdin: str | None = None
    env: dict[str, str] = {}
    unset_env: Texts = ()
    exit_codes: Annotated[tuple[int, ...], BeforeValidator(listed)] = (0,)
    fail_on: Texts = ()
    protocol: Literal["dakota", "dakota-aprepro", "nomad", "persistent"] | None = None
    keep: Literal["records", "all", "failures", "none"] = "records"

    function: str | Callable[..., Any] | None = None
    isolation: Literal["process", "thread", "inline"] = "process"

    timeout: Duration | None = None
    retries: Whole = 0
    noisy: bool = False
    dask: Any = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(bool(way) for way in (self.command, self.steps, self.function)) != 1:
            raise ValueError("give exactly one of command, steps and function")
        return self

    @property
    def names_its_outputs(self) -> bool:
        """Whether outputs may appear that `[outputs]` does not list."""
        return self.function is not None or self.protocol == "persistent"

    @field_serializer("function")
    def _function_name(self, function: Any) -> str | None:
        if function is None or isinstance(function, str):
            return function
        named = function if hasattr(function, "__qualname__") else type(function)
        return f"{named.__module__}:{named.__qualname__}"

    @field_serializer("dask")
    def _dask_address(self, dask: Any) -> str | None:
        return dask if dask is None or isinstance(dask, str) else str(dask.scheduler.address)


class OutputTable(Model):
    regex: str | None = None
    column: Count | str | None = None
    position: Count | None = None
    file: str | None = None
    pick: Literal["last", "first", "min", "max", "max_abs", "mean", "sum"] = "last"


Output = OutputTable | str
"""Where to read an output, or an expression over parameters and earlier outputs."""
