"""What has happened to a campaign besides evaluations: starts, edits, steering and notices."""

import sqlite3
from typing import Literal, NamedTuple

from orchestra.log import editions, reader
from orchestra.log.reader import LoggedAction
from orchestra.results.plots.axes import figure
from orchestra.wording import count, duration

_MOST_EDITS = 200


class Entry(NamedTuple):
    time: float
    kind: Literal["start", "edit", "action", "notice"]
    text: str
    """An edit has a line for each change, and one for what became of the results."""


def journal(db: sqlite3.Connection) -> list[Entry]:
    """Newest first."""
    entries = [
        Entry(start.time, "start", f"{'resumed' if number else 'started'} on {start.host}")
        for number, start in enumerate(reader.starts(db))
    ]
    entries += [
        Entry(action.time, "action", f"{action.user} {_deed(action)}") for action in reader.actions(db)
    ]
    for edition in editions.editions(db, _MOST_EDITS):
        if edition.changes:
            lines = [*(f"edited {change}" for change in edition.changes), *filter(None, [edition.effect])]
            entries.append(Entry(edition.time, "edit", "\n".join(lines)))
    entries += [Entry(note.time, "notice", note.text) for note in reader.notices(db) if note.edition is None]
    return sorted(entries, reverse=True)


def _deed(action: LoggedAction) -> str:
    details = action.details
    if action.kind == "set":
        shown = (f"{key} to {duration(v) if key == 'time' else f'{v:,}'}" for key, v in details.items())
        return f"set {' and '.join(shown)}"
    if action.kind == "suggest":
        fate = f"evaluation {action.evaluation}" if action.evaluation else "not evaluated"
        return f"suggested a point ({fate}): " + " ".join(f"{k}={figure(v)}" for k, v in details.items())
    if action.kind == "retry":
        chosen = "failures" if action.evaluation is None else count(action.evaluation, "failure")
        ids = (
            f" ({', '.join(map(str, named))})"
            if 0 < len(named := details.get("evaluations", ())) <= 10
            else ""
        )
        matching = f" matching {details['matching']!r}" if details.get("matching") else ""
        return f"asked to run {chosen}{ids}{matching} again"
    if action.kind == "end":
        return f"ended evaluation {details['evaluation']}"
    verb = "stopped" if action.kind == "stop" else f"{action.kind}d"
    subject = f"run {action.run}" if action.run else "the campaign"
    return f"{verb} {subject}{' at once' if details.get('now') else ''}"
