"""The points that a file lists."""

from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.sampling._streams import evaluate_each
from orchestra.optimizers.search import Problem, Search
from orchestra.wording import count


class PointsOptions(Options):
    file: str | None = Field(None, description="a CSV, text or .xlsx table with a column for each parameter")
    sheet: str | None = Field(None, description="which sheet of a workbook")


def _refuses(problem: Problem, options: PointsOptions) -> str | None:
    return None if options.file else 'it needs a table; add options = { file = "points.csv" }'


def _size(problem: Problem, options: PointsOptions) -> tuple[int, str]:
    points = problem.ranges.listed(options.file or "", options.sheet)
    size = len(points) if problem.noisy else len({x.tobytes() for x in points})
    repeats = f"; {count(len(points) - size, 'repeated row')} will not be simulated again"
    return size, f"{count(size, 'point')} from {options.file}{repeats * (size < len(points))}"


@optimizer("points", PointsOptions, refuses=_refuses, size=_size, several_objectives=True)
async def listed_points(search: Search, options: PointsOptions) -> str:
    """A sweep over the rows of a table of your own."""
    await evaluate_each(search, search.problem.ranges.listed(options.file or "", options.sheet))
    return "every listed point has been evaluated"
