"""An import from start to finish. It changes the log in one transaction, or not at all."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.log import imports
from orchestra.log.imports import Import
from orchestra.log.opening import Update, editing
from orchestra.results.importing.headings import Vocabulary
from orchestra.results.importing.rows import Interpreter, Skipped
from orchestra.results.importing.sources import open_source


@dataclass
class Intake:
    added: list[Import] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """For a reason to skip, the first row that it held for."""
    ignored: dict[str, None] = field(default_factory=dict)
    """The columns that are neither parameters nor outputs."""

    def remarks(self) -> list[str]:
        lines = [
            f"Skipped {number:,} {reason}"
            + (f", such as {self.examples[reason]}" if reason in self.examples else "")
            for reason, number in self.skipped.items()
        ]
        if self.ignored:
            lines.append(f"Ignored, as the campaign has no such output: {', '.join(list(self.ignored)[:20])}")
        return lines


def import_results(campaign: Campaign, data: Path, log: Path, update: Update) -> Intake:
    intake = Intake()
    rows = _read(campaign, data, intake)
    if not rows:
        raise InputError(
            "\n".join([f"{data}: it holds no result to import; check the file", *intake.remarks()])
        )

    def identity(point: bytes, value: float | None) -> object:
        # In a noisy campaign, another value at a known point is another sample.
        return (point, value) if campaign.evaluator.noisy else point

    fresh: dict[object, Import] = {}
    for row in rows:
        first = fresh.setdefault(identity(row.point, row.value), row)
        if first is not row:
            intake.skipped["that repeat an earlier row's point"] += 1
            if first.status != "ok":
                fresh[identity(row.point, row.value)] = row
    with editing(log, update) as db:
        for point, value in imports.known(db):
            if fresh.pop(identity(point, value), None):
                intake.skipped["that the log already holds"] += 1
        intake.added = list(fresh.values())
        if intake.added:
            imports.add(db, intake.added)
    return intake


def _read(campaign: Campaign, data: Path, intake: Intake) -> list[Import]:
    vocabulary = Vocabulary(campaign)
    source = open_source(data, vocabulary)
    interpreter, rows = Interpreter(vocabulary, source), []
    for row in source.rows:
        if not campaign.evaluator.names_its_outputs:
            intake.ignored |= dict.fromkeys(row.layout.extras)
        try:
            rows.append(interpreter.result(row))
        except Skipped as skipped:
            reason, example = skipped.args
            intake.skipped[reason] += 1
            intake.examples.setdefault(reason, f"{row.place} ({example})")
        except ValueError as error:
            raise InputError(f"{data}: {row.place}: {error}. Nothing was imported.") from None
    return rows
