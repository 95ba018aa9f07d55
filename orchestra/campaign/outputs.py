"""The `[outputs]` table."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from orchestra.campaign.evaluator import FileName
from orchestra.campaign.fields import MAX_OUTPUTS, Count, Misplaced, Model


def _column(given: Any) -> int | str:
    if isinstance(given, str) or (type(given) is int and given != 0):
        return given
    raise ValueError(f"{given!r:.80} is not a column; give its heading, or count from 1 (-1 is the last)")


Column = Annotated[int | str, PlainValidator(_column), PlainSerializer(lambda column: column)]

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", 'Field name "json"')  # It hides a deprecated method of pydantic's.

    class OutputTable(Model):
        regex: str | None = None
        json: str | None = None  # type: ignore[assignment]
        """A path into a JSON document, such as `results.modes[0].hz`."""
        column: Column | None = None
        position: Annotated[Count, Field(le=MAX_OUTPUTS)] | None = None
        derivative: str | None = None
        """With `position`, under Dakota's protocol: the parameter whose entry of the gradient is meant."""
        file: FileName | None = None
        pick: Literal["last", "first", "min", "max", "max_abs", "mean", "sum", "all"] = "last"
        count: Count | None = None
        """How many matches, rows or items there must be."""
        suffixes: Literal["spice", "si"] | None = None

        @model_validator(mode="after")
        def _consistent(self) -> Self:
            ways = [key for key in ("regex", "json", "column", "position") if getattr(self, key) is not None]
            if len(ways) != 1:
                raise ValueError("give exactly one of regex, json, column and position")
            if getattr(self, ways[0]) == "":
                raise Misplaced(ways[0], "empty; fill it in")
            for key, given in (("file", self.file), ("pick", self.pick != "last"), ("count", self.count)):
                if self.position and given:
                    raise Misplaced(key, "an output with a position does not use it; remove it")
            if self.derivative is not None and not self.position:
                raise Misplaced("derivative", "it needs the position of its function; add position")
            return self


def _output(given: Any) -> OutputTable | str:
    if isinstance(given, Mapping):
        return OutputTable.model_validate(given)
    if isinstance(given, OutputTable | str):
        return given
    raise ValueError(f"{given!r:.80} does not fit; give {{ regex = '…' }} or an expression in quotes")


def _plain(output: OutputTable | str) -> Any:
    return output if isinstance(output, str) else output.model_dump(exclude_defaults=True)


Output = Annotated[OutputTable | str, PlainValidator(_output), PlainSerializer(_plain)]
"""Where to read an output, or an expression over parameters and earlier outputs."""
