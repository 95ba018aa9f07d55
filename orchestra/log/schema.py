"""The log's format. A change here needs a new `VERSION`, a migration, and a fixture in the tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic_core import to_json

from orchestra.campaign.goals.base import Goal, Score

APPLICATION_ID = 0x4F524348  # "ORCH"
VERSION = 2

EXCLUDED = ("outside", "ignored", "unscored")
"""The statuses of an evaluation that has ended and does not count under today's campaign."""

_JOINED = """
    e.id AS id, e.run AS run, e.status AS status, e.value AS value,
    CASE WHEN e.status != 'running' THEN coalesce(e.violation = 0, 0) END AS feasible,
    e.violation AS violation,
    coalesce(e.parameters, s.parameters) AS parameters, coalesce(e.outputs, s.outputs) AS outputs,
    coalesce(e.seconds, s.seconds) AS seconds,
    CASE WHEN e.status != 'ok' THEN coalesce(e.error, s.error) END AS error,
    CASE WHEN e.status != 'ok' THEN s.stderr END AS stderr,
    s.started AS started, s.directory AS directory, s.host AS host,
    e.ticket AS ticket, e.point AS point, s.model AS model, e.objectives AS objectives
FROM scores AS e LEFT JOIN simulations AS s ON s.id = e.simulation"""

