import math

import openpyxl
import pytest

from orchestra.formats.errors import FormatError
from orchestra.formats.tables.sheets import read_columns


def read(tmp_path, content):
    (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    columns = read_columns(tmp_path / "data", ["time", "volts"])
    return [[None if math.isnan(number) else number for number in column] for column in columns.values()]


@pytest.mark.parametrize(
    "content",
    [
        "time,volts\n0,1.125\n0.5,\n1,2.5\n",
        "Bench 3\n\nTime (s);Volts [V];who\ns;V;\n0;1,125;é\n0,5;-;\n;;\n1;2,5;\n".encode("cp1252"),
        "time\tvolts\r\n0\t1.125\r\n0.5\t\r\n1\t2.5\r\n".encode("utf-16"),
        "# time (s)   volts (V)\n0  1.125\n# pause\n0.5  NaN\n1  0.25D+01\n",
    ],
)
def test_measured_data_gives_whole_columns_with_their_gaps(tmp_path, content):
    assert read(tmp_path, content) == [[0, 0.5, 1], [1.125, None, 2.5]]


def test_a_workbook_gives_the_same(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Bench 3"], ["time", "volts"], [0, 1.125], [0.5, "#N/A"], [], [1, 2.5]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == [[0, 0.5, 1], [1.125, None, 2.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,amps\n0,1\n", "no column is headed 'volts'; row 1 has time, amps"),
        ("time,volts,volts\n0,1,2\n", "columns 2 and 3 are named volts"),
        ("time;volts\n0;1,250\n", "row 2: volts: '1,250' may mean 1.25 or 1250"),
        ("time volts amps\n0 1 2\n1 3\n", "row 3: it has 2 cells"),
        ("time,volts\n0,1\nmean,1\n", "row 3: time: 'mean' is not a number"),
    ],
)
def test_data_that_could_be_misread_is_refused_with_its_row(tmp_path, content, message):
    with pytest.raises(FormatError, match=message):
        read(tmp_path, content)
