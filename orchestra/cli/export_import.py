"""`orchestra export`, `report` and `import`: results on their way out of a log, or into one."""

import itertools
import os
import shlex
import shutil
import sqlite3
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.location import beside, log_of
from orchestra.results.exporting.formats import as_csv, as_json_lines
from orchestra.results.front import read_front
from orchestra.wording import count, literal

_JSON_ENDINGS = (".jsonl", ".ndjson", ".json")
_WORKBOOK_ENDINGS = (".xlsx", ".xls", ".ods", ".parquet")


def export(log: Path, output: Path | None, format: str | None, *, front: bool = False) -> None:
    ending = output.suffix.lower() if output else ""
    if format is None and ending in _WORKBOOK_ENDINGS:
        raise InputError(f"{output}: export writes CSV or JSON Lines; end the name with .csv or .jsonl")
    as_json = format == "jsonl" or (format is None and ending in _JSON_ENDINGS)
    ids = read(log, _front) if front else None
    _deliver((as_json_lines if as_json else as_csv)(log, ids), output or Path("-"), log)


def _front(db: sqlite3.Connection) -> list[int]:
    if not (goal := stored_campaign(db).goal).objectives:
        raise InputError("--front: the campaign does not have several objectives; leave it out")
    return list(read_front(db, goal).ids.tolist())


def report(log: Path, output: Path | None) -> None:
    from orchestra.results.report.page import page

    _deliver([page(log)], output or log.with_suffix(".html"), log)


def bring_in(
    file: Path,
    data: Path,
    log: Path | None,
    earlier: Literal["keep", "ignore"] | None,
    columns: list[str],
    sheet: str | None,
) -> None:
    from orchestra.results.importing.intake import import_results
    from orchestra.scheduler.edits.update import CampaignUpdate

    campaign, target, data = Campaign.from_file(file), log or file.with_suffix(".db"), log_of(data)
    if target.exists() and data.exists() and target.samefile(data):
        raise InputError(f"{data}: this is the campaign's own log; name a new one with --log")
    update = CampaignUpdate(campaign, target, earlier, shlex.join(["orchestra", *sys.argv[1:]]))
    intake = import_results(campaign, data, target, update, _headings(columns), sheet)
    for notice in update.notices:
        print(literal(f"note: {notice}"), file=sys.stderr)
    said = f"Imported {count(intake.added, 'result')} into {target}"
    lines = [said + (f", {intake.failures:,} of them failed" if intake.failures else ""), *intake.remarks()]
    if intake.added:
        command = shlex.join(["orchestra", "run", str(file), *(["--log", str(log)] if log else [])])
        lines.append(f"To continue from these results: {command}")
    print(literal("\n".join(lines)))


def _headings(columns: list[str]) -> dict[str, str]:
    headings: dict[str, str] = {}
    for column in columns:
        name, _, heading = (part.strip() for part in column.partition("="))
        if not (name and heading):
            raise InputError(f"--column {column}: write NAME=HEADING, such as --column 'mass=Weight (kg)'")
        if headings.setdefault(name, heading) != heading:
            raise InputError(f"--column: {name} is given as {headings[name]!r} and as {heading!r}; keep one")
    return headings


def _deliver(pieces: Iterable[str], output: Path, log: Path) -> None:
    """Write to standard output for `-`. A file appears whole or not at all."""
    pieces = iter(pieces)
    pieces = itertools.chain([next(pieces, "")], pieces)  # A log that cannot be read is found out first.
    if str(output) == "-":
        for piece in pieces:
            sys.stdout.buffer.write(_encoded(literal(piece) if sys.stdout.isatty() else piece))
        sys.stdout.buffer.flush()
        return
    _protect(output, log)
    special = output.exists() and not output.is_file()  # A pipe or a device cannot be replaced.
    target = output if special else output.resolve()
    draft = target if special else target.with_name(f".orchestra-{os.getpid()}.part")
    try:
        file = draft.open("wb" if special else "xb")
    except OSError as error:
        raise InputError(
            f"{output}: cannot be written ({error.strerror}); choose another with --output"
        ) from None
    try:
        with file:
            file.writelines(map(_encoded, pieces))
        if not special:
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
            print(literal(f"Wrote {output}"))
    finally:
        if not special:
            draft.unlink(missing_ok=True)


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _protect(output: Path, log: Path) -> None:
    """A slip of the shell's completion must not cost a week of simulations."""
    precious = output.resolve() in [
        beside(log, ending) for ending in ("", "-wal", "-shm", "-journal", ".lock")
    ]
    if output.is_file() and not precious:
        with output.open("rb") as file:
            precious = output.suffix.lower() == ".toml" or file.read(6) == b"SQLite"
    if precious:
        raise InputError(
            f"{output}: this is a log or a campaign file, and is left as it is; name another file"
        )
