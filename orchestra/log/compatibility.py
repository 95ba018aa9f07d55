"""Whether a campaign is still the problem that a log was made for."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from orchestra.campaign.model import Campaign

_PROBLEM_KEYS = ("command", "steps", "stdin", "protocol", "function", "noisy")
_SETTING_KEYS = ("files", "links", "env", "unset_env", "exit_codes", "fail_on")
_SCRIPT_ENDINGS = (".py", ".sh", ".pl", ".m", ".jl", ".R", ".tcl")
_LARGEST_DIGESTED = 1 << 24


def definition(campaign: Campaign) -> dict[str, Any]:
    """The campaign with the file's keys, as the log stores it."""
    return campaign.model_dump(exclude_defaults=True, exclude_none=True)


def problem_changes(old: Campaign, old_templates: Mapping[str, bytes], new: Campaign) -> list[str]:
    """The changes after which old and new evaluations would not be comparable."""
    before, after = (_tables(campaign, _PROBLEM_KEYS) for campaign in (old, new))
    changes = list(_differences("", before, after))
    if not changes and old.space.names != new.space.names:
        changes.append("parameters: their order has changed")
    for name in dict.fromkeys([*old_templates, *new.templates]):
        if name not in old_templates or name not in new.templates:
            changes.append(f"template {name}: {'added' if name in new.templates else 'removed'}")
        elif old_templates[name] != new.templates[name]:
            changes.append(f"template {name}: its content has changed")
    return changes


def setting_changes(old: Campaign, old_digests: Mapping[str, str], new: Campaign) -> list[str]:
    """The changes that are often mere repairs, and are left to the user's judgement."""
    before, after = ({"evaluator": _tables(c, _SETTING_KEYS)["evaluator"]} for c in (old, new))
    edited = [name for name, digest in digests(new).items() if old_digests.get(name, digest) != digest]
    return [*_differences("", before, after), *(f"{name}: its content has changed" for name in edited)]


def digests(campaign: Campaign) -> dict[str, str]:
    """Fingerprints of the campaign's own small files: `files`, the model's source and driver scripts."""
    evaluator = campaign.evaluator
    names = list(evaluator.files)
    if isinstance(evaluator.function, str):
        names.append(evaluator.function.rpartition(":")[0])
    for command in filter(None, (evaluator.command, *evaluator.steps)):
        text = command if isinstance(command, str) else " ".join(command)
        words = re.sub(r"{{\s*campaign_dir\s*}}/", "", text).split()
        # Other arguments may be files that the simulator writes.
        names += words[:1] + [word for word in words if word.endswith(_SCRIPT_ENDINGS)]
    found = {}
    for name in names:
        try:
            path = campaign.directory / name
            if path.is_file() and path.stat().st_size <= _LARGEST_DIGESTED:
                found[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        except (OSError, ValueError):
            continue
    return found


def _tables(campaign: Campaign, evaluator_keys: tuple[str, ...]) -> dict[str, Any]:
    tables = definition(campaign)
    return {
        "evaluator": {key: value for key, value in tables["evaluator"].items() if key in evaluator_keys},
        **{table: tables.get(table, {}) for table in ("parameters", "outputs", "objective")},
    }


def _differences(place: str, before: Any, after: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in dict.fromkeys([*before, *after]):
            yield from _differences(f"{place}.{key}".lstrip("."), before.get(key), after.get(key))
    elif before != after:
        yield f"{place}: was {_shown(before)}, is now {_shown(after)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{list(value) if isinstance(value, tuple) else value!r:.120}"
