"""A fingerprint tells two functions apart, and stays the same for one function."""

import itertools
import json
import linecache
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from orchestra.campaign.fingerprint import fingerprint, own_changes
from tests.scenarios import Counted

IMPORTS = """
import collections, dataclasses, datetime, decimal, enum, functools, itertools, logging, math, operator
import pathlib, random, re, sqlite3, sys, threading, time, types
from functools import partial
import numpy as np, pandas as pd, scipy.interpolate, scipy.sparse, scipy.stats
"""
numbers = itertools.count()


@pytest.fixture
def define(tmp_path):
    """Runs a script from a file of its own, or with no source at hand, and returns its globals."""

    def define(script, source=True):
        text = IMPORTS + textwrap.dedent(script)
        file = tmp_path / str(next(numbers)) / "script.py"
        file.parent.mkdir()
        if source:
            file.write_text(text)
        namespace = {"__name__": "__main__", "__file__": str(file)}
        exec(compile(text, file if source else "<stdin>", "exec"), namespace)
        return namespace

    return define


def differing(one, other):
    return sorted(label for label in one.keys() | other.keys() if one.get(label) != other.get(label))


MODEL = """
class Base:
    def cost(self, x): return x * self.data
class Model(Base):
    def __init__(self, data): self.data = data
    def reset(self): self.data = None
    def cost(self, x): return super().cost(x)
    def __call__(self, x): return self.cost(x)
"""

# Each script is run with ? as 1 and as 2.
OTHER_FUNCTIONS = [
    ("def f(x): return x + ?", "code"),
    ("g, f, h = lambda x: 1, lambda x: ?, lambda x: 2", "code"),
    ("f = (lambda: lambda x: x + ?)()", "code"),
    ("f = [math.sin, math.cos][? - 1]", "code"),
    ("def f(a=?, **x): return a", "argument a"),
    ("def f(x, *, a=?): return a", "argument a"),
    ("f = partial(lambda x, observed: x - observed, observed=?)", "argument observed"),
    ("f = partial(lambda observed, x: x - observed, ?)", "argument observed"),
    ("f = partial(np.multiply, ?)", "argument 1"),
    ("f = (lambda data: lambda x: x @ data)(np.full(3, ?))", "closure data"),
    (MODEL + "f = Model(?)", "attribute data"),
    (MODEL + "f = Model(?).cost", "attribute data"),
    (MODEL + "m = Model(?)\ndef f(x): return m.cost(x)", "global m"),
    (MODEL + "m = [Model(?)]\ndef f(x): return sum(each(x) for each in m)", "global m"),
    ("class M:\n def g(self): return ?\ndef f(x): return M().g()", "global M"),
    ("class M:\n __slots__ = 'a'\n def __call__(s, x): return s.a\nf = M(); f.a = ?", "attribute a"),
    ("class M:\n a = ?\n @property\n def b(s): return s.a\n def __call__(s, x): return s.b\nf = M()",
     "attribute a"),
    ("class M:\n def __call__(s, x): return s.__a\n __a = ?\nf = M()", "attribute _M__a"),
    ("class M:\n def set(s):\n  global T; T = 0\nT = ?\nm = M()\ndef f(x): return T + id(m)", "global T"),
    ("@dataclasses.dataclass\nclass C:\n a: int = ?\ndef f(x): return C().a", "global C"),
    ("c = collections.namedtuple('C', 'a b')(0, ?)\ndef f(x): return c.b", "global c"),
    ("TABLE = {'a': [?]}\ndef g(): return TABLE['a']\ndef f(x): return g()", "global TABLE"),
    ("TABLE = {'a': ?}\ndef f(x): return TABLE.get('a', 0)", "global TABLE"),
    ("TABLE = [0, ?]\ndef f(x): return TABLE[-1]", "global TABLE"),
    ("def g(n): return g(n - 1) if n else ?\ndef f(x): return g(3)", "global g"),
    ("@functools.cache\ndef g(n): return ?\ndef f(x): return g(3)", "global g"),
    ("g = np.vectorize(lambda v: v + ?)\ndef f(x): return g(x)", "global g"),
    ("def wrap(g):\n return functools.wraps(g)(lambda x: g(x))\n@wrap\ndef f(x): return ?", "closure g"),
    ("def f(x): return f.scale\nf.scale = ?", "global f"),
    ("m = types.ModuleType('m'); exec('T = ?\\ndef g(): return T', vars(m))\ndef f(x): return m.g()",
     "global m.T"),
    ("f = scipy.interpolate.CubicSpline([0, 1, 2], [0, ?, 0])", "code"),
    ("f = np.poly1d([1, ?]).__call__", "argument self"),
    # The function changes a part of the data, and the rest still counts.
    ("p = {'a': 0, 'T': ?}\ndef f(x):\n p['a'] = x\n return sum(p.values())", "global p"),
    ("p = {'T': ?}\ndef f(x):\n for k in 'ab': p[k] = x\n return p['T']", "global p"),
    ("p = {'T': ?}\ndef f(x):\n p.update(a=x)\n return len(str(p))", "global p"),
    ("p = {'T': ?}\ndef f(x):\n if x in p: p[x] = 0\n return dict(**p)", "global p"),
    ("p = [?]\ndef f(x):\n p.append(x); v = sum(p); p.pop()", "global p"),
    ("p = np.full(3, ?)\ndef f(x):\n p[:2] = x\n return p.sum()", "global p"),
    ("p = [?]\ndef f(x):\n global p\n p = np.asarray(p)\n return p[0]", "global p"),
    ("def f(x, p=[?]):\n p = list(p)\n p.append(x)\n return sum(p)", "argument p"),
    ("T = ?\ndef f(x):\n print(T, file=open('deck', 'w'))", "global T"),
    ("T = ?\ndef g(): return T\ndef f(x):\n print(g())", "global T"),
    ("T = ?\ndef f(x):\n if x > T: raise ValueError", "global T"),
]  # fmt: skip


