"""The points that a file lists."""

from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import allowed, size_within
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
    different = points if problem.noisy else list({x.tobytes(): x for x in points}.values())
    size = len(different)
    repeats = f"; {count(len(points) - size, 'repeated row')} will not be simulated again"
    phrase = f"{count(size, 'point')} from {options.file}{repeats * (size < len(points))}"
    return size_within(problem, different, size, phrase)


@optimizer("points", PointsOptions, refuses=_refuses, size=_size, several_objectives=True)
async def listed_points(search: Search, options: PointsOptions) -> str:
    """A sweep over the rows of a table of your own."""
    points = search.problem.ranges.listed(options.file or "", options.sheet)
    await evaluate_each(search, allowed(search.problem, points))
    return "every listed point has been evaluated"
