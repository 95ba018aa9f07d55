"""What has happened to a campaign besides evaluations: starts, steering and notices."""

import sqlite3
from typing import Literal, NamedTuple

from orchestra.log import reader
from orchestra.log.reader import LoggedAction
from orchestra.results.plots.axes import figure
from orchestra.wording import duration


class Entry(NamedTuple):
    time: float
    kind: Literal["start", "action", "notice"]
    text: str


def journal(db: sqlite3.Connection) -> list[Entry]:
    """Newest first."""
    entries = [
        Entry(start.time, "start", f"{'resumed' if number else 'started'} on {start.host}")
        for number, start in enumerate(reader.starts(db))
    ]
    entries += [
        Entry(action.time, "action", f"{action.user} {_deed(action)}") for action in reader.actions(db)
    ]
    entries += [Entry(time, "notice", text) for time, text in reader.notices(db)]
    return sorted(entries, reverse=True)


def _deed(action: LoggedAction) -> str:
    details = action.details
    if action.kind == "set":
        shown = (f"{key} to {duration(v) if key == 'time' else f'{v:,}'}" for key, v in details.items())
        return f"set {' and '.join(shown)}"
    if action.kind == "suggest":
        fate = f"evaluation {action.evaluation}" if action.evaluation else "not yet evaluated"
        return f"suggested a point ({fate}): " + " ".join(f"{k}={figure(v)}" for k, v in details.items())
    if action.kind == "end":
        return f"ended evaluation {details['evaluation']}"
    verb = "stopped" if action.kind == "stop" else f"{action.kind}d"
    subject = f"run {action.run}" if action.run else "the campaign"
    return f"{verb} {subject}{' at once' if details.get('now') else ''}"
