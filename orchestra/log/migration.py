"""Bringing a log of format 1 to today's format, inside the caller's transaction: all of it, or none."""

import hashlib
import json
import re
import sqlite3
from collections.abc import Callable

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice, Range
from orchestra.log import format_1
from orchestra.log.editions import ORDER, stored_campaign
from orchestra.log.schema import STATEMENTS, as_json

_ROWS_AT_ONCE = 20_000


def migrate(db: sqlite3.Connection, on_progress: Callable[[str], None]) -> None:
    old = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    old = [name for name in old if name in _OLD_TABLES]
    # A view or trigger of the user's own keeps the names that it was written with.
    db.execute("PRAGMA legacy_alter_table = ON")
    db.execute("DROP INDEX unsuccessful")
    for name in old:
        db.execute(f"ALTER TABLE {name} RENAME TO old_{name}")
    for statement in STATEMENTS:
        db.execute(statement)
    queries = format_1.queries(db, "old_")
    for name in queries.keys() - {"evaluations", "imports", "simulations", "scores", "samples"}:
        columns = ", ".join(row[1] for row in db.execute(f"PRAGMA table_info({name})"))
        db.execute(f"INSERT INTO {name} SELECT {columns} FROM ({queries[name]})")
    first, last = db.execute(
        "SELECT coalesce((SELECT min(id) FROM old_imports), 1),"
        " coalesce((SELECT max(id) FROM old_evaluations), 0)"
    ).fetchone()
    for begin in range(first, last + 1, _ROWS_AT_ONCE):
        on_progress(f"upgrading the log: {begin - first:,} of {last - first + 1:,} evaluations")
        stretch = begin, begin + _ROWS_AT_ONCE - 1
        for name in ("simulations", "scores"):
            db.execute(
                f"INSERT INTO {name} SELECT * FROM ({queries[name]}) WHERE id BETWEEN ? AND ?", stretch
            )
    _name_templates_by_digest(db)
    campaign = stored_campaign(db)
    _sort_failures(db, campaign)
    _note_dakotas_order(db, campaign)
    db.execute("PRAGMA secure_delete = ON")  # The old tables may hold secrets.
    for name in old:
        if name in ("evaluations", "imports"):
            on_progress("upgrading the log: removing the old tables")
        db.execute(f"DROP TABLE old_{name}")
    db.execute("PRAGMA secure_delete = FAST")


_OLD_TABLES = (
    *("campaign", "templates", "starts", "status", "runs", "evaluations"),
    *("imports", "records", "events", "actions", "notices"),
)


def _name_templates_by_digest(db: sqlite3.Connection) -> None:
    contents = dict(db.execute("SELECT digest, content FROM templates"))
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    db.execute("DELETE FROM templates")
    db.executemany(
        "INSERT OR IGNORE INTO templates VALUES (?, ?)", [(digests[n], contents[n]) for n in digests]
    )
    db.execute("UPDATE models SET templates = ?", (as_json(digests),))


def _note_dakotas_order(db: sqlite3.Connection, campaign: Campaign) -> None:
    """The release of format 1 wrote reals, integers and then text, with constants among the others."""

    def kind(name: str) -> int:
        parameter = campaign.parameters[name]
        if isinstance(parameter, Range):
            return int(parameter.integer)
        types = set(map(type, parameter.choices if isinstance(parameter, Choice) else [parameter]))
        return 2 if str in types else 0 if float in types else 1

    if campaign.evaluator.protocol in ("dakota", "dakota-aprepro"):
        order = ", ".join(sorted(campaign.parameters, key=kind))
        db.execute("UPDATE models SET fingerprint = ?", (as_json({ORDER: order}),))


def _sort_failures(db: sqlite3.Connection, campaign: Campaign) -> None:
    """Format 1 has one kind of failure. Its message shows if the fault was an output's, or the goal's."""
    names = campaign.outputs or ([] if campaign.evaluator.names_its_outputs else ["value"])
    about_an_output = re.compile("|".join(f"{re.escape(name)}: " for name in names) or "(?!)")

    def fault(parameters: str, outputs: str, error: str | None) -> str:
        if about_an_output.match(error or ""):
            return "incomplete"
        try:
            campaign.goal.score(json.loads(parameters), json.loads(outputs))
        except ExpressionError as cause:
            return "ok" if str(cause) == error else "failed"
        return "failed"

    db.create_function("fault", 3, fault)
    failed = "id IN (SELECT id FROM scores WHERE status != 'ok' AND status = 'failed' AND id > 0)"
    db.execute(f"UPDATE simulations SET status = fault(parameters, outputs, error) WHERE {failed}")
    ran_well = "(SELECT status FROM simulations WHERE id = simulation) = 'ok'"
    error = "(SELECT error FROM simulations WHERE id = simulation)"
    db.execute(f"UPDATE scores SET error = {error} WHERE {failed} AND {ran_well}")
    db.execute(f"UPDATE simulations SET error = NULL WHERE {failed} AND status = 'ok'")
