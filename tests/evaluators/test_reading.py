import json

import pytest

from orchestra.evaluators.outputs import directory, documents, patterns
from orchestra.evaluators.outputs.directory import read_outputs
from orchestra.formats import text
from orchestra.formats.decoding import decode
from tests.evaluators.rig import sh

SAVED = {
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 big-endian": lambda s: f"\ufeff{s}".encode("utf-16-be"),
    "utf-16 without a mark": lambda s: s.encode("utf-16-le"),
    "utf-32": lambda s: s.encode("utf-32"),
    "code page": lambda s: s.encode("cp1252"),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "dos": lambda s: s.encode() + b"\x1a",
}


@pytest.fixture
def read(tmp_path):
    """The value, or the error's text."""

    def read(content, **rule):
        (tmp_path / "out").write_bytes(content.encode() if isinstance(content, str) else content)
        result = read_outputs(str(tmp_path), {"y": {"file": "out", **rule}}, [])
        return result["error"] or result["outputs"]["y"]

    return read


@pytest.mark.parametrize(
    ("pick", "value"),
    {"last": 1, "first": 2, "min": -7, "max": 4, "max_abs": 7, "mean": 0, "sum": 0}.items(),
)
def test_every_pick_works_on_matches_columns_and_lists(read, pick, value):
    numbers = [2, -7, 4, 1]
    assert read("".join(f"y = {n}\n" for n in numbers), regex=r"^y = (\S+)$", pick=pick) == value
    assert read("t y\n" + "".join(f"0.5 {n}\n" for n in numbers), column="y", pick=pick) == value
    assert read(json.dumps({"y": numbers}), json="y", pick=pick) == value


def test_a_mean_divides_and_a_sum_loses_nothing_to_rounding(read):
    assert read("1\n2\n6\n", column=1, pick="mean") == 3
    assert read("1e16\n1\n-1e16\n", column=1, pick="sum") == 1


@pytest.mark.parametrize("saved", SAVED)
def test_output_reads_the_same_however_it_was_saved(read, saved):
    save = SAVED[saved]
    assert read(save("T = 21.5 °C\nfin\n"), regex=r"^T = (\S+) °C$") == 21.5
    assert read(save("durée,µ\n1,2.5\n"), column="µ") == read(save("2.5\n"), column=1) == 2.5
    assert read(save('{"é":\n 2.5}\n'), json="é") == 2.5
    assert read(save("température 3\n")) == 3
    assert decode(save("é = 1\n")) == "é = 1\n"


def test_colour_codes_are_not_numbers(read):
    assert read("\x1b[32m1.5\x1b[0m\n") == 1.5


@pytest.mark.parametrize("pick", ["last", "min", "mean"])
def test_a_diverged_value_is_refused_rather_than_an_earlier_one_taken(read, pick):
    assert "'NaN' is not finite" in read("y 1\ny NaN\n", regex=r"y (\S+)", pick=pick)
    assert "'*****'" in read("1 0.5\n2 *****\n", column=2, pick=pick)
    assert "'diverged'" in read("1 0.5\n2 diverged\n", column=2, pick=pick)
    assert "not finite" in read('{"y": 1}\n{"y": NaN}\n', json="y", pick=pick)
    assert "'NaN'" in read("iteration 7\nNaN\n")


@pytest.mark.parametrize(
    ("line", "regex"),
    [
        ("y = 0.125D+04", r"y = ([\d.]+)"),
        ("y = 0.1250-119", r"y = ([\d.]+)"),
        ("y = 12.5", r"y = (\d+)"),
        ("y = -1.5 W", r"([\d.]+) W"),
        ("y = 1e-05 W", r"([\d.]+) W"),
    ],
)
def test_a_regex_that_captures_part_of_a_number_is_caught(read, line, regex):
    assert "captured only" in read(line, regex=regex)


def test_fields_that_run_together_can_be_captured_by_width(read):
    assert read("   1.500-123.456-234.567", regex=r"^(.{8})") == 1.5
    assert read("1234.5672345.678", regex=r"^.{8}(.{8})") == 2345.678


