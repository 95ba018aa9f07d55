"""Slurm's commands, and what their answers mean."""

import asyncio
import math
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from orchestra.campaign.batch import BatchTable, words_of

PROGRAMS = ("sbatch", "squeue", "scancel")
_ANSWER_SECONDS = 300
_NO_ANSWER = re.compile(
    r"Unable to contact|timed out|temporarily|Zero Bytes|Connection (refused|reset)|Transport endpoint"
    r"|standby mode|Communication \w+ failure|authentication error|Munge|try again|no answer",
    re.IGNORECASE,
)
_NO_ROOM = re.compile(r"Max\w*Submit|Submit\w*Limit|inactive or drain|Queue is full", re.IGNORECASE)
_NEVER_STARTS = re.compile(r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid|Max\w+PerJob")
_ENDS = {
    "COMPLETED": "completed",
    "FAILED": "failed",
    "CANCELLED": "cancelled",
    "TIMEOUT": "walltime",
    "OUT_OF_MEMORY": "memory",
    "PREEMPTED": "displaced",
    "NODE_FAIL": "displaced",
    "BOOT_FAIL": "displaced",
    "DEADLINE": "cancelled",
    "REVOKED": "cancelled",
}
_LAST_WORDS = {
    "DUE TO TIME LIMIT": "walltime",
    "DUE TO PREEMPTION": "displaced",
    "DUE TO NODE FAILURE": "displaced",
    "oom-kill": "memory",
    "oom_kill": "memory",
    "CANCELLED AT": "cancelled",
}
"""What Slurm writes to a job's own output. It tells how a job ended after the queue has forgotten it."""


class Entry(NamedTuple):
    """A job as the queue lists it."""

    id: str
    state: str
    """queued, running, suspended, or how it ended."""
    reason: str

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running", "suspended")

    @property
    def never_starts(self) -> bool:
        return self.state == "queued" and bool(_NEVER_STARTS.search(self.reason))


class Refusal(Exception):
    """A command failed. The argument is what it said."""

    @property
    def no_answer(self) -> bool:
        """The controller may still have carried it out."""
        return bool(_NO_ANSWER.search(str(self)))

    @property
    def no_room(self) -> bool:
        """A limit on submitted jobs. Slurm's general sentence for all limits names this one too."""
        named = re.search(r"error: (QOS|Assoc)\w+", str(self))
        return bool(_NO_ROOM.search(str(self)) or ("job submit limit" in str(self) and not named))


def missing_program() -> str | None:
    return next((name for name in PROGRAMS if not shutil.which(name)), None)


def end_in(output: str) -> str | None:
    return next((state for words, state in _LAST_WORDS.items() if words in output), None)


async def _run(words: Sequence[str], environment: Mapping[str, str], held: Collection[int] = ()) -> str:
    """In a session of its own, so that Ctrl-C does not end it. It inherits the descriptors `held`."""
    process = await asyncio.create_subprocess_exec(
        *words,
        env=environment,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
        pass_fds=held,
    )
    try:
        output, errors = await asyncio.wait_for(process.communicate(), _ANSWER_SECONDS)
    except TimeoutError:
        raise Refusal(f"{words[0]} gave no answer") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        lines = errors.decode(errors="replace").strip().splitlines()
        raise Refusal("; ".join(dict.fromkeys(lines[-4:]))[:1000] or f"{words[0]} gave no answer")
    return output.decode(errors="replace")


def _plain_environment() -> dict[str, str]:
    """A user's defaults, such as SQUEUE_PARTITION, would hide jobs."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}


def job_environment(variables: Mapping[str, str]) -> dict[str, str]:
    """Without what describes a job in which the runner itself may be."""
    inherited = ("SLURM_", "SRUN_") if "SLURM_JOB_ID" in variables else ()
    return {
        name: value
        for name, value in variables.items()
        if name not in ("SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_ERROR", "SBATCH_CLUSTERS")
        and (not name.startswith(inherited) or name.startswith(("SLURM_CONF", "SLURM_JWT", "SLURM_MPI_TYPE")))
    }


def _as_pattern(path: str) -> str:
    """Slurm replaces %j and the like in a file's path, unless the path has a backslash."""
    return path.replace("\\", "\\\\") if "\\" in path else path.replace("%", "%%")


async def submit(
    table: BatchTable, name: str, script: str, output: str, environment: Mapping[str, str], lock: int
) -> None:
    """Values go on the command line, where no shell reads them. `output` is relative to the script."""
    resources = {
        "partition": table.queue,
        "account": table.account,
        "time": table.walltime and math.ceil(table.walltime / 60),
        "nodes": table.nodes,
        "ntasks": table.tasks,
        "cpus-per-task": table.cpus_per_task,
        "mem": table.memory,
    }
    folder = os.path.dirname(script)
    own = [f"--job-name={name}", f"--chdir={folder}", f"--output={_as_pattern(f'{folder}/{output}')}"]
    given = [f"--{key}={value}" for key, value in resources.items() if value]
    words = ["sbatch", *given, *words_of(table.options), *own, "--export=ALL", "--no-requeue", "--parsable"]
    await _run([shutil.which(words[0]) or words[0], *words[1:], script], environment, [lock])


async def listing() -> dict[str, list[Entry]]:
    """This user's jobs by name, with those that ended in the last few minutes."""
    words = ["squeue", "--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%j|%r"]
    found: dict[str, list[Entry]] = {}
    for line in (await _run(words, _plain_environment())).splitlines():
        if len(fields := line.strip().split("|", 3)) == len(Entry._fields) + 1:
            id, word, name, reason = fields
            waits = word.startswith(("PENDING", "CONFIGURING", "REQUEUE", "RESV_DEL", "SPECIAL"))
            state = "queued" if waits else "suspended" if word in ("SUSPENDED", "STOPPED") else "running"
            found.setdefault(name, []).append(Entry(id, _ENDS.get(word, state), reason))
    return found


async def cancel(ids: Collection[str]) -> None:
    await _run(["scancel", "--quiet", *ids], _plain_environment())
