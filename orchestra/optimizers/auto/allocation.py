"""Dividing evaluations among members: stride scheduling, with shares that follow recent progress."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from orchestra.optimizers.auto.members.base import Member


@dataclass(eq=False)
class Lane:
    """A place for one member at a time."""

    member: Member | None = None
    weight: float = 0.0
    """Its share when nobody makes progress."""
    clock: float = 0.0
    """Advances by 1/share with each proposal. The lane that is furthest behind goes next."""
    gain: float = 0.0
    """A moving average of how much each of its evaluations improved the record."""
    drought: int = 0
    """Its evaluations since it last set a record."""

    @property
    def open(self) -> bool:
        return self.member is not None and self.weight > 0 and not self.member.finished

    def credit(self, gain: float, memory: float) -> None:
        self.gain += (gain - self.gain) / memory
        self.drought = 0 if gain > 0 else self.drought + 1


def queue(lanes: Iterable[Lane], memory: float, boost: float) -> list[tuple[Lane, float]]:
    """The open lanes in order of turn, each with the step that its clock takes if it proposes a point."""
    open_lanes = [lane for lane in lanes if lane.open]
    total = sum(lane.gain for lane in open_lanes) + 1e-300
    steps = [
        1 / (lane.weight * (1 + boost * lane.gain / total * math.exp(-lane.drought / (3 * memory))))
        for lane in open_lanes
    ]
    return sorted(zip(open_lanes, steps, strict=True), key=lambda turn: turn[0].clock + turn[1])


def charge(lane: Lane, step: float, turns: list[tuple[Lane, float]]) -> None:
    """Move a lane's clock. Clocks are relative to now, and no lane saves up more than a turn or two."""
    now = min(max(lane.clock, 0), step)
    lane.clock += step
    for other, own_step in turns:
        other.clock = min(max(other.clock - now, -own_step), 2 * own_step)