@pytest.mark.parametrize(
    "table",
    [
        "t,y,z\n0,1,9\n1,2.5,9\n",
        '"t", "y", "z"\n"0", "1", "9"\n"1", "2.5", "9"\n\n',
        "t;y;z\n0;1;9\n1;2,5;9\n;;\n",
        "t\ty\tz\n0\t1\t9\n1\t2.5\t9\n",
        "Run 3 of 4\n#  t    y    z\n ---  ---  ---\n 0  1  9\n 1  0.25D+01  9\nElapsed 12 s\n",
        "| t | y | z |\n|---|---|---|\n| 0 | 1 | 9 |\n| 1 | 2.5 | 9 |\n",
        "part,y,z\nwing,1,9\ntail fin,2.5,9\n",
        "t,y,z,\n0,1,9,\n1,2.5,9,\n",
        "t y z\ns m N\n0 1 9\n\nt y z\n1 2.5 9\n",
    ],
)
def test_a_column_is_found_by_heading_or_number_in_any_layout(read, table):
    assert read(table, column="y") == read(table, column=2) == 2.5
    assert read(table, column="y", pick="sum") == read(table, column=2, pick="sum") == 3.5


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "****"])
def test_a_row_whose_first_cell_is_missing_still_counts(read, cell):
    assert read(f"t,y\n{cell},1\n2,2\n{cell},4\ntotal,7\n", column="y", pick="sum") == 7


def test_a_line_among_the_rows_that_may_be_one_of_them_is_refused(read):
    assert "starts with 'about 2'" in read("t,y\n1,1\nabout 2,2\n3,4\n", column="y", pick="sum")


def test_columns_count_from_the_end_too(read):
    assert read("1 2 3\n", column=-1) == 3


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        ("1 2.5 3\n2 2.\n", 2, "2 columns where the table has 3"),
        ("a b c\n1 2.5-3.5\n", "b", "2 columns where the table has 3"),
        ("lift force drag\n1 2\n", "drag", "2 columns where the table has 3"),
        ("a,b\n1,2\n2,\n", "b", "'' is not a number"),
        ("a\tb\tc\n1\t2\t3\n2\t\t4\n", "b", "'' is not a number"),
        ("a;b\n1;1,500\n", "b", "ambiguous"),
        ("1,5 2,5\n", 1, "ambiguous"),
        ("a b\n1 2\n", "c", "no column is headed 'c'"),
        ("a b\n", "b", "no row"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, table, column, message):
    assert message in read(table, column=column)


def test_json_is_followed_by_path_even_among_other_lines(read):
    document = json.dumps({"modes": [{"hz": 3}, {"hz": "4.5D0"}], "a.b": True}, indent=2)
    for content in (document, f"[INFO] started\n{document}\n[1/2] done\n"):
        assert read(content, json="modes[0].hz") == 3
        assert read(content, json="$.modes.-1.hz") == 4.5
        assert read(content, json="a.b") == 1


def test_json_that_is_cut_short_or_lacks_the_value_is_refused(read):
    assert "not valid JSON" in read('{"y": 1}\n{"y": 2', json="y")
    assert "did you mean 'mass'" in read('{"mass": 1}', json="mas")
    assert "'null' is not a number" in read('{"y": null}', json="y")
    assert "holds no JSON" in read("y = 1", json="y")


def test_a_missing_file_is_named_with_the_nearest_one(read):
    assert "did you mean 'out'" in read("1", file="outs", column=1)


