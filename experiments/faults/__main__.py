"""Kill runners at seeded random moments, amid outages and edits, and audit the logs."""

import os
import signal
import sys

from experiments.faults.audit import FAULTS
from experiments.faults.kills import one_campaign
from experiments.harness import command_line, run_jobs, table

KILLS_PER_CAMPAIGN = 20


def main() -> None:
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # Under `nohup`, the runners would inherit deafness to it.
    parser = command_line(__doc__, __file__)
    parser.add_argument("--seed", type=int, default=0, help="of the first campaign")
    parser.add_argument("--kills", type=int, default=1000)
    # `--processes` campaigns run side by side. Each spends much of its time waiting.
    parser.set_defaults(processes=2 * (os.cpu_count() or 1))
    arguments = parser.parse_args()
    kills = 3 if arguments.quick else arguments.kills
    jobs = [
        (arguments.seed + number, min(kills - done, KILLS_PER_CAMPAIGN), str(arguments.output))
        for number, done in enumerate(range(0, kills, KILLS_PER_CAMPAIGN))
    ]
    store = arguments.output / "faults.jsonl"
    counts = list(run_jobs(one_campaign, jobs, store, arguments.processes).values())
    totals = {column: sum(count[column] for count in counts) for column in counts[0]}
    print(table(list(totals), [list(totals.values())]))
    if any(totals[fault] for fault in (*FAULTS, "stray")):
        sys.exit(f"the files of each campaign with a fault are in {arguments.output}")


if __name__ == "__main__":
    main()
