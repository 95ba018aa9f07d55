"""Tables in which a neighbouring column, a total or an earlier row could pass for the result."""

import pandas as pd
import pytest

from tests.formats.test_columns import cells, read

FRAME = pd.DataFrame({"drag": [1.5, 2], "lift (N)": [10.5, 20], "max stress": [100.5, 200], "area": [5.5, 6]})
MIN_MAX = """# Field minima and maxima
# Time   \tfield   \tmin     \tlocation(min) \tmax     \tlocation(max)
0.1      \tmag(U)  \t0.0e+00\t(0.1 0.2 0.3)\t1.0e+00\t(0.4 0.5 0.6)
0.1      \tp       \t-5.0e+00\t(0.1 0.2 0.3)\t6.5e+00\t(0.4 0.5 0.6)
0.2      \tmag(U)  \t0.0e+00\t(0.1 0.2 0.3)\t2.0e+00\t(0.4 0.5 0.6)
"""
AVERAGES = "# Cells : 400\n# Time  \tvolAverage(U)\tvolAverage(p)\n0.1  \t(1 2 3)\t4\n0.2  \t(5 6 7)\t8\n"


@pytest.mark.parametrize("width", [None, 22, 34])
@pytest.mark.parametrize("name", FRAME)
def test_a_pandas_table_gives_the_named_column_also_when_wrapped(name, width):
    assert read(FRAME.to_string(line_width=width), name) == list(FRAME[name])


def test_a_mark_or_a_unit_does_not_make_up_for_an_index_without_a_name():
    assert read("   drag   lift   *\n1   0.5   7\n", "drag") == [0.5]
    for heading in ("drag lift (N)", "drag lift *", "drag lift [N]"):
        assert "3 columns where the table has 2" in read(f"{heading}\n1 0.5 7\n", "drag")


def test_openfoam_has_labels_with_brackets_and_vectors_with_one_name():
    assert read(MIN_MAX, "max") == read(MIN_MAX, 7) == read(MIN_MAX, -4) == [1, 6.5, 2]
    assert read(AVERAGES, "volAverage(p)") == read(AVERAGES, 5) == [4, 8]
    assert read(AVERAGES, "volAverage(U)_y") == [2, 6]
    assert "give the number of one" in read(AVERAGES, "volAverage(U)")


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("t (s),T (K)", "T"),
        ("t,T (K)", "T"),
        ("P (mW),p (MW)", "p(MW)"),
        ("t,V(OUT)", "v(out)"),
        ("t,Drag", "drag"),
    ],
)
def test_the_same_case_wins(heading, name):
    assert read(f"{heading}\n1,300\n", name) == [300]


@pytest.mark.parametrize(
    ("heading", "name"), [("t,p", "T"), ("t (s),p", "T"), ("t,P (mW)", "P (MW)"), ("t,I(mA)", "I(MA)")]
)
def test_a_letter_or_a_unit_in_another_case_is_another_quantity(heading, name):
    assert "no column is headed" in read(f"{heading}\n1,300\n", name)


@pytest.mark.parametrize("column", ["mass", -1])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("part,mass\nrib,1\nspar,2\nAll,3\n", "or a footer"),
        ("id,mass\n1,1\n2,2\n,3\n", "or a total"),
        ("mass\n1\n2\n-----\n3\n", "or a total"),
        ("part | mass\nrib | 1\nspar | 2\n-----\nwing | 3\n", "or a total"),
        ("t mass\n1 0.5\n2 0.6\n**************\n", "did not fit"),
        ("t mass\n1 0.5\n2 0.6\n\nt mass\n", "rows are missing"),
        ("t mass\n1 0.5\n2 0.6\n\nt mass\nSolver stopped\n", "rows are missing"),
    ],
)
def test_a_last_line_with_two_readings_is_refused(text, message, column):
    assert message in str(cells(text, column)[-1])


@pytest.mark.parametrize(
    "text",
    [
        "id,mass\n1,1\n2,2\n,3\n4,4\n",
        "part,mass\nrib,1\n,2\nspar,3\n,4\n",
        "id mass\n1 1\n2 2\n3 3\n----\n4 4\n",
        "part|mass\n----\na|1\n----\nb|2\n----\nc|3\n----\nd|4\n----\n",
        "**********\nid mass\n1 1\n2 2\n3 3\n4 4\n**********\n",
    ],
)
def test_rules_and_empty_labels_that_set_no_row_apart_are_read(text):
    assert read(text, "mass") == [1, 2, 3, 4]


def test_rows_that_pandas_left_out_spoil_all_but_the_ends():
    text = pd.DataFrame({"a": range(100), "b": range(100)}).to_string(max_rows=6)
    assert "rows that were left out" in read(text, "b") and cells(text, "b")[-1] == 99
