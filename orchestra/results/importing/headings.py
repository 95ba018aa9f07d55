"""Which of a file's columns is which parameter or output."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from orchestra.campaign.expressions import CONSTANTS
from orchestra.campaign.model import Campaign
from orchestra.campaign.parser import parse
from orchestra.errors import InputError
from orchestra.formats.guarding import unguarded
from orchestra.formats.tables.headings import SPELLINGS, find
from orchestra.results.exporting.table import LEADING, TRAILING
from orchestra.wording import suggest

OWN = (*LEADING, *TRAILING, "stderr", "directory")
_PREFIX = re.compile(r"^(?:parameters|outputs|evaluation)\.")


@dataclass(frozen=True)
class Layout:
    """Where things are in a row."""

    parameters: dict[str, int]
    outputs: dict[str, int]
    extras: dict[str, int]
    """Other columns. They are kept as outputs if the evaluator may name its own."""
    own: dict[str, int]
    """Those that `orchestra export` adds, such as the status."""
    foreign: list[str]
    """What is said to be a parameter, and is none of this campaign's."""
    twice: list[str]
    loose: dict[str, str]
    """The heading of each parameter and output that is not spelt as the campaign or the user has it."""

    def __contains__(self, name: str) -> bool:
        return name in self.parameters or name in self.outputs or name in self.own


class Vocabulary:
    """The names that a campaign knows, and which outputs its objective cannot do without."""

    def __init__(self, campaign: Campaign, columns: Mapping[str, str]) -> None:
        """`columns` has the heading of each name that the file calls something else."""
        self.campaign = campaign
        self.expressions = {name: parse(o) for name, o in campaign.outputs.items() if isinstance(o, str)}
        self._used = self._outputs_among([n for _, e in campaign.expressions for n in e.names])
        inputs = [name for expression in self.expressions.values() for name in expression.names]
        self.outputs = list(dict.fromkeys([*campaign.outputs, *self._used, *self._outputs_among(inputs)]))
        self.columns = columns
        known = [*campaign.parameters, *self.outputs, "status", "seconds", "error"]
        for name in columns:
            if name not in known:
                remedy = suggest(name, known)
                raise InputError(
                    f"--column {name}={columns[name]}: {name!r} is not a parameter or an output; {remedy}"
                )

    def _outputs_among(self, names: Sequence[str]) -> list[str]:
        campaign = self.campaign
        return [
            n
            for n in dict.fromkeys(names)
            if n in campaign.outputs or not (n in campaign.parameters or n in CONSTANTS)
        ]

    def lacking(self, given: Collection[str]) -> list[str]:
        """The outputs that the objective needs, and that neither are given nor follow from those that are."""
        known = set(given)
        for name, expression in self.expressions.items():
            if known.issuperset(self._outputs_among(expression.names)):
                known.add(name)
        missing = dict.fromkeys(name for name in self._used if name not in known)
        for name, expression in reversed(self.expressions.items()):
            if name in missing:
                del missing[name]
                missing |= dict.fromkeys(n for n in self._outputs_among(expression.names) if n not in known)
        return list(missing)

    def layout(self, headings: Sequence[str]) -> Layout:
        """A heading may differ from its name in case and spacing, or add a unit. An exact one comes first."""
        free = {index: unguarded(text.strip()) for index, text in enumerate(headings) if text.strip()}
        parameters: dict[str, int] = {}
        outputs: dict[str, int] = {}
        own: dict[str, int] = {}
        twice: list[str] = []
        loose: dict[str, str] = {}
        groups = (
            (parameters, "parameters.", self.campaign.parameters),
            (outputs, "outputs.", self.outputs),
            (own, "evaluation.", OWN),
        )
        mapped = self._mapped(free)
        for name, given in mapped.items():
            next(found for found, _, names in groups if name in names)[name] = given[0]
            twice += [self.columns[name]] * (len(given) > 1)
            if _PREFIX.sub("", free[given[0]]) != _PREFIX.sub("", self.columns[name]):
                loose[name] = free[given[0]]
        free = {i: text for i, text in free.items() if not any(i in places for places in mapped.values())}
        for spell in SPELLINGS:
            spelt: dict[str, list[int]] = {}
            for index, text in free.items():
                spelt.setdefault(spell(text), []).append(index)
            for qualified in (True, False):
                for found, prefix, names in groups:
                    for name in names:
                        if (
                            name not in found
                            and name not in self.columns
                            and (places := spelt.pop(spell(prefix * qualified + name), []))
                        ):
                            found[name] = places[0]
                            twice += [name] * (len(places) > 1 and found is not own)
                            heading = free.pop(places[0])
                            if spell is not str and found is not own:
                                loose[name] = heading
        foreign = [
            text.removeprefix("parameters.") for text in free.values() if text.startswith("parameters.")
        ]
        extras = {t.removeprefix("outputs."): i for i, t in free.items() if not t.startswith("parameters.")}
        extras = {name: i for name, i in extras.items() if name not in outputs and name not in self.columns}
        return Layout(parameters, outputs, extras, own, foreign, twice, loose)

    def _mapped(self, headings: dict[int, str]) -> dict[str, list[int]]:
        """The places of the headings that the user has named."""
        indices, texts = list(headings), [_PREFIX.sub("", text) for text in headings.values()]
        found = {
            name: find(heading, list(headings.values())) or find(heading, texts)
            for name, heading in self.columns.items()
        }
        return {name: [indices[place] for place in one[1]] for name, one in found.items() if one}
