"""The log's format. A change here needs a new `VERSION`, a migration, and a fixture in the tests."""

from typing import Any

from pydantic_core import to_json

APPLICATION_ID = 0x4F524348  # "ORCH"
VERSION = 1

_POINT_COLUMNS = """
    id INTEGER PRIMARY KEY,
    run TEXT NOT NULL,
    status TEXT NOT NULL,      -- running, ok, failed or timeout
    value REAL,                -- in the user's sense; NULL unless ok
    feasible INTEGER,          -- NULL while running
    violation REAL,            -- 0 when feasible; NULL unless ok
    parameters TEXT NOT NULL,  -- JSON object
    outputs TEXT NOT NULL,     -- JSON object
    seconds REAL,
    error TEXT,
    stderr TEXT,               -- the end of it, for a failure
    started REAL,              -- Unix time
    directory TEXT,            -- within the work directory; it may have been deleted since
    host TEXT,                 -- NULL if it ran beside the runner
    ticket INTEGER,            -- which of its run's requests it answers, for replay
    point BLOB NOT NULL        -- the exact values: the cache's key
"""

STATEMENTS = f"""
CREATE TABLE campaign (        -- one row: the campaign as last run
    definition TEXT NOT NULL,  -- JSON with the campaign file's keys
    file TEXT,
    seed INTEGER NOT NULL,
    created REAL NOT NULL,
    digests TEXT NOT NULL      -- JSON: SHA-256 of the model's source and of small `files`
);
CREATE TABLE templates (name TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE starts (          -- one row each time that a runner started
    time REAL NOT NULL,
    host TEXT NOT NULL,
    command TEXT,              -- a shell command that resumes the campaign, if it has a file
    versions TEXT NOT NULL,    -- JSON
    definition TEXT NOT NULL
);
CREATE TABLE status (          -- one row
    state TEXT NOT NULL,       -- running, finished, stopped, interrupted or failed
    reason TEXT,               -- why it ended, or why a running campaign launches nothing
    elapsed REAL NOT NULL,     -- the campaign's clock, which stands still while it does
    updated REAL NOT NULL,     -- Unix time at which `elapsed` was read
    workers INTEGER NOT NULL,
    controls TEXT NOT NULL,    -- JSON: the limits in force, and what is paused or stopped
    ranking TEXT               -- JSON: the runs' names, best first, once a race is decided
);
CREATE TABLE runs (
    name TEXT PRIMARY KEY,
    optimizer TEXT NOT NULL,
    options TEXT NOT NULL,     -- JSON
    state TEXT NOT NULL,       -- active, finished, failed or retired (no longer in the file)
    message TEXT,
    quota INTEGER,             -- its share of the evaluations as things stand
    evaluations INTEGER NOT NULL DEFAULT 0,  -- those that have ended
    failures INTEGER NOT NULL DEFAULT 0,
    seconds REAL NOT NULL DEFAULT 0,
    record INTEGER,            -- its latest row in `records`
    reports TEXT NOT NULL DEFAULT '{{}}',    -- JSON: what the method knows
    epoch TEXT                 -- JSON: how its coroutine was last started afresh
);
CREATE TABLE evaluations (     -- one row per evaluation charged to the budget
{_POINT_COLUMNS});
CREATE INDEX unsuccessful ON evaluations (status, id) WHERE status != 'ok';
CREATE TABLE imports (         -- earlier results, not charged, with ids from -1 down
{_POINT_COLUMNS});
CREATE TABLE records (         -- one row each time that a run's best improved
    id INTEGER PRIMARY KEY,
    run TEXT NOT NULL,
    evaluation INTEGER NOT NULL,      -- may be another run's, met in the cache, or an import
    value REAL NOT NULL,
    violation REAL NOT NULL,
    evaluations INTEGER NOT NULL,     -- how many had ended in the campaign
    run_evaluations INTEGER NOT NULL, -- and in the run
    elapsed REAL NOT NULL
);
CREATE TABLE events (          -- what a coroutine learnt besides results, for replay
    run TEXT NOT NULL,
    epoch INTEGER NOT NULL,
    step INTEGER NOT NULL,     -- how many observations it had received
    ticket INTEGER,            -- the one it got next, if not the oldest
    news TEXT                  -- JSON: a new budget, worker count or suggestions
);
CREATE TABLE actions (         -- steering
    token TEXT PRIMARY KEY,
    time REAL NOT NULL,
    user TEXT NOT NULL,
    kind TEXT NOT NULL,
    run TEXT,
    details TEXT NOT NULL,     -- JSON
    evaluation INTEGER         -- a suggestion's, once it is launched
);
CREATE TABLE notices (time REAL NOT NULL, text TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""


def as_json(value: Any) -> str:
    """JSON that any reader accepts: numbers that are not finite become null."""
    try:
        return to_json(value, inf_nan_mode="null", fallback=_plain).decode()
    except ValueError:
        return to_json(_encodable(value), inf_nan_mode="null", fallback=_plain).decode()


def as_text(text: str | None) -> str | None:
    """Text that SQLite accepts: bytes that Python could not decode, as in a file name, are spelt out."""
    return text and text.encode(errors="backslashreplace").decode()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__qualname__", type(value).__qualname__)


def _encodable(value: Any) -> Any:
    if isinstance(value, dict):
        return {_encodable(key): _encodable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encodable(item) for item in value]
    return as_text(value) if isinstance(value, str) else repr(value) if isinstance(value, bytes) else value
