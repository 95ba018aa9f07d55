"""What every suite is given: the command line's choices, and a store of results."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from experiments.harness import run_jobs
from orchestra.optimizers import auto, numerics


@dataclass(frozen=True)
class Bench:
    quick: bool
    processes: int
    output: Path
    campaigns: list[Path]

    def run(self, function, jobs):
        """Each job starts with its solver. A change to `auto` reruns its jobs, but not the peers'."""
        sources = sorted(
            path for part in (auto, numerics) for path in Path(part.__file__).parent.rglob("*.py")
        )
        version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
        name, results = function.__module__.rpartition(".")[2], {}
        for ours in (True, False):
            store = self.output / (f"{name}-auto-{version}.jsonl" if ours else f"{name}.jsonl")
            chosen = [job for job in jobs if job[0].startswith("auto") == ours]
            results |= run_jobs(function, chosen, store, self.processes)
        return results
