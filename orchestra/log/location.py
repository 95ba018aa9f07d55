"""Where a log and the files beside it are."""

import os
import re
import shlex
from pathlib import Path

import psutil

_NETWORK_TYPE = re.compile(
    r"(fuse\.)?(nfs|cifs|smb|afs|afp|lustre|gpfs|beegfs|ceph|gluster|panfs|9p|sshfs|webdav|davfs|wekafs"
    r"|ocfs2|gfs2|vboxsf|virtiofs)"
)


def log_of(path: str | os.PathLike[str]) -> Path:
    """The log that a path stands for: the path itself, or FILE with `.db` for a campaign file."""
    path = Path(path)
    if path.suffix.lower() == ".toml" or (path.is_file() and _is_campaign_beside_log(path)):
        return path.with_suffix(".db")
    return path


def _is_campaign_beside_log(path: Path) -> bool:
    if path.suffix == ".db" or not path.with_suffix(".db").exists() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(6) != b"SQLite"


def beside(log: Path, ending: str) -> Path:
    """A companion of the log. Links are followed, so that every name of a log has the same companions."""
    log = log.resolve()
    return log.with_name(log.name + ending)


def work_directory(log: Path) -> Path:
    return beside(log, ".work")


def relocated(command: str | None, log: Path | None) -> str | None:
    """The logged command that resumes a campaign, for the place to which its log has been moved or copied."""
    if not (command and log):
        return command
    words = shlex.split(command)
    file, flags = Path(words[2]), dict(zip(words[3::2], words[4::2], strict=True))
    was, now = Path(flags.pop("--log", file.with_suffix(".db"))), log.absolute()
    if was.resolve() == now.resolve():
        return command
    moved = Path(os.path.normpath(now.parent / os.path.relpath(file, was.parent)))
    file = next((path for path in (moved, now.with_suffix(".toml")) if path.is_file()), file)
    if now != file.with_suffix(".db"):
        flags = {"--log": str(now)} | flags
    return shlex.join([*words[:2], str(file), *(word for pair in flags.items() for word in pair)])


def on_network(path: Path) -> bool:
    """Whether a path is on a file system that other hosts share, where SQLite's WAL is unsafe."""
    path = path.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    # Of two mounts at one place, the later hides the earlier.
    innermost = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return innermost is not None and bool(_NETWORK_TYPE.match(innermost.fstype))
