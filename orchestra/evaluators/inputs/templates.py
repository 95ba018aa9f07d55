"""Templates: Jinja2 placeholders in files and commands, with every other byte left as it was saved."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from typing import Any

from orchestra.campaign.expressions import CONSTANTS
from orchestra.campaign.model import Campaign
from orchestra.campaign.parser import FUNCTIONS
from orchestra.evaluators.base import Failure, Job
from orchestra.formats.decoding import detect
from orchestra.wording import suggest

MAX_TEMPLATE = 1 << 26
FLOAT_WIDTH = 20
"""CalculiX silently cuts a longer number."""

STAND_INS = {"worker": 0, "evaluation": 1, "seed": 1}
"""The values of a job's own placeholders where no scheduler gives them."""

_TAGS = "if|elif|else|endif|for|endfor|set|endset|raw|endraw|macro|endmacro|with|endwith|filter|endfilter"
# The group passes over placeholders and comments; the rest finds braces that only look like Jinja's.
_LITERAL_BRACE = re.compile(
    r"""(?s)( \{\{ (?!\{) .{0,10000}? \}\}
            | (?<!\$) \{\# (?: [-\s] (?:(?!\{\#).){0,10000}? | [^{}\n]* ) \#\} )
        | \{ (?= \{\{ | \# | % (?! [-+]? \s* (?:TAGS) \b ) (?! [-+]? \s+ \w [^\n]*? \s [-+]? %\} ) )
    """.replace("TAGS", _TAGS),
    re.VERBOSE,
)
_BRACE = "\ud800"
"""Stands in for a brace of the deck's own. No decoded text holds it."""
_BLANKS = "\x1c\x1d\x1e\x1f\u2000\u2001\u2002\u2004\u2005\u2006\u2008\u205f"
"""One of these stands in for a carriage return, which Jinja would drop. It too is white space."""


def format_float(number: float) -> str:
    """The shortest text that reads back exactly, rounded only if that is too long."""
    text, digits = repr(number), 17
    while len(text) > FLOAT_WIDTH:
        digits -= 1
        text = min(f"{number:.{digits}g}", f"{number:.{digits - 1}e}", key=len)
    return text


def job_values(job: Job) -> dict[str, int]:
    return {"worker": job.worker, "evaluation": job.evaluation, "seed": job.seed}


