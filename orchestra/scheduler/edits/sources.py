"""The files that make up a model besides its templates, and their digests."""

import ast
import contextlib
import hashlib
import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators.inputs.wildcards import matches

_SCRIPT_ENDINGS = (
    ".py",
    ".sh",
    ".bash",
    ".pl",
    ".rb",
    ".m",
    ".jl",
    ".R",
    ".r",
    ".tcl",
    ".lua",
    ".js",
    ".jar",
)
_MOST_FILES = 2000
_LARGEST_READ = 1 << 26
"""A larger file is known by its size and its modification time."""
_LARGEST_READ_IN_A_FOLDER = 1 << 20


class Sources:
    """`files`, `links`, the programs, scripts, and Python sources with the modules beside them."""

    def __init__(self, campaign: Campaign, log: Path | None) -> None:
        self.paths: dict[str, Path] = {}
        """By name. A name that ends with / stands for the list of a folder's files."""
        self._folder, self._in_folders = campaign.directory, set[str]()
        self._own = str(log.resolve()) if log else "\0"
        table = campaign.evaluator
        for entry in (*table.files, *table.links, *filter(None, [table.stdin])):
            for name in matches(campaign, entry):
                self._add(name, listed=entry in table.files)
        if isinstance(table.function, str):
            module = table.function.rpartition(":")[0]
            if module.endswith(".py"):
                self._add(module)
            else:
                self._add_module(self._folder, module)
        for command in filter(None, (table.command, *table.steps)):
            self._add_command(command if isinstance(command, str) else " ".join(command))
        linked = tuple(os.path.normpath(re.split(r"[*?[]", entry)[0] or ".") for entry in table.links)
        copied = tuple(os.path.normpath(entry) for entry in table.files)
        self._read_late = {
            name
            for name in self.paths
            if os.path.normpath(name).startswith(linked)
            or ((table.steps or table.batch) and not os.path.normpath(name).startswith(copied))
        }
        for name in table.templates:
            self.paths.pop(name, None)

    def _add_command(self, text: str) -> None:
        words = [word.strip("'\";") for word in re.sub(r"{{\s*campaign_dir\s*}}/", "", text).split()]
        # Other arguments may be files that the simulator writes. The second is a script, as in `sh run`.
        interpreted = re.fullmatch(r"(?:.*/)?(?:(?:ba|da|z|k)?sh|python[\d.]*|perl)", words[0])
        for word in [*words[: 2 if interpreted else 1], *(w for w in words if w.endswith(_SCRIPT_ENDINGS))]:
            if os.path.isfile(self._folder / word):
                self._add(word)
        if words[0] not in self.paths and (installed := shutil.which(words[0])):
            self.paths[words[0]] = Path(installed)

    def _add(self, name: str, *, listed: bool = False) -> None:
        path = self._folder / name
        if name in self.paths or len(self.paths) >= _MOST_FILES or self._is_ours(path):
            return
        if os.path.isdir(path):
            if listed:  # A simulator may write into a linked folder.
                self.paths[f"{name.rstrip('/')}/"] = path
            for entry in self._entries(path):
                self._in_folders.add(inner := os.path.join(name, entry))
                self._add(inner, listed=listed)
        elif os.path.isfile(path):
            self.paths[name] = path
            if name.endswith(".py"):
                for module in _imports(path):
                    self._add_module(path.parent, module)

    def _add_module(self, folder: Path, module: str) -> None:
        parts = module.lstrip(".").split(".")
        for _ in range(len(module) - len(module.lstrip(".")) - 1):
            folder = folder.parent
        for base in {folder, self._folder}:
            for depth in range(1, len(parts) + 1):
                stem = base.joinpath(*parts[:depth])
                for path in (Path(f"{stem}.py"), stem / "__init__.py"):
                    if os.path.isfile(path):
                        self._add(os.path.relpath(path, self._folder))

    def _is_ours(self, path: Path) -> bool:
        return os.path.realpath(path).startswith(self._own)

    def _entries(self, folder: Path) -> list[str]:
        try:
            names = [name for name in os.listdir(folder) if name[0] != "." and name != "__pycache__"]
        except OSError:
            return []
        return sorted(name for name in names if not name.endswith("~") and not self._is_ours(folder / name))

    def digest(self, name: str) -> str | None:
        """None if the file cannot be read, as for a moment while an editor saves it."""
        path = self.paths[name]
        try:
            status = path.stat()
            if name.endswith("/"):
                return hashlib.sha256(ascii(self._entries(path)).encode()).hexdigest()
            if status.st_size > (_LARGEST_READ_IN_A_FOLDER if name in self._in_folders else _LARGEST_READ):
                return f"{status.st_size} bytes, modified at {int(status.st_mtime)}"
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return None

    def read_late(self, names: Iterable[str]) -> list[str]:
        """Those that a simulation may open long after its launch: links, and programs that start later."""
        return [name for name in names if name in self._read_late]

    def digests(self) -> dict[str, str]:
        return {name: digest for name in self.paths if (digest := self.digest(name))}


def _imports(source: Path) -> Iterator[str]:
    """The names of the modules that a source may import. Relative ones keep their dots."""
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
        if source.stat().st_size > _LARGEST_READ_IN_A_FOLDER:
            return
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                package = "." * node.level + (f"{node.module}." if node.module else "")
                yield from (package + alias.name for alias in node.names)
