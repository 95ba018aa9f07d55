"""`orchestra check`: one evaluation at the start values, with each step shown."""

import asyncio
import contextlib
import json
import os
import shlex
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestra.campaign.curves import as_curve
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.fit import Fit
from orchestra.campaign.model import Campaign
from orchestra.campaign.secrets import Redactor
from orchestra.cli.check_fit import fit_json, fit_lines
from orchestra.cli.studies import condition_lines
from orchestra.errors import OrchestraError
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Job, Outcome
from orchestra.evaluators.cleanup import remove
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.inputs.templates import STAND_INS
from orchestra.evaluators.outputs.exits import exit_phrase
from orchestra.formats.decoding import decode
from orchestra.log.curves import as_lists
from orchestra.results.analysis.by_condition import output_table
from orchestra.results.plots.curves import described
from orchestra.scheduler.plan import first_values, plan, problem_of
from orchestra.wording import count, duration, literal

_SHOWN_LINES = 60
_STDERR_LINES = 15


def check(campaign: Campaign, as_json: bool) -> int:
    """Each condition is simulated until one fails. That one, or else the first, is shown step by step."""
    problem = problem_of(campaign)
    sweeps = [f"Run {run.name}: {run.size[1]}" for run in plan(campaign, problem) if run.size][:10]
    (parameters, notice), cases = first_values(campaign, problem), campaign.cases
    wanted = (
        {name: parameters | values for name, values in cases.values.items()} if cases else {"": parameters}
    )
    redact = Redactor(campaign.evaluator.env, os.environ)
    try:
        with _printing_to_stderr():
            found = asyncio.run(_evaluate(campaign, wanted))
    except asyncio.CancelledError:
        return 130
    except OrchestraError as error:
        error.args = tuple(map(redact.within, error.args))
        raise
    condition = min(found, key=lambda name: found[name][0].status == "ok")
    outcome, account = found[condition]
    account.warnings[:0] = [notice] if notice else []
    # Before any line is cut, so that no part of a secret is left.
    own = outcome = outcome._replace(error=redact(outcome.error), stderr=redact(outcome.stderr))
    if cases:
        outputs, fault = cases.joined(parameters, {name: each.outputs for name, (each, _) in found.items()})
        outcome = outcome._replace(
            outputs=outputs, error=f"{condition}: {own.error}" if own.error else redact(fault)
        )
        outcome = outcome._replace(status="failed") if fault and own.status == "ok" else outcome
    report: dict[str, Any] = outcome._asdict() | {"parameters": parameters, "value": None, "feasible": None}
    if outcome.status == "ok":
        try:
            goal, score = campaign.goal, campaign.goal.score(parameters, outcome.outputs)
            margins = [margin._asdict() for margin in goal.margins(parameters, outcome.outputs)]
            report |= {"feasible": score.violation == 0, "constraints": margins}
            report |= {"value": score.value} if goal.has_value else {}
            report |= {"objectives": goal.by_expression(score)} if goal.objectives else {}
        except ExpressionError as error:
            report |= {"status": "failed", "error": str(error)}
    fit = campaign.goal if isinstance(campaign.goal, Fit) and outcome.status == "ok" else None
    values = campaign.goal.values(parameters, outcome.outputs)
    if as_json:
        report |= {"fit": fit_json(fit, values)} if fit else {}
        launch = {"commands": account.commands or None, "directory": account.directory}
        report |= {"warnings": account.warnings} if account.warnings else {}
        print(json.dumps(redact.within(report | launch | {"outputs": as_lists(outcome.outputs)}), indent=2))
    else:
        one = report | {"parameters": wanted[condition], "outputs": own.outputs}
        lines = [f"Condition {condition}, one of {len(wanted):,}\n"] * bool(cases)
        lines += [*_launch(campaign, one, account), *_outputs(campaign.simulated, one, account)]
        if cases and (table := output_table(campaign, outcome.outputs)).rows:
            lines += ["\nOutputs by condition", *condition_lines(table)]
            lines += [f"  {name} = {_show(value)}" for name, value in table.others.items()]
        lines += ["", *sweeps] if sweeps else ()
        lines += fit_lines(fit, values) if fit else ()
        lines += [f"\nWarning: {text}" for text in account.warnings]
        print(literal(redact("\n".join([*lines, *_verdict(campaign, report, account)])) or ""))
    return 0 if report["status"] == "ok" else 1


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Whatever a Python function prints, from C too, must not get into the report."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


