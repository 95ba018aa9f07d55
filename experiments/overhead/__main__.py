"""What Orchestra itself costs, each measure beside its baseline in one run. Use an idle machine."""

import json

from experiments.harness import command_line, table
from experiments.overhead import bookkeeping, workers

MEASURES = {
    "cheap": bookkeeping.cheap_function,
    "million": bookkeeping.long_campaign,
    "executable": workers.executable,
    "scaling": workers.scaling,
    "busy-32": lambda quick: workers.busy(32, 2.0, quick),
    "busy-256": lambda quick: workers.busy(256, 20.0, quick),
    "help": workers.start_up,
}


def main() -> None:
    parser = command_line(__doc__, __file__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in arguments.only:
        measured = MEASURES[name](arguments.quick)
        (arguments.output / f"{name}.json").write_text(json.dumps(measured))
        rows += measured
    print(table(["Measure", "Orchestra", "Baseline", "Result"], rows))


if __name__ == "__main__":
    main()