@pytest.mark.parametrize("source", [True, False])
def test_another_function_differs_under_a_label_that_says_where(define, source):
    for script, label in OTHER_FUNCTIONS:
        one, again, other = (fingerprint(define(script.replace("?", n), source)["f"]) for n in "112")
        assert (differing(one, again), differing(one, other)) == ([], [label]), script


DATA = [
    "np.r_[np.zeros(10**5), ?, np.zeros(10**5)]",
    "np.zeros(6).reshape(?, -1)",
    "np.array([?], np.longdouble) / 3",
    "np.array([(0, ?)], np.dtype('i1,f8', align=True))",
    "np.array(['a', [?]], object)",
    "np.ma.masked_equal([1, 2], ?)",
    "np.array(['2020-01-0?'], 'M8[D]')",
    "np.float32(?)",
    "pd.DataFrame({'a': [0.5, None], 's': ['a', '?']})",
    "pd.DataFrame({'a?': [0.5]})",
    "pd.Series([None, ?], dtype='Int64')",
    "pd.Series(['?'], dtype='category')",
    "pd.Series([0], pd.date_range('2020-01-0?', periods=1, tz='UTC'))",
    "pd.Series([0], pd.MultiIndex.from_tuples([('a', ?)]))",
    "scipy.sparse.eye_array(3, format='csr') * ?",
    "scipy.stats.norm(?)",
    "[*range(1000), ?]",
    "[(n, 'a', n == ?) for n in range(200)]",
    "[{'n': n == ?} for n in range(200)]",
    "{'a', 'b', 'c', frozenset('de?'), ('f', 'g')}",
    "{name: ? for name in set('abcdef')}",
    "collections.defaultdict(lambda: ?)",
    "types.SimpleNamespace(a=?)",
    "enum.Enum('E', 'a b')(?)",
    "decimal.Decimal(?), datetime.date(2020, 1, 1), re.compile('a'), range(3), b'a', 10**5000",
    "pathlib.Path(__file__).parent / 'data?.csv'",
    "operator.itemgetter(?)",
    "functools.reduce(lambda inner, _: [inner], range(5000), ?)",
    "functools.reduce(lambda inner, _: [inner, inner], range(200), ?)",
    "ring(?)",
    "?, threading.Lock(), sqlite3.connect(':memory:'), sys.stdout, logging.getLogger(), (n for n in 'a')",
    "?, np.random.default_rng(), random.Random(), object(), threading.Thread()",
]
RING = """
class Node:
    def __init__(self, name): self.name, self.neighbours = name, set()
def ring(last):
    nodes = [Node(name) for name in ('a', 'b', 'c', 'd', last)]
    for index, node in enumerate(nodes):
        node.neighbours |= {nodes[index - 1], nodes[index - 2]}
    return set(nodes)
"""