async def _evaluate(
    campaign: Campaign, wanted: dict[str, dict[str, Any]]
) -> dict[str, tuple[Outcome, AttemptDetails]]:
    """By condition. A program's directories are left to be looked at, in the system's temporary folder."""
    table = campaign.evaluator
    stays = table.function is None and table.dask is None and table.keep != "none"
    shared = campaign.directory if table.batch else None  # The nodes must see it.
    work = Path(tempfile.mkdtemp(prefix="orchestra-check-", dir=shared)) if stays else None
    accounts, found = [AttemptDetails() for _ in wanted], {}
    async with contextlib.AsyncExitStack() as stack:
        if work:
            stack.callback(_remove_if_unused, work, accounts)
        evaluator = make_evaluator(campaign, work)
        evaluator.account, evaluator.notify = accounts[0], accounts[0].warnings.append
        stack.push_async_callback(evaluator.close)
        if not evaluator.call and (task := asyncio.current_task()):
            for number in (signal.SIGTERM, signal.SIGHUP):
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        await evaluator.open(campaign.workers or 1)
        if evaluator.capacity == 0:
            print("Waiting for the cluster's first worker.", file=sys.stderr)
        elif table.batch:
            print("Submitting a job, and waiting for it. Ctrl-C cancels it.", file=sys.stderr)
            evaluator.notify = lambda text: print(literal(f"note: {text}"), file=sys.stderr)
        for (name, parameters), account in zip(wanted.items(), accounts, strict=True):
            evaluator.account, account.warnings = account, accounts[0].warnings
            job = Job(f"1.{name}" if name else 1, parameters, seed=STAND_INS["seed"], number=1)
            found[name] = (outcome := await evaluator.evaluate(job)), account
            evaluator.release(job.id, failed=outcome.status != "ok", record=True)
            if outcome.status != "ok":
                break
    for account in accounts:
        if not os.path.isdir(account.directory or ""):
            account.directory = None
    return found


def _remove_if_unused(work: Path, accounts: list[AttemptDetails]) -> None:
    if not any(os.path.isdir(account.directory or "") for account in accounts):
        remove(str(work))


def _show(value: Any) -> str:
    if (curve := as_curve(value)) is not None and curve.size:
        return described(curve)
    return f"{value:.10g}" if isinstance(value, float) else f"{value!r:.200}"


def _launch(campaign: Campaign, report: dict[str, Any], account: AttemptDetails) -> Iterator[str]:
    yield "Parameters"
    for name, value in report["parameters"].items():
        guessed = name in campaign.space.free and campaign.space.free[name].start is None
        yield f"  {name} = {_show(value)}{'  (no start given)' if guessed else ''}"
    for name, content in account.inputs.items():
        yield f"\nInput {name}"
        if habits := account.habits.get(name):
            plain = account.plain
            fate = "that failed, so it is written as plain text" if plain else "it is written the same way"
            yield f"  (saved with {' and '.join(habits)}; {fate})"
        yield from _rendered(decode(content), decode(campaign.templates.get(name, b"")))
    yield ""
    if campaign.evaluator.function is not None:
        yield f"Function   {campaign.evaluator.model_dump(include={'function'})['function']}"
    for words in account.commands:
        stdin = f" < {shlex.quote(account.stdin)}" if account.stdin else ""
        yield f"Command    {shlex.join(words)}{stdin}"
    if account.directory:
        yield f"Directory  {account.directory}"
    if report["host"]:
        yield f"Host       {report['host']}"
    ended = account.ended
    if account.request:
        yield f"Request    {account.request.decode().strip()[:2000]}"
    if ended and ended.reply is not None:
        yield f"Answer     {decode(ended.reply.encode('latin-1'))[:2000]}"
    if ended and ended.code is not None:
        step = f"step {ended.step + 1} " if len(account.commands) > 1 else ""
        yield f"Exit       {step}{exit_phrase(ended.code)}"
    yield f"Time       {duration(report['seconds'])}"


