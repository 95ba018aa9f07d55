"""What `orchestra check` shows of an evaluation."""

from dataclasses import dataclass, field
from typing import Any

from orchestra.evaluators.launchers.messages import Ended


@dataclass
class AttemptDetails:
    """Each stage of a program's evaluator fills in its part. A function's evaluator leaves it empty."""

    inputs: dict[str, bytes] = field(default_factory=dict)
    """The files that were rendered, by name."""
    habits: dict[str, list[str]] = field(default_factory=dict)
    """For each template, what an editor added that a simulator may not expect."""
    plain: bool = False
    """Whether templates were written without those."""
    commands: list[list[str]] = field(default_factory=list)
    stdin: str | None = None
    request: bytes | None = None
    """The line that a persistent program was sent."""
    directory: str | None = None
    ended: Ended | None = None
    evidence: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each output, the readers' notes on where it was found, or why it was not."""
    warnings: list[str] = field(default_factory=list)
    """What the evaluator gave to `notify`. The caller fills this in."""
