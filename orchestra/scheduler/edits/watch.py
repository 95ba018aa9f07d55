"""Noticing edits of the model's files while the campaign runs."""

import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Evaluator
from orchestra.log.editions import Edition
from orchestra.log.writer import Writer
from orchestra.scheduler.edits.differences import content_change
from orchestra.scheduler.edits.update import CampaignUpdate
from orchestra.scheduler.edits.versions import in_between
from orchestra.scheduler.ledger import Ledger

_SHARE_OF_TIME = 0.02
"""Looking takes no more than this, however many files there are."""
_QUICK_SECONDS = 0.0005
"""A look that takes less is made before every launch."""
_MOST_NOTICES = 3
"""For one file. A simulator may write to a file of its own each time."""

_Stamp = tuple[int, int, int, int] | None


def _stamp(path: str) -> _Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


class Watch:
    """Make it before the update takes its digests, so that no edit falls between the two."""

    def __init__(self, campaign: Campaign, update: CampaignUpdate) -> None:
        self._campaign, self._update = campaign, update
        self._paths = (
            {name: str(path) for name, path in update.sources.paths.items()} if update.sources else {}
        )
        self._read_once = dict(campaign.templates) if update.sources else {}
        """What the runner has in memory."""
        self._paths |= {name: str(campaign.directory / name) for name in self._read_once}
        self._stamps = {name: _stamp(path) for name, path in self._paths.items()}
        self._told: Counter[str] = Counter()
        self._next_look = 0.0

    def look(self, evaluator: Evaluator, ledger: Ledger, writer: Writer, notify: Callable[..., None]) -> bool:
        """Returns whether simulations launched from now on are of another version of the model."""
        if not self._paths or (begin := time.monotonic()) < self._next_look:
            return False
        stamps = {name: _stamp(path) for name, path in self._paths.items()}
        if (took := time.monotonic() - begin) > _QUICK_SECONDS and len(stamps) > 20:
            self._next_look = begin + took / _SHARE_OF_TIME
        if stamps == self._stamps:
            return False
        touched = [name for name, stamp in stamps.items() if stamp and stamp != self._stamps[name]]
        self._stamps = stamps
        update, digests = self._update, {}
        for name in touched:
            if name in self._read_once:
                if self._differs(name):
                    self._tell_of_no_effect(name, notify)
            elif update.sources and (digest := update.sources.digest(name)) not in (
                None,
                update.model.digests.get(name),
            ):
                digests[name] = str(digest)
        if not digests:
            return False
        if not evaluator.reload():
            for name in digests:
                self._tell_of_no_effect(name, notify)
            return False
        self._begin_version(digests, ledger, writer, notify)
        return True

    def _differs(self, name: str) -> bool:
        try:
            return (self._campaign.directory / name).read_bytes() != self._read_once[name]
        except OSError:
            return False

    def _tell_of_no_effect(self, name: str, notify: Callable[..., None]) -> None:
        self._told[name] += 1
        if self._told[name] == 1:
            notify(
                f"{name} has been edited; the campaign goes on with its old content until it is started again"
            )

    def _begin_version(
        self, digests: dict[str, str], ledger: Ledger, writer: Writer, notify: Callable[..., None]
    ) -> None:
        update = self._update
        under_way = [each for each in ledger.under_way() if each.id and each.version[0] == update.model.id]
        doubt = ""
        if under_way and update.sources and (late := update.sources.read_late(digests)):
            between = in_between(update.models, update.model, late)
            writer.save(between)
            for evaluation in under_way:
                ledger.relabel(evaluation, between.id)
            doubt = f"; those already running may have read either content, and are version {between.id}"
        model = replace(
            update.model, id=max(update.models) + 1, parted_from=None, digests=update.model.digests | digests
        )
        effect = (
            f"Evaluations from {ledger.cache.next_id} on are made by version {model.id} of the model{doubt}"
        )
        effect += (
            ". Earlier ones still count; if they are no longer valid, stop, and run with --earlier ignore"
        )
        changes = list(map(content_change, digests))
        edition = Edition(
            update.edition.id + 1, time.time(), update.edition.definition, model.id, changes, effect
        )
        update.model, update.models[model.id], update.edition = model, model, edition
        writer.save(model)
        writer.save(edition)
        ledger.use(model.id, edition.id)
        self._told.update(digests.keys())
        if min(self._told[name] for name in digests) <= _MOST_NOTICES:
            notify(f"edited {'; '.join(changes[:6])}. {effect}", edition.id)
