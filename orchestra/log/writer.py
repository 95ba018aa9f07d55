"""The runner's side of a log: rows gather in memory, and go to disk in one transaction at a time."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import logging
import operator
import platform
import secrets
import socket
import sqlite3
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import aiosqlite

from orchestra.campaign.model import Campaign
from orchestra.log import opening
from orchestra.log.connections import explain, is_busy
from orchestra.log.controls import Action, Controls
from orchestra.log.lock import Lock
from orchestra.log.schema import as_json, as_text
from orchestra.log.steering import LOG_ACTION, action_row, parse_action

Statement = tuple[str, tuple[Any, ...]]

_EVALUATION = f"INSERT OR REPLACE INTO evaluations VALUES ({', '.join('?' * 16)})"
# Most rows are successes with no directory. Each bound NULL costs Python's sqlite3 a failed adapter search.
_PLAIN_SUCCESS = (
    "INSERT OR REPLACE INTO evaluations"
    " (id, run, status, value, feasible, violation, parameters, outputs, seconds, started, ticket, point)"
    " VALUES (?, ?, 'ok', ?, 1, 0, ?, ?, ?, ?, ?, ?)"
)
_VERSIONS_OF = ("orchestra-opt", "numpy", "scipy")


class Row(NamedTuple):
    """The columns of `evaluations`, in order."""

    id: int
    run: str
    status: str
    value: float | None
    feasible: bool | None
    violation: float | None
    parameters: str
    outputs: str
    seconds: float | None
    error: str | None
    stderr: str | None
    started: float
    directory: str | None
    host: str | None
    ticket: int | None
    point: bytes


class StoredRun(NamedTuple):
    name: str
    optimizer: str
    options: str
    state: str = "active"
    message: str | None = None
    quota: int | None = None
    evaluations: int = 0
    failures: int = 0
    seconds: float = 0.0
    record: int | None = None
    reports: str = "{}"
    epoch: str | None = None


class Stored(NamedTuple):
    """What a log says of its campaign, but for the long tables."""

    seed: int
    state: str
    elapsed: float
    controls: Controls
    ranking: list[str] | None
    runs: dict[str, StoredRun]
    records: dict[str, int]
    """The evaluation that is each run's record."""
    record_count: int
    tokens: set[str]
    suggestions: list[tuple[str, dict[str, Any]]]
    """The token and the parameters of each that has not been launched."""


