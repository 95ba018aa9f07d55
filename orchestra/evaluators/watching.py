"""Ending a simulation early: one that has fallen silent, or has printed what `fail_on` names."""

import asyncio
import contextlib
import os
import re
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from orchestra.campaign.model import Campaign
from orchestra.evaluators.clock import TICK, AwakeClock
from orchestra.evaluators.launchers.local.children import STDERR, STDOUT
from orchestra.evaluators.launchers.messages import Ended
from orchestra.evaluators.outputs.patterns import compiled
from orchestra.wording import duration

T = TypeVar("T")

_NEEDS_THE_END = re.compile(r"\(\?<?!|\\[AZzG]|\(\?\w*-")
"""Such a pattern may match a part of a text but not the whole, as `\\A(?!.*converged)` does."""
_BLOCK, _OVERLAP, _BLOCKS_PER_LOOK = 1 << 20, 1 << 12, 64
_REGEX_SECONDS = 1.0
_LONGEST_PAUSE, _PAUSE_SHARE = 10.0, 0.05
"""The pause between looks is this share of the time so far."""


class Watch:
    """For one launch. `running` says whether it has begun and is not suspended."""

    def __init__(self, campaign: Campaign, directory: str, running: Callable[[], bool]) -> None:
        table = campaign.evaluator
        self._directory, self._running, self._silence = directory, running, table.silence
        self._patterns = [pattern for pattern in table.fail_on if not _NEEDS_THE_END.search(pattern)]
        named = [out.file for out in campaign.outputs.values() if not isinstance(out, str) and out.file]
        self._files = {name: name for name in named} | {"stdout": STDOUT, "stderr": STDERR}
        self._read = dict.fromkeys(self._files, 0)
        """How far each has been searched."""
        self._inputs = {name: self._stamp(name) for name in self._files.keys() - {"stdout", "stderr"}}
        """A file that is still a copy of an input says nothing of this simulation."""
        self._last_state: int | None = None

    async def over(self, work: Coroutine[Any, Any, T]) -> T | Ended:
        """The result of the work, or else why it was cancelled."""
        task, looking = asyncio.create_task(work), asyncio.create_task(self._until_fault())
        try:
            await asyncio.wait([task, looking], return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                return task.result()
        finally:
            looking.cancel()
            if not task.done():
                task.cancel()
                await asyncio.wait([task])
        return looking.result() if task.cancelled() else task.result()

    async def _until_fault(self) -> Ended:
        clock = AwakeClock()
        began = looked = heard = clock.now()
        has_run = False
        while True:
            await asyncio.sleep(TICK / 2)
            now = clock.now()
            if not self._running():
                began, heard = began if has_run else now, now
                continue
            has_run, silence = True, self._silence or float("inf")
            if now - looked < min((now - began) * _PAUSE_SHARE, _LONGEST_PAUSE, silence * _PAUSE_SHARE):
                continue
            looked, since = now, time.monotonic()
            if self._patterns and (line := await asyncio.to_thread(self._forbidden)):
                return Ended("aborted", now - began, cause=line)
            if self._silence and await asyncio.to_thread(self._has_changed):
                heard = clock.now()
            elif now - heard >= silence:
                cause = f"it wrote nothing for {duration(silence)}, which is the limit of `silence`"
                return Ended("aborted", now - began, cause=cause, timed_out=True)
            looked += (time.monotonic() - since) / _PAUSE_SHARE  # A large directory is read less often.

    def _stamp(self, name: str) -> tuple[int, int] | None:
        try:
            status = os.stat(f"{self._directory}/{self._files[name]}")
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns

    def _has_changed(self) -> bool:
        state = 0
        for folder, folders, names in os.walk(self._directory):
            for name in (*folders, *names):
                with contextlib.suppress(OSError):
                    status = os.lstat(f"{folder}/{name}")
                    state ^= hash((folder, name, status.st_size, status.st_mtime_ns))
        changed, self._last_state = state != self._last_state, state
        return changed

    def _forbidden(self) -> str | None:
        """In the whole lines that have been added since the last look."""
        for name, file in self._files.items():
            if (stamp := self._stamp(name)) is None or stamp == self._inputs.get(name):
                continue
            if stamp[0] < self._read[name]:
                self._read[name] = 0
            with contextlib.suppress(OSError, TimeoutError, MemoryError):
                if os.path.isfile(path := f"{self._directory}/{file}") and (line := self._search(name, path)):
                    return f"fail_on matched {name}, {line}"
        return None

    def _search(self, name: str, path: str) -> str | None:
        with open(path, "rb") as file:
            for _ in range(_BLOCKS_PER_LOOK):
                file.seek(begin := max(self._read[name] - _OVERLAP, 0))
                block = file.read(_BLOCK)
                first, last = block.find(b"\n") + 1 if begin else 0, block.rfind(b"\n") + 1
                end = begin + (last if len(block) < _BLOCK or last > _OVERLAP else len(block))
                if end <= self._read[name]:
                    return None
                self._read[name] = end
                text = re.sub("\r\n?", "\n", block[first:last].decode(errors="replace"))
                for pattern in self._patterns:
                    match = compiled(pattern).search(text, timeout=_REGEX_SECONDS, concurrent=True)
                    if match and match.start() < len(text):
                        start = text.rfind("\n", 0, match.start()) + 1
                        return f"while it ran: {text[start : text.index(chr(10), start)].strip()[:200]}"
        return None
