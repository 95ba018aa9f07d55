"""`orchestra init` and `orchestra demo`: campaigns that ship in the package, written out to be edited."""

import json
import shlex
import sys
from importlib.resources import files
from pathlib import Path

from orchestra.errors import InputError


def _contents(name: str) -> dict[str, str]:
    python = json.dumps(sys.executable, ensure_ascii=False)
    folder = files("orchestra") / "starters" / name
    return {f.name: f.read_text("utf-8").replace('"PYTHON"', python) for f in folder.iterdir() if f.is_file()}


def _write(folder: Path, contents: dict[str, str]) -> None:
    """Add the files that are missing. Each appears whole or not at all."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in contents.items():
            if not (folder / name).exists():
                draft = folder / f".{name}.new"
                draft.write_text(text, "utf-8")
                draft.rename(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}); choose another folder") from None


def write_demo(folder: Path) -> Path:
    _write(folder, _contents("demo"))
    return folder / "campaign.toml"


def write_starter(place: Path, job: str) -> str:
    file = place if place.suffix and not place.is_dir() else place / "campaign.toml"
    contents = _contents(job) | ({} if job == "fit" else _contents("beam"))
    contents[file.name] = contents.pop("campaign.toml")
    for name, text in contents.items():
        path = file.parent / name
        if path.exists() and (path == file or not path.is_file() or path.read_bytes() != text.encode()):
            raise InputError(f"{path}: it exists already; name an empty folder, as in `orchestra init study`")
    _write(file.parent, contents)
    *first, last = sorted(name for name in contents if name != file.name)
    name = shlex.quote(str(file))
    steps = f"  orchestra check {name}\n  orchestra {'tolerance' if job == 'tolerance' else 'run'} {name}"
    return f"Wrote {file}, with {', '.join(first)} and {last} to stand in for your simulator. Next:\n{steps}"
