"""The files with which Dakota and NOMAD call their drivers, so that those drivers run unchanged."""

import os
import re
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.campaign.outputs import OutputTable
from orchestra.campaign.parameters import Choice, Range
from orchestra.evaluators.base import Job
from orchestra.formats.decoding import decode
from orchestra.wording import suggest

NOMAD_FILE = "x.txt"
_REQUEST = re.compile(r"^ *(?:([0-9]+) |\{ )(ASV|DVV)_[0-9]+:(\S+)(?: += +([0-9]+) \})?$", re.MULTILINE)
"""A line of Dakota's parameters file that asks for a function or a derivative, in either format."""


def driver_for(campaign: Campaign) -> "Driver | None":
    return None if campaign.evaluator.protocol in (None, "persistent") else Driver(campaign)


class Driver:
    def __init__(self, campaign: Campaign) -> None:
        table = campaign.evaluator
        self._name = str(table.protocol)
        self._dakota = self._name != "nomad"
        self._input = table.parameters_file if self._dakota else NOMAD_FILE
        self.arguments = [self._input, table.results_file] if self._dakota else [self._input]
        self.variables: dict[str, str] = {}
        if self._dakota:
            self.variables = {
                "DAKOTA_PARAMETERS_FILE": self._input,
                "DAKOTA_RESULTS_FILE": table.results_file,
            }
            for key, name in zip(("parameters_file", "results_file"), self.arguments, strict=True):
                if "/" in name or name in (".", "..") or len(set(self.arguments)) < 2:
                    raise campaign.error(
                        f"evaluator.{key}",
                        f"{name!r} does not fit; give each file a different name, without a folder",
                    )
        self._kinds = {name: _kind(parameter) for name, parameter in campaign.parameters.items()}
        ranks = {name: _rank(p, name in campaign.space.free) for name, p in campaign.parameters.items()}
        self._order = sorted(ranks, key=ranks.__getitem__)
        self._continuous = [name for name in self._order if ranks[name] == (False, 0)]
        self._components = table.analysis_components
        self._program = table.command if isinstance(table.command, str) else " ".join(table.command or ())
        self._labels: dict[int, str] = {} if campaign.outputs else {1: "value"}
        gradients = set()
        for name, output in campaign.outputs.items():
            if not isinstance(output, OutputTable) or not output.position:
                continue
            if output.derivative is None:
                self._labels.setdefault(output.position, name)
                continue
            if not self._dakota:
                raise campaign.error(
                    f"outputs.{name}.derivative",
                    "NOMAD's format has no derivatives; give this output its own position",
                )
            if output.derivative not in self._continuous:
                cause = f"{output.derivative!r} is not a free, real parameter"
                remedy = suggest(output.derivative, self._continuous)
                raise campaign.error(f"outputs.{name}.derivative", f"{cause}; {remedy}")
            gradients.add(output.position)
        self._gradients = sorted(gradients)
        self._functions = max([*self._labels, *gradients], default=0)
        if not self._functions:
            remedy = "list what the driver reports, as in mass = { position = 1 }"
            raise campaign.error("outputs", f"none has a position; {remedy}")
        self.input = os.path.normpath(f"{table.cwd or '.'}/{self._input}")
        """Like `results`, a path from the evaluation's directory. The driver sees both from `cwd`."""
        results = table.results_file if self._dakota else table.outputs_file
        self.results = os.path.normpath(f"{table.cwd or '.'}/{results}") if results else "stdout"
        if self.results == self.input:
            raise campaign.error("evaluator.outputs_file", f"{results!r} is the input; give another name")
        for name, parameter in campaign.parameters.items():
            for value in parameter.choices if isinstance(parameter, Choice) else [parameter]:
                if isinstance(value, str) and (
                    "\n" in value or (not self._dakota and len(value.split()) != 1)
                ):
                    raise campaign.error(
                        f"parameters.{name}", f"{value!r} would be read as several values, or none; rename it"
                    )

    def accepts(self, code: int) -> bool:
        return 0 <= code < 255 if self._dakota else code == 0

    def layout(self, offset: int) -> dict[str, Any]:
        """What the reader needs to know. `offset` is where the last step's stdout begins."""
        return {
            "name": self._name,
            "file": self.results,
            "offset": offset if self.results == "stdout" else 0,
            "functions": self._functions,
            "gradients": self._gradients,
            "variables": self._continuous,
        }

    def has_failed(self, directory: str) -> bool:
        """Whether a Dakota driver has reported a failure, or has written no results at all."""
        if not self._dakota:
            return False
        text = _head(f"{directory}/{self.results}", 1 << 16)
        return text is None or text.lstrip()[:4].lower() == "fail"

    def asked_the_same(self, directory: str, rule: Mapping[str, Any]) -> bool:
        """Whether an output's position meant the same to the driver that once ran in this directory."""
        text = _head(f"{directory}/{self.input}", 1 << 24)
        if text is None or not self._dakota:
            return text is not None
        rows = _REQUEST.findall(text)
        functions = [(label, code or other) for code, kind, label, other in rows if kind == "ASV"]
        position = rule["position"]
        if len(functions) != self._functions:
            return False
        # A driver may choose what to compute by the label that it is given.
        if functions[position - 1][0] not in (self._labels.get(position), f"response_fn_{position}"):
            return False
        gradients = [i for i, (_, code) in enumerate(functions, 1) if code == "3"]
        variables = [label for _, kind, label, _ in rows if kind == "DVV"]
        return "derivative" not in rule or (gradients, variables) == (self._gradients, self._continuous)

    def words(self, parameters: Mapping[str, Any]) -> dict[str, str]:
        """Each parameter's value as the driver gets it, in the driver's order."""
        if not self._dakota:
            values = {name: parameters[name] for name in self._kinds}
            return {name: str(int(v) if isinstance(v, bool) else v) for name, v in values.items()}
        values = {name: self._kinds[name](parameters[name]) for name in self._order}
        return {name: f"{v:.15e}" if isinstance(v, float) else str(v) for name, v in values.items()}

    def files(self, job: Job) -> dict[str, bytes]:
        words = self.words(job.parameters)
        if self._dakota:
            return {self.input: self._parameters_file(words, job.evaluation).encode()}
        return {self.input: f"{' '.join(words.values())}\n".encode()}

    def _parameters_file(self, words: Mapping[str, str], number: int) -> str:
        aprepro = self._name == "dakota-aprepro"
        rows: list[tuple[str, Any]] = [("DAKOTA_VARS" if aprepro else "variables", len(self._order))]
        for name, word in words.items():
            quoted = aprepro and self._kinds[name] is str
            rows.append((name, f'{"":21}"{word}"' if quoted else word))  # Dakota pads the quote.
        rows.append(("DAKOTA_FNS" if aprepro else "functions", self._functions))
        for i in range(1, self._functions + 1):
            rows.append(
                (f"ASV_{i}:{self._labels.get(i, f'response_fn_{i}')}", 3 if i in self._gradients else 1)
            )
        rows.append(("DAKOTA_DER_VARS" if aprepro else "derivative_variables", len(self._continuous)))
        rows += [
            (f"DVV_{i}:{name}", self._order.index(name) + 1) for i, name in enumerate(self._continuous, 1)
        ]
        rows.append(("DAKOTA_AN_COMPS" if aprepro else "analysis_components", len(self._components)))
        for i, word in enumerate(self._components, 1):
            rows.append((f"AC_{i}:{self._program}", f'{"":21}"{word}"' if aprepro else word))
        rows.append(("DAKOTA_EVAL_ID" if aprepro else "eval_id", number))
        rows.append(("DAKOTA_METADATA" if aprepro else "metadata", 0))
        if aprepro:
            return "".join(f"{'':20}{{ {tag:<15} = {value:>22} }}\n" for tag, value in rows)
        return "".join(f"{'':21}{value:>22} {tag}\n" for tag, value in rows)


def _head(path: str, size: int) -> str | None:
    try:
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
            return decode(file.read(size) or b"")
    except OSError:
        return None


def _rank(parameter: Any, free: bool) -> tuple[bool, int]:
    """Dakota lists design variables before state variables, which are our constants."""
    is_set = isinstance(parameter, Choice)
    return not free, {float: 4 if is_set else 0, int: 2 if is_set else 1, str: 3}[_kind(parameter)]


def _kind(parameter: Any) -> type:
    if isinstance(parameter, Range):
        return int if parameter.integer else float
    values = parameter.choices if isinstance(parameter, Choice) else [parameter]
    return next((kind for kind in (str, float) if any(isinstance(value, kind) for value in values)), int)
