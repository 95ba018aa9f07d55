"""CoRSO's reactive prohibitions: a flipped bit may not be flipped again for a period that adapts.

The paper gives the factor and the trigger (Section 5.2). The bounds on the period, its decay and the length
of an escape are ours.
"""

import math

from orchestra.optimizers.shakers._districts import Cell, District, Move

_REDUCTION = 0.7
_OFTEN = 3
"""A district is repeated often after this many visits, and this many such districts cause a reaction."""
_QUIET = 10
"""Steps per bit without a reaction, after which the period shrinks."""


class Prohibitions:
    def __init__(self, dimension: int) -> None:
        self.fraction = self._first_fraction = 1 / dimension
        """The period as a share of the string's length, which changes with the depth."""
        self._time = 0
        self._changed = 0
        self._used: dict[Move, int] = {}
        self._often: set[Cell] = set()

    def period(self, length: int) -> int:
        return max(1, min(round(self.fraction * length), length - 2))

    def admissible(self, cell: Cell) -> list[Move]:
        """The moves that are not prohibited. A string of one bit has no choice but to flip it."""
        moves = cell.moves()
        since = self._time - self.period(len(moves))
        return [move for move in moves if self._used.get(move, -math.inf) <= since] or moves

    def use(self, move: Move) -> None:
        self._time += 1
        self._used[move] = self._time

    def visit(self, district: District) -> int:
        """React to arriving in a district. Returns how many random flips to escape by: usually none."""
        length = district.cell.depth * len(district.cell.indices)
        district.visits += 1
        if district.visits > _OFTEN:
            self._often.add(district.cell)
        # A string of one bit names only two districts.
        if len(self._often) >= min(_OFTEN, 2**length):
            self._often.clear()
            self._changed = self._time
            if self.fraction >= 1:
                self.fraction = self._first_fraction
                return max(2, length // 4)
            self.fraction = min(self.fraction / _REDUCTION, 1)
        elif self._time - self._changed > _QUIET * length:
            self._changed = self._time
            self.fraction = max(self.fraction * _REDUCTION, 1 / length)
        return 0
