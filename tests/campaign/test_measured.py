"""The measured data of a fit, as people save it."""

import io

import openpyxl
import pytest

from orchestra import Campaign
from orchestra.errors import OrchestraError


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, x="time", y="volts", **keys):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        fit = {"data": "data", "y": {"simulated": "v", "measured": y}, **keys}
        fit |= {"x": {"simulated": "t", "measured": x}} if x else {}
        parameters = {"k": {"low": 0, "high": 1}, "gain": 4}
        return Campaign(
            parameters=parameters, evaluator={"function": dict}, objective={"fit": [fit]}
        ).measured[0]

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


HEADED = [
    "time,volts\n0,1.125\n0.5,\n1,2.5\n",
    "Bench 3\n\nTime (s);Volts [V];who\ns;V;\n0;1,125;é\n0,5;-;\n;;\n1;2,5;\n".encode("cp1252"),
    "time\tvolts\r\n0\t1.125\r\n0.5\t\r\n1\t2.5\r\n".encode("utf-16"),
    "# time (s)   volts (V)\n0  1.125\n# pause\n0.5  NaN\n1  0.25D+01\n",
    "volts, time\ntime/ms,volts in V\n0,1.125\n# 0.2,7\n0.5,****\n1,2.5\n",
    "time,volts,who\n-,-,\n0,1.125,a\n0.5,,b\n1,2.5,c\n",
    "volts against time\ntime volts note\n0 1.125 1\n0.5 inf 2\n1 2.5 3\n",
    workbook(a=[["Bench 3"], ["time", "volts"], [0, 1.125], [0.5, "#N/A"], [], [1, 2.5]]),
]
BARE = [
    "0,1.125\n0.5,\n1,2.5\n",
    "Rate,1000\n0 1,125\n0,5 NaN\n1 2,5\n",
    "0,1.125,a\tb\n0.5,,c\n1,2.5,d\n",
    "0;1,125\n0,5;\n1;2,5\n",
    workbook(a=[["notes"]], b=[[0, 1.125], [0.5], [1, 2.5]]),
]


@pytest.mark.parametrize(
    ("content", "columns"),
    [(one, ()) for one in HEADED] + [(one, (1, 2)) for one in HEADED + BARE] + [(HEADED[1], (1, "volts"))],
    ids=lambda value: repr(value)[:30],
)
def test_a_gap_is_skipped_and_counted(read, content, columns):
    found = read(content, *columns)
    assert (list(found.x), list(found.y), list(found.rows), found.gaps) == ([0, 1], [1.125, 2.5], [0, 2], 1)


@pytest.mark.parametrize(
    ("heading", "y", "expected"),
    [
        ("v(in),v(out)", "v(out)", 8),
        ("v(in),v(out)", "v(out) - v(in)", 6),
        ("ab,a-b", "a-b", 8),
        ("a,b", "a-b", -6),
        ("a,volts", "-volts", -8),
        ("T,t (s)", "t", 8),
        ("a,t/ms", "t/ms", 8),
        ("a,t/ms", "t / 1000", 0.008),
        ("a,t/ms", "t/ms / 1000", 0.008),
        ("a,Load Cell (N)", "load_cell / gain", 2),
        ("a,Load Cell (N)", "2 * Load Cell (N)", 16),
        ("a,gain", "gain", 8),
        ("a,100", "100", 8),
    ],
)
def test_a_column_is_found_by_its_heading_or_in_an_expression(read, heading, y, expected):
    assert list(read(f"{heading}\n2,8\n", None, y).y) == [expected]


def test_sigma_is_a_column_or_an_expression(read):
    content = "time,volts,sd (V)\n0,2,0.5\n1,3,\n2,4,0.25\n"
    assert list(read(content, sigma="sd").sigma) == [0.5, 0.25]
    assert list(read(content, sigma="volts / gain").sigma) == [0.5, 0.75, 1]
    assert list(read(content, 1, 2, sigma="gain").sigma) == [4, 4, 4]


