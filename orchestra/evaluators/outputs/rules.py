"""A program's entries of `[outputs]`, checked once and put as the readers take them."""

import os
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.campaign.outputs import OutputTable
from orchestra.evaluators.base import Failure
from orchestra.evaluators.inputs.files import covers
from orchestra.evaluators.inputs.protocols import Driver
from orchestra.evaluators.inputs.templates import Renderer, Text
from orchestra.evaluators.outputs.reader import check_pattern

Rules = dict[str, dict[str, Any]]


class OutputRules:
    def __init__(self, campaign: Campaign, renderer: Renderer, driver: Driver | None) -> None:
        self._campaign, self._renderer, self._driver = campaign, renderer, driver
        self._rules: Rules = {}
        self._files: dict[str, Text] = {}
        if not campaign.outputs:
            self._rules["value"] = {"position": 1} if driver else {}
        for name, output in campaign.outputs.items():
            if isinstance(output, OutputTable):
                self._add(name, output)

    def _add(self, name: str, output: OutputTable) -> None:
        place, error = f"outputs.{name}", self._campaign.error
        self._rules[name] = output.model_dump(exclude_defaults=True)
        if output.regex:
            check_pattern(self._campaign, f"{place}.regex", output.regex)
        if output.position and not self._driver:
            raise error(f"{place}.position", 'it needs protocol = "dakota" or "nomad"; or use column')
        if output.file:
            self._files[name] = self._renderer.text(output.file, f"{place}.file")
            path = os.path.normpath(output.file)
            linked = any(covers(self._campaign, link, path) for link in self._campaign.evaluator.links)
            if os.path.isabs(path) or path.startswith("../") or "campaign_dir" in path or linked:
                cause = f"{output.file!r} would be shared by all evaluations, and could hold another's result"
                raise error(f"{place}.file", f"{cause}; name a file in the evaluation's own directory")

    def at(self, parameters: Mapping[str, Any], own: Mapping[str, int]) -> tuple[Rules, str | None]:
        """The rules whose file can be named at this point, and the error of the first one that cannot.

        `own` has `worker`, `evaluation` and `seed`, as far as they are known.
        """
        if not self._files:
            return self._rules, None
        rules, values, error = self._rules.copy(), {**own, **self._renderer.fixed, **parameters}, None
        for name, file in self._files.items():
            try:
                rules[name] = rules[name] | {"file": file.render(values)}
            except Failure as failure:
                del rules[name]
                error = error or f"{name}: {failure}"
        return rules, error

    def file(self, rule: Mapping[str, Any]) -> str:
        """What a rule reads: a file's name, `stdout` or `stderr`."""
        return str(
            rule.get("file", self._driver.results if self._driver and "position" in rule else "stdout")
        )


def is_entry_error(read: Mapping[str, Any], rules: Rules) -> bool:
    """Whether the error from `read_outputs` is that of one entry, and so is no match of `fail_on`."""
    name = read["error"].partition(": ")[0]
    return name in rules and name not in read["outputs"]
