"""Every output of one evaluation, from its directory."""

import contextlib
import math
import os
import time
from array import array
from collections.abc import Iterable
from functools import partial
from typing import Any

from orchestra.evaluators.base import Failure
from orchestra.evaluators.launchers.local.children import STDERR, STDOUT
from orchestra.evaluators.outputs import documents, patterns, positions, wildcards
from orchestra.evaluators.outputs.last_number import pick_last_number
from orchestra.evaluators.outputs.picks import Pick
from orchestra.evaluators.outputs.points import misaligned
from orchestra.formats import text
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import parse_number
from orchestra.formats.sizes import MAX_POINTS_IN_ALL
from orchestra.formats.tables.column import read_column
from orchestra.formats.text import Window
from orchestra.wording import suggest

HASTY_BYTES = 1 << 20
HASTY_CURVE_BYTES = 1 << 16
"""Every row of a curve takes time, so a larger file would only use up `HASTY_SECONDS`."""
HASTY_SECONDS = 0.02
REGEX_SECONDS = 2.0
"""Processor time that one pattern may take, and as much again for each million characters."""
_STREAMS = {"stdout": STDOUT, "stderr": STDERR}

Rule = dict[str, Any]
"""An entry of `[outputs]`, or `{}` for the last number on stdout."""


class Slow(Exception):
    """This would hold up the event loop: read it in another process."""


def read_outputs(
    directory: str,
    rules: dict[str, Rule],
    fail_on: list[str],
    protocol: dict[str, Any] | None = None,
    explain: bool = False,
    hasty: bool = False,
) -> dict[str, Any]:
    """Returns `outputs`, the first `error`, and with `explain` the `evidence` for each output.

    Also, by output: `files`, the file that it was read from, with any wildcard resolved; and `counts`,
    how many numbers stand behind it if it is a maximum, minimum, mean or sum.
    """
    reader = _Reader(directory, protocol or {}, hasty)
    outputs, evidence, counts, files = {}, {}, {}, {}
    error = None
    for name, rule in rules.items():
        file = rule.get("file", reader.protocol.get("file", "stdout") if "position" in rule else "stdout")
        notes: dict[str, Any] = {"file": file}
        try:
            files[name] = notes["file"] = file = reader.choose(file)
            outputs[name], count = reader.read(name, rule, file, notes if explain else None)
            if count is not None:
                counts[name] = count
        except (Failure, FormatError) as failure:
            notes["error"] = f"{file}: {failure}"
            error = error or f"{name}: {notes['error']}"
            if explain and "line" not in notes:
                notes["nearest"] = reader.nearest(rule, file)
        if explain:
            evidence[name] = notes
    for (file, _), curves in reader.rows.items():
        for name, cause in misaligned(curves):
            if outputs.pop(name, None) is not None:
                del counts[name]
                error = error or f"{name}: {file}: {cause}"
                evidence.get(name, {})["error"] = f"{file}: {cause}"
    named = (file for name, file in files.items() if "file" in rules[name])
    error = reader.forbidden(fail_on, [*_STREAMS, *named]) or error
    return {"outputs": outputs, "error": error, "evidence": evidence, "counts": counts, "files": files}