def _rendered(text: str, template: str) -> Iterator[str]:
    """A short input in full; of a long one, the lines that placeholders made."""
    lines = list(enumerate(text.removesuffix("\n").split("\n"), 1))
    shown = lines
    if len(lines) > _SHOWN_LINES:
        unchanged = set(template.split("\n"))
        shown = ([row for row in lines if row[1] not in unchanged] or lines)[:_SHOWN_LINES]
    yield from (f"  {number:>4} | {line[:200]}".rstrip() for number, line in shown)
    if len(shown) < len(lines):
        yield f"       … and {count(len(lines) - len(shown), 'other line')}"


def _outputs(campaign: Campaign, report: dict[str, Any], account: AttemptDetails) -> Iterator[str]:
    outputs, evidence = report["outputs"], account.evidence
    if not (outputs or evidence):
        return
    yield "\nOutputs"
    for name in dict.fromkeys([*campaign.outputs, *evidence, *outputs]):
        notes, rule = evidence.get(name, {}), campaign.outputs.get(name)
        formula = (
            f"  ({rule})" if isinstance(rule, str) else f"  ({notes['pick']})" if "pick" in notes else ""
        )
        if name in outputs:
            yield f"  {name} = {_show(outputs[name])}{formula}"
        else:
            yield f"  {name} is missing{': ' + notes['error'] if 'error' in notes else formula}"
        if "line" in notes:
            yield f"      from {notes['file']}, {notes['line']}"
        if notes.get("nearest"):
            if pattern := getattr(rule, "regex", None):
                yield f"      regex: {pattern}"
            yield "      the nearest lines:"
            yield from (f"        {line}" for line in notes["nearest"])


def _verdict(campaign: Campaign, report: dict[str, Any], account: AttemptDetails) -> Iterator[str]:
    if report["status"] != "ok":
        if report["stderr"]:
            yield "\nThe last lines that it printed"
            yield from (f"  {line[:300]}" for line in report["stderr"].splitlines()[-_STDERR_LINES:])
        yield f"\n{'Timeout' if report['status'] == 'timeout' else 'Failed'}: {report['error']}"
        yield from _forgotten_files(campaign, account)
        return
    goal = campaign.goal
    if goal.has_value or goal.limits:
        yield "\nObjective" if goal.has_value else "\nConstraints"
    for text, value in report.get("objectives", {}).items():
        yield f"  {'minimize' if goal.objectives[text] > 0 else 'maximize'}: {text} = {_show(value)}"
    if goal.has_value and not goal.objectives:
        yield f"  {goal.verb}: {goal.label} = {_show(report['value'])}"
    for limit in report["constraints"]:
        state = "met, with a margin of" if limit["met"] else "NOT met, by"
        under = f" under {limit['condition']}" if limit["condition"] else ""
        yield f"  {limit['text']}: {state} {abs(limit['margin']):.6g}{under}"
    yield f"\nOk: the evaluation works{'' if report['feasible'] else ', though this point is not feasible'}."


def _forgotten_files(campaign: Campaign, account: AttemptDetails) -> Iterator[str]:
    """The commonest slip: the command names a file that was never put in its directory."""
    if (directory := account.directory) is None:
        return
    for words in account.commands:
        for word in filter(None, words[1:]):
            if os.path.isfile(campaign.directory / word) and not os.path.exists(Path(directory, word)):
                yield f"{word} is beside the campaign, but not in the directory; add it to `files`."
