"""Taking over from the last runner."""

from functools import partial

from orchestra.campaign.model import SUGGESTED, Campaign
from orchestra.log import parts
from orchestra.log.editions import ModelVersion
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.designs import Designs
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
    designs: Designs,
    writer: Writer,
) -> list[PendingEvaluation]:
    """Returns the simulations that it left running. Those of samples must be in the ledger already."""
    for evaluation in ledger.pending.values():
        if evaluation.account.name == SUGGESTED and not evaluation.rerun:
            evaluation.waiting.append(dispatcher.spread)
        if writer.read(partial(parts.exist, evaluation=evaluation.id)):
            if evaluation.key:
                evaluation.parameters = campaign.space.values(evaluation.key)
            designs.begin(evaluation, is_new=False, resumed=True)
    between: dict[int, ModelVersion] = {}
    left = list(ledger.under_way())
    for launch in left:
        dispatcher.place(launch)
        model = update.models[launch.version[0]]
        today = (
            designs.wanted(launch) if launch.is_adopted else launch.key and campaign.space.values(launch.key)
        )
        if model is not update.model or repr(today) != repr(launch.parameters):
            launch.launched_by = writer.read(partial(past_campaign, model=model, today=campaign))
        if update.sources and (late := update.sources.read_late(edited(model.digests, update.model.digests))):
            if model.id not in between:
                between[model.id] = in_between(update.models, model, late)
                writer.save(between[model.id])
            ledger.relabel(launch, between[model.id].id)
    return left
