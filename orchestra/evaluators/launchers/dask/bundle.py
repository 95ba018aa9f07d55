"""A campaign packed for a machine that shares no files with ours."""

import os
import pickle
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.evaluators.inputs.wildcards import expand
from orchestra.evaluators.python import calling
from orchestra.evaluators.python.functions import check_function
from orchestra.evaluators.python.pickling import Pickler
from orchestra.evaluators.python.source import module_file

MAX_BYTES = 1 << 28
_BESIDE = re.compile(r"""\{\{\s*campaign_dir\s*\}\}/([^"'{}\n]+)""")


class Bundle(NamedTuple):
    tables: dict[str, Any]
    function: bytes | None
    directory: str
    files: dict[str, tuple[bytes, int]]
    """Contents and modes by absolute path. They are unpacked under a new root, so `../mesh` still works."""
    varying_constants: frozenset[str]


class Packer:
    """Checks what can be checked here, and reads the inputs once."""

    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        self._campaign, self._work = campaign, work and work.absolute()
        self.pickler = Pickler(campaign)
        table, folder = campaign.evaluator, campaign.directory
        self._listed = {key: tuple(expand(campaign, key, work)) for key in ("files", "links")}
        paths = self._for_program() if table.function is None else self._for_function()
        self._files: dict[str, tuple[bytes, int]] = {}
        size = 0
        for path in (file for top in paths for file in self._walk(top)):
            try:
                if (size := size + path.stat().st_size) > MAX_BYTES:
                    remedy = "put large ones on the cluster, and name them by absolute path in `links`"
                    raise campaign.error("evaluator", f"the inputs exceed the limit of 256 MB; {remedy}")
                self._files[os.path.normpath(path)] = path.read_bytes(), path.stat().st_mode & 0o777
            except OSError as error:
                raise campaign.error(
                    "evaluator", f"cannot read {path} ({error.strerror}); fix this error"
                ) from None
        for name, content in campaign.templates.items():
            key = os.path.normpath(folder / name)
            self._files[key] = content, self._files[key][1]

    def _for_program(self) -> list[Path]:
        from orchestra.evaluators.inputs.program import ProgramInputs
        from orchestra.evaluators.program import make_program_evaluator

        campaign, table = self._campaign, self._campaign.evaluator
        local = ProgramInputs(campaign, None)
        make_program_evaluator(campaign, None, local)  # Only to check the rest of the campaign.
        names = [
            *table.templates,
            *self._listed["files"],
            *(name for name in self._listed["links"] if not os.path.isabs(name)),
        ]
        paths = [campaign.directory / name for name in (*names, *([table.stdin] if table.stdin else []))]
        paths += [path for command in local.commands for path in command.beside_campaign()]
        texts = [word for command in local.commands for word in command.words]
        texts += [template.text for template in local.files.templates.values()]
        for source in (*table.env.values(), *(text.source for text in texts)):
            for rest in _BESIDE.findall(source):  # A name may hold blanks, or end at one.
                paths += [
                    campaign.directory / name
                    for name in (rest.strip(), *re.split(r"[\s:;,)]", rest)[:1])
                    if name
                ]
        scripts = {path.parent for path in paths if path.suffix == ".py" and path.is_file()}
        return [*paths, *(module for folder in scripts for module in _modules(folder))]

    def _for_function(self) -> list[Path]:
        campaign, table = self._campaign, self._campaign.evaluator
        for name in self._listed["files"]:
            if not os.path.exists(campaign.directory / name):
                raise campaign.error("evaluator.files", f"no {name!r}; paths start at {campaign.directory}")
        paths = [campaign.directory / name for name in self._listed["files"]]
        if not isinstance(table.function, str):
            check_function(campaign)
            return paths
        if (file := calling.source_file(table.function, campaign.directory)) is None:
            try:
                module_file(table.function.rpartition(":")[0], campaign.directory)
            except calling.Unusable:
                return paths  # It may be installed on the cluster only.
        check_function(campaign)
        return [*paths, *_modules(file.parent if file else campaign.directory)]

    def _walk(self, path: Path) -> Iterator[Path]:
        if os.path.isfile(path):
            yield path
        elif os.path.isdir(path) and path != self._work and path.name != "__pycache__":
            for entry in sorted(path.iterdir()):
                yield from self._walk(entry)

    def pack(self) -> bytes:
        campaign, function = self._campaign, self._campaign.evaluator.function
        tables = campaign.model_dump(
            include={"parameters", "evaluator", "outputs", "objective"}, exclude_defaults=True
        )
        if campaign.only_samples:  # The runs stay here, and without them a campaign needs an objective.
            tables["objective"] = tables.get("objective", {}) | {"minimize": "0"}
        tables["evaluator"].pop("dask", None)
        tables["evaluator"] |= {key: names for key, names in self._listed.items() if names}
        pickled = self.pickler.dumps(function) if callable(function) else None
        directory = os.path.normpath(campaign.directory)
        return pickle.dumps(Bundle(tables, pickled, directory, self._files, campaign.varying_constants))


def _modules(folder: Path) -> list[Path]:
    """What a script in this folder may import from beside it."""
    packages = [marker.parent for marker in folder.glob("*/__init__.py")]
    return [*folder.glob("*.py"), *(module for package in packages for module in package.rglob("*.py"))]


def unpack(packed: bytes, root: str) -> Campaign:
    bundle: Bundle = pickle.loads(packed)
    table = bundle.tables["evaluator"]
    if bundle.function is not None:
        table["function"] = pickle.loads(bundle.function)
    if table.get("isolation") == "inline":
        table["isolation"] = "thread"  # The worker's event loop must stay free.
    os.makedirs(root + bundle.directory, exist_ok=True)
    for name, (content, mode) in bundle.files.items():
        path = Path(root + name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(mode)

    def moved(name: Any) -> Any:
        return root + name if isinstance(name, str) and os.path.isabs(name) else name

    for key in table.keys() & {"templates", "files", "stdin", "function"}:
        table[key] = tuple(map(moved, table[key])) if isinstance(table[key], tuple) else moved(table[key])
    for name in (*table.get("files", ()), *table.get("links", ())):
        if not os.path.lexists(path := Path(root + bundle.directory) / name) and str(path).startswith(root):
            path.mkdir(parents=True)  # An empty folder has no file to stand for it.
    if table.get("function"):
        table.pop("files", None)
    campaign = Campaign(**bundle.tables)
    campaign._directory = Path(root + bundle.directory)
    campaign.__dict__["varying_constants"] = bundle.varying_constants
    return campaign
