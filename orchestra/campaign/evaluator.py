"""The `[evaluator]` table."""

import os
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    field_serializer,
    model_validator,
)

from orchestra.campaign.batch import BatchTable
from orchestra.campaign.fields import Duration, Misplaced, Model, Texts, Whole, listed, parse_duration

MAX_STEPS = 100
MAX_FILES = 1000
MAX_RETRIES = 100


def _word(given: Any) -> str:
    """Text for the operating system. In code it may be a path; a number stands for its digits."""
    if isinstance(given, bool) or not isinstance(given, str | int | float | os.PathLike):
        raise ValueError(f"{given!r:.80} does not fit; give text in quotes")
    if "\0" in (word := str(given)):
        raise ValueError(f"{word!r:.80} holds a NUL character; remove it")
    return word


def _filled(given: Any) -> str:
    if not (word := _word(given)).strip():
        raise ValueError("empty; fill it in or remove it")
    return word


def _command(given: Any) -> str | tuple[str, ...]:
    if isinstance(given, list | tuple) and given:
        return (_filled(given[0]), *map(_word, given[1:]))
    return _filled(given)


def _function(given: Any) -> Any:
    if not callable(given):
        source, _, name = given.rpartition(":") if isinstance(given, str) else ("", "", "")
        if not source or not name:
            raise ValueError(f'{given!r:.80} names no function; write "model.py:f" or "package.module:f"')
    return given


def _inner_path(given: Any) -> str:
    path = os.path.normpath(name := _filled(given))
    if os.path.isabs(path) or path.split("/")[0] == "..":
        raise ValueError(f"{name!r:.80} is outside the evaluation's directory; give a path within it")
    if "{{" in name or "{%" in name:
        raise ValueError(f"{name!r:.80} cannot hold a placeholder; give a fixed name")
    return path


def _one_or_more(given: Any) -> Any:
    return [given] if isinstance(given, os.PathLike) else listed(given)


Word = Annotated[str, BeforeValidator(_word)]
FileName = Annotated[str, BeforeValidator(_filled)]
InnerPath = Annotated[str, BeforeValidator(_inner_path)]
FileNames = Annotated[tuple[FileName, ...], Field(max_length=MAX_FILES), BeforeValidator(_one_or_more)]
Command = Annotated[str | tuple[str, ...], PlainValidator(_command), PlainSerializer(lambda words: words)]
Function = Annotated[str | Callable[..., Any], PlainValidator(_function)]
Patience = Annotated[
    float,
    BeforeValidator(lambda given: 0.0 if given is False else parse_duration(given)),
    PlainSerializer(lambda seconds: seconds or False),
]
ExitCodes = Annotated[
    tuple[Annotated[Whole, Field(le=255)], ...], Field(min_length=1), BeforeValidator(listed)
]

_FOR_PROGRAMS = ("stdin", "cwd", "exit_codes", "fail_on", "silence", "protocol", "batch")


class EvaluatorTable(Model):
    command: Command | None = None
    steps: tuple[Command, ...] = Field((), max_length=MAX_STEPS)
    templates: FileNames = ()
    files: FileNames = ()
    links: FileNames = ()
    """Like `files`, but linked instead of copied."""
    stdin: FileName | None = None
    cwd: InnerPath | None = None
    """The folder, within the evaluation's directory, in which the commands run."""
    env: dict[Word, Word] = {}
    unset_env: Texts = ()
    exit_codes: ExitCodes = (0,)
    fail_on: Texts = ()
    protocol: Literal["dakota", "dakota-aprepro", "nomad", "persistent"] | None = None
    parameters_file: FileName = "params.in"
    results_file: FileName = "results.out"
    analysis_components: Annotated[tuple[FileName, ...], BeforeValidator(_one_or_more)] = ()
    outputs_file: InnerPath | None = None
    """Where a NOMAD black box writes its outputs, if not to stdout."""
    keep: Literal["records", "all", "failures", "none"] = "records"

    function: Function | None = None
    isolation: Literal["process", "thread", "inline"] = "process"
    own_directory: bool = False
    """The function runs in the evaluation's directory, with `files`, `links` and `templates`."""

    timeout: Duration | None = None
    silence: Duration | None = None
    retries: Annotated[Whole, Field(le=MAX_RETRIES)] = 0
    outage_wait: Patience = 12 * 3600.0
    """How long to wait for the end of an outage. With false, failures are never checked for one."""
    noisy: bool = False
    dask: Any = None
    batch: BatchTable | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.command is not None) + bool(self.steps) + (self.function is not None) != 1:
            raise ValueError("give exactly one of command, steps and function")
        if self.function is None:
            self._refuse(("isolation",), "it applies only to a function")
            self._refuse(("own_directory",), "a command always runs in a directory of its own")
        else:
            self._refuse(_FOR_PROGRAMS, "it is for a command, not a function")
            if not self.own_directory:
                keys = ("templates", "links", *(("files",) if self.dask is None else ()))
                self._refuse(keys, "a function has no directory for it; add own_directory = true")
            elif self.dask is not None:
                self._refuse(("own_directory",), "it is not available on a Dask cluster")
        if self.isolation != "process":
            self._refuse(("env", "unset_env", "own_directory"), 'it needs isolation = "process"')
        if self.isolation == "inline":
            self._refuse(("timeout",), 'an inline function cannot be stopped; use isolation = "process"')
        if self.protocol == "persistent":
            self._refuse(("steps", "stdin", "exit_codes", "batch"), "a persistent program does not use it")
        if self.dask is not None:
            self._refuse(("batch",), "the simulations go to Dask already")
        if self.protocol not in ("dakota", "dakota-aprepro"):
            self._refuse(
                ("parameters_file", "results_file", "analysis_components"), 'it needs protocol = "dakota"'
            )
        if self.protocol != "nomad":
            self._refuse(("outputs_file",), 'it needs protocol = "nomad"')
        if self.steps:
            self._refuse(("analysis_components",), "they need a single driver, not steps; use command")
        if any("\n" in component for component in self.analysis_components):
            raise Misplaced("analysis_components", "an entry contains a line break; write each on one line")
        for name in self.env:
            if not name or "=" in name:
                raise Misplaced("env", f'{name!r} cannot name a variable; write env = {{ NAME = "value" }}')
            if name in self.unset_env:
                raise Misplaced("unset_env", f"{name} is set in env too; keep one")
        if "" in self.fail_on:
            raise Misplaced("fail_on", "an empty pattern would fail every evaluation; remove it")
        if not (self.dask is None or hasattr(self.dask, "submit") or (self.dask and type(self.dask) is str)):
            raise Misplaced(
                "dask", f'{self.dask!r:.80} is not a scheduler; give an address such as "tcp://host:8786"'
            )
        return self

    def _refuse(self, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise Misplaced(key, f"{reason}{', or' if ';' in reason else ';'} remove {key}")

    @property
    def names_its_outputs(self) -> bool:
        """Whether outputs may appear that `[outputs]` does not list."""
        return self.function is not None or self.protocol == "persistent"

    @field_serializer("function")
    def _function_name(self, function: Any) -> str | None:
        if function is None or isinstance(function, str):
            return function
        named = function if hasattr(function, "__qualname__") else type(function)
        return f"{getattr(named, '__module__', None)}:{named.__qualname__}"

    @field_serializer("dask")
    def _dask_address(self, dask: Any) -> str | None:
        if dask is None or isinstance(dask, str):
            return dask
        return str(getattr(dask.scheduler, "address", "a closed client"))
