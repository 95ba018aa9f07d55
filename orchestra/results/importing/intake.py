"""An import from start to finish. It changes the log in one transaction, or not at all."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.formats.errors import FormatError
from orchestra.log import imports
from orchestra.log.imports import Import
from orchestra.log.opening import Update, editing
from orchestra.results.importing.headings import Vocabulary
from orchestra.results.importing.rows import Interpreter, Skipped
from orchestra.results.importing.sources import Source, open_source
from orchestra.results.importing.staging import Staging, staging


@dataclass
class Intake:
    usable: int = 0
    """How many rows hold a result, new or not."""
    added: int = 0
    failures: int = 0
    """How many of those that were added."""
    skipped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """For a reason to skip, the first row that it held for."""
    ignored: dict[str, None] = field(default_factory=dict)
    """The columns that are neither parameters nor outputs."""
    loose: dict[str, str] = field(default_factory=dict)
    """The heading of each name that the file spells in another way."""

    def remarks(self) -> list[str]:
        lines = [
            f"Skipped {number:,} {reason}"
            + (f", such as {self.examples[reason]}" if reason in self.examples else "")
            for reason, number in self.skipped.items()
        ]
        if self.loose:
            pairs = ", ".join(f"{heading!r} as {name}" for name, heading in self.loose.items())
            lines.append(f"Read {pairs}; --column NAME=HEADING chooses another column")
        if self.ignored:
            lines.append(f"Ignored, as the campaign has no such output: {', '.join(list(self.ignored)[:20])}")
        return lines


def import_results(
    campaign: Campaign,
    data: Path,
    log: Path,
    update: Update,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Intake:
    """`columns` has the heading for each name that the file calls something else."""
    if campaign.conditions:
        cause = "a row cannot say under which condition it was simulated"
        raise campaign.error("conditions", f"{cause}; import into a campaign without conditions")
    intake, vocabulary = Intake(), Vocabulary(campaign, columns or {})
    with staging(campaign.evaluator.noisy) as rows:
        try:
            with _as_regular_file(data) as content:
                source = open_source(data, content, vocabulary, sheet)
                rows.add(_read(source, vocabulary, data, intake, rows))
        except OSError as error:
            raise InputError(f"{data}: cannot be read ({error.strerror}); check the path") from None
        except FormatError as error:
            hint = " with --sheet" if str(error).endswith("name the sheet") else ""
            raise InputError(f"{data}: {error}{hint}") from None
        if not intake.usable:
            cause = f"{data}: it holds no result to import; check the file"
            raise InputError("\n".join([cause, *intake.remarks()]))
        intake.skipped["that repeat an earlier row's point"] = intake.usable - rows.counts()[0]
        with editing(log, update) as db:
            intake.skipped["that the log already holds"] = rows.remove(imports.known(db))
            intake.added, intake.failures = rows.counts()
            if intake.added:
                imports.add(db, rows.moved_to(db), campaign.goal)
    intake.skipped = +intake.skipped
    return intake


@contextmanager
def _as_regular_file(data: Path) -> Iterator[Path]:
    """A table is read more than once, which a pipe does not allow."""
    if data.is_file():
        yield data
        return
    with data.open("rb") as source, tempfile.NamedTemporaryFile() as copy:
        shutil.copyfileobj(source, copy)
        copy.flush()
        yield Path(copy.name)


def _read(
    source: Source, vocabulary: Vocabulary, data: Path, intake: Intake, rows: Staging
) -> Iterator[Import]:
    interpreter, layout = Interpreter(vocabulary, source, rows.store), None
    for row in source.rows:
        if row.layout is not layout:
            intake.loose |= (layout := row.layout).loose
            if not vocabulary.campaign.evaluator.names_its_outputs:
                intake.ignored |= dict.fromkeys(layout.extras)
        try:
            result = interpreter.result(row)
        except Skipped as skipped:
            reason, example = skipped.args
            intake.skipped[reason] += 1
            intake.examples.setdefault(reason, f"{row.place} ({example})")
        except ValueError as error:
            raise InputError(f"{data}: {row.place}: {error}. Nothing was imported.") from None
        else:
            intake.usable += 1
            yield result
