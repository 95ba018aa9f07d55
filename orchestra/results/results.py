"""`Results`: a campaign's log, for Python."""

import itertools
import sqlite3
import weakref
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import NDArray

from orchestra.cost import INFEASIBLE
from orchestra.errors import OrchestraError
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.reader import Evaluation
from orchestra.results.exporting.table import Table, as_arrays, pages, with_lists
from orchestra.results.front import designs, read_front
from orchestra.results.summary import Best, summarize, with_curves

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")


class Results:
    """A campaign's outcome. The attributes are as of the moment of loading; the methods read the log."""

    def __init__(self, source: Path | sqlite3.Connection) -> None:
        self._source = source.absolute() if isinstance(source, Path) else source
        self.log = self._source if isinstance(self._source, Path) else None
        """The log's path; None if it lives in memory."""
        if isinstance(source, sqlite3.Connection):
            weakref.finalize(self, source.close)
        self._campaign = self._read(stored_campaign)
        summary = self._read(lambda db: summarize(db, self._campaign, self.log))
        self.state = summary.state
        self.reason = summary.reason
        self.best = summary.best
        self.runs = summary.runs
        self.fit = summary.fit
        self.seed = summary.seed
        self.hypervolume = summary.hypervolume
        self._count = summary.evaluations

    @cached_property
    def front(self) -> list[Best]:
        """With several objectives: the feasible, non-dominated evaluations. It is read at first use."""
        goal = self._campaign.goal

        def query(db: sqlite3.Connection) -> list[Best]:
            return [with_curves(db, each) for each in designs(db, read_front(db, goal).ids.tolist())]

        return self._read(query) if goal.objectives else []

    def _read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        return read(self._source, query) if isinstance(self._source, Path) else query(self._source)

    def __len__(self) -> int:
        """How many evaluations were charged."""
        return self._count

    def __repr__(self) -> str:
        return f"<Results: {self.state}, {self._count} evaluations, best {self.best and self.best.value}>"

    def evaluations(self, *, imported: bool = False) -> Iterator[Evaluation]:
        """Every charged evaluation, in the order of launch, read a page at a time.

        With `imported`, the results that were imported come first. A curve is a list.
        """
        return map(with_lists, itertools.chain.from_iterable(pages(self._read, imported=imported)))

    def arrays(self, *, imported: bool = False) -> dict[str, NDArray[Any]]:
        """The evaluations as one array per column, named as `orchestra export` names them."""
        return as_arrays(Table(self._read, imported=imported))

    def dataframe(self, *, imported: bool = False) -> "pandas.DataFrame":
        """The same columns as a DataFrame, indexed by id. It needs pandas."""
        try:
            import pandas
        except ImportError:
            raise OrchestraError(
                "a DataFrame needs pandas; run `pip install pandas`, or use arrays()"
            ) from None
        frame = pandas.DataFrame(self.arrays(imported=imported)).set_index("id")
        frame["started"] = frame["started"].dt.tz_localize("UTC")
        return frame

    def records(self) -> list[tuple[int, float]]:
        """(evaluations so far, value) at each improvement of the campaign's best feasible value."""
        improvements, best = [], INFEASIBLE
        for record in self._read(reader.records):
            if record.cost < best:
                improvements.append((record.evaluations, record.value))
                best = record.cost
        return improvements