def test_a_file_read_in_pieces_gives_what_it_would_whole(read, monkeypatch):
    monkeypatch.setattr(text, "OVERLAP", 64)
    monkeypatch.setattr(patterns, "OVERLAP", 64)
    monkeypatch.setattr(directory, "HASTY_BYTES", 0)
    monkeypatch.setattr(text, "BLOCK", 101)
    monkeypatch.setattr(documents, "MAX_DOCUMENT", 101)
    lines = [f'é {n}\r\n{n} {n}.5\r\n{{"y":\r\n{n}}}\r\n' for n in range(500)]
    for encoding in ("utf-8", "utf-16"):
        content = "".join(lines).encode(encoding)
        assert read(content, regex=r"^é \d+\n\d+ (\S+)$", pick="mean") == 250
        assert read(content, regex=r"\Aé (\d+)") == 0
        assert read(content, regex=r"(\d+)}\n\Z", pick="first") == 499
        assert read(content, json="y", pick="mean") == 249.5
        assert read(content) == 499
    assert read("".join(f"{n} {n}.5\n" for n in range(500)), column=2, pick="mean") == 250
    assert "narrow the regex" in read("".join(lines), regex=r"(?s)é.*é (\d+)\n")


NARROW = r"y = ([-+0-9.eE]+)"


@pytest.mark.parametrize(
    ("line", "regex"),
    [
        *((f"y = 841.98{suffix}", NARROW) for suffix in ("u", "K", "Meg", "mA", "µs", "kOhm")),
        ("y = 841.98u", r"y = ([\d.]+)\w*"),
        ("y = 841.98u ok", r"y = ([\d.]+).*ok"),
        ("y = 841.98u", r"y = ([\d.]+)\b"),
        ("y = 10.K", r"y = (\d+)"),
        ("y = 1,234.5", NARROW),
        ("y = 2,5", NARROW),
        ("y = 1,234.5 W", r"([\d.]+) W"),
        ("y = 12.5", r"y.*(\d+\.\d+)"),
        ("y = -12.5", r"y\D*([\d.]+)"),
        ("y = .5 W", r"(\d+) W"),
    ],
)
def test_a_regex_drops_no_suffix_sign_or_digit(read, line, regex):
    assert "captured only" in read(line, regex=regex)


@pytest.mark.parametrize(
    ("line", "regex"),
    [
        ("y = 12.5u", r"y = ([\d.]+)u"),
        ("y = 12.5mm", r"y = (\S+)mm"),
        ("y = 12.5ms", r"y = ([\d.]+)(?=ms)"),
        ("y = 12.5 m", NARROW),
        *((f"y = 12.5{rest}", NARROW) for rest in ("s", "V", "kg", "Pa", "%", ", z = 1", ",3.5", ",3")),
        ("range 3-12.5", r"range \d+-([\d.]+)"),
        ("x1=12.5", r"x.*=([\d.]+)"),
        ("y = NaN\ny = 12.5", NARROW),
        ("y = 12.5\nz = NaN\n***** done *****\n0 failed\nINFO y\n", NARROW),
        ("a = 5 y = 12.5\na = -5 y = 3\n", r"a = 5 y = ([\d.]+)"),
        ("failed = 12.5\n", r"failed = ([\d.]+)"),
        ("12.5\n" + "*" * 40 + "\n", r"^([\d.]+)$"),
        ("Step 12.5\nStep finished\n", r"Step ([\d.]+)"),
        ("L-inf norm 12.5\n", r"L.*?([\d.]+)"),
    ],
)
def test_a_regex_that_took_the_whole_number_is_not_doubted(read, line, regex):
    assert read(line, regex=regex) == 12.5


@pytest.mark.parametrize(
    "word",
    ["NaN", "-nan(ind)", "inf", "-Infinity", "****", "failed", "None", "N/A", "not converged", "", "-2.5"],
)
@pytest.mark.parametrize("regex", [r"y = ([\d.]+)", r"^\d+ y = (\d+\.\d+) s$", r"= +([\d.]+) s"])
def test_a_narrow_regex_does_not_pass_over_a_value_that_it_cannot_match(read, word, regex):
    good, bad = "1 y = 1.5 s\n", f"2 y = {word} s\n"
    if not word:
        bad, regex = "2 y = \n", r"y = ([\d.]+)"
    assert "passes over 'line 2: 2 y =" in read(good + bad, regex=regex)
    assert "passes over" in read(good + bad + good, regex=regex, pick="max")
    assert "passes over" in read(bad + good, regex=regex, pick="first")
    assert read(bad + good, regex=regex) == read(good + bad, regex=regex, pick="first") == 1.5


