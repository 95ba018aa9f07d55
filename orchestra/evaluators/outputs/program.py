"""The outcome of a program that has exited, from the files in its directory."""

import os
from collections.abc import Iterator

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job, Outcome
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.inputs.files import covers, inner_name, may_have_covered
from orchestra.evaluators.inputs.program import ProgramInputs
from orchestra.evaluators.inputs.templates import job_values
from orchestra.evaluators.launchers.messages import Ended
from orchestra.evaluators.outputs.checker import OutputChecker
from orchestra.evaluators.outputs.exits import describe_exit
from orchestra.evaluators.outputs.kept import was_written
from orchestra.evaluators.outputs.reader import Reader
from orchestra.evaluators.outputs.rules import OutputRules, Rules, is_entry_error
from orchestra.evaluators.workspace import Workspace


class ProgramOutputs:
    def __init__(
        self, campaign: Campaign, workspace: Workspace, inputs: ProgramInputs, reader: Reader
    ) -> None:
        self._campaign, self._table, self._workspace = campaign, campaign.evaluator, workspace
        self._inputs, self._driver, self._reader = inputs, inputs.driver, reader
        self._rules = OutputRules(campaign, inputs.renderer, inputs.driver)
        self._checker = OutputChecker(campaign)

    async def read(
        self, job: Job, ended: Ended, launched_by: Campaign, details: AttemptDetails | None
    ) -> Outcome:
        directory, driver, error = self._workspace.directory(job.id), self._driver, None
        # A status that is accepted now may have stopped the steps when they ran.
        if ended.code not in self._inputs.exit_codes or ended.step + 1 < len(launched_by.evaluator.steps):
            error = describe_exit(ended, launched_by, self._inputs.commands)
            if ended.code == 0:
                error += ", which is not among exit_codes"
        normal = error is None
        rules, unnamed = self._rules.at(job.parameters, job_values(job))
        read = await self._reader.read(
            directory=directory,
            rules=rules,
            fail_on=self._table.fail_on,
            protocol=driver.layout(ended.offset) if driver else None,
            explain=details is not None,
        )
        outputs = read["outputs"]
        if details:
            details.evidence = read["evidence"]
        if read["error"] and not is_entry_error(read, rules):
            normal, error = False, error or read["error"]
        for name, file in read["files"].items():
            if file != rules[name].get("file", file):  # A wildcard chose it.
                rules = rules | {name: rules[name] | {"file": file}}
                if file in map(inner_name, launched_by.evaluator.templates):
                    outputs.pop(name, None)
                    error = error or f"{name}: the last match, {file}, is a template; narrow the wildcard"
        if self._table.files or launched_by is not self._campaign:
            for name, cause in self._doubts(directory, rules, launched_by):
                outputs.pop(name, None)
                error = error or f"{name}: {cause}"
        error = error or read["error"] or unnamed
        normal = normal and not (error and driver and driver.has_failed(directory))
        return self._checker.outcome(
            job.parameters, outputs, ended.seconds, error, normal, read.get("counts")
        )

    def _doubts(self, directory: str, rules: Rules, launched_by: Campaign) -> Iterator[tuple[str, str]]:
        """The outputs whose number may not be this simulation's, each with the reason."""
        earlier, driver = launched_by is not self._campaign, self._driver
        for name, rule in rules.items():
            file = self._rules.file(rule)
            if file not in ("stdout", "stderr") and (
                _is_copy(launched_by, directory, file)
                if earlier
                else self._inputs.files.is_stale(directory, file)
            ):
                yield name, f"{file} is still the copy from `files`; the simulator did not write it"
            elif earlier and driver and "position" in rule and not driver.asked_the_same(directory, rule):
                yield name, "the driver was started before the edit, and was asked for something else"


def _is_copy(campaign: Campaign, directory: str, file: str) -> bool:
    name, table = os.path.normpath(file), campaign.evaluator
    if not os.path.isfile(f"{directory}/{name}"):
        return False
    if any(covers(campaign, link, name) for link in table.links):
        return True
    copied = any(may_have_covered(entry, name) for entry in table.files)
    return copied and not was_written(campaign, directory, name)