def test_data_counts_by_its_content_in_every_process(tmp_path):
    def digests(folder, value, seed):
        entries = "".join(f"    ({each.replace('?', value)}),\n" for each in DATA)
        script = tmp_path / folder / "script.py"
        script.parent.mkdir()
        script.write_text(
            f"{IMPORTS}{RING}import json\nfrom orchestra.campaign.fingerprint import fingerprint\n"
            f"print(json.dumps([fingerprint(lambda x: data) for data in [\n{entries}]]))"
        )
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.Popen([sys.executable, script], env=environment, stdout=subprocess.PIPE)

    processes = [digests("a", "1", "1"), digests("b", "1", "2"), digests("c", "2", "1")]
    results = [json.loads(process.communicate()[0]) for process in processes]
    for text, one, again, other in zip(DATA, *results, strict=True):
        label = "nested data" if "inner" in text else "closure data"
        assert (differing(one, again), differing(one, other)) == ([], [label]), text


def test_the_layout_of_an_array_in_memory_does_not_count():
    table = np.arange(12.0).reshape(3, 4)
    layouts = [table, np.asfortranarray(table), np.repeat(table, 2, axis=1)[:, ::2], table.T]
    digests = [fingerprint(lambda x, data=data: data) for data in layouts]
    assert digests[0] == digests[1] == digests[2] != digests[3]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("def f(x): return x+1", '\n\ndef f(x: float) -> float:\n    "Why."\n    # How.\n    return (x + 1)'),
        ("def f(x): return x + 1", "f = lambda x: x + 1"),
        ("UNUSED = 1\ndef f(x): return x", "UNUSED = 2\ndef f(x): return x"),
        *(
            (script.replace("?", "1"), script.replace("?", "2"))
            for script in [
                "S = {'T': 3, 'budget': ?}\ndef f(x): return S['T']",
                "S = types.SimpleNamespace(T=3, budget=?)\ndef f(x): return S.T",
                MODEL + "f = Model(3); f.result = ?",
                "start = ?\ndef f(x):\n print(time.time() - start)\n return x",
                "LOUD = ?\ndef f(x):\n if LOUD > 1: logging.info(x)\n return x",
                "PAUSE = ?\ndef f(x):\n time.sleep(PAUSE)\n return x",
            ]
        ),
    ],
)
def test_what_decides_no_result_does_not_count(define, one, other):
    assert fingerprint(define(one)["f"]) == fingerprint(define(other)["f"])


