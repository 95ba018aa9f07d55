"""Compare `auto` with its peers. Prints Markdown tables; run it again to resume after an interruption."""

from pathlib import Path

from experiments.benchmark import ablation, bbob, clock, edits, mixed, noise, processor_time, simulators
from experiments.benchmark.bench import Bench
from experiments.harness import command_line
from orchestra.errors import OrchestraError

SUITES = {
    "early": bbob.early,
    "bbob": bbob.standard,
    "20d": bbob.twenty,
    "affine": bbob.affine,
    "simulators": simulators.as_given,
    "handicaps": simulators.handicapped,
    "mixed": mixed.compare,
    "edits": edits.compare,
    "noise": noise.compare,
    "workers": clock.compare,
    "time": processor_time.measure,
    "ablation": ablation.compare,
}


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES), help="default: all")
    parser.add_argument(
        "--campaigns", nargs="+", type=Path, metavar="FILE", help="the simulators; default: the examples"
    )
    arguments = parser.parse_args()
    bench = Bench(arguments.quick, arguments.processes, arguments.output, arguments.campaigns or [])
    bench.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.suites:
        try:
            print(f"## {SUITES[name].__doc__}\n\n{SUITES[name](bench)}\n", flush=True)
        except OrchestraError as error:
            parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
