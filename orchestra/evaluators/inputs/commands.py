"""Commands: split into words, rendered word by word, and matched with a program. No shell is involved."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Failure
from orchestra.evaluators.inputs.files import Inputs
from orchestra.evaluators.inputs.templates import Renderer

_PLACEHOLDER = re.compile(r"\{\{.*?\}\}|\{%.*?%\}", re.DOTALL)
_SHELL_SYNTAX = re.compile(r"(?:^|\s)(\|\|?|&&?|;|[012&]?>>?\S*|<(?!=)\S*)(?=\s|$)")
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""")
_SCRIPTS = (".py", ".sh", ".bash", ".pl", ".rb", ".jl", ".r", ".m", ".js", ".lua", ".tcl", ".jar")
_INTERPRETER = re.compile(
    r"(python|pypy|(ba|da|z|k|t?c)?sh|perl|ruby|julia|Rscript|octave|node|lua|tclsh|java)[\d.]*"
)


def split(command: str) -> list[str]:
    """Words as a shell would find them, but with each placeholder whole. Raises ValueError."""
    placeholders = _PLACEHOLDER.findall(command)
    masked = _PLACEHOLDER.sub("\0", command).replace("\\\n", " ")
    if operator := _SHELL_SYNTAX.search(_QUOTED.sub("_", masked)):
        remedy = 'use `stdin` or `steps`, or write ["sh", "-c", "…"]'
        raise ValueError(f"{operator[1].replace(chr(0), '…')!r} needs a shell, and there is none; {remedy}")
    try:
        words = shlex.split(masked)
    except ValueError as error:
        raise ValueError(f"{str(error).lower()}; close the quote, or give the command as a list") from None
    if not words or not words[0]:
        raise ValueError("it names no program; give one")
    left = iter(placeholders)
    return [re.sub("\0", lambda _: next(left), word) for word in words]


class Command:
    """`later` says that an earlier step may have made the program."""

    def __init__(
        self,
        given: str | tuple[str, ...],
        place: str,
        campaign: Campaign,
        renderer: Renderer,
        inputs: Inputs,
        path: str,
        later: bool,
    ) -> None:
        self._folder, self._inputs, self._path, self._later = campaign.directory, inputs, path, later
        self._queued = campaign.evaluator.batch is not None
        self._elsewhere = campaign.evaluator.dask is not None or self._queued
        try:
            words = split(given) if isinstance(given, str) else given
        except ValueError as error:
            raise campaign.error(place, str(error)) from None
        self.words = [renderer.text(word, place) for word in words]
        self._varying = [(i, word) for i, word in enumerate(self.words) if word.names]
        self._fixed = ["" if word.names else word.render(renderer.fixed) for word in self.words]
        try:
            if not self.words[0].names:
                self._find_script()
                self._fixed[0] = self._locate(self._fixed[0])
        except Failure as failure:
            raise campaign.error(place, str(failure)) from None

    @property
    def installed(self) -> str | None:
        """The program's path, if it is the same file for every evaluation."""
        return self._fixed[0] if os.path.isabs(self._fixed[0]) else None

    def render(self, values: Mapping[str, Any]) -> list[str]:
        words = self._fixed.copy()
        for i, word in self._varying:
            words[i] = word.render(values)
        if self.words[0].names:
            words[0] = self._locate(words[0])
        return words

    def _among_inputs(self, word: str) -> str | None:
        """The input that a word names: from `cwd`, else from the evaluation's directory."""
        names = (os.path.normpath(f"{folder}/{word}") for folder in (self._inputs.cwd, "."))
        return None if os.path.isabs(word) else next(filter(self._inputs.origin, names), None)

    def _from_cwd(self, word: str, inner: str) -> str:
        return word if self._inputs.cwd == "." else os.path.relpath(f"/{inner}", f"/{self._inputs.cwd}")

    def _locate(self, program: str) -> str:
        """An input of that name, else one on PATH, else one in the campaign's folder."""
        inner = self._among_inputs(program)
        origin = self._inputs.origin(inner) if inner else None
        found = None if "/" in program else shutil.which(program, path=self._path)
        if inner and origin and origin.is_file() and not (found and not os.access(origin, os.X_OK)):
            if inner not in self._inputs.templates:
                self._check(origin)
            program = self._from_cwd(program, inner)
            return program if "/" in program else f"./{program}"
        if found:
            return program if self._queued else os.path.abspath(found)  # A job's `setup` may change PATH.
        if os.path.isfile(beside := self._folder / os.path.expanduser(program)):
            self._check(beside)
            return str(beside)
        if self._later and "/" in program and not os.path.isabs(program):
            return program
        if self._elsewhere and "=" not in program and (os.path.isabs(program) or "/" not in program):
            return program  # The cluster's workers will look for it.
        if "=" in program:
            remedy = "set variables with `env`"
        elif "/" in program:
            remedy = "check the path" if os.path.isabs(program) else f"paths start at {self._folder}"
        elif shutil.which(f"{program}3", path=self._path):
            remedy = f"did you mean '{program}3'?"
        else:
            remedy = "install it, or give its full path"
        raise Failure(f"there is no program {program!r}{'' if '/' in program else ' on PATH'}; {remedy}")

    def _check(self, program: Path) -> None:
        if not os.access(program, os.X_OK):
            raise Failure(f"{program} is not executable; run chmod +x on it, or name its interpreter first")
        if (self._elsewhere and not self._queued) or not os.access(program, os.R_OK):
            return
        with program.open("rb") as file:
            line = file.readline(500)
        if b"#!" in line[1:5].replace(b"\0", b"") or (line.startswith(b"#!") and line.endswith(b"\r\n")):
            cause = "was saved with Windows line ends or a byte-order mark, so the system cannot start it"
            raise Failure(f"{program} {cause}; save it as plain UTF-8 with Unix line ends")
        if (
            line.startswith(b"#!")
            and not self._queued
            and (words := line[2:].split())
            and not os.path.exists(words[0])
        ):
            raise Failure(
                f"{program} asks for {os.fsdecode(words[0])}, which is missing; correct its #! line"
            )

    def _find_script(self) -> None:
        """In `python3 model.py`, the script may stay in the campaign's folder. Data files may not."""
        named = [bool(_INTERPRETER.fullmatch(os.path.basename(word))) for word in self._fixed]
        first = named.index(True) + 1 if any(named) else len(named)
        for i, word in enumerate(self._fixed[first:], first):
            if re.fullmatch("-[a-z]{0,3}c|-[meE]", word):
                return
            if word.startswith("-"):
                continue
            if word and (inner := self._among_inputs(word)):
                self._fixed[i] = self._from_cwd(word, inner)
            elif word:
                if os.path.isfile(self._folder / word) and (first == 1 or word.lower().endswith(_SCRIPTS)):
                    self._fixed[i] = str(self._folder / word)
                elif (
                    word.lower().endswith(_SCRIPTS)
                    and first == 1
                    and not (self._later or (self._elsewhere and os.path.isabs(word)))
                ):
                    raise Failure(f"there is no script {word!r}; paths start at {self._folder}")
            return

    def beside_campaign(self) -> list[Path]:
        """The files of the campaign's folder that the command names."""
        paths = [Path(word) for word in self._fixed if os.path.isabs(word) and os.path.exists(word)]
        return [path for path in paths if self._folder in path.parents]
