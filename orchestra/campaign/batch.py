"""The `[evaluator.batch]` table."""

import re
import shlex
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from orchestra.campaign.fields import Count, Model, Texts, parse_duration

_RESERVED = {
    "--job-name": "-J",
    "--output": "-o",
    "--error": "-e",
    "--input": "-i",
    "--chdir": "-D",
    "--array": "-a",
    "--wait": "-W",
    "--clusters": "-M",
    "--export": None,
    "--export-file": None,
    "--requeue": None,
    "--wrap": None,
    "--test-only": None,
}
"""The options of `sbatch` on which finding a job and its results depends."""


def _line(given: Any) -> str:
    text = str(given) if type(given) is int else given
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise ValueError(f"{given!r:.80} does not fit; give one line of text in quotes")
    return text


def _walltime(given: Any) -> float:
    if isinstance(given, str) and (clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", given)):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return parse_duration(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    if isinstance(given, str) and re.fullmatch(r"[\d:.-]+", given):
        raise ValueError(f'{given!r} is an ambiguous duration; write it as "1h30m" or "01:30:00"')
    if type(given) in (int, float) and 0 < given < 60:
        raise ValueError(
            f'{given} would be seconds, and Slurm counts minutes; write "{given}m" or "{given}h"'
        )
    return parse_duration(given)


def _memory(given: Any) -> str:
    size = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT])(?:I?B)?", str(given).strip().upper())
    if not size or not float(size[1]):
        raise ValueError(f'{given!r:.80} does not fit; give a size with its unit, such as "8G" or "500M"')
    if float(size[1]).is_integer():
        return f"{float(size[1]):.0f}{size[2]}"
    return f"{float(size[1]) * 1024 ** 'KMGT'.index(size[2]):.0f}K"


def _setup(lines: tuple[str, ...]) -> tuple[str, ...]:
    for line in lines:
        if "{{" in line or "\0" in line:
            remedy = (
                "use `env` for a parameter's value, and $ORCHESTRA_CAMPAIGN_DIR for the campaign's folder"
            )
            raise ValueError(f"{line!r:.80} is shell code, and cannot hold a placeholder; {remedy}")
    return lines


def words_of(options: tuple[str, ...]) -> list[str]:
    """An entry may hold several words, as in "--qos long"."""
    return [word for option in options for word in shlex.split(option)]


def _options(options: tuple[str, ...]) -> tuple[str, ...]:
    try:
        words = words_of(tuple(map(_line, options)))
    except ValueError as error:
        raise ValueError(f"{str(error).lower()}; correct that option") from None
    for before, word in zip(["=", *words], words, strict=False):
        name = word.partition("=")[0] if word.startswith("--") else word[:2]
        if not word.startswith("-") and ("=" in before or not before.startswith("-")):
            raise ValueError(f'{word!r:.80} is not an option; write it as for sbatch, such as "--qos=long"')
        for long, short in _RESERVED.items():
            if name == short or (len(name) > 3 and long.startswith(name)):
                raise ValueError(f"Orchestra must set {long} itself, to keep track of its jobs; remove it")
    return options


Line = Annotated[str, BeforeValidator(_line)]


class BatchTable(Model):
    system: Literal["slurm"]
    queue: Line | None = None
    account: Line | None = None
    walltime: Annotated[float, BeforeValidator(_walltime)] | None = None
    nodes: Count | None = None
    tasks: Count | None = None
    cpus_per_task: Count | None = None
    memory: Annotated[str, BeforeValidator(_memory)] | None = None
    setup: Annotated[Texts, AfterValidator(_setup)] = ()
    options: Annotated[Texts, AfterValidator(_options)] = ()
