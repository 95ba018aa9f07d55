"""From a row's cells to a result that the campaign could have produced itself."""

import contextlib
import json
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from orchestra.campaign.cells import folded, is_blank, number_in, value_of
from orchestra.campaign.curves import MAX_POINTS, Curve, as_curve
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.parameters import Range
from orchestra.formats.guarding import unguarded
from orchestra.formats.sizes import LONGEST_LIST
from orchestra.log.imports import Import
from orchestra.log.schema import EXCLUDED, Derived, as_json, as_text, scored
from orchestra.results.importing.headings import Vocabulary
from orchestra.results.importing.sources import Row, Source

_STATUSES = {
    **dict.fromkeys(("ok", "success", "succeeded", "complete", "completed", "done"), "ok"),
    **dict.fromkeys(("failed", "fail", "failure", "timeout", "error", "crashed"), "failed"),
    **dict.fromkeys(("running", "waiting", "pending"), "running"),
    "": "",
}
_AS_LIST = "write it as a list, such as [1.5, null, 2]"
_SUMMARY = re.compile(
    r"\W*(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|variance|std|st\.? ?dev|standard deviation"
    r"|(?P<or_a_case>min(?:imum)?|max(?:imum)?|count|range|all|overall|sd))(?![\w-])",
    re.IGNORECASE,
)


class Skipped(Exception):
    """The row is sound but of no use. The arguments are the kind of reason, and this row's own."""


