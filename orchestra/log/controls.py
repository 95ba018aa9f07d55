"""What steering can change, and the actions that change it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple, Self

from orchestra.campaign.model import Campaign
from orchestra.log.schema import as_json

Kind = Literal["pause", "resume", "stop", "set", "suggest", "end", "retry"]


class Action(NamedTuple):
    kind: Kind
    run: str | None
    """For pause, resume and stop: the run, or None for the whole campaign."""
    details: dict[str, Any]
    """set: the new limits. suggest: the parameters. end: `evaluation`. stop: `now`.

    retry: `evaluations` (ids) and `matching` (text), each of which narrows the choice if it is there.
    """
    user: str
    token: str
    """Makes it count once, however often it is read."""


@dataclass
class Controls:
    asked: dict[str, Any] = field(default_factory=dict)
    """The limits that the file and the command line gave at the last start."""
    overrides: dict[str, Any] = field(default_factory=dict)
    """Limits set by steering since. Each holds until the file or command line asks for something new."""
    paused: bool = False
    held: dict[str, Literal["paused", "stopped"]] = field(default_factory=dict)
    """The runs that the user has paused or stopped."""

    @classmethod
    def load(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def dump(self) -> str:
        return as_json(asdict(self))

    def limit(self, name: Literal["evaluations", "time", "evaluator_time", "target", "workers"]) -> Any:
        return self.overrides.get(name, self.asked.get(name))

    def ask(self, campaign: Campaign) -> None:
        asked = campaign.budget.model_dump(include={"evaluations", "time", "evaluator_time", "target"})
        asked["workers"] = campaign.workers
        self.overrides = {k: v for k, v in self.overrides.items() if asked[k] == self.asked.get(k)}
        self.asked = asked

    def apply(self, action: Action) -> None:
        """Take in the lasting part of an action. Stopping a campaign lasts only until it is run again."""
        if action.kind == "set":
            self.overrides |= action.details
        elif action.run is None:
            if action.kind == "resume" and not self.paused:
                self.held = {run: state for run, state in self.held.items() if state == "stopped"}
            if action.kind in ("pause", "resume"):
                self.paused = action.kind == "pause"
        elif action.kind == "resume":
            self.held.pop(action.run, None)
        elif action.kind == "stop":
            self.held[action.run] = "stopped"
        elif action.kind == "pause":
            self.held.setdefault(action.run, "paused")
