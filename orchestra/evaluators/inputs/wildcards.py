"""Which files the entries of `files` and `links` stand for."""

import glob
import os
from pathlib import Path

from orchestra.campaign.evaluator import MAX_FILES
from orchestra.campaign.model import Campaign


def matches(campaign: Campaign, entry: str) -> list[str]:
    """A name that exists, or has no wildcard, stands for itself."""
    if not glob.has_magic(entry) or os.path.lexists(campaign.directory / entry):
        return [entry]
    return sorted(glob.glob(entry, root_dir=campaign.directory, recursive=True))


def expand(campaign: Campaign, key: str, work: Path | None) -> list[str]:
    """The names for `files` or `links`. A wildcard passes over templates, the log and its directories."""
    table, names = campaign.evaluator, list[str]()
    templates = set(map(os.path.normpath, table.templates))
    log = os.path.abspath(work).removesuffix(".work") if work else "\0"
    for entry in getattr(table, key):
        found = matches(campaign, entry)
        if found == [entry] or (key == "links" and os.path.isabs(entry) and table.dask is not None):
            names.append(entry)
            continue
        paths = {name: os.path.abspath(campaign.directory / name) for name in map(os.path.normpath, found)}
        found = [n for n, p in paths.items() if p != log and not p.startswith((f"{log}.", f"{log}-"))]
        if not found:
            cause = f"nothing matches {entry!r}; paths start at {campaign.directory}"
            raise campaign.error(f"evaluator.{key}", cause)
        if len(found) > MAX_FILES:
            cause = f"{entry!r} has more matches than the limit of {MAX_FILES:,}; name their folder"
            raise campaign.error(f"evaluator.{key}", cause)
        taken = templates | set(map(os.path.normpath, [*names, *getattr(table, key)]))
        names += [name for name in found if name not in taken]
    return names
