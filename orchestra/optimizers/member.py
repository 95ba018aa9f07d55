"""`Member`: a search that is asked for points and told their results, in place of awaiting them.

`auto` and `p-corso` divide evaluations among several members. `bridged.ask_tell` runs one alone.
"""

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
    """For reports."""
    finished = False
    spacing = 1.0
    """The scale that it works on. Models of a wider region leave out its points, which would crowd them."""

    @abstractmethod
    def ask(self) -> Proposal | None:
        """The next point, or None if the member has finished or must hear of earlier points first."""

    @abstractmethod
    def tell(self, note: Any, observation: Observation) -> None:
        """Take in a result. Its point may have been snapped to levels."""
