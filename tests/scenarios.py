"""Campaigns that the scheduler's tests share."""

import json
import textwrap

import orchestra
from tests.support import query

PLANE = {"x": {"low": -2, "high": 2}, "y": {"low": -2, "high": 2}}


def bowl(x, y):
    return (x - 0.3) ** 2 + 3 * (y + 0.4) ** 2


def campaign(function=bowl, evaluations=50, runs=("random",), evaluator=(), budget=(), **tables):
    """A campaign on an inline function. A run may be given as its optimizer alone."""
    return orchestra.Campaign(
        **{"seed": 1, "parameters": PLANE} | tables,
        evaluator={"function": function, "isolation": "inline", **dict(evaluator)},
        budget={"evaluations": evaluations, **dict(budget)},
        runs=[run if isinstance(run, dict) else {"optimizer": run} for run in runs],
    )


class Crash(BaseException):
    """Ends a campaign from inside its function, as no failed evaluation would."""


class Counted:
    """A function that notes its calls, and may crash the campaign at one of them."""

    def __init__(self, function=bowl, crash_at=None):
        self.function, self.crash_at, self.calls = function, crash_at, []

    def __call__(self, **parameters):
        if len(self.calls) == self.crash_at:
            self.crash_at = None
            raise Crash
        self.calls.append(parameters)
        return self.function(**parameters)


def spent(results):
    return {run.name: run.evaluations for run in results.runs}


def paths(log):
    """Each run's evaluations, in order."""
    found = {}
    for run, parameters, value in query(log, "SELECT run, parameters, value FROM evaluations ORDER BY id"):
        found.setdefault(run, []).append((json.loads(parameters), value))
    return found


def notices(log):
    return [text for (text,) in query(log, "SELECT text FROM notices")]


SIMULATOR = """\
#!/bin/sh
# Notes each start and end in a trace of its own, and waits for as long as the file `hold` exists.
echo "start $$ $1 $2" >> "$3/trace"
while [ -e "$3/hold" ]; do sleep 0.02; done
sleep "0.0$(($$ % 3))"
awk "BEGIN { printf \\"%.17g\\\\n\\", ($1 - 0.3) ^ 2 + 3 * ($2 + 0.4) ^ 2 }"
echo "end $$ $1 $2" >> "$3/trace"
"""


def write_campaign(folder, rest="", *, evaluations=20, workers=2, runs=("random",)):
    """A campaign on a small shell simulator. Returns the file's path."""
    folder.mkdir(exist_ok=True)
    (folder / "simulator").write_text(SIMULATOR)
    (folder / "simulator").chmod(0o755)
    text = f"""\
        seed = 1
        workers = {workers}
        [parameters]
        x = {{ low = -2, high = 2, start = 1 }}
        y = {{ low = -2, high = 2, start = 1 }}
        [evaluator]
        command = "./simulator {{{{ x }}}} {{{{ y }}}} {{{{ campaign_dir }}}}"
        files = ["simulator"]
        [budget]
        evaluations = {evaluations}
        """
    tables = "".join(f'[[runs]]\noptimizer = "{run}"\n' for run in runs)
    (folder / "campaign.toml").write_text(textwrap.dedent(text) + tables + rest)
    return folder / "campaign.toml"


def trace(folder, event):
    """The simulator's own account: (process id, point) for each `start` or `end`."""
    lines = (folder / "trace").read_text().splitlines() if (folder / "trace").exists() else []
    return [(int(words[1]), tuple(words[2:])) for words in map(str.split, lines) if words[0] == event]
