"""The runner's side of a log: rows gather in memory, and go to disk in one transaction at a time."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import logging
import operator
import platform
import secrets
import socket
import sqlite3
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import aiosqlite

from orchestra.campaign.curves import Curve
from orchestra.campaign.model import Campaign
from orchestra.log import curves, opening
from orchestra.log.batching import Batch, Batching
from orchestra.log.connections import check_sqlite, connect_writer, explain, is_busy
from orchestra.log.controls import Action, Controls
from orchestra.log.editions import Edition, ModelVersion, Statement, noticing
from orchestra.log.lock import Lock, this_process
from orchestra.log.rescoring import refunding
from orchestra.log.schema import (
    PUT_RECORD,
    PUT_SCORE,
    PUT_SIMULATION,
    SET_DERIVED,
    Derived,
    Simulation,
    StoredRun,
    as_json,
    as_text,
)
from orchestra.log.steering import LOG_ACTION, action_row, parse_action
from orchestra.log.stored import Stored, read_stored

# Each bound NULL costs Python's sqlite3 a failed search for an adapter, so the commonest row has none.
_PLAIN_SCORE = (
    "INSERT INTO scores (id, run, ticket, simulation, status, value, violation, cost, point)"
    " VALUES (?, ?, ?, ?, 'ok', ?, ?, ?, ?)"
)
_VERSIONS_OF = ("orchestra-opt", "numpy", "scipy")
_QUIET_SECONDS = 0.5

T = TypeVar("T")


class Writer:
    """Holds the log's lock from `open` to `close`. With no path, the log lives in memory."""

    def __init__(self, campaign: Campaign, path: Path | None) -> None:
        self.path = path
        self.address = f"file:orchestra-{secrets.token_hex(8)}?mode=memory&cache=shared"
        """How another connection of this process reaches a log in memory, while one is open."""
        self.patient = True
        """Whether to wait for as long as it takes when another program, such as an SQL editor, has a lock."""
        self._campaign = campaign
        self._statements: list[Statement] = []
        self._plain_simulations: list[tuple[Any, ...]] = []
        self._plain_scores: list[tuple[Any, ...]] = []
        self._version = 0, 0
        self._unmerged_since: float | None = None
        """When something was last written that is not yet in the log's main file."""
        self._lock: Lock | None = None
        self._db: aiosqlite.Connection | None = None

    async def open(self, update: opening.Update) -> Stored:
        if self.path:
            self._lock = Lock(self.path)
            connection = connect_writer(self.path, Batching)
        else:
            check_sqlite()
            connection = Batching(self.address, uri=True, isolation_level=None, check_same_thread=False)
        try:
            with opening.transaction(connection, self.path):
                if self.path and self._lock:
                    opening.check_alone(connection, self.path, self._lock)
                opening.bring_up_to_date(connection, self.path, update)
                stored = read_stored(connection)
        except BaseException:
            connection.close()
            raise
        connection.execute("PRAGMA busy_timeout = 1000")
        # With a rollback journal, a commit that is not synced can corrupt the file at a power cut.
        connection.can_skip_sync = connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        self._connection = connection
        self._db = await aiosqlite.Connection(lambda: connection, 1024)
        return stored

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
        return bool(self._statements or self._plain_scores)

    async def commit(self, *, sync: bool) -> None:
        """Write all that has gathered. Unsynced, it survives a killed runner but not a power cut."""
        assert self._db
        if len(self._statements) > 1:  # The clock alone is of no account.
            self._unmerged_since = time.monotonic()
        self._connection.staged.append((self._take_batch(), sync))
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

    def _take_batch(self) -> Batch:
        grouped = itertools.groupby(self._statements, operator.itemgetter(0))
        batch: Batch = [(sql, [row for _, row in group]) for sql, group in grouped]
        if self._plain_scores:
            model, edition = self._version
            simulations = (
                "INSERT INTO simulations (id, evaluation, model, edition, status, parameters, outputs,"
                f" seconds, started) VALUES (?, ?, {model}, {edition}, 'ok', ?, ?, ?, ?)"
            )
            batch[:0] = (simulations, self._plain_simulations), (_PLAIN_SCORE, self._plain_scores)
        self._statements, self._plain_simulations, self._plain_scores = [], [], []
        return batch

    async def merge_if_quiet(self) -> None:
        """Move the WAL's content into the main file, so that a copy of that file alone is complete."""
        since = self._unmerged_since
        if since is None or time.monotonic() - since < _QUIET_SECONDS or not self._connection.can_skip_sync:
            return
        ((_, written, merged),) = [
            row async for rows in self._chunks("PRAGMA wal_checkpoint") for row in rows
        ]
        self._unmerged_since = None if merged == written else time.monotonic()  # A viewer was in the way.

    # Reading. It sees only what has been committed.

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """For a short query. The connection's thread is idle, since every call to it is awaited."""
        try:
            return query(self._connection)
        except sqlite3.Error as error:
            raise explain(self.path, error) from None

    async def _chunks(self, sql: str) -> AsyncIterator[Iterable[Any]]:
        assert self._db
        try:
            async with self._db.execute(sql) as cursor:
                while rows := await cursor.fetchmany(2000):
                    yield rows
        except sqlite3.Error as error:
            raise explain(self.path, error) from None

    def points(self, *, with_outputs: bool) -> AsyncIterator[Iterable[Any]]:
        """Chunks of (id, run, status, value, outputs, ticket, point, reruns), by rising id."""
        own = "(SELECT outputs FROM simulations WHERE id = simulation)"
        outputs = f"coalesce(outputs, {own})" if with_outputs else "NULL"
        return self._chunks(f"SELECT id, run, status, value, {outputs}, ticket, point, reruns FROM scores")

    def tickets(self) -> AsyncIterator[Iterable[Any]]:
        """Chunks of (id, run, ticket), by rising id."""
        return self._chunks("SELECT id, run, ticket FROM scores")

    def events(self) -> AsyncIterator[Iterable[Any]]:
        """Chunks of (run, epoch, step, ticket, news), in the order of their logging."""
        return self._chunks("SELECT * FROM events ORDER BY rowid")

    def take_actions(self) -> list[Action]:
        lines = self._lock.take_lines() if self._lock else []
        return [action for line in lines if (action := parse_action(line, self._campaign))]

    # Writing. Nothing reaches the file before `commit`.

    def simulation(self, row: Simulation) -> None:
        self._statements.append((PUT_SIMULATION, row))

    def curve(self, curve: Curve) -> dict[str, Any]:
        """Returns what stands for it in JSON."""
        reference, row = curves.packed(curve)
        self._statements.append((curves.PUT_CURVE, row))
        return reference

    def charge(self, id: int, run: str, ticket: int | None, simulation: int, derived: Derived) -> None:
        self._add(PUT_SCORE, id, run, ticket, simulation, *derived)

    def score(self, id: int, derived: Derived) -> None:
        self._add(SET_DERIVED, *derived, id)

    def plain_success(self, simulation: tuple[Any, ...], score: tuple[Any, ...]) -> None:
        """The quick way for an evaluation whose launch was not logged, of the model last given to `use`.

        `simulation` is id, evaluation, parameters, outputs, seconds and started. `score` is id, run, ticket,
        simulation, value, violation, cost and point.
        """
        self._plain_simulations.append(simulation)
        self._plain_scores.append(score)

    def use(self, model: int, edition: int) -> None:
        if self._plain_scores:
            self._connection.staged.append((self._take_batch(), False))
        self._version = model, edition

    def queue_retries(self, ids: Iterable[int]) -> None:
        for id in ids:
            self._add("INSERT OR IGNORE INTO retries VALUES (?)", id)

    def rerun(self, id: int, simulation: int) -> None:
        self._add("DELETE FROM retries WHERE evaluation = ?", id)
        self._add(
            "UPDATE scores SET simulation = ?, reruns = coalesce(reruns, 0) + 1 WHERE id = ?", simulation, id
        )

    def revised(self) -> None:
        self._add("UPDATE campaign SET revision = revision + 1")

    def refund(self, id: int, simulation: int) -> None:
        """For a simulation that was lost, and is not wanted any more."""
        self._statements += refunding(id, simulation)
        self._add("DELETE FROM simulations WHERE id = ?", simulation)

    def revert(self, id: int, lost: int, before: int) -> None:
        """Undo `rerun`."""
        self._add("DELETE FROM simulations WHERE id = ?", lost)
        self._add("UPDATE scores SET simulation = ?, reruns = nullif(reruns - 1, 0) WHERE id = ?", before, id)
        self.queue_retries([id])

    def placed(self, simulation: int, host: str, started: float) -> None:
        self._add("UPDATE simulations SET host = ?, started = ? WHERE id = ?", host, started, simulation)

    def record(self, *columns: Any) -> None:
        self._add(PUT_RECORD, *columns)

    def write(self, statements: Iterable[Statement]) -> None:
        self._statements += statements

    def save(self, row: ModelVersion | Edition) -> None:
        self._statements.append(row.saving())

    def rewind(self, run: str, epoch: int, step: int, ids: Iterable[int]) -> None:
        """Forget what a run did from this step on. The evaluations stay, as answers to no request."""
        self._add("DELETE FROM events WHERE run = ? AND epoch = ? AND step >= ?", run, epoch, step)
        for id in ids:
            self._add("UPDATE scores SET ticket = NULL WHERE id = ?", id)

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

    def carried_out(self, token: str, evaluation: int) -> None:
        self._add("UPDATE actions SET evaluation = ? WHERE token = ?", evaluation, token)

    def outage(self, state: str) -> None:
        self._add("UPDATE status SET outage = ?", state)

    def counts(self, counts: dict[str, int | None]) -> None:
        self._add("UPDATE status SET counts = ?", as_json(counts))

    def notice(self, text: str, edition: int | None = None) -> None:
        self._statements.append(noticing(text, edition))

    def start(self, command: str | None) -> None:
        versions = {"python": platform.python_version(), "platform": f"{sys.platform} {platform.machine()}"}
        if self.path:
            for package in _VERSIONS_OF:
                with contextlib.suppress(metadata.PackageNotFoundError):
                    versions[package] = metadata.version(package)
        sql = "INSERT INTO starts SELECT ?, ?, ?, ?, definition FROM campaign"
        self._add(sql, time.time(), socket.gethostname(), as_text(command), as_json(versions))
        self._add("UPDATE status SET owner = ?", as_json(this_process()._asdict()))

    def _add(self, sql: str, *parameters: Any) -> None:
        self._statements.append((sql, parameters))
