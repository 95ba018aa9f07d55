"""The commands and their flags. Each imports what it needs when it runs, which keeps `--help` quick."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from orchestra.cli.help import GroupedCommands
from orchestra.errors import InputError
from orchestra.startup import lasting
from orchestra.wording import literal

app = typer.Typer(
    help="Optimize, fit or sweep an expensive simulation. Begin with `orchestra demo` or `orchestra init`.",
    no_args_is_help=True,
    cls=GroupedCommands,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, Argument(metavar="FILE", help="The campaign file.", readable=False)]
Log = Annotated[Path, Argument(metavar="LOG", help="The log, or its campaign file.", readable=False)]
LogFlag = Annotated[Path | None, Option("--log", help="The log. By default, FILE with .db.", readable=False)]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="How many evaluations run at once.")]
Evaluations = Annotated[int | None, Option(min=1, metavar="N", help="The total budget of evaluations.")]
Optimizer = Annotated[str | None, Option(metavar="NAME", help="Run this method instead of [[runs]].")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The seed of a new campaign.")]
Detach = Annotated[bool, Option("--detach", help="Run in the background, and survive logout.")]
NoDashboard = Annotated[bool, Option("--no-dashboard", help="Print progress lines, even on a terminal.")]
Json = Annotated[bool, Option("--json", help="Print JSON, for a script.")]
RunName = Annotated[str | None, Option("--run", metavar="NAME", help="This run only.")]


class Format(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


class Job(StrEnum):
    OPTIMIZE = "optimize"
    FIT = "fit"
    TRADE_OFF = "trade-off"
    SWEEP = "sweep"
    TOLERANCE = "tolerance"


class Shell(StrEnum):
    BASH = "bash"
    ZSH = "zsh"
    FISH = "fish"


class Earlier(StrEnum):
    KEEP = "keep"
    IGNORE = "ignore"


EarlierFlag = Annotated[
    Earlier | None,
    Option("--earlier", help="After you changed the simulator or its inputs: whether older results count."),
]


def _answer(earlier: Earlier | None) -> Literal["keep", "ignore"] | None:
    return None if earlier is None else "keep" if earlier is Earlier.KEEP else "ignore"


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"orchestra {version('orchestra-opt')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    log: LogFlag = None,
    workers: Workers = None,
    evaluations: Evaluations = None,
    optimizer: Optimizer = None,
    seed: Seed = None,
    detach: Detach = False,
    no_dashboard: NoDashboard = False,
    earlier: EarlierFlag = None,
) -> None:
    """Design a water rocket with a bundled simulator, in ./orchestra-demo."""
    from orchestra.cli.starters import write_demo

    file = write_demo((log.parent if log else Path()) / "orchestra-demo")
    run(file, log, workers, evaluations, optimizer, seed, detach, no_dashboard, earlier)


@app.command()
def init(
    place: Annotated[Path, Argument(metavar="[FILE]", help="A file or a folder.")] = Path("campaign.toml"),
    job: Annotated[Job, Option(help="What the campaign is for.")] = Job.OPTIMIZE,
) -> None:
    """Write a commented campaign that runs as it is."""
    from orchestra.cli.starters import write_starter

    print(literal(write_starter(place, job)))


@app.command()
def check(file: File, json: Json = False) -> None:
    """Evaluate the start values once, and explain each step."""
    from orchestra.campaign.model import Campaign
    from orchestra.cli.check import check

    raise typer.Exit(check(Campaign.from_file(file), json))


@app.command()
def run(
    file: File,
    log: LogFlag = None,
    workers: Workers = None,
    evaluations: Evaluations = None,
    optimizer: Optimizer = None,
    seed: Seed = None,
    detach: Detach = False,
    no_dashboard: NoDashboard = False,
    earlier: EarlierFlag = None,
) -> None:
    """Start a campaign, or resume it if its log exists."""
    from orchestra.cli.running import Invocation, run

    invocation = Invocation(file, log, workers, evaluations, optimizer, seed)
    raise typer.Exit(run(invocation, detach=detach, dashboard=not no_dashboard, earlier=_answer(earlier)))


@app.command()
def tolerance(
    file: File,
    samples: Annotated[
        int | None, Option(min=1, metavar="N", help="The total number of samples. By default, 200.")
    ] = None,
    evaluation: Annotated[int | None, Option(metavar="ID", help="The design. By default, the best.")] = None,
    target: Annotated[
        str | None,
        Option("--yield", metavar="SHARE", help="Give the margins for this yield. By default, 95%."),
    ] = None,
    retry: Annotated[bool, Option("--retry", help="Run the samples that failed again.")] = False,
    json: Json = False,
    log: LogFlag = None,
    workers: Workers = None,
    no_dashboard: NoDashboard = False,
    earlier: EarlierFlag = None,
) -> None:
    """Find the share of parts that pass when parameters scatter."""
    from orchestra.cli.running import Invocation
    from orchestra.cli.tolerance import tolerance
    from orchestra.scheduler.samples import StudyRequest

    invocation, request = (
        Invocation(file, log, workers, None, None, None),
        StudyRequest(samples, evaluation, retry),
    )
    raise typer.Exit(
        tolerance(
            invocation, request, target, earlier=_answer(earlier), dashboard=not no_dashboard, as_json=json
        )
    )


@app.command()
def status(log: Log, json: Json = False) -> None:
    """Summarize a campaign, running or not."""
    with lasting():
        from orchestra.cli.status import describe
        from orchestra.log.location import log_of

    print(describe(log_of(log), as_json=json))


@app.command()
def watch(log: Log) -> None:
    """Open the dashboard. The campaign goes on when you leave."""
    with lasting():
        from orchestra.cli.dashboard import watch
        from orchestra.log.location import log_of

    watch(log_of(log))


def _steer(log: Path, kind: Any, run: str | None = None, **details: Any) -> None:
    from orchestra.log.location import log_of
    from orchestra.log.steering import steer

    given = {key: value for key, value in details.items() if value is not None}
    print(literal(steer(log_of(log), kind, run, given)))


@app.command()
def pause(log: Log, run: RunName = None) -> None:
    """Start no new simulation until `orchestra resume`."""
    _steer(log, "pause", run)


@app.command()
def resume(log: Log, run: RunName = None) -> None:
    """End a pause, or let a stopped run continue."""
    _steer(log, "resume", run)


@app.command()
def stop(
    log: Log,
    run: RunName = None,
    evaluation: Annotated[
        int | None, Option(metavar="ID", help="End this one simulation, as failed.")
    ] = None,
    now: Annotated[bool, Option("--now", help="Also end the running simulations.")] = False,
) -> None:
    """Stop the campaign, a run or one simulation."""
    if evaluation is None:
        _steer(log, "stop", run, now=now)
    elif run is None:
        _steer(log, "end", evaluation=evaluation)
    else:
        raise InputError("--run and --evaluation name different things to stop; give one")


@app.command("set")
def set_limits(
    log: Log,
    evaluations: Evaluations = None,
    time: Annotated[str | None, Option(metavar="DURATION", help="The total wall time, such as 12h.")] = None,
    workers: Workers = None,
) -> None:
    """Change the budget or the number of workers."""
    _steer(log, "set", evaluations=evaluations, time=time, workers=workers)


@app.command()
def suggest(
    log: Log,
    values: Annotated[list[str], Argument(metavar="NAME=VALUE...", help="Others are as in the best point.")],
) -> None:
    """Evaluate a point of your own next."""
    from orchestra.log.location import log_of
    from orchestra.log.steering import steer
    from orchestra.results.suggestions import read_suggestion

    path = log_of(log)
    print(literal(steer(path, "suggest", None, read_suggestion(path, values))))


@app.command()
def retry(
    log: Log,
    evaluation: Annotated[
        list[int] | None, Option(metavar="ID", help="Only this evaluation. May be repeated.")
    ] = None,
    matching: Annotated[
        str | None, Option(metavar="TEXT", help="Only those with this in their cause or stderr.")
    ] = None,
) -> None:
    """Run failed evaluations again. This uses no budget."""
    from orchestra.cli.retry import retry
    from orchestra.log.location import log_of

    raise typer.Exit(retry(log_of(log), evaluation, matching))


@app.command()
def export(
    log: Log,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="By default, standard output.", readable=False),
    ] = None,
    format: Annotated[
        Format | None, Option(case_sensitive=False, help="By default, from FILE's suffix, or else csv.")
    ] = None,
    front: Annotated[bool, Option("--front", help="Only the front of several objectives.")] = False,
) -> None:
    """Write every evaluation as CSV or JSON Lines."""
    from orchestra.cli.export_import import export
    from orchestra.log.location import log_of

    export(log_of(log), output, format, front=front)


@app.command()
def report(
    log: Log,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="By default, LOG with .html.", readable=False),
    ] = None,
) -> None:
    """Write the results as one self-contained HTML page."""
    from orchestra.cli.export_import import report
    from orchestra.log.location import log_of

    report(log_of(log), output)


@app.command("import")
def import_results(
    file: File,
    data: Annotated[
        Path, Argument(metavar="DATA", help="CSV, .xlsx, JSON Lines or another log.", readable=False)
    ],
    log: LogFlag = None,
    earlier: EarlierFlag = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME=HEADING", help="The column that holds a parameter or output. Repeatable."),
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Which sheet of a workbook.")] = None,
) -> None:
    """Add results that you already have. This uses no budget."""
    from orchestra.cli.export_import import bring_in

    bring_in(file, data, log, _answer(earlier), column or [], sheet)


@app.command()
def optimizers(name: Annotated[str | None, Argument(metavar="[NAME]", help="One method.")] = None) -> None:
    """List the methods and their options."""
    from orchestra.cli.catalogue import catalogue

    print(catalogue(name))


@app.command()
def schema() -> None:
    """Print the campaign file's JSON Schema, for editors."""
    import json

    from orchestra.campaign.schema import campaign_schema
    from orchestra.optimizers.registry import methods

    print(json.dumps(campaign_schema(methods()), indent=2))


@app.command()
def completion(shell: Annotated[Shell, Argument(metavar="SHELL", help="bash, zsh or fish.")]) -> None:
    """Print a script that lets the shell complete commands and flags."""
    from orchestra.cli.completion import script_for

    print(script_for(shell, typer.main.get_group(app)))
