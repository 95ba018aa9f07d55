"""Reading outputs that were added or changed later, from the kept directory of a finished simulation."""

import contextlib
import filecmp
import math
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.inputs.files import inner_name, within
from orchestra.evaluators.inputs.protocols import driver_for
from orchestra.evaluators.inputs.templates import Renderer
from orchestra.evaluators.inputs.wildcards import matches
from orchestra.evaluators.launchers.local.children import STDERR, STDOUT
from orchestra.evaluators.outputs.checker import is_finite
from orchestra.evaluators.outputs.directory import read_outputs
from orchestra.evaluators.outputs.rules import OutputRules, is_entry_error
from orchestra.evaluators.workspace import is_capped

_STREAMS = {"stdout": STDOUT, "stderr": STDERR}


class KeptFiles:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._table = campaign, campaign.evaluator
        self._driver = driver_for(campaign)
        # The answer of a function or a persistent program is in no file. The lines that a persistent
        # program's directory holds are not its answer, and may belong to the request before.
        answers = self._table.names_its_outputs
        self._rules = None if answers else OutputRules(campaign, Renderer(campaign), self._driver)

    def read(
        self, directory: Path, parameters: Mapping[str, Any], names: Collection[str], **own: int | None
    ) -> dict[str, Any]:
        """Those of these entries of `[outputs]` that can be read with certainty. Never an expression.

        `own` has the simulation's `worker`, `evaluation` and `seed`, as far as they are known.
        """
        if self._rules is None or not os.path.isdir(directory):
            return {}
        folder, driver = os.path.realpath(directory), self._driver
        if driver and driver.has_failed(folder):
            return {}
        known = {name: value for name, value in own.items() if value is not None}
        has_curve = not self._campaign.curves.isdisjoint(names)
        rules = {
            name: rule
            for name, rule in self._rules.at(parameters, known)[0].items()
            # A new curve must pair up with those that were read before.
            if (name in names or (has_curve and rule.get("pick") == "all"))
            and ("position" not in rule or self._is_known_position(folder, rule))
        }
        if not rules:
            return {}
        try:
            read = read_outputs(
                folder, rules, list(self._table.fail_on), driver.layout(0) if driver else None
            )
        except OSError:
            return {}
        if read["error"] and not is_entry_error(read, rules):
            return {}
        return {
            name: value
            for name, value in read["outputs"].items()
            if name in names
            and is_finite(value)
            and self._is_whole_result(folder, read["files"][name], self._rules.file(rules[name]))
        }

    def _is_known_position(self, directory: str, rule: Mapping[str, Any]) -> bool:
        if self._table.protocol == "nomad" and not self._table.outputs_file and len(self._table.steps) > 1:
            return False  # Where the last step's stdout begins is not kept.
        return self._driver is not None and self._driver.asked_the_same(directory, rule)

    def _is_whole_result(self, directory: str, file: str, named: str) -> bool:
        """`named` is what the rule says, which may be a wildcard."""
        if file != named and file in map(inner_name, self._table.templates):
            return False
        try:
            path = os.path.realpath(os.path.join(directory, _STREAMS.get(file, file)))
            if not within(path, directory) or not os.path.isfile(path) or is_capped(path):
                return False
            return file in _STREAMS or was_written(
                self._campaign, directory, os.path.relpath(path, directory)
            )
        except (OSError, ValueError):
            return False


def was_written(campaign: Campaign, directory: str, name: str) -> bool:
    """Whether a file is certain to be no mere copy from `files`, though `files` may have changed since.

    A copy has its original's modification time, which lies before the launch. Raises OSError.
    """
    path, table = f"{directory}/{name}", campaign.evaluator
    templates = [inner_name(template) for template in table.templates]
    if name in templates:
        return True
    status = os.stat(path)
    for entry in (match for given in table.files for match in matches(campaign, given)):
        if within(name, inner := inner_name(entry)):
            original = campaign.directory / entry / os.path.relpath(name, inner)
            if original.is_file() and filecmp.cmp(original, path):
                return False
    with contextlib.suppress(OSError):
        beside = os.stat(campaign.directory / name)
        if (beside.st_mtime_ns, beside.st_size) == (status.st_mtime_ns, status.st_size):
            return False
    launched: float = math.inf
    for witness in (STDOUT, STDERR, *templates):  # None of these is older than the launch.
        with contextlib.suppress(OSError):
            launched = min(launched, os.stat(f"{directory}/{witness}").st_mtime_ns)
    return status.st_mtime_ns == status.st_ctime_ns or launched <= status.st_mtime_ns <= status.st_ctime_ns
