"""`orchestra tolerance`: a Monte Carlo study around one design, in the campaign's own log."""

import contextlib
import json
import math
import shlex
import sys
from pathlib import Path

from orchestra.campaign.scatter import MAX_SAMPLES
from orchestra.cli.dashboard import on_a_terminal
from orchestra.cli.running import EXIT_STATUS, Invocation, conduct
from orchestra.cli.studies import tolerance_lines
from orchestra.errors import InputError, OrchestraError
from orchestra.log import reader, schema
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.location import relocated
from orchestra.results.analysis.tolerance import USUAL_TARGET, analysed
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.samples import StudyRequest
from orchestra.wording import literal


def tolerance(
    invocation: Invocation,
    request: StudyRequest,
    target: str | None,
    *,
    earlier: Earlier | None,
    dashboard: bool,
    as_json: bool,
) -> int:
    wanted = USUAL_TARGET if target is None else _share(target)
    if (request.samples or 0) > MAX_SAMPLES:
        raise InputError(f"--samples {request.samples}: too many; the limit is {MAX_SAMPLES:,}")
    log = invocation.log or invocation.file.with_suffix(".db")
    if request.evaluation is not None and not log.exists():
        raise InputError(f"--evaluation {request.evaluation}: there is no log {log}; run the campaign first")
    typed = shlex.join(["orchestra", *sys.argv[1:]])
    dashboard = dashboard and not as_json and on_a_terminal()
    with contextlib.redirect_stdout(sys.stderr):  # Progress lines, and what a function prints.
        ending = conduct(
            _as_last_run(invocation, log), dashboard=dashboard, earlier=earlier, typed=typed, study=request
        )
    with contextlib.suppress(OSError):  # The terminal may be gone.
        if ending.state in ("failed", "interrupted"):
            print(literal(f"{log}: {ending.state}: {ending.reason}\nTo go on: {typed}"), file=sys.stderr)
        if log.exists() and (found := read(log, lambda db: analysed(db, stored_campaign(db), wanted))):
            if as_json:
                print(json.dumps(json.loads(schema.as_json(found.as_json())), indent=2))
            else:
                print(literal("\n".join(tolerance_lines(found))))
    return EXIT_STATUS[ending.state]


def _share(text: str) -> float:
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        number = math.nan
    share = number / 100 if text.strip().endswith("%") or number > 1 else number
    if not 0 < share < 1:
        raise InputError(f"--yield {text}: it does not fit; give a share below 100%, such as 99% or 0.99")
    return share


def _as_last_run(invocation: Invocation, log: Path) -> Invocation:
    """With the flags of the last `run`, whose absence would be an edit of the campaign."""
    with contextlib.suppress(OrchestraError):
        if command := relocated(read(log, reader.status).command, log):
            last = Invocation.of(shlex.split(command)[1:])
            return last._replace(
                file=invocation.file, log=invocation.log, workers=invocation.workers or last.workers
            )
    return invocation
