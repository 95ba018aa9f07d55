"""What the portfolio needs from a member."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from orchestra.optimizers.search import Observation, Vector


class Proposal(NamedTuple):
    x: Vector
    note: Any = None
    """Comes back to the member with the observation."""


class Member(ABC):
    """One search. Its proposals may be answered in any order, and it may be left idle for any time."""

    name: str
    finished = False
    best: Observation | None = None
    """The best point that this search has stood on."""

    @abstractmethod
    def ask(self) -> Proposal | None:
        """The next point, or None if the member has finished or must hear of earlier points first."""

    @abstractmethod
    def tell(self, note: Any, observation: Observation) -> None:
        """Take in a result, which is already in the archive."""
