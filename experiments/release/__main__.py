"""Today's code beside the first release, in alternating turns. Use an idle machine."""

import json
import signal
import tempfile
from pathlib import Path

from experiments.harness import command_line, table
from experiments.release.measures import HEADER, Comparison
from experiments.release.sides import RELEASE, unpack

MEASURES = (
    *("function", "executable", "resume"),
    *("status", "dashboard", "export", "report"),
    *("migration", "rescoring"),
)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the long logs are removed.
    parser = command_line(__doc__, __file__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--size", type=int, help="evaluations in the long logs; 1,000,000 by default")
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    size = arguments.size or (2000 if arguments.quick else 1_000_000)
    # Not in the system's temporary folder, which may be in memory: the logs take some gigabytes.
    with tempfile.TemporaryDirectory(dir=arguments.output.resolve()) as name:
        release = unpack(Path(name) / "code", arguments.release)
        comparison = Comparison(release, Path(name), size, quick=arguments.quick)
        print(table(HEADER, []), flush=True)
        for measure in arguments.only:
            rows = list(getattr(comparison, measure)())
            (arguments.output / f"{measure}.json").write_text(json.dumps(rows))
            for *cells, met in rows:
                print(f"| {' | '.join(cells)} | {'yes' if met else 'NO'} |", flush=True)


if __name__ == "__main__":
    main()
