"""The campaign file as a JSON Schema, for editors.

It is written out because the models accept shorter forms than their types show, such as "2h" for seconds.
Choices, defaults and required keys come from the models.
"""

from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

from orchestra.campaign.batch import BatchTable
from orchestra.campaign.evaluator import EvaluatorTable
from orchestra.campaign.fields import Model
from orchestra.campaign.fits import FitTable, Sides
from orchestra.campaign.model import Campaign
from orchestra.campaign.objective import Objective
from orchestra.campaign.outputs import OutputTable
from orchestra.campaign.parameters import Choice, Range
from orchestra.campaign.plan_tables import BudgetTable, RunTable
from orchestra.campaign.scatter import Scatter

Schema = dict[str, Any]
Keys = dict[str, tuple[Schema, str]]
"""Each key's form and its description."""

TEXT: Schema = {"type": "string"}
NUMBER: Schema = {"type": "number"}
POSITIVE: Schema = {"type": "number", "exclusiveMinimum": 0}
WHOLE: Schema = {"type": "integer", "minimum": 0}
COUNT: Schema = {"type": "integer", "minimum": 1}
SWITCH: Schema = {"type": "boolean"}
SCALAR: Schema = {"type": ["number", "string", "boolean"]}
WORD: Schema = {"type": ["string", "number"]}
COLUMN: Schema = {"type": ["string", "integer"]}
AMOUNT: Schema = {"type": ["number", "string"], "exclusiveMinimum": 0}
"""A number, or text with a unit."""
CHOSEN: Schema = {}
"""The model lists the choices."""


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _either(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def _some(item: Schema) -> Schema:
    return _either(item, _list(item))


def _by_name(item: Schema) -> Schema:
    return {"type": "object", "additionalProperties": item}


def _table(model: type[Model] | None, keys: Keys) -> Schema:
    properties = {key: form | {"description": text} for key, (form, text) in keys.items()}
    fields = model.model_fields if model else {}
    for key, field in fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if get_origin(kind) is Literal:
                properties[key]["enum"] = list(get_args(kind))
        properties[key] |= {"default": field.default} if isinstance(field.default, str | int | float) else {}
    required = [key for key, field in fields.items() if field.is_required()]
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | {"required": required} if required else table


_COMMAND = _either(TEXT, _list(WORD))
_SCATTER: Keys = {
    "tolerance": (AMOUNT, 'For a tolerance study: uniform scatter to each side, as a number or as "1%".'),
    "sigma": (AMOUNT, 'For a tolerance study: normal scatter with this standard deviation, or "1%".'),
}
_RANGE: Keys = {
    "low": (NUMBER, "The lower bound, which is included."),
    "high": (NUMBER, "The upper bound, which is included."),
    "log": (SWITCH, "Search on a logarithmic scale. Use it when the range spans decades."),
    "integer": (SWITCH, "Whole numbers only."),
    "step": (POSITIVE, "Only low, low + step, and so on."),
    "start": (NUMBER, "The value that is evaluated first."),
}
_CHOICE: Keys = {
    "choices": (_list(SCALAR), "The values that it may take. They have no order."),
    "start": (SCALAR, "The value that is evaluated first."),
}
_BATCH: Keys = {
    "system": (CHOSEN, "The batch system."),
    "queue": (COLUMN, "The partition."),
    "account": (COLUMN, "The account that is charged."),
    "walltime": (AMOUNT, 'The time limit of each job, such as "2h30m" or "1-12:00:00".'),
    "nodes": (COUNT, "Nodes for each job."),
    "tasks": (COUNT, "Tasks (MPI ranks) for each job."),
    "cpus_per_task": (COUNT, "Processors for each task."),
    "memory": (TEXT, 'Memory for each node, such as "8G".'),
    "setup": (_some(TEXT), 'Lines of bash that run first in each job, such as "module load openfoam".'),
    "options": (_some(TEXT), 'Further options of sbatch, such as "--qos=long".'),
}
_EVALUATOR: Keys = {
    "command": (_COMMAND, "The simulator's command line. No shell reads it. {{ name }} is filled in."),
    "steps": (_list(_COMMAND), "Several commands that run in turn, in place of command."),
    "templates": (_some(TEXT), "Files copied to each evaluation's directory, with {{ name }} filled in."),
    "files": (_some(TEXT), "Files and folders copied to each evaluation's directory as they are."),
    "links": (_some(TEXT), "Like files, but linked instead of copied."),
    "stdin": (TEXT, "A file that the simulator gets as its standard input."),
    "cwd": (TEXT, "The folder, within the evaluation's directory, in which the commands run."),
    "env": (_by_name(WORD), "Environment variables to set."),
    "unset_env": (_some(TEXT), "Environment variables to remove."),
    "exit_codes": (_some(WHOLE), "The exit statuses that mean success. By default, 0."),
    "fail_on": (_some(TEXT), "Regular expressions. A simulation fails if its output matches one."),
    "protocol": (CHOSEN, "For a driver written for Dakota or NOMAD, or a process that stays alive."),
    "parameters_file": (TEXT, "With Dakota's protocol: the file that the driver reads."),
    "results_file": (TEXT, "With Dakota's protocol: the file that the driver writes."),
    "analysis_components": (_some(TEXT), "With Dakota's protocol: further words for the driver."),
    "outputs_file": (TEXT, "With NOMAD's protocol: where the outputs are, if not on stdout."),
    "keep": (CHOSEN, 'Which directories are kept. A "record" is a result that was the best so far.'),
    "function": (TEXT, 'A Python function in place of a command: "model.py:f" or "package.module:f".'),
    "isolation": (CHOSEN, "Where the function runs."),
    "own_directory": (SWITCH, "Run the function in the evaluation's directory, with files and templates."),
    "timeout": (AMOUNT, 'End a simulation after this time: seconds, or text such as "15m".'),
    "silence": (AMOUNT, "End a simulation that has printed nothing for this time."),
    "retries": (WHOLE, "How often a failed simulation is tried again at once."),
    "outage_wait": (_either(AMOUNT, {"const": False}), "How long to wait while every simulation fails."),
    "noisy": (SWITCH, "The same point gives different results."),
    "dask": (TEXT, 'The address of a Dask scheduler, such as "tcp://head:8786".'),
    "batch": (_table(BatchTable, _BATCH), "Run each simulation as a job in a batch queue."),
}
_OUTPUT: Keys = {
    "regex": (TEXT, "A regular expression whose group is the number."),
    "json": (TEXT, 'A path into a JSON document, such as "results.modes[0].hz".'),
    "column": (COLUMN, "A table's column: its heading, or its number from 1."),
    "position": (COUNT, "With a driver protocol: which of its results, from 1."),
    "derivative": (TEXT, "With position: the parameter whose entry of the gradient is meant."),
    "file": (TEXT, "The file to read. By default, the standard output."),
    "pick": (CHOSEN, 'What to take if there are several numbers. "all" gives a curve.'),
    "count": (COUNT, "How many numbers there must be."),
    "suffixes": (CHOSEN, "Read numbers such as 4.7k."),
}
_SIDES: Keys = {
    "simulated": (TEXT, "An expression of outputs and parameters."),
    "measured": (COLUMN, "A column of the data, or an expression of columns."),
}
_FIT: Keys = {
    "data": (TEXT, "The file of measurements. Without it, y is the residuals themselves."),
    "sheet": (TEXT, "The sheet of a workbook."),
    "name": (TEXT, "The name of this series in results."),
    "condition": (TEXT, "The condition under which it was measured."),
    "x": (_either(TEXT, _table(Sides, _SIDES)), "Where the simulated curve is interpolated."),
    "y": (_either(TEXT, _table(Sides, _SIDES)), "What is compared."),
    "sigma": (AMOUNT, "The standard deviation of a measurement: a number, or a column's heading."),
    "loss": (CHOSEN, 'All but "squares" give less weight to outliers.'),
    "loss_scale": (POSITIVE, "The residual beyond which a point is an outlier."),
}
_OBJECTIVE: Keys = {
    "minimize": (_some(TEXT), "An output or an expression. A list asks for a trade-off."),
    "maximize": (_some(TEXT), "An output or an expression. A list asks for a trade-off."),
    "solve": (_some(TEXT), 'Equations to solve, such as "lift == 0.9".'),
    "fit": (_some(_table(FitTable, _FIT)), "Measured curves to fit."),
    "constraints": (_some(TEXT), 'Comparisons that must hold, such as "stress <= 160".'),
    "tolerance": (POSITIVE, "How far apart the sides of an == may be."),
    "gradient": (_by_name(TEXT), "For each free parameter, the output that is the objective's derivative."),
}
_BUDGET: Keys = {
    "evaluations": (COUNT, "The most evaluations, over all resumes."),
    "time": (AMOUNT, 'The most wall time: seconds, or text such as "8h".'),
    "evaluator_time": (AMOUNT, "The most time in simulations, summed over the workers."),
    "target": (NUMBER, "End when a feasible value is this good."),
    "stall": (COUNT, "End when so many evaluations have together gained under 0.1%."),
    "share": (CHOSEN, 'How runs share the budget. After a "race", the best run gets the rest.'),
    "race_fraction": (POSITIVE, "The part of the budget for which a race lasts."),
}


def campaign_schema(methods: Iterable[str]) -> Schema:
    """`methods` are the optimizers' names, which an editor offers."""
    run: Keys = {
        "optimizer": (_either({"enum": sorted(methods)}, TEXT), 'A method, or your own as "mine.py:search".'),
        "options": ({"type": "object"}, "The method's options, as `orchestra optimizers` lists them."),
        "name": (TEXT, "The run's name. By default, the optimizer's."),
        "repeat": (COUNT, "How many independent runs."),
        "weight": (POSITIVE, "The run's share of the budget."),
        "evaluations": (COUNT, "The most evaluations for this run."),
    }
    constant = _table(None, {"value": (SCALAR, "A constant's value.")} | _SCATTER) | {"required": ["value"]}
    parameter = _either(
        _table(Range, _RANGE | _SCATTER), _table(Choice, _CHOICE | _SCATTER), constant, SCALAR
    )
    output = _either(_table(OutputTable, _OUTPUT), TEXT)
    top: Keys = {
        "seed": (WHOLE, "Decides every random choice. By default, one is drawn and logged."),
        "workers": (COUNT, "How many simulations run at once."),
        "notify": (_COMMAND, "A command to run when the campaign ends, fails or waits."),
        "parameters": (_by_name(parameter), "Ranges, choices and constants, by name."),
        "conditions": (_by_name(_by_name(SCALAR)), "Load cases or corners. Each design is run under all."),
        "scatter": (_by_name(_table(Scatter, _SCATTER)), "For a tolerance study: each parameter's scatter."),
        "evaluator": (_table(EvaluatorTable, _EVALUATOR), "How a point is simulated."),
        "outputs": (_by_name(output), "Where each number is read, or an expression that computes it."),
        "objective": (_table(Objective, _OBJECTIVE), "What to look for."),
        "budget": (_table(BudgetTable, _BUDGET), "The first limit that is reached ends the campaign."),
        "runs": (_list(_table(RunTable, run)), 'The optimizers and sweeps. By default, one run of "auto".'),
    }
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Orchestra campaign"}
    return heading | _table(Campaign, top)