STATEMENTS = (
    """CREATE TABLE campaign (     -- one row: the campaign as last run
    definition TEXT NOT NULL,      -- JSON with the campaign file's keys
    file TEXT,
    seed INTEGER NOT NULL,
    created REAL NOT NULL,
    revision INTEGER NOT NULL,     -- rises when evaluations that had ended change: viewers then read anew
    measured TEXT NOT NULL         -- JSON: the data of each series of a fit, as curves
)""",
    """CREATE TABLE models (       -- one row per version of the simulator and its inputs
    id INTEGER PRIMARY KEY,
    family INTEGER NOT NULL,       -- results count together if their models have the same family
    parted_from INTEGER,           -- the model whose results `--earlier ignore` set aside for this one
    definition TEXT NOT NULL,      -- the campaign when this version first ran, with its seed
    templates TEXT NOT NULL,       -- JSON: each template's digest in `templates`
    digests TEXT NOT NULL,         -- JSON: SHA-256 of scripts, sources and `files`
    fingerprint TEXT NOT NULL,     -- JSON: digests of a function that was given in code
    implied TEXT NOT NULL          -- JSON: its value of each parameter that only other versions have
)""",
    "CREATE TABLE templates (digest TEXT PRIMARY KEY, content BLOB NOT NULL)",
    """CREATE TABLE editions (     -- the campaign at first, and after each edit; the last is in force
    id INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    definition TEXT NOT NULL,
    model INTEGER NOT NULL,
    changes TEXT NOT NULL,         -- JSON: a sentence for each
    effect TEXT,                   -- what became of the earlier results
    restart INTEGER                -- if the runs began afresh: the last evaluation before that
)""",
    """CREATE TABLE simulations (  -- facts: one row per launch, never changed once it has ended
    id INTEGER PRIMARY KEY,        -- below 0 for an import
    evaluation INTEGER,            -- NULL if not charged: an outage check, a sample or a refunded failure
    model INTEGER NOT NULL,
    edition INTEGER NOT NULL,      -- its outputs were read by this edition's rules
    status TEXT NOT NULL,          -- running, ok, incomplete (an output is missing), failed, timeout or lost
    parameters TEXT NOT NULL,      -- JSON object, constants included
    outputs TEXT NOT NULL,         -- JSON object
    seconds REAL,
    started REAL,                  -- Unix time
    error TEXT,
    stderr TEXT,                   -- the end of it, for a failure
    directory TEXT,                -- within the work directory; it may have been deleted since
    host TEXT,                     -- NULL if it ran beside the runner
    worker INTEGER,
    repeats INTEGER,               -- for an outage check: the evaluation that it ran again
    condition TEXT,                -- the name under which it was last wanted, if there are conditions
    sample INTEGER,                -- its row in `samples`, if it belongs to a tolerance study
    job TEXT                       -- its name, such as 12.hot, if it is one of a design's several
)""",
    "CREATE INDEX by_evaluation ON simulations (evaluation) WHERE condition IS NOT NULL",
    "CREATE INDEX by_sample ON simulations (sample) WHERE sample IS NOT NULL",
    """CREATE TABLE readings (     -- facts: outputs that were read later, from a simulation's kept files
    simulation INTEGER NOT NULL,
    rule TEXT NOT NULL,            -- JSON: the entry of [outputs]
    value TEXT NOT NULL,           -- JSON
    PRIMARY KEY (simulation, rule)
) WITHOUT ROWID""",
    """CREATE TABLE curves (       -- arrays, which JSON elsewhere refers to as {"curve": ID, "points": N}
    id TEXT PRIMARY KEY,           -- a digest of the data
    data BLOB NOT NULL             -- little-endian doubles
)""",
    """CREATE TABLE scores (       -- one row per evaluation: its charge, then what today's goal makes of it
    id INTEGER PRIMARY KEY,        -- below 0 for an import, which is not charged
    run TEXT NOT NULL,
    ticket INTEGER,                -- which of its run's requests it answers, for replay
    simulation INTEGER NOT NULL,   -- the latest; with conditions, the one that failed, or else the first
    status TEXT NOT NULL,          -- running, ok, failed, timeout, outside, ignored or unscored
    value REAL,                    -- in the user's sense; NULL unless ok
    violation REAL,                -- 0 when feasible; NULL unless ok
    cost REAL,                     -- lower is better; NULL unless ok
    point BLOB NOT NULL,           -- its exact place in today's space, the cache's key; empty if it has none
    parameters TEXT,               -- these three are NULL where they are the simulation's own
    outputs TEXT,
    error TEXT,
    reruns INTEGER,                -- how often it was run again without charge
    objectives TEXT,               -- JSON by expression, in the user's sense, where the goal has several
    seconds REAL                   -- the sum over its simulations, where it has several conditions
)""",
    "CREATE INDEX unsuccessful ON scores (status, id) WHERE status != 'ok'",
    # The plus sign leaves the index to the conditions of whoever queries the view.
    f"CREATE VIEW evaluations AS SELECT{_JOINED} WHERE +e.id > 0",
    f"CREATE VIEW imports AS SELECT{_JOINED} WHERE e.id < 0",
    "CREATE TABLE retries (evaluation INTEGER PRIMARY KEY)",
    """CREATE TABLE starts (       -- one row each time that a runner started
    time REAL NOT NULL,
    host TEXT NOT NULL,
    command TEXT,                  -- a shell command that resumes the campaign, if it has a file
    versions TEXT NOT NULL,        -- JSON
    definition TEXT NOT NULL
)""",
    """CREATE TABLE status (       -- one row
    state TEXT NOT NULL,           -- running, finished, stopped, interrupted or failed
    reason TEXT,                   -- why it ended, or why a running campaign launches nothing
    elapsed REAL NOT NULL,         -- the campaign's clock, which stands still while it does
    updated REAL NOT NULL,         -- Unix time at which `elapsed` was read
    workers INTEGER NOT NULL,
    controls TEXT NOT NULL,        -- JSON: the limits in force, and what is paused or stopped
    ranking TEXT,                  -- JSON: the runs' names, best first, once a race is decided
    owner TEXT,                    -- JSON: the last runner's process
    outage TEXT,                   -- JSON: the failures that may be an outage's
    counts TEXT,                   -- JSON: how many matches each max, min, mean and sum has had
    scale TEXT                     -- JSON: the ideal and nadir points that `hypervolumes` is relative to
)""",
    """CREATE TABLE runs (
    name TEXT PRIMARY KEY,
    optimizer TEXT NOT NULL,
    options TEXT NOT NULL,         -- JSON
    state TEXT NOT NULL,           -- active, finished, failed or retired (no longer in the file)
    message TEXT,
    quota INTEGER,                 -- its share of the evaluations as things stand
    evaluations INTEGER NOT NULL DEFAULT 0,  -- those that have ended
    failures INTEGER NOT NULL DEFAULT 0,
    seconds REAL NOT NULL DEFAULT 0,
    record INTEGER,                -- its latest row in `records`
    reports TEXT NOT NULL DEFAULT '{}',      -- JSON: what the method knows
    epoch TEXT,                    -- JSON: how its coroutine was last started afresh
    excluded TEXT NOT NULL DEFAULT '{}'      -- JSON: how many are outside, ignored and unscored
)""",
    """CREATE TABLE records (      -- one row each time that a run's best improved, by today's goal
    id INTEGER PRIMARY KEY,
    run TEXT NOT NULL,
    evaluation INTEGER NOT NULL,   -- may be another run's, met in the cache, or an import
    value REAL NOT NULL,
    violation REAL NOT NULL,
    evaluations INTEGER NOT NULL,  -- how many had ended in the campaign
    run_evaluations INTEGER NOT NULL,        -- and in the run
    elapsed REAL NOT NULL,
    cost REAL NOT NULL
)""",
    """CREATE TABLE gains (        -- several objectives: one row each time that a run's front gained a point
    id INTEGER PRIMARY KEY,
    run TEXT NOT NULL,
    evaluation INTEGER NOT NULL,   -- these four are as in `records`
    evaluations INTEGER NOT NULL,
    run_evaluations INTEGER NOT NULL,
    elapsed REAL NOT NULL,
    minimized BLOB NOT NULL        -- the objectives as little-endian doubles; lower is better
)""",
    """CREATE TABLE hypervolumes ( -- of the fronts after some of the gains, and after the last
    gain INTEGER NOT NULL,
    run TEXT,                      -- NULL for all runs together
    value REAL NOT NULL,
    size INTEGER NOT NULL          -- how many points the front had
)""",
    """CREATE TABLE studies (      -- tolerance studies; the one that ran last has the highest `updated`
    id INTEGER PRIMARY KEY,
    definition TEXT NOT NULL UNIQUE,         -- JSON: the nominal values, their scatter and the seed
    evaluation INTEGER,            -- that of the nominal design, unless it is the start values
    samples INTEGER NOT NULL,      -- its budget
    edition INTEGER NOT NULL,      -- its samples were last scored by this one
    updated REAL NOT NULL
)""",
    """CREATE TABLE samples (      -- the scattered designs of a tolerance study. They are no evaluations
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL,
    number INTEGER NOT NULL,       -- from 0, in the order in which they are drawn
    status TEXT NOT NULL,          -- waiting, again (a failure waits), running, ok, failed or timeout
    value REAL,
    violation REAL,
    parameters TEXT NOT NULL,      -- JSON object, constants included
    outputs TEXT NOT NULL,         -- JSON object
    error TEXT,
    UNIQUE (study, number)
)""",
    "CREATE INDEX samples_running ON samples (status) WHERE status = 'running'",
    """CREATE TABLE events (       -- what a coroutine learnt besides results, for replay
    run TEXT NOT NULL,
    epoch INTEGER NOT NULL,
    step INTEGER NOT NULL,         -- how many observations it had received
    ticket INTEGER,                -- the one it got next, if not the oldest
    news TEXT                      -- JSON: a new budget, worker count or suggestions
)""",
    """CREATE TABLE actions (      -- steering
    token TEXT PRIMARY KEY,
    time REAL NOT NULL,
    user TEXT NOT NULL,
    kind TEXT NOT NULL,
    run TEXT,
    details TEXT NOT NULL,         -- JSON
    evaluation INTEGER             -- once it is carried out: a suggestion's id, or how many a retry chose
)""",
    """CREATE TABLE notices (
    time REAL NOT NULL,
    text TEXT NOT NULL,
    edition INTEGER                -- if it tells of an edit
)""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class StoredRun(NamedTuple):
    """A row of `runs`."""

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
    excluded: str = "{}"


class Simulation(NamedTuple):
    """A row of `simulations`."""

    id: int
    evaluation: int | None
    model: int
    edition: int
    status: str
    parameters: str
    outputs: str
    seconds: float | None = None
    started: float | None = None
    error: str | None = None
    stderr: str | None = None
    directory: str | None = None
    host: str | None = None
    worker: int | None = None
    repeats: int | None = None
    condition: str | None = None
    sample: int | None = None
    job: str | None = None


class Derived(NamedTuple):
    """The columns of `scores` that follow from a simulation and today's campaign."""

    status: str
    value: float | None = None
    violation: float | None = None
    cost: float | None = None
    point: bytes = b""
    parameters: str | None = None
    outputs: str | None = None
    error: str | None = None
    objectives: str | None = None
    seconds: float | None = None


def scored(
    goal: Goal, score: Score, point: bytes, parameters: str | None = None, outputs: str | None = None
) -> Derived:
    """The columns of a success."""
    value = score.value if goal.has_value else None
    objectives = as_json(goal.by_expression(score)) if score.objectives else None
    return Derived("ok", value, score.violation, score.cost, point, parameters, outputs, None, objectives)


def insert(table: str, columns: tuple[str, ...]) -> str:
    return f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


PUT_SIMULATION = insert("simulations", Simulation._fields)
PUT_SCORE = insert("scores", ("id", "run", "ticket", "simulation", *Derived._fields))
SET_DERIVED = f"UPDATE scores SET {', '.join(f'{column} = ?' for column in Derived._fields)} WHERE id = ?"
PUT_RECORD = f"INSERT INTO records VALUES ({', '.join('?' * 9)})"


def as_json(value: Any, convert: Callable[[Any], Any] | None = None) -> str:
    """JSON that any reader accepts: numbers that are not finite become null.

    `convert` is given each object that JSON has no form for. By default an array becomes a list.
    """
    try:
        return to_json(value, inf_nan_mode="null", fallback=convert or _plain).decode()
    except ValueError:
        return to_json(_encodable(value), inf_nan_mode="null", fallback=convert or _plain).decode()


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
