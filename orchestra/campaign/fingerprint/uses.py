"""How a function uses each name: which attributes and items it reads, and which it changes."""

import ast
import dis
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

Step = tuple[str, Any]
"""From an object to a part of it: (".", name) or ("[", key)."""
ANY_ITEM: Step = ("[", ...)
"""An item whose key is computed."""
CALL: Step = (".", "__call__")
CONTAINS: Step = (".", "__contains__")

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda

_Chain = ast.Name | ast.Attribute | ast.Subscript

_LOG_LEVELS = {"debug", "info", "warning", "error", "exception", "critical"}
_WITHOUT_RESULT = {"sleep", "time.sleep", "asyncio.sleep", "os.kill", "os._exit", "signal.raise_signal"}


@dataclass(eq=False)
class Use:
    whole: bool = False
    """It is read in some way that `parts` does not describe."""
    assigned: bool = False
    updated: bool = False
    """It is assigned a value that is computed from its old one."""
    given: bool = False
    """The code only converts it, restores it, or fills in a default. So its value may be the user's."""
    parts: dict[Step, "Use"] = field(default_factory=dict)

    def part(self, step: Step) -> "Use":
        return self.parts.setdefault(step, Use())

    @property
    def read(self) -> bool:
        return self.whole or self.updated or any(part.read for part in self.parts.values())

    def key(self) -> Hashable:
        """Equal for equal uses."""
        parts = frozenset((step, part.key()) for step, part in self.parts.items())
        return self.whole, self.assigned, self.updated, self.given, parts

    def merge(self, other: "Use") -> None:
        self.whole |= other.whole
        self.assigned |= other.assigned
        self.updated |= other.updated
        self.given |= other.given
        for step, part in other.parts.items():
            self.part(step).merge(part)


WHOLE = Use(whole=True)
CALLED = Use(parts={CALL: WHOLE})


def uses_in_source(definition: Definition) -> dict[str, Use]:
    body: list[Any] = [definition.body] if isinstance(definition, ast.Lambda) else definition.body
    reader = _Reader(next((a.arg for a in (*definition.args.posonlyargs, *definition.args.args)), "self"))
    for node in body:
        reader.visit(node)
    # A name that is bound again may stand for a copy, or for something else: changes to it prove nothing.
    return {**reader.uses, **dict.fromkeys(reader.bound - reader.declared, WHOLE)}


class _Reader(ast.NodeVisitor):
    def __init__(self, first_parameter: str) -> None:
        self.uses: defaultdict[str, Use] = defaultdict(Use)
        self.bound: set[str] = set()
        self.declared: set[str] = set()
        self._first_parameter = first_parameter
        self._catching = False
        self._copies: set[tuple[str, str]] = set()
        """The two sides of each assignment so far."""
        self._unset: list[str] = []
        """What the enclosing `if` statements have found to be None."""

    def _use(self, node: ast.expr) -> Use:
        """The use of a name, or of a chain of attributes and items that starts at a name."""
        match node:
            case ast.Name(id=name):
                return self.uses[name]
            case ast.Call(func=ast.Name(id="super")):
                return self.uses[self._first_parameter]
            case ast.Attribute(value=owner, attr=name):
                return self._use(owner).part((".", name))
            case ast.Subscript(value=owner, slice=ast.Constant(value=key)):
                return self._use(owner).part(("[", key))
            case ast.Subscript(value=owner, slice=key):
                self.visit(key)
                use = self._use(owner)
                if self._catching:
                    use.part(CONTAINS).whole = True
                return use.part(ANY_ITEM)
        self.visit(node)
        return Use()

    def _access(self, node: _Chain) -> None:
        if isinstance(node.ctx, ast.Load):
            self._use(node).whole = True
        else:
            self._store(node).assigned = True

    visit_Name = visit_Attribute = visit_Subscript = _access

    def _store(self, target: ast.expr) -> Use:
        if isinstance(target, ast.Name):
            self.bound.add(target.id)
        return self._use(target)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._store(node.target).updated = True
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = ast.unparse(node.value)
        for target in node.targets:
            text = ast.unparse(target)
            use = self._store(target) if isinstance(target, _Chain) else Use()
            if not any(
                type(each) is type(target) and ast.unparse(each) == text for each in ast.walk(node.value)
            ):
                self.visit(target)
                use.given |= (value, text) in self._copies or text in self._unset
            elif isinstance(node.value, ast.BinOp) or value.startswith(("min(", "max(")):
                use.updated = True
            else:
                use.assigned = use.given = True
            self._copies.add((text, value))
        self.visit(node.value)

    def visit_Call(self, node: ast.Call) -> None:
        match node:
            case ast.Call(func=ast.Name(id="len"), args=[owner]):
                self._use(owner).part((".", "__len__")).whole = True
                return
            case ast.Call(func=ast.Attribute(value=owner, attr="get"), args=[ast.Constant(value=key), *_]):
                self._use(owner).part(("get", key)).whole = True
            case _:
                self._use(node.func).part(CALL).whole = True
        for argument in (*node.args, *node.keywords):
            self.visit(argument)

    def visit_Compare(self, node: ast.Compare) -> None:
        self.visit(node.left)
        for operator, right in zip(node.ops, node.comparators, strict=True):
            if isinstance(operator, ast.In | ast.NotIn):
                self._use(right).part(CONTAINS).whole = True
            else:
                self.visit(right)

    def visit_Try(self, node: ast.Try) -> None:
        outer = self._catching
        self._catching = any(each.type and ast.unparse(each.type) == "KeyError" for each in node.handlers)
        self.generic_visit(node)
        self._catching = outer

    def _statement(self, node: ast.Expr | ast.If) -> None:
        if not _without_result(node):
            test = ast.unparse(node.test) if isinstance(node, ast.If) else ""
            self._unset.append(test.removesuffix(" is None").removeprefix("not "))
            self.generic_visit(node)
            self._unset.pop()
            return
        for each in ast.walk(node):
            if isinstance(each, ast.Name):
                self.uses.setdefault(each.id, Use())

    visit_Expr = visit_If = _statement

    def _declaration(self, node: ast.Global | ast.Nonlocal) -> None:
        self.declared.update(node.names)

    visit_Global = visit_Nonlocal = _declaration

    def visit_arg(self, node: ast.arg) -> None:
        self.bound.add(node.arg)


