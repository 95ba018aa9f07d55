"""Taking over from the last runner."""

import math
from functools import partial

from orchestra.campaign.model import SUGGESTED, Campaign
from orchestra.cost import INFEASIBLE
from orchestra.evaluators.base import Evaluator
from orchestra.log.editions import ModelVersion
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.dispatcher import Dispatcher
from orchestra.scheduler.edits.differences import edited
from orchestra.scheduler.edits.update import CampaignUpdate
from orchestra.scheduler.edits.versions import in_between, past_campaign
from orchestra.scheduler.ledger import Ledger


def take_over(
    campaign: Campaign,
    update: CampaignUpdate,
    ledger: Ledger,
    dispatcher: Dispatcher,
    evaluator: Evaluator,
    writer: Writer,
) -> list[PendingEvaluation]:
    """Returns what it left running, and tidies up what it had logged but not released."""
    between: dict[int, ModelVersion] = {}
    for evaluation in ledger.pending.values():
        dispatcher.place(evaluation)
        if evaluation.account.name == SUGGESTED and not evaluation.rerun:
            evaluation.waiting.append(dispatcher.spread)
        model, today = (
            update.models[evaluation.version[0]],
            evaluation.key and campaign.space.values(evaluation.key),
        )
        if model is not update.model or repr(today) != repr(evaluation.parameters):
            evaluation.launched_by = writer.read(partial(past_campaign, model=model, today=campaign))
        if update.sources and (late := update.sources.read_late(edited(model.digests, update.model.digests))):
            if model.id not in between:
                between[model.id] = in_between(update.models, model, late)
                writer.save(between[model.id])
            ledger.relabel(evaluation, between[model.id].id)
    for id in set(evaluator.leftovers()) - ledger.pending.keys():
        cost = ledger.cache.cost(id) if 0 < id < ledger.cache.next_id else math.nan
        record = any(account.best == cost < math.inf for account in ledger.accounts.values())
        if ledger.fronts and cost < INFEASIBLE:
            record = id in ledger.fronts
        evaluator.release(id, failed=cost == math.inf, record=record)
    return list(ledger.pending.values())