COUNTERS = [
    "n = 0\ndef f(x):\n global n\n n += 1\n return n",
    "def f(x):\n global last\n last = x",
    "def make():\n n = 0\n def f(x):\n  nonlocal n\n  n = n + 1\n return f\nf = make()",
    "calls = []\nf = lambda x: calls.append(x) or len(calls)",
    "calls = []\nnote = calls.append\ndef f(x): note(x)",
    "calls = []\ndef note(x): calls.append(x)\ndef f(x):\n if len(calls) < 9: note(x)",
    "n = [0]\ndef f(x): n[0] += 1",
    "n = {'calls': 0}\ndef f(x): n['calls'] += 1",
    "def f(x): f.calls += 1\nf.calls = 0",
    "n, rng = itertools.count(), np.random.default_rng(1)\ndef f(x): return next(n) + rng.normal()",
    "@functools.cache\ndef g(x): return x\ndef f(x): return g(x)",
    "class M:\n n = 0\n def note(s): s.n += 1\n def __call__(s, x): s.note()\nf = M()",
    "class M:\n @functools.cached_property\n def t(s): return 3\n def __call__(s, x): return s.t\nf = M()",
    "m = types.SimpleNamespace(a=0)\ndef f(x):\n m.a = x\n return str(m)",
]
CACHES = [
    "cache = {}\ndef f(x):\n if x not in cache: cache[x] = x\n return cache[x]",
    "def f(x, cache={}): return cache.setdefault(x, x)",
    "cache = {}\ndef f(x):\n try: return cache[x]\n except KeyError: cache[x] = x",
    "seen = collections.Counter()\ndef f(x): seen[x] += 1",
    "best = None\ndef f(x):\n global best\n if best is None or x < best: best = x",
    "best = 9\ndef f(x):\n global best\n best = min(best, x)",
    "p = {}\ndef f(x):\n p['a'] = x\n return len(p)",
]


def test_state_that_the_code_plainly_changes_does_not_count(define):
    for script, source in [*itertools.product(COUNTERS, [True, False]), *itertools.product(CACHES, [True])]:
        f = define(script, source)["f"]
        before = fingerprint(f)
        f(1), f(2)
        assert differing(before, fingerprint(f)) == [], (script, source)
    crashing = Counted(crash_at=5)
    crashing(x=1, y=2)
    assert fingerprint(crashing) == fingerprint(Counted()) != fingerprint(Counted(lambda x, y: x))


def test_other_state_is_seen_to_change_and_the_users_own_edit_still_counts(define):
    script = define("p = {'T': 1}\ndef put(to, x): to.update(a=x)\ndef f(x): put(p, x)")
    f, before = script["f"], fingerprint(script["f"])
    for x in (1, 2):
        with own_changes(f):
            f(x)
        assert fingerprint(f) == before
    script["p"]["T"] = 2
    assert differing(before, fingerprint(f)) == ["global p"]


@pytest.mark.parametrize(
    "body",
    ["if s.T is None: s.T = 5", "s.T = s.T or 5", "s.T = float(s.T or 5)", "old = s.T; s.T = x; s.T = old"],
)
def test_a_setting_counts_although_the_function_defaults_converts_or_restores_it(define, body):
    one, other, unset = (
        define(f"s = types.SimpleNamespace(T={t})\ndef f(x):\n {body}")["f"] for t in (1, 2, None)
    )
    assert differing(fingerprint(one), fingerprint(other)) == ["global s"]
    before = fingerprint(unset)
    with own_changes(unset):
        unset(1)
    assert fingerprint(unset) == before


def test_a_file_that_was_edited_since_it_ran_does_not_stand_for_the_function(define):
    old = define("def f(x): return x + 1")
    with open(old["__file__"], "w") as file:
        file.write(IMPORTS + "def f(x): return x + 22")
    linecache.clearcache()
    assert fingerprint(old["f"]) != fingerprint(define("def f(x): return x + 22")["f"])


def test_a_module_that_is_imported_during_the_call_counts(define, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    f, digests = define("def f(x):\n import physics, json\n return physics.G")["f"], []
    for text in ("G = 9.81", "G = 9.81  # On Earth.", "G = 1.62"):
        (tmp_path / "physics.py").write_text(text)
        digests.append(fingerprint(f))
    assert [differing(digests[0], each) for each in digests[1:]] == [[], ["module physics"]]
