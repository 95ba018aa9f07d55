"""Steering from outside: through the runner if one lives, else straight into the log."""

import getpass
import json
import os
import secrets
import sqlite3
import time
from pathlib import Path
from typing import Any, get_args

from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.errors import InputError, OrchestraError
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.controls import Action, Kind
from orchestra.log.editions import stored_campaign
from orchestra.log.location import relocated
from orchestra.log.lock import owner_of, post
from orchestra.log.opening import editing, set_controls
from orchestra.log.schema import as_json
from orchestra.wording import count, duration, suggest

_PATIENCE_SECONDS = 10
LOG_ACTION = "INSERT OR IGNORE INTO actions VALUES (?, ?, ?, ?, ?, ?, NULL)"


def action_row(action: Action) -> tuple[Any, ...]:
    return action.token, time.time(), action.user, action.kind, action.run, as_json(action.details)


def checked_details(campaign: Campaign, kind: Kind, details: dict[str, Any]) -> dict[str, Any]:
    """An action's details in their canonical form. Raises InputError if they do not suit the campaign."""
    if kind == "set":
        if not details or details.keys() - {"evaluations", "time", "workers"}:
            raise InputError("nothing to set; give --evaluations, --time or --workers")
        budget = {key: value for key, value in details.items() if key != "workers"}
        changed = campaign.replace(budget=budget, workers=details.get("workers"))
        return {key: getattr(changed if key == "workers" else changed.budget, key) for key in details}
    if kind == "suggest":
        try:
            return campaign.space.values(campaign.space.key(details))
        except ValueError as error:
            raise InputError(str(error)) from None
    if kind == "end" and not isinstance(details.get("evaluation"), int):
        raise InputError("no evaluation is named; give its id")
    if kind == "retry":
        ids, matching = details.get("evaluations", []), details.get("matching", "")
        if not (isinstance(ids, list) and all(type(id) is int for id in ids) and isinstance(matching, str)):
            raise InputError("give the ids of evaluations, or text that their failures hold")
    return details


def parse_action(line: bytes, campaign: Campaign) -> Action | None:
    """The action on a posted line, or None if it is not a sound one."""
    try:
        action = Action(**json.loads(line))
        texts = all(isinstance(text, str) for text in (action.user, action.token, action.run or ""))
        if texts and action.kind in get_args(Kind) and isinstance(action.details, dict):
            return action._replace(details=checked_details(campaign, action.kind, action.details))
    except (ValueError, TypeError):
        pass
    return None


def steer(log: Path, kind: Kind, run: str | None = None, details: dict[str, Any] | None = None) -> str:
    """Carry out an action, and return a sentence that says what came of it.

    Blocks until the runner has logged it, for a few seconds at most.
    """
    action = read(log, lambda db: _checked(db, log, Action(kind, run, details or {}, _user(), _token())))
    if not os.access(log, os.W_OK):
        raise InputError(f"{log}: only those who may write the log may steer; ask its owner for access")
    if owner_of(log) and _post(log, action):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            alive = owner_of(log)
            if read(log, lambda db: _logged(db, action)):
                return read(log, lambda db: _outcome(db, log, action, alive=True))
            if not alive:
                break
            if time.monotonic() > deadline:
                return "The runner is busy; it will act on this as soon as it can."
            time.sleep(0.02)
    if kind == "end":
        raise InputError(f"{log}: no runner is active; resume the campaign, then end the evaluation")
    if kind == "stop" and run is None:
        if not read(log, reader.running):
            return "The campaign is not running."
        remedy = "To end them, resume it with `orchestra run`, then use `orchestra stop --now`"
        return f"The campaign is not running, but simulations that it started may still be. {remedy}."
    with editing(log) as db:
        if db.execute(LOG_ACTION, action_row(action)).rowcount:
            controls = reader.status(db).controls
            controls.apply(action)
            set_controls(db, controls)
    return read(log, lambda db: _outcome(db, log, action, alive=False))