class _Batching(sqlite3.Connection):
    """`commit` writes the staged batches first, so that a transaction is one trip to aiosqlite's thread."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.staged: deque[tuple[list[Statement], bool]] = deque()
        self.can_skip_sync = False
        self.syncing = True
        self.failure: sqlite3.Error | None = None

    def commit(self) -> None:
        # A later batch without an earlier one would leave a log that no replay could have made.
        if self.failure:
            raise self.failure
        try:
            while self.staged:
                statements, sync = self.staged[0]
                if self.can_skip_sync and sync != self.syncing:
                    self.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                    self.syncing = sync
                self.execute("BEGIN IMMEDIATE")
                for sql, group in itertools.groupby(statements, operator.itemgetter(0)):
                    self.executemany(sql, map(operator.itemgetter(1), group))
                super().commit()
                self.staged.popleft()
        except sqlite3.Error as error:
            self.failure = None if is_busy(error) else error
            self.rollback()
            raise


class Writer:
    """Holds the log's lock from `open` to `close`. With no path, the log lives in memory."""

    def __init__(self, campaign: Campaign, path: Path | None) -> None:
        self.path = path
        self.address = f"file:orchestra-{secrets.token_hex(8)}?mode=memory&cache=shared"
        """How another connection of this process reaches a log in memory, while one is open."""
        self.notices: list[str] = []
        self.patient = True
        """Whether to wait for as long as it takes when another program, such as an SQL editor, has a lock."""
        self._campaign = campaign
        self._statements: list[Statement] = []
        self._lock: Lock | None = None
        self._db: aiosqlite.Connection | None = None

    async def open(self) -> Stored:
        if self.path:
            self._lock = Lock(self.path)
            connection, self.notices = opening.open_for(self._campaign, self.path, _Batching)
            connection.execute("PRAGMA busy_timeout = 1000")
            # With a rollback journal, a commit that is not synced can corrupt the file at a power cut.
            connection.can_skip_sync = connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        else:
            connection = _Batching(self.address, uri=True, isolation_level=None, check_same_thread=False)
            opening.create(connection, self._campaign, None)
        self._connection = connection
        self._db = await aiosqlite.Connection(lambda: connection, 1024)
        return await self._stored()

    async def close(self) -> None:
        try:
            if self._db:
                # Leave everything in the one file, unless a viewer is in the way.
                with contextlib.suppress(sqlite3.Error):
                    await self._db.executescript("PRAGMA busy_timeout = 200; PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            if self._db:
                await asyncio.shield(self._db.close())
            if self._lock:
                self._lock.release()

    @property
    def dirty(self) -> bool:
        return bool(self._statements)

    async def commit(self, *, sync: bool) -> None:
        """Write all that has gathered. Unsynced, it survives a killed runner but not a power cut."""
        assert self._db
        self._connection.staged.append((self._statements, sync))
        self._statements = []
        if not sync and self._connection.can_skip_sync and len(self._connection.staged) == 1:
            # A few pages to the kernel's cache take less time than the trip to the thread would.
            with contextlib.suppress(sqlite3.Error):  # The loop below meets it again, and deals with it.
                return self._connection.commit()
        for attempt in itertools.count():
            try:
                return await self._db.commit()
            except sqlite3.Error as error:
                if not (is_busy(error) and self.patient):
                    raise explain(self.path, error) from None
            if attempt == 0:
                logging.getLogger("orchestra").warning("another program has locked the log; waiting for it")

    # Reading, for a resume.

    async def _chunks(self, sql: str) -> AsyncIterator[Iterable[Any]]:
        assert self._db
        try:
            async with self._db.execute(sql) as cursor:
                while rows := await cursor.fetchmany(2000):
                    yield rows
        except sqlite3.Error as error:
            raise explain(self.path, error) from None

    async def _rows(self, sql: str) -> list[Any]:
        return [row async for chunk in self._chunks(sql) for row in chunk]

    async def _stored(self) -> Stored:
        ((seed, state, elapsed, controls, ranking, record_count),) = await self._rows(
            "SELECT seed, state, elapsed, controls, ranking, (SELECT coalesce(max(id), 0) FROM records)"
            " FROM campaign, status"
        )
        runs = {row[0]: StoredRun(*row) for row in await self._rows("SELECT * FROM runs ORDER BY rowid")}
        records = await self._rows("SELECT name, evaluation FROM runs JOIN records ON records.id = record")
        actions = await self._rows("SELECT token, kind, details, evaluation FROM actions ORDER BY rowid")
        return Stored(
            seed,
            state,
            elapsed,
            Controls.load(controls),
            json.loads(ranking or "null"),
            runs,
            dict(records),
            record_count,
            {token for token, *_ in actions},
            [
                (token, json.loads(point))
                for token, kind, point, id in actions
                if kind == "suggest" and not id
            ],
        )

    def points(self, *, with_outputs: bool) -> AsyncIterator[Iterable[Any]]:
        """Chunks of (id, run, status, value, outputs, ticket, point, started): imports, then evaluations."""
        columns = f"id, run, status, value, {'outputs' if with_outputs else 'NULL'}, ticket, point, started"
        return self._chunks(f"SELECT {columns} FROM imports UNION ALL SELECT {columns} FROM evaluations")

    def events(self) -> AsyncIterator[Iterable[Any]]:
        """Chunks of (run, epoch, step, ticket, news), in the order of their logging."""
        return self._chunks("SELECT * FROM events ORDER BY rowid")

    def take_actions(self) -> list[Action]:
        lines = self._lock.take_lines() if self._lock else []
        return [action for line in lines if (action := parse_action(line, self._campaign))]

    # Writing. Nothing reaches the file before `commit`.

    def evaluation(self, row: Row) -> None:
        self._statements.append((_EVALUATION, row))

    def plain_success(self, *columns: Any) -> None:
        """A feasible evaluation: id, run, value, parameters, outputs, seconds, started, ticket, point."""
        self._statements.append((_PLAIN_SUCCESS, columns))

    def placed(self, evaluation: int, host: str) -> None:
        self._add("UPDATE evaluations SET host = ? WHERE id = ?", host, evaluation)

    def record(self, *columns: Any) -> None:
        self._add("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *columns)

    def event(self, run: str, epoch: int, step: int, ticket: int | None, news: dict[str, Any] | None) -> None:
        self._add(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?)", run, epoch, step, ticket, news and as_json(news)
        )

    def run(self, run: StoredRun) -> None:
        updates = ", ".join(f"{column} = excluded.{column}" for column in StoredRun._fields[1:])
        values = ", ".join("?" * len(run))
        self._add(f"INSERT INTO runs VALUES ({values}) ON CONFLICT (name) DO UPDATE SET {updates}", *run)

    def run_counts(
        self, name: str, evaluations: int, failures: int, seconds: float, record: int | None
    ) -> None:
        sql = "UPDATE runs SET evaluations = ?, failures = ?, seconds = ?, record = ? WHERE name = ?"
        self._add(sql, evaluations, failures, seconds, record, name)

    def clock(self, elapsed: float) -> None:
        self._add("UPDATE status SET elapsed = ?, updated = ?", elapsed, time.time())

    def status(self, state: str, reason: str | None, workers: int, controls: Controls) -> None:
        sql = "UPDATE status SET state = ?, reason = ?, workers = ?, controls = ?"
        self._add(sql, state, as_text(reason), workers, controls.dump())

    def ranking(self, names: list[str]) -> None:
        self._add("UPDATE status SET ranking = ?", as_json(names))

    def action(self, action: Action) -> None:
        self._add(LOG_ACTION, *action_row(action))

    def suggestion_taken(self, token: str, evaluation: int) -> None:
        self._add("UPDATE actions SET evaluation = ? WHERE token = ?", evaluation, token)

    def notice(self, text: str) -> None:
        self._add("INSERT INTO notices VALUES (?, ?)", time.time(), as_text(text))

    def start(self, command: str | None) -> None:
        versions = {"python": platform.python_version(), "platform": f"{sys.platform} {platform.machine()}"}
        if self.path:
            for package in _VERSIONS_OF:
                with contextlib.suppress(metadata.PackageNotFoundError):
                    versions[package] = metadata.version(package)
        sql = "INSERT INTO starts SELECT ?, ?, ?, ?, definition FROM campaign"
        self._add(sql, time.time(), socket.gethostname(), as_text(command), as_json(versions))

    def _add(self, sql: str, *parameters: Any) -> None:
        self._statements.append((sql, parameters))
