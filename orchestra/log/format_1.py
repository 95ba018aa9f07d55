"""A log of format 1, seen as today's format. Viewers read these queries, and the migration copies them."""

import json
import sqlite3

from orchestra.campaign.secrets import Redactor, withheld
from orchestra.log.schema import as_json


def queries(db: sqlite3.Connection, prefix: str) -> dict[str, str]:
    """For each of today's tables, a query of the old ones, whose names begin with `prefix`."""
    (definition,) = db.execute(f"SELECT definition FROM {prefix}campaign").fetchone()
    tables = json.loads(definition)
    db.create_function("without_secrets", 1, _without_secrets)
    redact = Redactor(tables["evaluator"].get("env", {}), {})
    db.create_function("redact", 1, redact)
    error, stderr, reason, text = (
        f"redact({column})" if redact.has_secrets else column
        for column in ("error", "stderr", "reason", "text")
    )
    sign = "-" if "maximize" in tables.get("objective", {}) else ""
    cost = (
        "CASE WHEN violation > 0 THEN 1e200 * min(max(violation, 1e-49), 1e100)"
        f" ELSE min({sign}value, 1e149) END AS cost"
    )
    seeded = "json_set(without_secrets(definition), '$.seed', seed)"

    def both(columns: str) -> str:
        return f"SELECT {columns} FROM {prefix}imports UNION ALL SELECT {columns} FROM {prefix}evaluations"

    def whole(table: str) -> str:
        return (
            f"SELECT id, run, status, value, feasible, violation, parameters, outputs, seconds,"
            f" {error} AS error, {stderr} AS stderr, started, directory, host, ticket, point, 1 AS model,"
            f" NULL AS objectives FROM {prefix}{table}"
        )

    return {
        "campaign": "SELECT without_secrets(definition) AS definition, file, seed, created, 0 AS revision,"
        " '[]' AS measured"
        f" FROM {prefix}campaign",
        "models": f"SELECT 1 AS id, 1 AS family, NULL AS parted_from, {seeded} AS definition,"
        f" (SELECT json_group_object(name, name) FROM {prefix}templates) AS templates, digests,"
        f" '{{}}' AS fingerprint, '{{}}' AS implied FROM {prefix}campaign",
        "templates": f"SELECT name AS digest, content FROM {prefix}templates",
        "editions": "SELECT 1 AS id, created AS time, without_secrets(definition) AS definition, 1 AS model,"
        f" '[]' AS changes, NULL AS effect, NULL AS restart FROM {prefix}campaign",
        "simulations": both(
            "id, id AS evaluation, 1 AS model, 1 AS edition, status, parameters, outputs, seconds, started,"
            f" {error} AS error, {stderr} AS stderr, directory, host, NULL AS worker, NULL AS repeats,"
            " NULL AS condition, NULL AS sample, NULL AS job"
        ),
        "scores": both(
            f"id, run, ticket, id AS simulation, status, value, violation, {cost}, point, NULL AS parameters,"
            " NULL AS outputs, NULL AS error, NULL AS reruns, NULL AS objectives, NULL AS seconds"
        ),
        "evaluations": whole("evaluations"),
        "imports": whole("imports"),
        "curves": "SELECT NULL AS id, NULL AS data WHERE 0",
        "retries": "SELECT NULL AS evaluation WHERE 0",
        "studies": "SELECT NULL AS id, NULL AS definition, NULL AS evaluation, NULL AS samples,"
        " NULL AS edition, NULL AS updated WHERE 0",
        "samples": "SELECT NULL AS id, NULL AS status WHERE 0",
        "starts": "SELECT time, host, command, versions, without_secrets(definition) AS definition,"
        f" rowid AS rowid FROM {prefix}starts",
        "status": f"SELECT state, {reason} AS reason, elapsed, updated,"
        f" workers, controls, ranking, NULL AS owner, NULL AS outage, NULL AS counts, NULL AS scale"
        f" FROM {prefix}status",
        "runs": f"SELECT *, '{{}}' AS excluded, rowid AS rowid FROM {prefix}runs",
        "records": f"SELECT *, {cost} FROM {prefix}records",
        "events": f"SELECT *, rowid AS rowid FROM {prefix}events",
        "actions": f"SELECT *, rowid AS rowid FROM {prefix}actions",
        "notices": f"SELECT time, {text} AS text, NULL AS edition, rowid AS rowid FROM {prefix}notices",
    }


def present(db: sqlite3.Connection) -> None:
    """Put views in front of the old tables. They belong to this connection, and the file is not changed."""
    for name, query in queries(db, "main.").items():
        db.execute(f"CREATE TEMP VIEW {name} AS {query}")


def _without_secrets(definition: str) -> str:
    tables = json.loads(definition)
    if env := tables["evaluator"].get("env"):
        tables["evaluator"]["env"] = withheld(env)
    return as_json(tables)