@pytest.mark.parametrize(
    ("content", "y"),
    [("volts\nNaN\n5\n5\n\n", "volts"), ("n,volts\na,\nb,5\nc,5\n", "volts"), ("NaN\n5\n5\n", 1)],
)
def test_a_gap_in_the_first_row_keeps_its_place(read, content, y):
    found = read(content, None, y)
    assert (list(found.rows), found.gaps) == ([1, 2], 1)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("time,amps\n0,1\n", {}, "no column is headed 'volts'; row 1 has time, amps"),
        ("a;b\n0;1\n", {}, "no column is headed 'time'; row 1 has a, b"),
        ("0,1\n", {}, "add a row of headings, or give the column's number"),
        ("time,volts,volts\n0,1,2\n", {}, "columns 2 and 3 are named volts"),
        ("time;volts\n0;1,250\n", {}, "row 2: volts: '1,250' may mean 1.25 or 1250"),
        ("time volts amps\n0 1 2\n1 3\n", {}, "row 3: it has 2 cells"),
        ("time,volts\n0,1\nmean,1\n", {}, "row 3: time: 'mean' is not a number"),
        ("n,time,volts\n1,0,1\nMean,0,1\n", {}, "row 3: 'Mean' may be a measurement or a summary"),
        ("# time volts\n1 2\n#2.5 77\n", {}, "row 3: '#2.5 77' looks like a comment; remove the row, or"),
        ("time,volts\n1,2\n%2,3,old\n", {}, "row 3: .* looks like a comment"),
        ("time,volts\n1,2\nEnd of data\n", {}, "row 3: 'End of data' is text.*; remove the row"),
        ("time volts\n1 2\nEnd of data\n", {}, "row 3: 'End of data' is text"),
        ("time,volts\n1,2\nEND\n", {}, "row 3: 'END' is text"),
        ("time,volts\n1,2\n2 s,3 V\n", {}, "row 3: time: '2 s' is not a number; write it in digits"),
        ("time,volts (mV),volts (V)\n1,2,3\n", {}, r"full heading, 'volts \(mV\)' or 'volts \(V\)'"),
        ("time,volts\n", {}, "no row from row 1 on has numbers for time and volts"),
        ("Bench\n\ntime,volts\n0,\n1,-1\n", {"y": "log(volts)"}, r"row 5: log\(volts\) is nan"),
        ("time,volts,sd\n0,1,1\n\n1,1,0\n", {"sigma": "sd"}, "row 4: sd is 0, but sigma must be above 0"),
        ("time,volts,gain\n0,1,2\n", {"y": "volts / gain"}, "gain may be the constant or column 3"),
        ("time,volts,gain\n0,1,2\n", {"sigma": "gain"}, "gain may be the constant or column 3"),
        ("time,a,b,a-b\n0,1,2,3\n", {"y": "a-b"}, "may be read from a-b, or from a and b"),
        ("time,volts\n0,1\n", {"y": "max(volts)"}, "is one number"),
        ("time,volts\n0,1\n", {"y": 3}, "there is no column 3"),
        ("volts\n1\n\n3\n", {"x": None}, "row 3 is empty"),
        ("time,volts\n0,1\n,\n2,3\n", {"x": None}, "row 3 is empty"),
        ("0,oops\n1,2\n", {"x": 1, "y": 2}, "row 1: column 2: 'oops' is not a number"),
        ("a,0,oops\nb,1,2\n", {"x": 2, "y": 3}, "row 1: column 3: 'oops' is not a number"),
        ("about 0,1\n1,2\n", {"x": 1, "y": 2}, "row 1 may be a title or the first measurement"),
        ("Rate,1000\n0,1\n", {"x": None, "y": 2}, "row 1 may be a title or the first measurement"),
        ("1,5\n2,25\n", {"x": None, "y": 1}, "'1,5' may be one number or two"),
    ],
)
def test_data_that_could_be_misread_is_refused_with_its_row(read, content, keys, message):
    with pytest.raises(OrchestraError, match=f"data: .*{message}"):
        read(content, **keys)


def test_one_of_several_sheets_must_be_named(read):
    content = workbook(a=[["time", "volts"], [0, 1]], b=[["time", "volts"], [0, 2]])
    for columns in ((), (1, 2)):
        with pytest.raises(
            OrchestraError, match="'a' and 'b' each have the columns; name the sheet with sheet ="
        ):
            read(content, *columns)
        assert list(read(content, *columns, sheet="b").y) == [2]
