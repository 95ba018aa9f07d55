"""What an evaluation's directory holds before the launch: templates, copies and links."""

import fnmatch
import os
import shutil
import stat
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.inputs.templates import File, Renderer
from orchestra.evaluators.inputs.wildcards import expand, matches
from orchestra.evaluators.launchers.local.children import STDERR, STDOUT
from orchestra.wording import suggest


def inner_name(name: str) -> str:
    """Where a file goes: at its own path if that lies below the campaign's folder, else at the top."""
    path = PurePosixPath(os.path.normpath(name))
    return path.name if path.is_absolute() or ".." in path.parts else str(path)


def within(name: str, folder: str) -> bool:
    return folder == "." or f"{name}/".startswith(f"{folder}/")


def covers(campaign: Campaign, entry: str, name: str) -> bool:
    """Whether an entry of `files` or `links` stands for a name in the directory, or for a folder above it."""
    return any(within(name, inner_name(match)) for match in matches(campaign, entry))


def may_have_covered(entry: str, name: str) -> bool:
    """The same for an earlier launch, when a wildcard may have had other matches."""
    inner = inner_name(entry)
    pattern = inner.replace("**/", "*")
    return within(name, inner) or any(fnmatch.fnmatchcase(name, p) for p in (pattern, f"{pattern}/*"))


class Inputs:
    def __init__(self, campaign: Campaign, renderer: Renderer, work: Path | None) -> None:
        self._campaign = campaign
        self._work = os.path.abspath(work) if work else None
        table = campaign.evaluator
        self.sources: dict[str, Path] = {}
        """Each input's origin, by its name in the evaluation's directory."""
        self.templates: dict[str, File] = {}
        self._modes: dict[str, int] = {}
        self._copies = [self._enrol("files", name) for name in expand(campaign, "files", work)]
        self.links = [self._enrol("links", name) for name in expand(campaign, "links", work)]
        for name, content in campaign.templates.items():
            inner = self._enrol("templates", name)
            self.templates[inner] = File(name, content, campaign, renderer)
            executable = os.stat(self.sources[inner]).st_mode & stat.S_IXUSR or b"#!" in content[:5]
            self._modes[inner] = 0o777 if executable else 0o666
        for link in self.links:
            for name in self.sources:
                if name != link and within(name, link):
                    cause = f"writing {name!r} would change the original of the linked {link!r}"
                    raise campaign.error("evaluator.links", f"{cause}; copy that folder with `files`")
        self.cwd = cwd = os.path.normpath(table.cwd or ".")
        if any(within(cwd, link) for link in self.links):
            cause = f"{cwd!r} is linked, so all evaluations would write into its original"
            raise campaign.error("evaluator.cwd", f"{cause}; copy it with `files`")
        for path in (cwd, *map(str, PurePosixPath(cwd).parents)):
            if (origin := self.origin(path)) and origin.is_file():
                raise campaign.error("evaluator.cwd", f"{path!r} is a file; name a folder")
        self._folders = sorted({cwd, *map(os.path.dirname, self.sources)} - {"", "."})
        self.bulky = any(_is_bulky(self.sources[name]) for name in self._copies)

    def _enrol(self, key: str, name: str) -> str:
        source, inner = self._campaign.directory / name, inner_name(name)
        place = f"evaluator.{key}"
        readable = (os.path.isfile(source) or os.path.isdir(source)) and os.access(source, os.R_OK)
        on_cluster = key == "links" and os.path.isabs(name) and self._campaign.evaluator.dask is not None
        if not (readable or on_cluster):
            folder = os.path.dirname(source)
            others = os.listdir(folder) if os.path.isdir(folder) else []
            near = suggest(source.name, others)
            remedy = near if near.startswith("did") else f"paths start at {self._campaign.directory}"
            raise self._campaign.error(place, f"cannot read {name!r}; {remedy}")
        if inner in (".", "..", "") or inner in (STDOUT, STDERR):
            raise self._campaign.error(place, f"{name!r} cannot go into a directory; list files and folders")
        if inner in self.sources and (key == "links" or inner in self.links or self.sources[inner] != source):
            raise self._campaign.error(place, f"two inputs would both be {inner!r}; remove or rename one")
        self.sources[inner] = source
        return inner

    def origin(self, name: str) -> Path | None:
        """Where a file of the evaluation's directory comes from, if it is an input."""
        name = os.path.normpath(name)
        if name in self.sources:
            return self.sources[name]
        for inner, source in self.sources.items():
            if within(name, inner) and os.path.exists(path := source / os.path.relpath(name, inner)):
                return path
        return None

    def render(self, values: Mapping[str, Any], plain: bool) -> dict[str, bytes]:
        return {name: template.render(values, plain) for name, template in self.templates.items()}

    def write(self, directory: str, contents: Mapping[str, bytes]) -> None:
        try:
            os.mkdir(directory)
        except FileNotFoundError:
            os.makedirs(directory)
        for folder in self._folders:
            os.makedirs(f"{directory}/{folder}", exist_ok=True)
        for name in self._copies:
            os.stat(self.sources[name])  # Raises if it has gone since the start.
            self._copy(str(self.sources[name]), f"{directory}/{name}", skip=contents, name=name)
        for name in self.links:
            os.symlink(self.sources[name], f"{directory}/{name}")
        for name, content in contents.items():
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
            descriptor = os.open(f"{directory}/{name}", flags, self._modes.get(name, 0o666))
            try:
                left = memoryview(content)
                while left:
                    left = left[os.write(descriptor, left) :]
            finally:
                os.close(descriptor)

    def _copy(self, source: str, target: str, skip: Mapping[str, bytes], name: str) -> None:
        """Links are followed, so that no simulation writes through one to an original."""
        if os.path.isfile(source) and name not in skip:
            shutil.copy2(source, target)
        elif os.path.isdir(source) and os.path.abspath(source) != self._work:
            os.makedirs(target, exist_ok=True)
            for entry in os.listdir(source):
                self._copy(f"{source}/{entry}", f"{target}/{entry}", skip, f"{name}/{entry}")

    def is_stale(self, directory: str, name: str) -> bool:
        """Whether an output's file is still the copy that was put there before the launch."""
        if os.path.normpath(name) in self.templates or (origin := self.origin(name)) is None:
            return False
        try:
            old, new = os.stat(origin), os.stat(f"{directory}/{name}")
        except OSError:
            return False
        return (old.st_mtime_ns, old.st_size) == (new.st_mtime_ns, new.st_size)


def _is_bulky(source: Path) -> bool:
    return source.is_dir() or source.stat().st_size > 1 << 20
