"""Kill runners at seeded random moments while their simulations are Slurm jobs, and audit the logs."""

import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from experiments.batch.cluster import Cluster
from experiments.harness import command_line, table

CAMPAIGN = """
seed = {seed}
workers = 4
parameters.x = {{ low = 0, high = 1 }}
runs = [{{ optimizer = "random" }}]

[evaluator]
command = ["sh", "-c", '''
echo "start $1 $2" >> "$3/trace"; sleep "0.$(($$ % 9))"; echo "$2"; echo "end $1 $2" >> "$3/trace"
''', "sh", "{{{{ evaluation }}}}", "{{{{ '%r' | format(x) }}}}", "{{{{ campaign_dir }}}}"]
batch.system = "slurm"
"""
SBATCH = """\
#!/bin/sh
# The real one, with time for a kill before and after it.
echo >> "{folder}/submitting"; sleep 0.1; "{sbatch}" "$@" || exit
echo >> "{folder}/submitted"; sleep 0.1
"""
MOMENTS = ("submitting", "submitted", "trace", "any")
FAULTS = ("lost", "repeated", "misread", "left in the queue")
CAMPAIGNS = 2


def _size(path):
    return path.stat().st_size if path.exists() else 0


def one_campaign(folder, seed, kills):
    moments, counts = random.Random(seed), Counter()
    (folder / "bin").mkdir(parents=True)
    (folder / "bin" / "sbatch").write_text(SBATCH.format(folder=folder, sbatch=shutil.which("sbatch")))
    (folder / "bin" / "sbatch").chmod(0o755)
    (folder / "campaign.toml").write_text(CAMPAIGN.format(seed=seed))
    command = [sys.executable, "-m", "orchestra", "run", folder / "campaign.toml"]
    options = {
        "env": os.environ | {"PATH": f"{folder}/bin:{os.environ['PATH']}"},
        "stdout": subprocess.DEVNULL,
    }
    for _ in range(kills):
        moment = moments.choice(MOMENTS)
        goal, deadline = _size(folder / moment) + moments.randrange(1, 4), time.monotonic() + 120
        if moment == "any":
            deadline = time.monotonic() + moments.uniform(0, 5)
        with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE, **options) as runner:
            while _size(folder / moment) < goal and time.monotonic() < deadline and runner.poll() is None:
                time.sleep(0.01)
            assert runner.poll() is None, runner.stderr.read().decode()
            moments.choice([os.kill, os.killpg])(runner.pid, signal.SIGKILL)
        assert moment == "any" or _size(folder / moment) >= goal, "the runner submits nothing"
        counts.update(["kills", *["kills within sbatch"] * moment.startswith("submit")])
    budget = (folder / "trace").read_text().count("start") + 12
    subprocess.run([*command, "--evaluations", str(budget)], check=True, stderr=subprocess.DEVNULL, **options)
    with closing(sqlite3.connect(folder / "campaign.db")) as db:
        logged = dict(db.execute("SELECT id, value FROM evaluations WHERE status = 'ok'"))
    lines = [line.split() for line in (folder / "trace").read_text().splitlines()]
    starts = Counter(int(id) for event, id, _ in lines if event == "start")
    ends = {int(id): float(value) for event, id, value in lines if event == "end"}
    counts["simulations"] = starts.total()
    counts["lost"] = len(starts.keys() - logged.keys()) + budget - len(logged)
    counts["repeated"] = starts.total() - len(starts)
    counts["misread"] = sum(ends.get(id) != value for id, value in logged.items())
    return counts


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    each = 3 if arguments.quick else arguments.kills // CAMPAIGNS
    with Cluster() as cluster, tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(CAMPAIGNS) as pool:
        seeds = range(arguments.seed, arguments.seed + CAMPAIGNS)
        totals = sum(pool.map(lambda seed: one_campaign(Path(name, str(seed)), seed, each), seeds), Counter())
        totals["left in the queue"] = len(cluster.jobs())
    columns = ["kills", "kills within sbatch", "simulations", *FAULTS]
    print(table(columns, [[totals[column] for column in columns]]))
    sys.exit(any(totals[fault] for fault in FAULTS))


if __name__ == "__main__":
    main()