class _Reader:
    def __init__(self, directory: str, protocol: dict[str, Any], hasty: bool) -> None:
        self._directory, self.protocol = directory, protocol
        self._deadline = time.perf_counter() + HASTY_SECONDS if hasty else math.inf
        self._small: dict[str, list[Window]] = {}
        self._chosen: dict[str, str] = {}
        self._positions: positions.Positions | None = None
        self._points = 0
        self.rows: dict[tuple[str, bool], dict[str, list[array[int]]]] = {}
        """Where each curve came from, by its file and whether that was read as JSON."""

    def choose(self, file: str) -> str:
        if file not in self._chosen:
            self._chosen[file] = wildcards.choose(self._directory, file)
        return self._chosen[file]

    def _allowance(self, window: Window) -> float:
        if self._deadline == math.inf:
            return REGEX_SECONDS * (1 + len(window.text) / 1e6)
        if time.perf_counter() > self._deadline:
            raise Slow
        return HASTY_SECONDS

    def _runaway(self, pattern: str) -> Exception:
        cause = f"the regex {pattern!r:.80} backtracks without end; remove nested repeats such as (a+)+"
        return Failure(cause) if self._deadline == math.inf else Slow()

    def _path(self, file: str) -> str:
        return f"{self._directory}/{_STREAMS.get(file, file)}"

    def _windows(self, file: str, block: int | None = None) -> Iterable[Window]:
        if file in self._small:
            return self._small[file]
        path = self._path(file)
        try:
            if not os.path.isfile(path):
                if file in _STREAMS:
                    return []
                others = [name for name in os.listdir(self._directory) if name not in (STDOUT, STDERR)]
                near = suggest(file, others) if others else "the directory is empty"
                raise Failure(f"the simulator wrote no such file; {near.replace('use one of', 'there are')}")
            if os.path.getsize(path) > HASTY_BYTES:
                if self._deadline < math.inf:
                    raise Slow
                return text.windows(path, block=block or text.BLOCK)
            self._small[file] = list(text.windows(path))
        except (PermissionError, FileNotFoundError) as error:
            raise Failure(f"cannot be read ({error.strerror})") from None
        return self._small[file]

    def _ending(self, file: str, size: int) -> Iterable[Window]:
        """The end of a large file, or all of a small one."""
        whole = self._windows(file)
        if isinstance(whole, list) or os.path.getsize(self._path(file)) <= text.BLOCK:
            return whole
        ending = text.tail(self._path(file), size)
        begin = ending.find("\n") + 1 or len(ending)  # Not 0, where \A would match, nor within a line.
        return [Window(ending, begin, len(ending), True, None)]

    def forbidden(self, fail_on: list[str], files: list[str]) -> str | None:
        for pattern in fail_on:
            for file in dict.fromkeys(files):
                try:
                    if (line := patterns.search(pattern, self._windows(file), self._allowance)) is not None:
                        return f"fail_on matched {file}, {line}"
                except Failure:
                    continue  # The output that needs this file reports it.
                except (TimeoutError, MemoryError):
                    if isinstance(cause := self._runaway(pattern), Slow):
                        raise cause from None
                    return f"fail_on: {cause}"
        return None

    def read(self, name: str, rule: Rule, file: str, notes: dict[str, Any] | None) -> tuple[Any, int | None]:
        """The value, and how many numbers it combines."""
        if "position" in rule:
            word = self._position(rule, file)
            if notes is not None:
                notes["line"] = f"position {rule['position']}: {word[:100]}"
            return parse_number(word, rule.get("suffixes")), None
        if rule.get("pick") == "all" and self._deadline < math.inf:
            with contextlib.suppress(OSError):
                if os.path.getsize(self._path(file)) > HASTY_CURVE_BYTES:
                    raise Slow
        pick = self._pick(rule, file)
        if not pick.count:
            kind = next((key for key in ("regex", "json", "column") if key in rule), None)
            missing = {"regex": "nothing matches the regex", "json": "holds no JSON", None: "holds no number"}
            raise Failure(missing.get(kind) or f"no row has a number in column {rule['column']!r}")
        if notes is not None:
            notes["line"] = pick.line
            if pick.combines:
                notes["pick"] = f"{pick.rule} of {pick.count:,}"
        value = pick.value()
        if pick.points:
            if self._points + pick.count > MAX_POINTS_IN_ALL:
                limit = f"the limit of {MAX_POINTS_IN_ALL:,} points"
                raise Failure(f"together, the curves exceed {limit}; let the simulator write fewer")
            self._points += pick.count
            self.rows.setdefault((os.path.normpath(file), "json" in rule), {})[name] = pick.points.rows
        return value, pick.count if pick.combines else None

    def _pick(self, rule: Rule, file: str) -> Pick:
        new_pick = partial(Pick, rule.get("pick", "last"), rule.get("suffixes"), rule.get("count"))
        if "json" in rule:
            windows = self._windows(file, documents.MAX_DOCUMENT)
            return documents.pick_values(rule["json"], windows, new_pick(), self._allowance)
        if "column" in rule:
            return read_column(
                lambda: text.lines(self._windows(file), self._allowance), rule["column"], new_pick
            )
        if "regex" not in rule:
            pick = pick_last_number(self._ending(file, 1 << 16))
            return pick if pick.count else pick_last_number(self._windows(file))
        try:
            patterns.pick_matches(rule["regex"], self._windows(file), pick := new_pick(), self._allowance)
        except (TimeoutError, MemoryError):
            raise self._runaway(rule["regex"]) from None
        return pick

    def _position(self, rule: Rule, file: str) -> str:
        protocol = self.protocol
        if self._positions is None:
            windows = self._windows(file)
            if offset := protocol.get("offset"):
                windows = text.windows(self._path(file), offset)
            content = next(iter(windows)).text
            if protocol["name"] == "nomad":
                self._positions = positions.nomad_results(content, protocol["functions"])
            else:
                sizes = protocol["functions"], len(protocol["gradients"]), len(protocol["variables"])
                self._positions = positions.dakota_results(content, *sizes)
        values, gradients = self._positions
        position: int = rule["position"]
        if "derivative" not in rule:
            return values[position - 1]
        row: int = position - 1 if len(gradients) == len(values) else protocol["gradients"].index(position)
        return str(gradients[row][protocol["variables"].index(rule["derivative"])])

    def nearest(self, rule: Rule, file: str) -> list[str]:
        wanted = str(rule.get("regex") or rule.get("json") or rule.get("column") or "")
        try:
            return patterns.nearest_lines(wanted, self._ending(file, 1 << 18))
        except Failure:
            return []