class Interpreter:
    def __init__(self, vocabulary: Vocabulary, source: Source, store: Callable[[Any], Any]) -> None:
        """`store` gives the reference for a curve, and any other value as it is."""
        self._vocabulary, self._campaign, self._source = vocabulary, vocabulary.campaign, source
        self._store = store
        campaign = vocabulary.campaign
        goal = campaign.expressions
        self._single = {e.text for place, e in goal if place.startswith(("minimize", "maximize"))}
        self._single |= campaign.outputs.keys() - campaign.curves - vocabulary.expressions.keys()
        """The outputs that must be one number."""
        self._curves = campaign.curves - vocabulary.expressions.keys()
        """Those that must be curves."""
        self._read = campaign.needed | campaign.outputs.keys()
        self._has_rows = False
        self._labelled: dict[int, bool] = {}
        """For each column in which a row has begun with a label: whether the first row's is like `mean`."""

    def result(self, row: Row) -> Import:
        """Raises Skipped, or a ValueError with the cause and the remedy."""
        said = str(self._own(row, "status") or "").strip()
        if said in EXCLUDED:
            raise Skipped("that do not count in their own log", f"it is {said}")
        if (status := _STATUSES.get(folded(said))) is None:
            raise ValueError(f"status: {said!r:.60} is unknown; write ok or failed")
        if status == "running":
            raise Skipped("with no result", "it was still running")
        if self._source.is_table and not said:
            self._refuse_summary(row)
        key = self._key(row)
        parameters = self._campaign.space.values(key)
        outputs, error = self._outputs(row, parameters, strict=status != "failed")
        lacking = self._vocabulary.lacking(outputs)
        score = None
        if status == "failed":
            error = unguarded(str(self._own(row, "error") or "")) or error or "it failed"
        elif error is None or (status == "ok" and self._source.is_log):
            if lacking and self._source.is_log:
                raise Skipped("without an output that the objective needs", f"it has no {lacking[0]}")
            if lacking and not status and not outputs.keys() & row.layout.outputs.keys():
                raise Skipped("with no result", "its outputs are empty")
            if lacking:
                raise ValueError(f"{lacking[0]}: no value; fill it in, or write NaN if the simulation failed")
            try:
                score, error = self._campaign.goal.score(parameters, outputs), None
            except ExpressionError as cause:
                error = str(cause)
        derived = scored(self._campaign.goal, score, key) if score else Derived("failed")
        return Import(
            *derived[:4],
            as_json(parameters),
            as_json({name: self._store(value) for name, value in outputs.items()}),
            self._seconds(row),
            as_text(error),
            key,
            derived.objectives,
        )

    def _refuse_summary(self, row: Row) -> None:
        """A row of averages holds a point that nobody has simulated."""
        is_first, self._has_rows = not self._has_rows, True
        index, label = next(((i, cell) for i, cell in enumerate(row.cells) if not is_blank(cell)), (0, None))
        if not isinstance(label, str) or not any(map(str.isalpha, label)):
            return
        if index in row.layout.parameters.values() or index in row.layout.outputs.values():
            return
        found, among_labels = _SUMMARY.match(label), index in self._labelled
        if self._labelled.setdefault(index, is_first and found is not None) or not found:
            return
        if not among_labels or not (found["or_a_case"] or label[found.end() :].strip(" .:=")):
            cause = f"{label.strip()!r:.60} may be a result or a summary of those above"
            raise ValueError(f"{cause}; remove the row, or give it another label")

    def _own(self, row: Row, name: str) -> Any:
        return row.cells[row.layout.own[name]] if name in row.layout.own else None

    def _seconds(self, row: Row) -> float | None:
        with contextlib.suppress(ValueError, KeyError):
            seconds = self._number(row, row.layout.own["seconds"])
            return seconds if 0 <= seconds < math.inf else None
        return None

    def _number(self, row: Row, index: int) -> float:
        if type(cell := row.cells[index]) is str:
            return self._source.number(cell, index)
        return number_in(cell, float, in_table=self._source.is_table)

    def _key(self, row: Row) -> bytes:
        space, values = self._campaign.space, {}
        for name, index in row.layout.parameters.items():
            parameter = self._campaign.parameters[name]
            try:
                value, read = row.cells[index], partial(self._source.number, index=index)
                if isinstance(parameter, Range) or not self._source.is_log:
                    value = value_of(parameter, value, read, in_table=self._source.is_table)
                if name in space.free or value == parameter or not is_blank(value):
                    values[name] = value
            except ValueError as error:
                if self._source.is_log:
                    raise Skipped("outside the campaign's ranges", f"{name}: {error}") from None
                raise ValueError(f"{name}: {error}") from None
        try:
            return space.key(values)
        except ValueError as error:
            if self._source.is_log:
                raise Skipped("outside the campaign's ranges", str(error).partition(";")[0]) from None
            raise ValueError(f"{error}, or remove the row") from None

    def _outputs(
        self, row: Row, parameters: dict[str, Any], *, strict: bool
    ) -> tuple[dict[str, Any], str | None]:
        """The outputs, and why the evaluation counts as failed, if it does."""
        vocabulary = self._vocabulary
        outputs: dict[str, Any] = {}
        faults: dict[str, str] = {}
        unreadable: dict[str, str] = {}
        extras = row.layout.extras if self._campaign.evaluator.names_its_outputs else {}
        for name, index in (row.layout.outputs | extras).items():
            if is_blank(cell := row.cells[index]):
                continue
            other_kind = self._single if isinstance(cell, np.ndarray | list) else self._curves
            if self._source.is_log and name in other_kind:
                continue  # That log's campaign read it in another way.
            try:
                if (curve := self._curve(name, cell)) is not None:
                    outputs[name] = curve
                elif not math.isfinite(value := self._number(row, index)):
                    faults[name] = f"{name} is {str(cell).strip()}, which is not finite"
                elif name in self._curves:
                    raise ValueError(f"{value:g} is one number, but this output is a curve; {_AS_LIST}")
                else:
                    outputs[name] = value
            except ValueError as error:
                unreadable[name] = f"{name}: {error}"
                if name in extras or not self._source.is_table:
                    outputs[name] = self._as_it_is(cell)
        values = parameters | {name: value for name, value in outputs.items() if name not in unreadable}
        for name, expression in vocabulary.expressions.items():
            try:
                values[name] = outputs[name] = expression.compute(values)
                unreadable.pop(name, None)
            except ExpressionError as error:
                if name not in outputs and all(n in values or n in faults for n in expression.names):
                    faults.setdefault(name, f"{name}: {error}")
                elif name in outputs and self._source.is_log:  # It may have had another formula then.
                    del outputs[name], values[name]
        for name, message in unreadable.items():
            if strict and name not in extras and (self._source.is_table or vocabulary.lacking(values)):
                raise ValueError(message)
        # As in a campaign, an output that it lists must be finite, whether or not the objective uses it.
        return outputs, next((fault for name, fault in faults.items() if name not in extras), None)

    def _curve(self, name: str, cell: Any) -> Curve | None:
        if type(cell) is float or name in self._single:
            return None
        is_text = isinstance(cell, str) and cell.lstrip().startswith("[")
        value = self._as_it_is(cell.lstrip()) if is_text else cell
        if name not in self._read and type(value) is list and len(value) <= LONGEST_LIST:
            return None
        try:
            curve = as_curve(value)
        except OverflowError:
            curve = None
        if curve is None and (is_text or type(cell) is list):
            raise ValueError(f"{cell!r:.60} is not a list of numbers; {_AS_LIST}")
        if curve is not None and len(curve) > MAX_POINTS:
            raise ValueError(f"it has {len(curve):,} points, and the limit is {MAX_POINTS:,}; use fewer")
        return curve

    def _as_it_is(self, cell: Any) -> Any:
        if not self._source.is_table or not isinstance(cell, str):
            return cell
        with contextlib.suppress(ValueError, RecursionError):
            if cell.startswith(("[", "{")) or cell in ("true", "false"):
                return json.loads(unguarded(cell))
        return unguarded(cell)
