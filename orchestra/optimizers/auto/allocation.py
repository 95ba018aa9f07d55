"""Dividing evaluations among members: stride scheduling, with shares that follow recent progress."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.member import Member


@dataclass(eq=False)
class Role:
    """A place for one member at a time."""

    member: Member | None = None
    weight: float = 0.0
    """Its share when nobody makes progress."""
    clock: float = 0.0
    """Advances by 1/share with each proposal. The role that is furthest behind goes next."""
    gain: float = 0.0
    """A moving average of how much each of its evaluations improved the record."""
    since_record: int = 0
    """Its evaluations since it last set a record."""

    @property
    def open(self) -> bool:
        return self.member is not None and self.weight > 0 and not self.member.finished

    def credit(self, gain: float, memory: float) -> None:
        self.gain += (gain - self.gain) / memory
        self.since_record = 0 if gain > 0 else self.since_record + 1


def queue(roles: Iterable[Role], memory: float, boost: float) -> list[tuple[Role, float]]:
    """The open roles in order of turn, each with the step that its clock takes if it proposes a point."""
    open_roles = [role for role in roles if role.open]
    total = sum(role.gain for role in open_roles) + 1e-300
    fading = tuning.REWARD_MEMORIES * memory
    steps = [
        1 / (role.weight * (1 + boost * role.gain / total * math.exp(-role.since_record / fading)))
        for role in open_roles
    ]
    return sorted(zip(open_roles, steps, strict=True), key=lambda turn: turn[0].clock + turn[1])


def charge(role: Role, step: float, turns: list[tuple[Role, float]]) -> None:
    """Move a role's clock. Clocks are relative to now, and no role saves up more than a turn or two."""
    now = min(max(role.clock, 0), step)
    role.clock += step
    for other, own_step in turns:
        other.clock = min(max(other.clock - now, -own_step), 2 * own_step)
