"""`Campaign`: the whole of a campaign file, validated once."""

import os
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from orchestra.campaign import fields
from orchestra.campaign.conditions import MAX_CONDITIONS, Conditions
from orchestra.campaign.evaluator import Command, EvaluatorTable
from orchestra.campaign.expressions import CONSTANTS, Expression
from orchestra.campaign.fields import Count, Misplaced, Model, Name, Whole
from orchestra.campaign.file import read_tables
from orchestra.campaign.fits import Measured
from orchestra.campaign.goals import make_goal
from orchestra.campaign.goals.base import Goal
from orchestra.campaign.goals.sweep import SAMPLERS, Sweep
from orchestra.campaign.names import check_expressions
from orchestra.campaign.objective import Objective
from orchestra.campaign.outputs import Output
from orchestra.campaign.parameters import Choice, Parameter, Range, Value
from orchestra.campaign.parser import parse
from orchestra.campaign.plan_tables import BudgetTable, RunTable
from orchestra.campaign.rules import InputRules
from orchestra.campaign.scatter import Scatter, set_apart
from orchestra.campaign.space import Space
from orchestra.campaign.validation import explain
from orchestra.errors import InputError
from orchestra.wording import suggest

SUGGESTED = "suggested"
"""The run that is charged for the user's own points."""
IMPORTED = "imported"
"""Stands for the run of an imported evaluation."""


