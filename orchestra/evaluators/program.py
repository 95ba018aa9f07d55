"""The evaluator of an external program, put together from its three stages."""

import shutil
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators.inputs.program import ProgramInputs
from orchestra.evaluators.launchers.local.client import SupervisorClient
from orchestra.evaluators.launchers.local.launcher import LocalLauncher
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.outputs.answers import PersistentOutputs
from orchestra.evaluators.outputs.program import ProgramOutputs
from orchestra.evaluators.outputs.reader import Reader, check_pattern
from orchestra.evaluators.staged import OutputStage, StagedEvaluator
from orchestra.evaluators.workspace import Workspace


def _has_jobs_left(work: Path | None) -> bool:
    """From before `[evaluator.batch]` was removed."""
    if not (work and any(work.glob(".*.trail")) and shutil.which("squeue")):
        return False
    from orchestra.evaluators.launchers.batch.launcher import jobs_in

    return bool(jobs_in(str(work)))


def make_program_evaluator(
    campaign: Campaign, work: Path | None, inputs: ProgramInputs | None = None
) -> StagedEvaluator:
    """`inputs` is for a caller that has made that stage already."""
    table = campaign.evaluator
    inputs = inputs or ProgramInputs(campaign, work)
    for pattern in table.fail_on:
        check_pattern(campaign, "evaluator.fail_on", pattern)
    workspace = Workspace(work, table.keep)
    supervisor = SupervisorClient(share_terminal=False)
    outputs: OutputStage
    if table.protocol == "persistent":
        outputs = answers = PersistentOutputs(campaign, workspace, inputs.commands, Reader(supervisor))
        launcher = LocalLauncher(workspace, supervisor, WorkerPool(supervisor, answers.is_certain))
    else:
        outputs = ProgramOutputs(campaign, workspace, inputs, Reader(supervisor))
        launcher = LocalLauncher(workspace, supervisor)
    if table.batch is None and not _has_jobs_left(work):
        return StagedEvaluator(campaign, workspace, inputs, launcher, outputs)
    from orchestra.evaluators.launchers.batch.launcher import BatchLauncher
    from orchestra.evaluators.launchers.batch.queue import Queue

    workspace.parent = str(campaign.directory)  # The nodes do not see this machine's temporary folder.
    queue = Queue(lambda text: evaluator.notify(text))
    queued = BatchLauncher(campaign, workspace, launcher, queue)
    evaluator: StagedEvaluator = StagedEvaluator(campaign, workspace, inputs, queued, outputs)
    return evaluator