def _without_result(node: ast.AST) -> bool:
    """Whether a statement only prints, logs, waits or interrupts, so that what it reads decides no result."""
    match node:
        case ast.If(test=test, body=body, orelse=otherwise):
            return _only_reads(test) and all(map(_without_result, (*body, *otherwise)))
        case ast.Raise(exc=ast.Name(id=name) | ast.Call(func=ast.Name(id=name))):
            return name == "KeyboardInterrupt"
        case ast.Expr(value=ast.Call() as call) | ast.Expr(value=ast.Await(value=ast.Call() as call)):
            name = ast.unparse(call.func)
            owner, _, method = name.rpartition(".")
            files = [ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg == "file"]
            prints = name == "print" and files in ([], ["sys.stderr"], ["sys.stdout"])
            logs = method in _LOG_LEVELS and "log" in owner.lower()
            arguments = (*call.args, *call.keywords)
            return (prints or logs or name in _WITHOUT_RESULT) and all(map(_only_reads, arguments))
    return False


def _only_reads(node: ast.AST) -> bool:
    """Any other call might run the simulation, as in `print(model.solve())`."""
    harmless = ("len", "round", "str", "repr", "int", "float", "min", "max", "next", "os.getpid")
    return not any(
        isinstance(each, ast.NamedExpr)
        or (isinstance(each, ast.Call) and not _named(ast.unparse(each.func), harmless))
        for each in ast.walk(node)
    )


def _named(name: str, names: tuple[str, ...]) -> bool:
    return name in names or name.rpartition(".")[2] in ("time", "perf_counter", "monotonic", "now")


def uses_in_bytecode(code: CodeType) -> dict[str, Use]:
    """A coarser reading, for a function without source: it follows only attributes and constant keys."""
    uses: defaultdict[str, Use] = defaultdict(Use)
    bound: set[str] = set()
    for each in nested_code(code):
        local = {*each.co_varnames, *each.co_cellvars}
        bound |= set() if each is code else local
        steps = [i for i in dis.get_instructions(each) if i.opname != "EXTENDED_ARG"]
        for index, instruction in enumerate(steps):
            action, _, kind = instruction.opname.partition("_")
            if not kind.startswith(("FAST", "GLOBAL", "DEREF", "NAME", "CLASSDEREF", "FROM_DICT")):
                continue
            # Newer Pythons join two loads or stores in one instruction.
            names = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
            if action == "LOAD":
                for name in names[:-1]:
                    uses[name].whole = True
                _follow(uses[names[-1]], steps[index + 1 : index + 20])
            elif action == "STORE":
                bound |= local.intersection(names)
                uses[names[0]].updated = True
    if "__class__" in code.co_freevars:
        bound.update(code.co_varnames[:1])  # super() reads the first argument.
    return {**uses, **dict.fromkeys(bound, WHOLE)}


def _follow(use: Use, following: list[dis.Instruction]) -> None:
    match [(each.opname, each.argval) for each in following[:4]]:
        case [("LOAD_ATTR" | "LOAD_METHOD", name), *_]:
            _follow(use.part((".", name)), following[1:])
        case [("LOAD_CONST", str() | int() as key), ("BINARY_SUBSCR", _), *_]:
            _follow(use.part(("[", key)), following[2:])
        case [("STORE_ATTR", name), *_] | [("COPY", 1), ("LOAD_ATTR", name), *_]:
            use.part((".", name)).updated = True
        case [("LOAD_CONST" | "LOAD_SMALL_INT", str() | int() as key), ("COPY", 2), ("COPY", 2), *_]:
            use.part(("[", key)).updated = True
        case _:
            use.whole = True


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)
