"""Each measure gives rows of the table. The long logs hold the campaign of `experiments.viewers`."""

import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from experiments import viewers
from experiments.release.sides import ROOT, Cost, python, using

MOST_RATIO, MOST_SECONDS, MOST_MEGABYTES = 1.15, 60, 400
HEADER = ("Measure", "Today", "Release", "Ratio", "Ratio of CPU time", "Target", "Met")
Row = tuple[str, str, str, str, str, str, bool]

_UPGRADING, _SCORING = "upgrading the log", "scoring the results again"


def _shown(cost: Cost) -> str:
    scale, unit = (1e6, "µs") if cost.seconds < 1e-3 else (1e3, "ms") if cost.seconds < 0.1 else (1, "s")
    return f"{cost.seconds * scale:.3g} {unit}" + (f", {cost.megabytes:.0f} MB" if cost.megabytes else "")


class Comparison:
    def __init__(self, release: Path, folder: Path, size: int, *, quick: bool) -> None:
        self._release, self._folder, self._size, self._quick = release, folder, size, quick
        self._budgets: dict[Path, int] = {}

    def _in_turns(self, turns: int, *contenders: Callable[[], Cost]) -> list[Cost]:
        """The medians. Every other turn goes in reverse order, so that a drift favours no side."""
        samples: dict[Callable[[], Cost], list[Cost]] = {contender: [] for contender in contenders}
        for turn in range(1 if self._quick else turns):
            for contender in contenders[:: -1 if turn % 2 else 1]:
                samples[contender].append(contender())
        return [
            Cost(*(statistics.median(c[i] for c in costs) for i in range(3))) for costs in samples.values()
        ]

    def _row(self, measure: str, today: Cost, release: Cost) -> Row:
        ratio = today.seconds / release.seconds
        ratios = f"{ratio:.2f}×", f"{today.cpu / release.cpu:.2f}×"
        return measure, _shown(today), _shown(release), *ratios, f"≤ {MOST_RATIO}×", ratio <= MOST_RATIO

    def _both(self, measure: str, turns: int, turn: Callable[[Path], Cost]) -> Row:
        return self._row(measure, *self._in_turns(turns, partial(turn, ROOT), partial(turn, self._release)))

    def _run(self, code: Path, folder: Path, budget: int) -> Cost:
        words = "run", folder / "campaign.toml", "--no-dashboard", "--evaluations", budget
        cost = python(code, "-m", "orchestra", *words, capture=True)
        if viewers.ask(folder / "campaign.db", "SELECT max(id) FROM evaluations") != budget:
            raise SystemExit(f"the campaign did not reach {budget} evaluations:\n{cost.printed}")
        if "diverged from its log" in cost.printed:
            raise SystemExit(f"a replay was cut short, so its time says nothing:\n{cost.printed}")
        return cost

    def _home(self, code: Path) -> Path:
        """The folder of the long log that this side has made."""
        folder = self._folder / ("today" if code == ROOT else "release")
        if code not in self._budgets:
            folder.mkdir()
            (folder / "model.py").write_text(viewers.MODEL)
            (folder / "campaign.toml").write_text(viewers.CAMPAIGN)
            self._run(code, folder, self._size)
            self._budgets[code] = self._size
        return folder

    def _per_evaluation(self, kind: str, count: int, code: Path) -> Cost:
        count //= 50 if self._quick else 1
        printed = python(code, "-m", "experiments.release.turn", kind, count, capture=True).printed
        seconds, cpu = map(float, printed.split()[-2:])
        return Cost(seconds, cpu)

    def function(self) -> Iterator[Row]:
        turn = partial(self._per_evaluation, "function", 50_000)
        yield self._both("Per logged evaluation of an inline function", 6, turn)

    def executable(self) -> Iterator[Row]:
        yield self._both("Per do-nothing executable", 6, partial(self._per_evaluation, "executable", 500))

    def resume(self) -> Iterator[Row]:
        def turn(code: Path) -> Cost:
            folder = self._home(code)
            self._budgets[code] += 1
            return self._run(code, folder, self._budgets[code])

        yield self._both(f"Resuming {self._size:,}", 2, turn)

    def _viewer(self, measure: str, turns: int, view: Callable[[Path, Path], Cost]) -> Iterator[Row]:
        new, old = (self._home(code) / "campaign.db" for code in (ROOT, self._release))
        pairs = (ROOT, new), (self._release, old), (ROOT, old)
        today, release, mixed = self._in_turns(turns, *(partial(view, *pair) for pair in pairs))
        yield self._row(measure, today, release)
        yield self._row(f"{measure}, on the release's log", mixed, release)

    def _command(self, turns: int, name: str, *words: object) -> Iterator[Row]:
        return self._viewer(
            f"`{name}`", turns, lambda code, log: python(code, "-m", "orchestra", name, log, *words)
        )

    def status(self) -> Iterator[Row]:
        return self._command(8, "status")

    def export(self) -> Iterator[Row]:
        return self._command(2, "export", "--output", "-")

    def report(self) -> Iterator[Row]:
        return self._command(2, "report", "--output", self._folder / "report.html")

    def dashboard(self) -> Iterator[Row]:
        def paint(code: Path, log: Path) -> Cost:
            with using(code):
                began, viewer = time.perf_counter(), viewers.Viewer(log)
            try:
                viewer.until(*viewers.FIRST_PAINT)
                return Cost(time.perf_counter() - began, viewer.cpu(), viewer.leave())
            finally:
                viewer.process.terminate()

        return self._viewer("The dashboard's first paint", 6, paint)

    def _rewrite(self, measure: str, maker: Path, activity: str, *, edit: bool) -> Row:
        """On a copy. It counts the whole command, which goes on to make one more evaluation."""
        folder = Path(shutil.copytree(self._home(maker), self._folder / "copy"))
        if edit:
            narrower = viewers.CAMPAIGN.replace("x0 = { low = -5,", "x0 = { low = -4.9,")
            (folder / "campaign.toml").write_text(narrower + '[objective]\nconstraints = ["x1 + x2 <= 1"]\n')
        cost = self._run(ROOT, folder, self._budgets[maker] + 1)
        if edit and not viewers.ask(folder / "campaign.db", "SELECT max(violation) FROM records"):
            raise SystemExit("the edit has not changed the scores")
        shutil.rmtree(folder)
        lines = cost.printed.count(activity)
        shown = f"{_shown(cost)}; CPU {cost.cpu:.3g} s; {lines} lines of progress"
        met = cost.seconds < MOST_SECONDS and cost.megabytes < MOST_MEGABYTES and lines > 0
        return measure, shown, "", "", "", f"< {MOST_SECONDS} s, < {MOST_MEGABYTES} MB, progress", met

    def migration(self) -> Iterator[Row]:
        yield self._rewrite(f"Migrating and resuming {self._size:,}", self._release, _UPGRADING, edit=False)

    def rescoring(self) -> Iterator[Row]:
        yield self._rewrite(f"Scoring {self._size:,} again, and resuming", ROOT, _SCORING, edit=True)
