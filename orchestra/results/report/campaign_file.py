"""A campaign's stored definition as a campaign file again."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def campaign_file(definition: Mapping[str, Any], seed: int, workers: int, budget: Mapping[str, Any]) -> str:
    """With the seed and the limits that were in force."""
    tables = {**definition, "seed": seed, "workers": workers}
    tables["budget"] = tables.get("budget", {}) | budget
    return as_toml(tables)


def as_toml(tables: Mapping[str, Any]) -> str:
    """Inner tables are written inline, since the order of parameters and outputs has a meaning."""
    document = tomlkit.document()
    for key, value in tables.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            document[key] = [_section(table) for table in value]
        elif value not in (None, {}):
            document[key] = _section(value) if isinstance(value, dict) else value
    return tomlkit.dumps(document)


def _section(table: Mapping[str, Any]) -> Any:
    section = tomlkit.table()
    section.update({key: _inline(value) for key, value in table.items() if value is not None})
    return section


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(item) for key, item in value.items() if item is not None})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(_inline(item) for item in value if item is not None)
        return array
    if isinstance(value, str) and "\\" in value and "'" not in value and value.isprintable():
        return tomlkit.string(value, literal=True)  # As people write a regex.
    return value
