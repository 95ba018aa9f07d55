"""The campaign's past forms: each edit, and each version of the model."""

import json
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.campaign.secrets import withheld
from orchestra.log import curves
from orchestra.log.schema import as_json, as_text, insert

Statement = tuple[str, tuple[Any, ...]]
ORDER = "order"
"""In a fingerprint: Dakota's order of the variables, on which a driver that reads by position depends."""


@dataclass
class ModelVersion:
    """A row of `models`."""

    id: int
    family: int
    parted_from: int | None
    definition: dict[str, Any]
    templates: dict[str, str]
    digests: dict[str, str]
    fingerprint: dict[str, str]
    implied: dict[str, Any]
    """None stands for any value: the parameter had no effect."""

    def saving(self) -> Statement:
        row = (as_json(value) if isinstance(value, dict) else value for value in vars(self).values())
        return insert("models", tuple(vars(self))), tuple(row)


class Edition(NamedTuple):
    """A row of `editions`."""

    id: int
    time: float
    definition: dict[str, Any]
    model: int
    changes: list[str]
    effect: str | None = None
    restart: int | None = None

    def saving(self) -> Statement:
        row = self.id, self.time, as_json(self.definition), self.model, as_json(self.changes)
        return insert("editions", self._fields), (*row, as_text(self.effect), self.restart)


def definition(campaign: Campaign) -> dict[str, Any]:
    """The campaign with the file's keys, as the log stores it: plain JSON, without secrets."""
    tables: dict[str, Any] = json.loads(
        as_json(campaign.model_dump(exclude_defaults=True, exclude_none=True))
    )
    if env := tables["evaluator"].get("env"):
        tables["evaluator"]["env"] = withheld(env)
    return tables


def stored_campaign(db: sqlite3.Connection) -> Campaign:
    """The campaign as it was last run."""
    tables, measured = db.execute("SELECT definition, measured FROM campaign").fetchone()
    return Campaign.from_log(json.loads(tables), curves.load_measured(db, measured))


def measured(db: sqlite3.Connection) -> list[Any]:
    """For each series of a fit, something that changes when its data does."""
    return list(json.loads(db.execute("SELECT measured FROM campaign").fetchone()[0]))


def seed(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT seed FROM campaign").fetchone()[0])


def models(db: sqlite3.Connection) -> dict[int, ModelVersion]:
    rows = db.execute("SELECT * FROM models ORDER BY id")
    return {row[0]: ModelVersion(*row[:3], *map(json.loads, row[3:])) for row in rows}


def _edition(row: tuple[Any, ...]) -> Edition:
    id, moment, tables, model, changes, *rest = row
    return Edition(id, moment, json.loads(tables), model, json.loads(changes), *rest)


def edition(db: sqlite3.Connection, id: int) -> Edition:
    return _edition(db.execute("SELECT * FROM editions WHERE id = ?", (id,)).fetchone())


def editions(db: sqlite3.Connection, latest: int) -> list[Edition]:
    """Oldest first."""
    rows = db.execute("SELECT * FROM editions ORDER BY id DESC LIMIT ?", (latest,)).fetchall()
    return list(map(_edition, reversed(rows)))


def last_restart(db: sqlite3.Connection) -> Edition | None:
    """The latest edit after which the runs began afresh."""
    row = db.execute("SELECT * FROM editions WHERE restart IS NOT NULL ORDER BY id DESC LIMIT 1").fetchone()
    return _edition(row) if row else None


def templates(db: sqlite3.Connection, model: ModelVersion) -> dict[str, bytes]:
    sql = "SELECT content FROM templates WHERE digest = ?"
    names = model.definition["evaluator"].get("templates", [])
    return {name: db.execute(sql, (model.templates[name],)).fetchone()[0] for name in names}


def save_model(db: sqlite3.Connection, model: ModelVersion, contents: dict[str, bytes]) -> None:
    db.execute(*model.saving())
    rows = [(model.templates[name], content) for name, content in contents.items()]
    db.executemany("INSERT OR IGNORE INTO templates VALUES (?, ?)", rows)


def save_campaign(db: sqlite3.Connection, campaign: Campaign, seed: int) -> None:
    file = as_text(str(campaign.directory / campaign.file.name)) if campaign.file else None
    row = as_json(definition(campaign)), file, seed, curves.describe_measured(db, campaign.measured)
    if not db.execute("UPDATE campaign SET definition = ?, file = ?, seed = ?, measured = ?", row).rowcount:
        db.execute("INSERT INTO campaign VALUES (?, ?, ?, ?, 0, ?)", (*row[:3], time.time(), row[3]))


def noticing(text: str, edition: int | None = None) -> Statement:
    return "INSERT INTO notices VALUES (?, ?, ?)", (time.time(), as_text(text), edition)


def results(
    db: sqlite3.Connection, models: list[int], *, running: bool = True
) -> Iterator[tuple[int, int, str]]:
    """The evaluation, the model and the parameters of each of these models' simulations that did not fail."""
    return db.execute(
        "SELECT evaluation, model, parameters FROM simulations"
        " WHERE model IN (SELECT value FROM json_each(?)) AND evaluation IS NOT NULL"
        " AND (status IN ('ok', 'incomplete') OR (status = 'running' AND ?)) ORDER BY id DESC",
        (as_json(models), running),
    )


def has_succeeded(db: sqlite3.Connection) -> bool:
    """Whether one that is no import has a score, or lacks one only for its place or conditions."""
    ran_well = "(SELECT status FROM simulations WHERE id = simulation) = 'ok'"
    in_part = "EXISTS (SELECT 1 FROM simulations WHERE id = simulation AND condition IS NOT NULL)"
    excused = f"status = 'outside' OR (status IN ('unscored', 'running') AND {in_part})"
    sql = f"SELECT 1 FROM scores WHERE id > 0 AND (status = 'ok' OR (({excused}) AND {ran_well}))"
    return db.execute(sql).fetchone() is not None
