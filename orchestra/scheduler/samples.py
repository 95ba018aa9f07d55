"""The runner's side of a tolerance study. Its samples are designs that no run asks for, sees or pays for."""

import time
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.log import studies
from orchestra.log.schema import StoredRun, as_json, as_text
from orchestra.log.studies import Sample
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import Account, PendingEvaluation
from orchestra.scheduler.designs import Designs
from orchestra.scheduler.edits.matching import Verdict
from orchestra.scheduler.ledger import Ledger

USUAL_SAMPLES = 200


class StudyRequest(NamedTuple):
    samples: int | None = None
    """By default, as many as this study had before."""
    evaluation: int | None = None
    """The nominal design. By default the best, or else the start values."""
    retry: bool = False


class Samples:
    def __init__(self, campaign: Campaign, ledger: Ledger, writer: Writer, designs: Designs) -> None:
        self.queue: deque[Sample] = deque()
        self.wanted = self.done = self.failures = 0
        self._campaign, self._ledger, self._writer, self._designs = campaign, ledger, writer, designs
        self._left = writer.read(studies.running)
        self._own: dict[int, Sample] = {}
        """Those of the study in hand."""
        self._failed: set[int] = set()

    @property
    def has_leftovers(self) -> bool:
        return bool(self._left)

    def take_over(self) -> None:
        """The samples that the last runner had begun are finished, whatever this one is for."""
        for sample in self._left:
            self._designs.begin(self._whole(sample), is_new=False, resumed=True)

    async def take_up(self, request: StudyRequest, seed: int, edition: int) -> None:
        """Raises InputError."""
        campaign, writer = self._campaign, self._writer
        evaluation, nominal = self._nominal(request.evaluation)
        scatter = {name: campaign.scatter[name] for name in nominal if name in campaign.scatter}
        if not any(each.size(nominal[name]) for name, each in scatter.items()):
            cause = "each scatter is a percentage of a value that is 0 in this design"
            raise campaign.error(f"parameters.{next(iter(scatter))}", f"{cause}; give it as a number")
        stated = {name: each.model_dump(exclude_none=True) for name, each in scatter.items()}
        definition = as_json({"nominal": nominal, "scatter": stated, "seed": seed})
        id, before, drawn = writer.read(partial(studies.find, definition=definition))
        self.wanted = request.samples or before or USUAL_SAMPLES
        columns = {
            name: each.draw(name, nominal[name], seed, self.wanted).tolist() for name, each in scatter.items()
        }
        new = (
            nominal | {name: column[n] for name, column in columns.items()} for n in range(drawn, self.wanted)
        )
        writer.write(studies.taking_up(id, definition, evaluation, self.wanted, edition, retry=request.retry))
        writer.write(studies.adding(id, drawn, new))
        await self._ledger.commit(sync=True)
        study = writer.read(studies.latest)
        assert study
        self._own = {sample.id: sample for sample in writer.read(partial(studies.samples, study=study))}
        self.queue.extend(sample for sample in self._own.values() if sample.status in ("waiting", "again"))
        self.done = sum(sample.status not in studies.OPEN for sample in self._own.values())
        self.failures = sum(sample.status in ("failed", "timeout") for sample in self._own.values())

    def _nominal(self, asked: int | None) -> tuple[int | None, dict[str, Any]]:
        cache, space = self._ledger.cache, self._campaign.space
        if (id := self._ledger.best_id if asked is None else asked) is None:
            return None, space.start_values()
        if not (-cache.imports <= id < cache.next_id and id and cache.key(id)):
            cause = "it is not in the log, or does not count in the current campaign"
            raise InputError(f"--evaluation {id}: {cause}; `orchestra export` lists them")
        return id, space.values(cache.key(id))

    def _whole(self, sample: Sample) -> PendingEvaluation:
        nobody, first = Account(StoredRun("", "", "")), self._ledger.next_simulation
        whole = PendingEvaluation(
            -sample.id, b"", sample.parameters, nobody, None, time.time(), first, (0, 0)
        )
        whole.sample = sample.id
        return whole

    def begin_next(self) -> None:
        sample = self.queue.popleft()
        self._writer.write([(studies.SET_STATUS, ("running", sample.id))])
        self._designs.begin(self._whole(sample), is_new=False, resumed=sample.status != "again")

    def settle(self, id: int, verdict: Verdict) -> None:
        derived, outputs = verdict.derived, self._ledger.as_logged(verdict.outputs)
        status = "failed" if derived.status == "unscored" else derived.status
        error = as_text(self._ledger.redact(derived.error))
        self._writer.write(
            [(studies.SET_SAMPLE, (status, derived.value, derived.violation, outputs, error, id))]
        )
        if id in self._own:
            self.done += 1
            self.failures += status != "ok"
            self._failed.update([id] * (status != "ok"))

    def doubt(self, ids: Iterable[int]) -> None:
        """These have failed in an outage, so they say nothing of the yield. They are run again."""
        for id in sorted(self._failed.intersection(ids)):
            self._failed.remove(id)
            self._writer.write([(studies.SET_STATUS, ("again", id))])
            self.queue.append(self._own[id]._replace(status="again"))
            self.done, self.failures = self.done - 1, self.failures - 1
