"""The text that a simulation would be given, worked out without touching a file."""

import json
import shlex
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.evaluators.base import Failure
from orchestra.evaluators.inputs.commands import split
from orchestra.evaluators.inputs.files import inner_name
from orchestra.evaluators.inputs.protocols import Driver, driver_for
from orchestra.evaluators.inputs.templates import STAND_INS, File, Renderer, Text


class _Compiled(NamedTuple):
    fixed: dict[str, Any]
    templates: dict[str, Text]
    commands: dict[str, list[Text]]
    driver: Driver | None


class Preview:
    """Tells whether a point gives the same input under two forms of a campaign. `env` is left out."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._table = campaign, campaign.evaluator

    @cached_property
    def _compiled(self) -> _Compiled:
        campaign, table = self._campaign, self._table
        given = {f"step {i}": step for i, step in enumerate(table.steps, 1)}
        if table.command is not None:
            given["command"] = table.command
        try:
            renderer = Renderer(campaign)
            templates = {
                inner_name(name): File(name, content, campaign, renderer).text
                for name, content in campaign.templates.items()
            }
            commands = {
                label: [Text(w, label, renderer) for w in (split(line) if isinstance(line, str) else line)]
                for label, line in given.items()
            }
            return _Compiled(STAND_INS | renderer.fixed, templates, commands, driver_for(campaign))
        except (InputError, ValueError) as error:
            raise Failure(str(error)) from None

    def render(self, values: Mapping[str, Any]) -> dict[str, str]:
        """Each text by its label. Constants that `values` lacks are the campaign's. Raises Failure.

        The labels are `command` or `step 1` and so on, `stdin`, `parameters`, and the templates' names.
        A template that is named like one of the others has `./` before its name.
        """
        fixed, templates, commands, driver = self._compiled
        values = {**fixed, **values}
        arguments = driver.arguments if driver else []
        texts = {
            label: shlex.join([*(word.render(values) for word in words), *arguments])
            for label, words in commands.items()
        }
        if self._table.stdin:
            texts["stdin"] = self._table.stdin
        if driver or self._table.names_its_outputs:
            texts["parameters"] = "".join(f"{name} {word}\n" for name, word in self._words(values).items())
        files = {f"./{n}" if n in texts else n: template.render(values) for n, template in templates.items()}
        return files | texts

    def _words(self, values: Mapping[str, Any]) -> dict[str, str]:
        try:
            if driver := self._compiled.driver:
                return driver.words(values)
            names = sorted(self._campaign.parameters)
            return {name: json.dumps(values[name], ensure_ascii=False) for name in names}
        except KeyError as error:
            raise Failure(f"parameters: {error} has no value") from None
        except (ValueError, TypeError, OverflowError) as error:
            raise Failure(f"parameters: {error}") from None