def _finalize(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise ArithmeticError(f"a placeholder's value is {value}")
    return format_float(value) if isinstance(value, float) else value


def _power(base: Any, exponent: Any) -> Any:
    math.pow(base, exponent)  # Overflows at once, where whole numbers would compute for hours.
    return base**exponent


class Text:
    """A piece of text with placeholders."""

    def __init__(self, source: str, place: str, renderer: "Renderer") -> None:
        self.source, self.place = source, place
        self.names: set[str] = set()
        self._return = next((blank for blank in _BLANKS if blank not in source), "\r")
        self.computes_with: set[str] = set()
        """Those of `names` that are not only written out, and so may decide the size."""
        self._render = None
        if "{" in source:
            masked = _LITERAL_BRACE.sub(lambda found: found[1] or _BRACE, source)
            if "{{" in masked or "{%" in masked or "{#" in masked:
                compiled = renderer.compile(masked.replace("\r", self._return), place)
                self._render, self.names, self.computes_with = compiled

    def render(self, values: Mapping[str, Any]) -> str:
        if self._render is None:
            return self.source
        try:
            text = self._render(values)
        except RecursionError as error:
            raise Failure(f"{self.place}: calls are nested beyond the limit; use a loop") from error
        except Exception as error:
            raise Failure(f"{self.place}: {error}") from error
        return text.replace(_BRACE, "{").replace(self._return, "\r")


class Renderer:
    """Compiles a campaign's templates, and tries each one, so that a fault shows before the first launch."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        space = campaign.space
        self.fixed: dict[str, Any] = {"campaign_dir": str(campaign.directory), **space.constants}
        self._free = {*space.names, *campaign.varying_constants} | (STAND_INS.keys() - self.fixed.keys())
        self.sample = STAND_INS | self.fixed | campaign.space.start_values()

    def values(self, job: Job) -> dict[str, Any]:
        """What a job's placeholders see. A parameter wins over `worker`, `evaluation` and `seed`."""
        return {**job_values(job), **self.fixed, **job.parameters}

    @cached_property
    def _jinja(self) -> Any:
        from jinja2 import StrictUndefined

        from orchestra.evaluators.inputs.formulas import FormulaEnvironment
        from orchestra.evaluators.inputs.limits import FILTERS

        jinja = FormulaEnvironment(undefined=StrictUndefined, keep_trailing_newline=True, finalize=_finalize)
        jinja.filters |= FILTERS
        jinja.intercepted_binops, jinja.binop_table["**"] = frozenset(["**"]), _power
        jinja.globals = {"range": jinja.globals["range"], "namespace": jinja.globals["namespace"]}
        jinja.globals |= {name: function for name, (function, _) in FUNCTIONS.items()} | CONSTANTS
        for name in self.sample:
            jinja.globals.pop(name, None)
        return jinja

    def compile(
        self, source: str, place: str
    ) -> tuple[Callable[[Mapping[str, Any]], str], set[str], set[str]]:
        from jinja2 import TemplateSyntaxError, meta, nodes

        from orchestra.evaluators.inputs.formulas import FormulaParser
        from orchestra.evaluators.inputs.limits import Limiter, render_counting

        try:
            tree = FormulaParser(self._jinja, source).parse()
            uses = list(tree.find_all(nodes.Name))
            assigned = {node.name for node in uses if node.ctx != "load"}
            written = {id(node) for output in tree.find_all(nodes.Output) for node in output.nodes}
            reals = {name for name, value in self.sample.items() if type(value) is float}
            Limiter(assigned, reals).visit(tree).set_environment(self._jinja)
            names = meta.find_undeclared_variables(tree)
            template = self._jinja.from_string(tree)
        except TemplateSyntaxError as error:
            remedy = "put text that is not a placeholder between {% raw %} and {% endraw %}"
            line = f"line {error.lineno}: " if "\n" in source else ""
            raise self._campaign.error(place, f"{line}{str(error.message).rstrip('.')}; {remedy}") from None
        except (RecursionError, SyntaxError, MemoryError):
            raise self._campaign.error(place, "a placeholder is nested too deeply; simplify it") from None
        for node in uses:
            if node.name in names and node.name not in self.sample and node.name not in assigned:
                line = f"line {node.lineno}: " if "\n" in source else ""
                remedy = suggest(node.name, self.sample)
                raise self._campaign.error(place, f"{line}unknown name {node.name!r}; {remedy}")
        template.globals = dict(template.globals)  # Copied at each rendering, and a ChainMap copies slowly.
        repeats = any(True for _ in tree.find_all((nodes.For, nodes.Macro)))
        render: Any = partial(render_counting, template) if repeats else template.render
        names &= self._free
        return render, names, names & {node.name for node in uses if id(node) not in written}

    def text(self, source: str, place: str) -> Text:
        text = Text(source, place, self)
        try:
            text.render(self.sample)
        except Failure as failure:
            from orchestra.evaluators.inputs.limits import TooLarge

            if isinstance(failure.__cause__, TooLarge | RecursionError):
                if text.computes_with:  # It may fit at another point.
                    return text
                raise self._campaign.error(place, str(failure).removeprefix(f"{place}: ")) from None
            # Arithmetic may fail at one point and work at the next.
            if not (text.names and isinstance(failure.__cause__, ArithmeticError | ValueError)):
                raise self._campaign.error(place, f"{failure.__cause__}; correct the placeholder") from None
        return text

    def constant(self, source: str, place: str) -> str:
        text = self.text(source, place)
        self.require_constant(text)
        return text.render(self.fixed)

    def require_constant(self, text: Text, but: Collection[str] = ()) -> None:
        if names := text.names.difference(but):
            cause = f"{min(names)} changes with each evaluation, but one process serves many"
            raise self._campaign.error(text.place, f"{cause}; use only constants here")


class File:
    """A template file. It is written in the encoding in which it was saved."""

    def __init__(self, name: str, content: bytes, campaign: Campaign, renderer: Renderer) -> None:
        place = f"evaluator.templates: {name}"
        if len(content) > MAX_TEMPLATE:
            remedy = "move the part without placeholders into `files`, and include it from the template"
            raise campaign.error(place, f"larger than the limit of 64 MB; {remedy}")
        self._encoding, self._mark = detect(content)
        body = content[len(self._mark) :]
        try:
            source = body.decode(self._encoding)
        except UnicodeDecodeError:
            if self._encoding != "utf-8":
                raise campaign.error(place, f"this is not valid {self._encoding}; save it as UTF-8") from None
            self._encoding = "utf-8" if self._mark else "cp1252"
            source = body.decode(self._encoding, "surrogateescape")
        self.text = renderer.text(source, place)
        habits = {
            "UTF-16": not self._encoding.startswith(("utf-8", "cp")),
            "a byte-order mark": bool(self._mark),
            "Windows line ends": "\r" in source,
        }
        self.habits = [habit for habit, present in habits.items() if present]
        """What an editor may have added that a simulator may not expect."""

    def render(self, values: Mapping[str, Any], plain: bool) -> bytes:
        text, encoding, mark = self.text.render(values), self._encoding, self._mark
        if plain:
            text, mark = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"), b""
            encoding = encoding if encoding == "cp1252" else "utf-8"
        try:
            return mark + text.encode(encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            cause = f"its code page has no {error.object[error.start : error.end]!r}"
            raise Failure(f"{self.text.place}: {cause}; save the template as UTF-8") from None