@pytest.mark.parametrize(
    ("content", "regex"),
    [
        ("1 0.5 0.25\n2 NaN NaN\n", r"^\d+ [\d.]+ ([\d.]+)"),
        ("residual NaN after 12 steps\n", r"residual.*?([\d.]+)"),
        ("0.5\nnan\n", r"([\d.]+)"),
        ("took 0.5 s\ntook 1e-05 s\n", r"took ([\d.]+) s"),
        ("i = 0.5 A\ni = 3.2m A\n", r"i = ([\d.]+) A"),
        ("y=1 y=NaN\n", r"y=(\d+)"),
    ],
)
def test_no_other_number_stands_in_for_one_that_was_passed_over(read, content, regex):
    assert "passes over" in read(content, regex=regex)


def test_a_value_is_not_passed_over_in_a_later_piece_of_a_large_file(read, monkeypatch):
    monkeypatch.setattr(text, "OVERLAP", 64)
    monkeypatch.setattr(directory, "HASTY_BYTES", 0)
    monkeypatch.setattr(text, "BLOCK", 101)
    filler = "working\n" * 100
    assert "line 102: y = NaN" in read(f"y = 1\n{filler}y = NaN\n{filler}", regex=NARROW)
    assert read(f"y = NaN\n{filler}y = 1\n{filler}", regex=NARROW) == 1


@pytest.mark.parametrize(
    "last",
    [
        '{"r": null}',
        '{"r": {"y": []}}',
        '{"error": "diverged"}',
        '{"status": "failed"}',
        '{"r": {"converged": false}}',
        '{"r": {"y": [1], "y": [2]}}',
        '{"step": 1} {"r": {"y": [NaN]}}',
        "{",
    ],
)
def test_an_earlier_json_document_does_not_stand_in_for_a_failed_one(read, last):
    first = '{"r": {"y": [1.5]}}\n'
    assert "JSON" in (error := read(first + last, json="r.y[0]")) or "not finite" in error
    assert read(first + '{"event": "done", "error": null}', json="r.y[0]") == 1.5


@pytest.mark.parametrize("last", ["[NaN, 1]", "[nan, 1.0]", "[2.5, "])
def test_a_last_json_list_is_not_taken_for_a_logs_tag(read, last):
    assert isinstance(read(f"[1.5, 2]\n{last}\n", json="[0]"), str)


@pytest.mark.parametrize("last", ["None", "y = null", "y = failed", "Solver diverged.", "step 4: None"])
def test_the_last_number_is_not_an_earlier_one_when_the_last_is_missing(read, last):
    assert "is not a number" in read(f"y = 1.5\n{last}\n")
    assert read(f"{last}\ny = 1.5\nwarnings: none\ndone\n") == 1.5


def test_suffixes_are_read_by_every_kind_of_output(read):
    for regex in (NARROW, r"y = (\S+)"):
        assert read("y = 841.98u\n", regex=regex, suffixes="spice") == 841.98e-6
        assert read("y = 2Meg\ny = 3K\n", regex=regex, suffixes="spice", pick="max") == 2e6
    assert read("y = 2Meg\n", regex=r"y = ([\d.]+[kM]?)", suffixes="spice") == 2e6
    assert read("f y\n1k 4.7k\n", column="y", suffixes="si") == 4700
    assert read('{"y": "4.7k"}', json="y", suffixes="si") == 4700
    assert "set suffixes" in read("y = 4.7k\n", regex=r"y = (\S+)")