class Campaign(Model):
    """A problem, its evaluator, a budget and the runs that share it.

    The keywords are the tables of a campaign file, as dictionaries. In code, `function` and `optimizer`
    may be the callables themselves, and paths are relative to the current directory.
    """

    seed: Whole | None = None
    workers: Annotated[Count, Field(le=fields.MAX_WORKERS)] | None = None
    notify: Command | None = Field(None, exclude=True)
    """It is not logged, since it may hold a key."""
    parameters: dict[Name, Parameter] = Field(min_length=1, max_length=fields.MAX_PARAMETERS)
    conditions: dict[Name, dict[Name, Value]] = Field({}, max_length=MAX_CONDITIONS)
    scatter: dict[Name, Scatter] = {}
    """What the parameters' `tolerance` and `sigma` say."""
    evaluator: EvaluatorTable
    outputs: dict[Name, Output] = Field({}, max_length=fields.MAX_OUTPUTS)
    objective: Objective = Objective()
    budget: BudgetTable = BudgetTable()
    runs: tuple[RunTable, ...] = Field((RunTable(),), min_length=1, max_length=fields.MAX_RUNS)

    _file: Path | None = PrivateAttr(None)
    _directory: Path = PrivateAttr(default_factory=Path.cwd)

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**set_apart(tables))
        except Misplaced as error:
            raise InputError(f"{error.place}: {error}") from None
        except ValidationError as error:
            raise InputError("\n".join(explain(error))) from None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a campaign file. Raises InputError, naming the place of each fault."""
        path = Path(path)
        try:
            campaign = cls(**read_tables(path))
        except InputError as error:
            raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None
        campaign._file, campaign._directory = path, path.absolute().parent
        return campaign

    def replace(self, **tables: Any) -> Self:
        """A validated copy with other values for some tables."""
        campaign = type(self)(**{key: getattr(self, key) for key in type(self).model_fields} | tables)
        campaign._file, campaign._directory = self._file, self._directory
        return campaign

    @classmethod
    def from_log(cls, tables: Mapping[str, Any], measured: list[Measured | None]) -> Self:
        """Its paths and its function are only names."""
        campaign = cls(**tables)
        campaign.__dict__["measured"] = measured
        return campaign

    def as_it_was(self, tables: Mapping[str, Any], templates: dict[str, bytes]) -> Self:
        """An earlier form of this campaign, from its log. Its templates are not read from their files."""
        campaign = type(self)(**tables)
        campaign._file, campaign._directory = self._file, self._directory
        campaign.__dict__["templates"] = templates
        return campaign

    @property
    def file(self) -> Path | None:
        return self._file

    @property
    def directory(self) -> Path:
        """What the campaign's paths are relative to."""
        return self._directory

    @cached_property
    def space(self) -> Space:
        return Space(self.parameters)

    @cached_property
    def goal(self) -> Goal:
        if self.only_samples:
            return Sweep(self.objective, self.simulated.space, self.cases)
        return make_goal(self.objective, self.simulated.space, self.measured, self.cases)

    @cached_property
    def rules(self) -> InputRules:
        return InputRules(self)

    @cached_property
    def cases(self) -> Conditions | None:
        """What `conditions` means, if there are any."""
        if not self.conditions:
            return None
        tables = self.conditions, self.parameters, self.outputs, self.curves
        return Conditions(*tables, names_its_outputs=self.evaluator.names_its_outputs)

    @property
    def simulated(self) -> "Campaign":
        """The campaign as one simulation sees it: what the conditions set are constants."""
        return self._one_simulation if self.conditions else self

    @cached_property
    def _one_simulation(self) -> "Campaign":
        """It has no expressions, which need all of a design's simulations. It supplies what they read."""
        assert self.cases
        parameters = self.parameters | self.cases.values[self.cases.names[0]]
        outputs = {name: output for name, output in self.outputs.items() if not isinstance(output, str)}
        known = {*parameters, *(self.outputs.keys() - outputs.keys()), *CONSTANTS}
        # A function need not return under every condition what only one of them is asked for.
        wanted = [f"{name} <= 0" for name in sorted(self.needed - known) if "." not in name]
        campaign = self.replace(
            parameters=parameters,
            conditions={},
            scatter={},
            outputs=outputs,
            objective={"minimize": "0", "constraints": wanted},
        )
        if "templates" in self.__dict__:
            campaign.__dict__["templates"] = self.templates
        campaign.__dict__["varying_constants"] = self.varying_constants
        return campaign

    @cached_property
    def varying_constants(self) -> frozenset[str]:
        """The constants that differ between simulations: those that scatter, or that a condition sets."""
        given = self.cases.variables if self.cases else ()
        return frozenset([*given, *(self.scatter.keys() - self.space.names)])

    @property
    def only_samples(self) -> bool:
        """Whether it has no objective, and needs none."""
        return not self.objective.is_given and all(
            isinstance(run.optimizer, str) and run.optimizer in SAMPLERS for run in self.runs
        )

    @cached_property
    def expressions(self) -> list[tuple[str, Expression]]:
        """The goal's, each with its key in `[objective]`."""
        return list(self.objective.expressions(default=not self.only_samples))

    @cached_property
    def measured(self) -> list[Measured | None]:
        """The data of each series of a fit, read once."""
        if not any(fit.data for fit in self.objective.fit):
            return [None] * len(self.objective.fit)
        from orchestra.campaign.measured import read_measured

        return read_measured(self)

    @cached_property
    def needed(self) -> frozenset[str]:
        """The names that the goal and the expressions of `[outputs]` read."""
        expressions = [parse(output) for output in self.outputs.values() if isinstance(output, str)]
        expressions += [expression for _, expression in self.expressions]
        return frozenset(name for expression in expressions for name in expression.names)

    @cached_property
    def curves(self) -> frozenset[str]:
        """The entries of `[outputs]` that are known to be curves. A function's own may be curves too."""
        found: set[str] = set()
        for name, output in self.outputs.items():
            if parse(output).is_curve(found) if isinstance(output, str) else output.pick == "all":
                found.add(name)
        return frozenset(found)

    @cached_property
    def templates(self) -> dict[str, bytes]:
        """The templates' contents, read once: editing one does not change a campaign under way."""
        if self.conditions:
            return self.simulated.templates
        contents = {}
        for name in self.evaluator.templates:
            try:
                contents[name] = (self.directory / name).read_bytes()
            except (OSError, ValueError) as error:
                cause = f"cannot read {name!r} ({getattr(error, 'strerror', error)})"
                raise self.error("evaluator.templates", f"{cause}; paths start at {self.directory}") from None
        return contents

    def error(self, place: str, message: str) -> InputError:
        return InputError(f"{self._file}: {place}: {message}" if self._file else f"{place}: {message}")

    def named_runs(self) -> dict[str, tuple[int, RunTable]]:
        """Each run by name, with its table's number. Adding tables or repeats renames no earlier run."""
        named: dict[str, tuple[int, RunTable]] = {}
        taken = {SUGGESTED, IMPORTED, *(run.name for run in self.runs)}
        numbers: Counter[str] = Counter()
        for number, run in enumerate(self.runs, 1):
            if run.name in (SUGGESTED, IMPORTED, *named):
                raise Misplaced(f"runs[{number}].name", f"{run.name!r} is taken; choose another")
            base = run.name or run.label
            for repeat in range(run.repeat):
                name = base
                while name in taken and (repeat or not run.name):
                    numbers[base] += 1
                    name = f"{base}-{numbers[base] + 1}"
                taken.add(name)
                named[name] = number, run
        return named

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        free = [name for name, p in self.parameters.items() if isinstance(p, Range | Choice)]
        if not free:
            raise Misplaced("parameters", "all are constants; give one a range, as in { low = 0, high = 1 }")
        if sum(run.repeat for run in self.runs) > fields.MAX_RUNS:
            raise Misplaced("runs", f"too many; the limit is {fields.MAX_RUNS:,}, repeats included")
        self.named_runs()
        if len(self.objective.signs) > 1 and self.budget.target is not None:
            remedy = "remove it, or end the campaign with `stall`"
            raise Misplaced("budget.target", f"one number cannot stand for several objectives; {remedy}")
        if self.only_samples:
            budget = self.budget
            asked = {
                "target": budget.target is not None,
                "stall": budget.stall,
                "share": budget.share == "race",
            }
            for key, given in asked.items():
                if given:
                    raise Misplaced(f"budget.{key}", "it needs an objective; add one, or remove this")
        if gradient := self.objective.gradient:
            for name in gradient.keys() - set(free):
                raise Misplaced(
                    f"objective.gradient.{name}", f"no such free parameter; {suggest(name, free)}"
                )
            for name in set(free) - gradient.keys():
                raise Misplaced(
                    "objective.gradient", f"{name} has no derivative; give one for each parameter"
                )
        check_expressions(self)
        for name in self.scatter:
            parameter = self.parameters[name]
            if isinstance(parameter, Choice | bool | str) or (
                isinstance(parameter, Range) and parameter.integer
            ):
                raise Misplaced(
                    f"parameters.{name}", "only a real number can scatter; remove tolerance or sigma"
                )
            if self.cases and name in self.cases.variables:
                remedy = "give the scatter to a separate constant, and add the two in the model"
                raise Misplaced(
                    f"parameters.{name}", f"the conditions set it, so it cannot scatter; {remedy}"
                )
        return self
