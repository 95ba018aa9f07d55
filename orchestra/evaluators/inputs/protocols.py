"""The files with which Dakota and NOMAD call their drivers, so that those drivers run unchanged."""

from collections.abc import Mapping
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.campaign.outputs import OutputTable
from orchestra.campaign.parameters import Choice, Range
from orchestra.evaluators.base import Job
from orchestra.wording import suggest

NOMAD_FILE = "x.txt"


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
                    raise campaign.error(f"evaluator.{key}", f"{name!r} does not fit; give a name of its own")
        self._kinds = {name: _kind(parameter) for name, parameter in campaign.parameters.items()}
        self._order = sorted(self._kinds, key=lambda name: (float, int, str).index(self._kinds[name]))
        self._continuous = [n for n in self._order if self._kinds[n] is float and n in campaign.space.free]
        self._labels: dict[int, str] = {} if campaign.outputs else {1: "value"}
        gradients = set()
        for name, output in campaign.outputs.items():
            if not isinstance(output, OutputTable) or not output.position:
                continue
            if output.derivative is None:
                self._labels.setdefault(output.position, name)
                continue
            if not self._dakota:
                raise campaign.error(f"outputs.{name}.derivative", "NOMAD has none; give it its own position")
            if output.derivative not in self._continuous:
                cause = f"{output.derivative!r} is no free, real parameter"
                remedy = suggest(output.derivative, self._continuous)
                raise campaign.error(f"outputs.{name}.derivative", f"{cause}; {remedy}")
            gradients.add(output.position)
        self._gradients = sorted(gradients)
        self._functions = max([*self._labels, *gradients], default=0)
        if not self._functions:
            remedy = "list what the driver reports, as in mass = { position = 1 }"
            raise campaign.error("outputs", f"none has a position; {remedy}")
        self._results = table.results_file if self._dakota else "stdout"
        for name, parameter in campaign.parameters.items():
            for value in parameter.choices if isinstance(parameter, Choice) else [parameter]:
                if isinstance(value, str) and (
                    "\n" in value or (not self._dakota and len(value.split()) != 1)
                ):
                    raise campaign.error(f"parameters.{name}", f"{value!r} would not be one value; rename it")

    def accepts(self, code: int) -> bool:
        return 0 <= code < 255 if self._dakota else code == 0

    def layout(self, offset: int) -> dict[str, Any]:
        """What the reader needs to know. `offset` is where the last step's stdout begins."""
        return {
            "name": self._name,
            "file": self._results,
            "offset": 0 if self._dakota else offset,
            "functions": self._functions,
            "gradients": self._gradients,
            "variables": self._continuous,
        }

    def files(self, job: Job) -> dict[str, bytes]:
        if self._dakota:
            return {self._input: self._parameters_file(job.parameters, job.id).encode()}
        words = [str(int(value) if isinstance(value, bool) else value) for value in job.parameters.values()]
        return {self._input: f"{' '.join(words)}\n".encode()}

    def _parameters_file(self, parameters: Mapping[str, Any], number: int) -> str:
        aprepro = self._name == "dakota-aprepro"
        rows: list[tuple[str, Any]] = [("DAKOTA_VARS" if aprepro else "variables", len(self._order))]
        for name in self._order:
            value = self._kinds[name](parameters[name])
            quoted = (
                f'{"":21}"{value}"' if aprepro and isinstance(value, str) else value
            )  # Dakota pads the quote.
            rows.append((name, f"{value:.15e}" if isinstance(value, float) else quoted))
        rows.append(("DAKOTA_FNS" if aprepro else "functions", self._functions))
        for i in range(1, self._functions + 1):
            rows.append(
                (f"ASV_{i}:{self._labels.get(i, f'response_fn_{i}')}", 3 if i in self._gradients else 1)
            )
        rows.append(("DAKOTA_DER_VARS" if aprepro else "derivative_variables", len(self._continuous)))
        rows += [
            (f"DVV_{i}:{name}", self._order.index(name) + 1) for i, name in enumerate(self._continuous, 1)
        ]
        rows.append(("DAKOTA_AN_COMPS" if aprepro else "analysis_components", 0))
        rows.append(("DAKOTA_EVAL_ID" if aprepro else "eval_id", number))
        rows.append(("DAKOTA_METADATA" if aprepro else "metadata", 0))
        if aprepro:
            return "".join(f"{'':20}{{ {tag:<15} = {value:>22} }}\n" for tag, value in rows)
        return "".join(f"{'':21}{value:>22} {tag}\n" for tag, value in rows)


def _kind(parameter: Any) -> type:
    if isinstance(parameter, Range):
        return int if parameter.integer else float
    values = parameter.choices if isinstance(parameter, Choice) else [parameter]
    return next((kind for kind in (str, float) if any(isinstance(value, kind) for value in values)), int)
