"""Kill runners at seeded random moments, and check the logs against the simulators' own trace."""

import sys

from experiments.faults.kills import one_campaign
from experiments.harness import command_line, run_jobs, table

COLUMNS = ("kills", "simulations", "lost", "repeated", "double-charged", "misread", "diverged", "stray")


def main() -> None:
    parser = command_line(__doc__, __file__)
    parser.add_argument("--seed", type=int, default=0, help="of the first campaign")
    arguments = parser.parse_args()
    campaigns, kills = (1, 3) if arguments.quick else (20, 10)
    jobs = [(arguments.seed + number, kills) for number in range(campaigns)]
    counts = run_jobs(one_campaign, jobs, arguments.output / "faults.jsonl", arguments.processes).values()
    totals = [sum(count[column] for count in counts) for column in COLUMNS]
    print(table(COLUMNS, [totals]))
    sys.exit(any(totals[2:]))


if __name__ == "__main__":
    main()
