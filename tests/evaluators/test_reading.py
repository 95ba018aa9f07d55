import json

import pytest

from orchestra.evaluators.outputs import directory, documents, patterns
from orchestra.evaluators.outputs.directory import read_outputs
from orchestra.formats import text
from orchestra.formats.decoding import decode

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
    assert read(f"t,Y\n{cell},1\n2,2\n{cell},4\ntotal,7\n", column="y", pick="sum") == 7


def test_a_line_among_the_rows_that_may_be_one_of_them_is_refused(read):
    assert "starts with 'about 2'" in read("t,y\n1,1\nabout 2,2\n3,4\n", column="y", pick="sum")


def test_columns_count_from_the_end_too(read):
    assert read("1 2 3\n", column=-1) == 3


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        ("1 2.5 3\n2 2.\n", 2, "2 columns where the table has 3"),
        ("a b c\n1 2.5-3.5\n", "b", "2 columns where the table has 3"),
        ("lift force drag\n1 2\n", "drag", "no row"),
        ("a,b\n1,2\n2,\n", "b", "'' is not a number"),
        ("a\tb\tc\n1\t2\t3\n2\t\t4\n", "b", "columns where"),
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