def _post(log: Path, action: Action) -> bool:
    try:
        return post(log, as_json(action._asdict()))
    except OSError as error:
        cause = f"cannot reach its runner ({error.strerror})"
        raise OrchestraError(f"{log}: {cause}; check the permissions and the free space") from None


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return str(os.getuid())


def _token() -> str:
    return secrets.token_hex(8)


def _logged(db: sqlite3.Connection, action: Action) -> bool:
    return db.execute("SELECT 1 FROM actions WHERE token = ?", (action.token,)).fetchone() is not None


def _checked(db: sqlite3.Connection, log: Path, action: Action) -> Action:
    runs = [run.name for run in reader.runs(db) if run.name not in (SUGGESTED, IMPORTED)]
    if action.run is not None and action.run not in runs:
        raise InputError(f"{log}: there is no run {action.run!r}; {suggest(action.run, runs)}")
    details = checked_details(stored_campaign(db), action.kind, action.details)
    if action.kind == "end":
        running = [evaluation.id for evaluation in reader.running(db)]
        if details["evaluation"] not in running:
            others = f"those running are {', '.join(map(str, running[:20]))}" if running else "none is"
            raise InputError(f"{log}: evaluation {details['evaluation']} is not running; {others}")
    if action.kind == "retry":
        _check_retry(db, log, details)
    return action._replace(details=details)


def _check_retry(db: sqlite3.Connection, log: Path, details: dict[str, Any]) -> None:
    named = details.get("evaluations", [])
    for id in sorted(set(named) - {failure.id for failure in reader.failed(db, named)}):
        if not 0 < id <= reader.last_id(db) or (found := reader.evaluation(db, id)) is None:
            raise InputError(f"{log}: there is no evaluation {id}; `orchestra status` shows the failures")
        remedy = "only a failure can be run again without charge"
        raise InputError(f"{log}: evaluation {id} is {found.status}; {remedy}")
    matching = details.get("matching")
    if matching and not reader.failed(db, details.get("evaluations"), matching):
        remedy = "`orchestra status` shows the causes"
        raise InputError(f"{log}: no failure has {matching!r} in its cause or its stderr; {remedy}")


def _outcome(db: sqlite3.Connection, log: Path, action: Action, *, alive: bool) -> str:
    status = reader.status(db)
    subject = f"Run {action.run}" if action.run else "The campaign"
    if action.kind == "set":
        shown = {key: duration(v) if key == "time" else f"{v:,}" for key, v in action.details.items()}
        said = "Set " + " and ".join(f"{key} to {value}" for key, value in shown.items()) + "."
    elif action.kind == "suggest":
        budget = status.controls.limit("evaluations")
        spent = sum(run.evaluations for run in reader.runs(db) if run.name != IMPORTED)
        said = "The point will be evaluated next, unless it has a result already."
        if not alive and budget and spent >= budget:
            said += f" The budget of {count(budget, 'evaluation')} is spent: raise it with `orchestra set`."
    elif action.kind == "retry":
        (chosen,) = db.execute("SELECT evaluation FROM actions WHERE token = ?", (action.token,)).fetchone()
        if chosen is None:
            chosen = len(reader.failed(db, action.details.get("evaluations"), action.details.get("matching")))
        if not chosen:
            return "No evaluation has failed."
        said = f"{count(chosen, 'failed evaluation')} will be run again, without charge."
    elif action.kind == "end":
        said = f"Ending evaluation {action.details['evaluation']}; it counts as a failure."
    elif action.kind == "resume":
        said = f"{subject} may go on."
    else:
        fate = "are being ended" if action.details.get("now") else "will finish"
        said = f"{subject} is {'paused' if action.kind == 'pause' else 'stopped'}"
        said += f"; any simulations under way {fate}." if alive else "."
    if not alive and action.kind in ("resume", "set", "suggest", "retry"):
        command = relocated(status.command, log)
        said += f" No runner is active; to go on: {command or 'run the campaign again'}"
    return said
