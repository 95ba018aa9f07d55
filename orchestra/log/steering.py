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
from orchestra.log.connections import read
from orchestra.log.controls import Action, Controls, Kind
from orchestra.log.lock import owner_of, post
from orchestra.log.opening import editing, stored_campaign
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
                return read(log, lambda db: _outcome(db, action, alive=True))
            if not alive:
                break
            if time.monotonic() > deadline:
                return "The runner is busy; it will act on this as soon as it can."
            time.sleep(0.02)
    if kind == "end":
        raise InputError(f"{log}: no runner is at work; resume the campaign, then end the evaluation")
    if kind == "stop" and run is None:
        return "The campaign is not running."
    with editing(log) as db:
        if db.execute(LOG_ACTION, action_row(action)).rowcount:
            controls = _controls(db)
            controls.apply(action)
            db.execute("UPDATE status SET controls = ?", (controls.dump(),))
        return _outcome(db, action, alive=False)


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


def _controls(db: sqlite3.Connection) -> Controls:
    return Controls.load(db.execute("SELECT controls FROM status").fetchone()[0])


def _logged(db: sqlite3.Connection, action: Action) -> bool:
    return db.execute("SELECT 1 FROM actions WHERE token = ?", (action.token,)).fetchone() is not None


def _checked(db: sqlite3.Connection, log: Path, action: Action) -> Action:
    runs = [name for (name,) in db.execute("SELECT name FROM runs") if name not in (SUGGESTED, IMPORTED)]
    if action.run is not None and action.run not in runs:
        raise InputError(f"{log}: there is no run {action.run!r}; {suggest(action.run, runs)}")
    details = checked_details(stored_campaign(db), action.kind, action.details)
    if action.kind == "end":
        rows = db.execute("SELECT id FROM evaluations WHERE status != 'ok' AND status = 'running'")
        running = [number for (number,) in rows]
        if details["evaluation"] not in running:
            others = f"those running are {', '.join(map(str, running[:20]))}" if running else "none is"
            raise InputError(f"{log}: evaluation {details['evaluation']} is not running; {others}")
    return action._replace(details=details)


def _outcome(db: sqlite3.Connection, action: Action, *, alive: bool) -> str:
    subject = f"Run {action.run}" if action.run else "The campaign"
    if action.kind == "set":
        shown = {key: duration(v) if key == "time" else f"{v:,}" for key, v in action.details.items()}
        said = "Set " + " and ".join(f"{key} to {value}" for key, value in shown.items()) + "."
    elif action.kind == "suggest":
        budget = _controls(db).limit("evaluations")
        (spent,) = db.execute("SELECT total(evaluations) FROM runs WHERE name != ?", (IMPORTED,)).fetchone()
        said = "The point is next in line, unless it is known already."
        if not alive and budget and spent >= budget:
            said += f" The budget of {count(budget, 'evaluation')} is spent: raise it with `orchestra set`."
    elif action.kind == "end":
        said = f"Ending evaluation {action.details['evaluation']}; it counts as a failure."
    elif action.kind == "resume":
        said = f"{subject} may go on."
    else:
        fate = "are being ended" if action.details.get("now") else "will finish"
        said = f"{subject} is {'paused' if action.kind == 'pause' else 'stopped'}"
        said += f"; any simulations under way {fate}." if alive else "."
    if not alive and action.kind in ("resume", "set", "suggest"):
        (command,) = db.execute("SELECT command FROM starts ORDER BY rowid DESC").fetchone() or (None,)
        said += f" No runner is at work; to go on: {command or 'run the campaign again'}"
    return said
