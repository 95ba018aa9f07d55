"""The writer's connection."""

import sqlite3
from collections import deque
from collections.abc import Iterable
from typing import Any

from orchestra.log.connections import is_busy

Batch = list[tuple[str, Iterable[tuple[Any, ...]]]]
"""Each statement with its rows."""


class Batching(sqlite3.Connection):
    """`commit` writes the staged batches first, so that a transaction is one trip to aiosqlite's thread."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.staged: deque[tuple[Batch, bool]] = deque()
        self.can_skip_sync = False
        self.syncing = True
        self.failure: sqlite3.Error | None = None

    def commit(self) -> None:
        # A later batch without an earlier one would leave a log that no replay could have made.
        if self.failure:
            raise self.failure
        try:
            while self.staged:
                batch, sync = self.staged[0]
                if self.can_skip_sync and sync != self.syncing:
                    self.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                    self.syncing = sync
                self.execute("BEGIN IMMEDIATE")
                for sql, rows in batch:
                    self.executemany(sql, rows)
                super().commit()
                self.staged.popleft()
        except sqlite3.Error as error:
            self.failure = None if is_busy(error) else error
            self.rollback()
            raise
