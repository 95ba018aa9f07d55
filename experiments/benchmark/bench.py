"""What every suite is given: the command line's choices, and a store of results."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from experiments.harness import run_jobs
from orchestra import optimizers

SCORES = Path(__file__).parents[1] / "scores"
"""The peers' results, a line for each run. They are kept with the code; delete a file to measure it again."""


@dataclass(frozen=True)
class Bench:
    quick: bool
    processes: int
    output: Path
    campaigns: list[Path]
    """The user's own simulators, if any."""

    @property
    def scores(self):
        return self.output if self.quick or self.campaigns else SCORES

    def run(self, function, jobs):
        """Each job starts with its solver. A change to the optimizers reruns those of `auto` only."""
        sources = sorted(Path(optimizers.__file__).parent.rglob("*.py"))
        version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
        name, results = function.__module__.removeprefix("experiments."), {}
        for ours in (True, False):
            store = self.output / f"{name}-auto-{version}.jsonl" if ours else self.scores / f"{name}.jsonl"
            chosen = [job for job in jobs if job[0].startswith("auto") == ours]
            results |= run_jobs(function, chosen, store, self.processes)
        return results
