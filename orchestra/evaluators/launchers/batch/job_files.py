"""A job's script, and the records that it leaves in the evaluation's directory. A node needs only bash."""

import contextlib
import math
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orchestra.evaluators.launchers.local.children import STDERR, STDOUT
from orchestra.evaluators.launchers.messages import Order
from orchestra.formats.text import tail

FOLDER = ".orchestra-job"
OUTPUT = "output"
"""What the queue and the setup printed."""
_LISTED_FILES = 2000

_SCRIPT = """\
#!/bin/bash
# Only one job gets past this line, and none once the launch has been given up.
[ -e {name} ] && mkdir claimed || exit 75
cd .. || exit 75
_records=$PWD/{folder} _step=0 _offset=0 _child= _watch=
# If the log was deleted, the same path may now be another job's directory.
_is_ours() {{ [ -e "$_records/{name}.started" ]; }}
_record() {{
    [ "$1" = started ] || _is_ours || exit 74
    printf '%s\\n' "${{@:2}}" > "$_records/new" && mv "$_records/new" "$_records/{name}.$1" || exit 74
}}
_now() {{ local now=${{EPOCHREALTIME:-$(date +%s)}}; echo "${{now/,/.}}"; }}
_finish() {{
    local end="$1 $2 $_step $_offset $(_now)"
    trap '' USR1
    trap - EXIT
    [ -z "$_watch" ] || kill "$_watch"
    if [ -n "$_child" ] && kill -TERM -- "-$_child"; then
        for _ in 1 2 3 4 5 6 7 8 9 10; do kill -0 -- "-$_child" && sleep 0.3; done
        kill -KILL -- "-$_child"
    fi
    # If the queue is ending this job, its signal may reach the simulator first.
    [ "$1" != exited ] || {{ sleep 0.1 & wait $!; }}
    cd "$_records/.." || exit 74
    _record ended "$end" "$(LC_ALL=C find . -name {folder} -prune -o -type f \\
        ! -path '*[[:cntrl:]]*' -exec wc -c {{}} + | head -n {listed})"
    exit 0
}} 2> /dev/null
_record started "$(_now) ${{SLURM_JOB_ID:-0}} ${{SLURMD_NODENAME:-$HOSTNAME}}"
trap '_finish signalled 0' TERM INT HUP
trap '_finish timeout 0' USR1
trap '_code=$?; set +e; _finish setup $_code' EXIT
{watchdog}
export {folder_variable}
[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
set -e
{setup}
set +e +u
cd "$_records/.." && : >> {stdout} && : >> {stderr} && cd {cwd} || exit
_run() {{
    _is_ours || _finish signalled 0
    _step=$1 _offset=$(($(wc -c < "$_records/../{stdout}")))
    type -P -- "$2" > /dev/null || _finish missing 0
    set -m  # It gets a process group of its own.
    (exec {environment} "${{@:2}}") < {stdin} >> "$_records/../{stdout}" 2>> "$_records/../{stderr}" &
    _child=$!
    set +m
    wait "$_child" 2> /dev/null
    _code=$?
    case " {exit_codes} " in *" $_code "*) ;; *) _finish exited "$_code" ;; esac
}}
{steps}
_finish exited "$_code"
"""
_WATCHDOG = """\
# It counts short sleeps, so that time in which the job is suspended does not count.
(trap - TERM EXIT; for ((i = 0; i < {ticks}; i++)); do sleep {tick:.6f}; done; kill -USR1 $$) &
_watch=$!"""


class Started(NamedTuple):
    time: float
    id: str
    node: str


class Record(NamedTuple):
    """How the script saw its end."""

    how: str
    """exited, timeout, signalled, missing (the step's program) or setup (it failed)."""
    code: int
    step: int
    offset: int
    time: float
    sizes: dict[str, int]
    """Of the files in the directory."""


def script_of(order: Order, name: str, directory: str, setup: Sequence[str], campaign_folder: Path) -> str:
    """Every value is quoted. Only `setup` is code."""
    ticks = math.ceil(order.timeout or 0)
    variables = [f"{key}={value}" for key, value in order.env.items()]
    return _SCRIPT.format(
        name=name,
        folder=FOLDER,
        listed=_LISTED_FILES,
        watchdog=_WATCHDOG.format(ticks=ticks, tick=order.timeout / ticks) if order.timeout else "",
        folder_variable=shlex.quote(f"ORCHESTRA_CAMPAIGN_DIR={campaign_folder}"),
        setup="\n".join(setup),
        stdout=STDOUT,
        stderr=STDERR,
        cwd=shlex.quote(f"./{os.path.relpath(order.cwd or directory, directory)}"),
        # `env` would take a program whose path has = in it for a variable.
        environment=shlex.join(["env", "--", *variables, "/bin/bash", "-c", 'exec -- "$@"', "orchestra"]),
        stdin=shlex.quote(order.stdin or os.devnull),
        exit_codes=" ".join(map(str, order.exit_codes)),
        steps="\n".join(f"_run {number} {shlex.join(words)}" for number, words in enumerate(order.steps)),
    )


class JobFiles:
    def __init__(self, directory: str, name: str) -> None:
        self._directory, self._folder, self._name = directory, Path(directory, FOLDER), name
        self.script = str(self._folder / "script")

    def write(self, script: str) -> None:
        self._folder.mkdir(exist_ok=True)
        Path(self.script).write_bytes(os.fsencode(script))
        (self._folder / self._name).touch()

    def withdraw(self) -> None:
        """From now on, a job of this launch that starts does nothing."""
        with contextlib.suppress(OSError):
            (self._folder / self._name).unlink()

    def _lines(self, kind: str) -> list[str]:
        name = f"{self._name}.{kind}"
        with contextlib.suppress(OSError):
            # Listing makes a network file system look again for a file that was missing.
            if name in os.listdir(self._folder):
                return os.fsdecode((self._folder / name).read_bytes()).split("\n")
        return [""]

    def started(self) -> Started | None:
        with contextlib.suppress(ValueError):
            time, id, node = self._lines("started")[0].split()
            return Started(float(time), id, node)
        return None

    def ended(self) -> Record | None:
        first, *listed = self._lines("ended")
        with contextlib.suppress(ValueError):
            how, code, step, offset, time = first.split()
            sizes = {file[2]: int(file[1]) for line in listed if (file := re.match(r" *(\d+) \./(.+)", line))}
            return Record(how, int(code), int(step), int(offset), float(time), sizes)
        return None

    def output(self) -> str:
        try:
            return tail(str(self._folder / OUTPUT), 1 << 12).strip()
        except OSError:
            return ""

    def lacking(self, record: Record) -> tuple[list[str], list[str]]:
        """The files that the node saw, and that from here are missing, or shorter."""
        missing, short = [], []
        for name, size in record.sizes.items():
            try:
                with open(f"{self._directory}/{name}", "rb") as file:  # Opening it refreshes its size.
                    short += [name] * (os.fstat(file.fileno()).st_size < size)
            except FileNotFoundError:
                missing.append(name)
            except OSError:
                continue
        return missing, short
