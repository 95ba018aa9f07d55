"""Any Optuna sampler, on a study in memory. Its parameters are named x0, x1 and so on."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from orchestra.errors import InputError
from orchestra.optimizers.bridged.ask_tell import run_ask_tell
from orchestra.optimizers.bridged.quiet import audible, quietly
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics.history import front_and_others, representatives
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Observation, Problem, Search, Vector
from orchestra.wording import suggest

LATE_IMPORTS = {"CmaEsSampler": "cmaes", "GPSampler": "torch"}
"""Packages that a sampler would miss only after its first trials have been paid for."""
FREE_REPEATS = 20
"""Known points that a sampler may propose, and one more per new point. Untried points replace the rest."""
MOST_REMEMBERED = 1000
"""Results of the history that the study is given. Each one slows every later trial."""


class OptunaOptions(Options):
    sampler: str = Field("TPESampler", description="a class in optuna.samplers, or package.module:Class")
    sampler_options: dict[str, Any] = Field({}, description="keyword arguments of that class")


def _sampler_class(name: str) -> Any:
    import optuna

    module, colon, attribute = name.rpartition(":")
    if colon:
        return getattr(importlib.import_module(module), attribute)
    known = [n for n in optuna.samplers.__all__ if n.endswith("Sampler") and not n.startswith("Base")]
    for candidate in known:
        if name.lower() in (candidate.lower(), candidate.lower().removesuffix("sampler")):
            if (package := LATE_IMPORTS.get(candidate)) and not importlib.util.find_spec(package):
                raise InputError(f"{candidate} needs the package {package}; run `pip install {package}`")
            return getattr(optuna.samplers, candidate)
    raise InputError(f"Optuna has no sampler {name!r}; {suggest(name, known)}")


def _distribution(problem: Problem, i: int) -> Any:
    from optuna import distributions

    n = problem.levels[i]
    if problem.categorical[i]:
        return distributions.CategoricalDistribution(range(n))
    if n and math.isclose(problem.snap(np.zeros(problem.dimension))[i], 0.5 / n):
        return distributions.IntDistribution(0, n - 1)
    return distributions.FloatDistribution(0, 1)  # Also for levels on a log scale, which are unevenly spaced.


class Study(Member):
    name = "optuna"

    def __init__(self, search: Search, options: OptunaOptions) -> None:
        import optuna

        for handler in logging.getLogger("optuna").handlers:
            handler.addFilter(audible)
        self.search = search
        self.space = {f"x{i}": _distribution(search.problem, i) for i in range(search.dimension)}
        self.levels = [
            0 if isinstance(distribution, optuna.distributions.FloatDistribution) else n
            for distribution, n in zip(self.space.values(), search.problem.levels, strict=True)
        ]
        sampler = _sampler_class(options.sampler)
        seed = (
            {"seed": int(search.rng.integers(2**31))}
            if "seed" in inspect.signature(sampler).parameters
            else {}
        )
        self.study: Any = optuna.create_study(
            sampler=sampler(**seed | options.sampler_options),
            study_name="run",
            directions=["minimize"] * search.problem.objectives,
        )
        # A sampler that has tried everything calls this, which Optuna allows only inside its own loop.
        self.study.stop = self._stop  # type: ignore[method-assign]
        self._lattice = Lattice(search.problem)
        self._size = math.prod(search.problem.levels) * (not search.problem.noisy)
        """How many points there are, if they are finitely many and each has one value; else 0."""
        self._tried: set[bytes] = set()
        self._repeats = 0
        if search.start is not None and not search.history:
            self.study.enqueue_trial(self._parameters(search.start))

    def _stop(self) -> None:
        self.finished = True

    def _parameters(self, x: Vector) -> dict[str, float]:
        pairs = zip(self.space, x.tolist(), self.levels, strict=True)
        return {name: min(int(u * n), n - 1) if n else u for name, u, n in pairs}

    def _finish(self, trial: Any, seen: Observation) -> None:
        # Samplers ignore failed trials and would keep proposing them, so a failure is told as the worst.
        for k, c in enumerate(seen.constraints or [math.inf] * self.search.problem.constraints):
            trial.set_constraint(str(k), c)
        worst = [math.inf] * self.search.problem.objectives
        self.study.tell(trial, list(seen.objectives or [seen.value]) if seen.ok else worst)

    def ask(self) -> Proposal | None:
        if self.finished or 0 < self._size <= len(self._tried):
            return None
        trial, x = self._trial()
        if self._size and self._key(x) in self._tried:
            self._repeats += 1
            # A sampler may repeat its favourite points for ever, and each trial makes the next one slower.
            if self._repeats > FREE_REPEATS + len(self._tried):
                import optuna

                self.study.tell(trial, state=optuna.trial.TrialState.FAIL)
                x = self._lattice.untried(self.search.rng, x, self._tried.__contains__)
                self.study.enqueue_trial(self._parameters(x))
                trial, x = self._trial()
        if self._size:
            self._tried.add(self._key(x))
        return Proposal(x, trial)

    def _key(self, x: Vector) -> bytes:
        return self.search.problem.snap(x).tobytes()

    def _trial(self) -> tuple[Any, Vector]:
        trial = self.study.ask(self.space)
        chosen, pairs = trial.params, zip(self.space, self.levels, strict=True)
        return trial, np.array([(chosen[name] + 0.5) / n if n else chosen[name] for name, n in pairs])

    def tell(self, note: Any, observation: Observation) -> None:
        self._finish(note, observation)

    def remember(self, history: Sequence[Observation]) -> None:
        if self._size:
            self._tried.update(self._key(seen.x) for seen in history)
        choose = front_and_others if self.search.problem.objectives > 1 else representatives
        for seen in choose(history, MOST_REMEMBERED):
            self.study.enqueue_trial(self._parameters(seen.x))
            self._finish(self.study.ask(self.space), seen)


def _refuses(problem: Problem, options: OptunaOptions) -> str | None:
    """Rehearse one trial, so that a wrong sampler or option is reported before any simulation."""
    try:
        import optuna  # noqa: F401
    except ImportError:
        return "Optuna is not installed; run `pip install optuna`, or install Orchestra's extra `optuna`"
    try:
        with quietly():
            Study(Search(problem, np.random.default_rng(0)), options).ask()
    except InputError as error:
        return str(error)
    except Exception as error:
        return (
            f"the sampler {options.sampler!r} cannot be used ({error}); check `sampler` and `sampler_options`"
        )
    return None


@optimizer("optuna", OptunaOptions, refuses=_refuses, several_objectives=True)
async def optuna_sampler(search: Search, options: OptunaOptions) -> str:
    """Any Optuna sampler, TPE by default. It needs the extra `optuna`."""

    def create() -> Study:
        study = Study(search, options)
        study.remember(search.history)
        return study

    await run_ask_tell(search, create)
    return "the sampler has tried every point"