@pytest.mark.parametrize(("pick", "value"), {"last": 2, "first": 1, "max": 3}.items())
def test_count_demands_exactly_so_many(read, pick, value):
    for content, rule in (
        ("y = 1\ny = 3\ny = 2\n", {"regex": NARROW}),
        ("y\n1\n3\n2\n", {"column": "y"}),
        ('{"y": [1, 3, 2]}', {"json": "y"}),
    ):
        assert read(content, **rule, pick=pick, count=3) == value
        assert "found 3 where count is 4" in read(content, **rule, pick=pick, count=4)
        assert "found 3 where count is 2" in read(content, **rule, pick=pick, count=2)


def test_the_number_of_matches_behind_a_worst_case_is_returned(tmp_path):
    (tmp_path / "out").write_text("y = 1\ny = 3\n")
    rules = {pick: {"file": "out", "regex": NARROW, "pick": pick} for pick in ("max", "sum", "last")}
    assert read_outputs(str(tmp_path), rules, [])["counts"] == {"max": 2, "sum": 2}


def wildcard(folder, pattern, *names, fail_on=()):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"1\nfrom {name}\n")
    return read_outputs(str(folder), {"y": {"file": pattern, "regex": "^(1)$"}}, list(fail_on), explain=True)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("post/*/u.xy", ["post/90/u.xy", "post/200/p.xy", "post/100/u.xy"]),
        ("*/u", ["0.25/u", "5e-05/u", "0.5/u"]),
        ("*/u", ["1.25/u", "1.5/u"]),
        ("u_*.dat", ["u_0.25.dat", "u_0.5.dat"]),
        ("run?_*", ["run1_99", "run2_9", "run2_10"]),
        ("**/u[0-9]", ["u1", ".z/u9", "v/w/u2"]),
        ("out[1]", ["out1", "out[1]"]),
    ],
)
def test_a_wildcard_takes_the_last_match_in_natural_order(tmp_path, pattern, names):
    result = wildcard(tmp_path, pattern, *names)
    assert result["outputs"] == {"y": 1}
    assert result["files"]["y"] == result["evidence"]["y"]["file"] == names[-1]


def test_a_wildcard_with_no_match_or_two_orders_says_so(tmp_path):
    assert "post/100/ holds p.xy" in wildcard(tmp_path, "post/*/u.xy", "post/100/p.xy")["error"]
    assert (
        "'v1.9' if the numbers are decimals, and 'v1.10'"
        in wildcard(tmp_path, "v*", "v1.9", "v1.10")["error"]
    )


def test_fail_on_searches_the_file_that_a_wildcard_chose(tmp_path):
    assert "fail_on matched b2" in wildcard(tmp_path, "b*", "b1", "b2", fail_on=["from b"])["error"]


def test_a_wildcard_stays_within_the_evaluations_directory(tmp_path):
    own, shared = tmp_path / "own", tmp_path / "own-shared"
    wildcard(tmp_path, "none", "own/1/u", "own-shared/u")
    (own / "2").symlink_to(shared)
    (own / "3").mkdir()
    (own / "3/u").symlink_to(shared / "u")
    (own / "3/loop").symlink_to("loop")
    for pattern in ("*/u", "**/u"):
        assert wildcard(own, pattern)["files"] == {"y": "1/u"}
    for pattern in ("../*/u", "*/../../own-shared/*", f"{shared}/*", "2/*"):
        assert wildcard(own, pattern)["outputs"] == {}


async def test_a_wildcard_takes_no_input_for_a_result(rig):
    for name in ("case/9.dat", "deck.dat", "mesh/1.dat"):
        rig.write(name, "7")
    rule = {"y": {"file": "*/*.dat", "column": 1}}
    keys = {"files": "case", "links": "mesh", "outputs": rule}
    assert "case/9.dat is still the copy" in (await rig.once(command="true", **keys)).error
    assert (await rig.once(command=sh("echo 8 > case/10.dat"), **keys)).outputs == {"y": 8}
    outcome = await rig.once(
        command="true", templates="deck.dat", outputs={"y": {"file": "*.dat", "column": 1}}
    )
    assert (outcome.outputs, "deck.dat, is a template" in outcome.error) == ({}, True)
