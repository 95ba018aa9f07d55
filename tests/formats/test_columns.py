import random
import subprocess

import pytest

from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import parse_number
from orchestra.formats.tables.column import read_column
from tests.formats.layouts import random_case
from tests.support import needs


class Cells(list):
    done = False
    count = property(len)

    def begin(self, heading):
        pass

    def add_cell(self, found, text, number):
        try:
            self.append(found if isinstance(found, FormatError) else parse_number(found, "spice"))
        except FormatError as error:
            self.append(error)


def cells(text, column):
    """Each row's number, or the error in its place."""
    try:
        return read_column(lambda: text.split("\n"), column, Cells) or [FormatError("no row")]
    except FormatError as error:
        return [error]


def read(text, column):
    """All the numbers, or the first error's text."""
    found = cells(text, column)
    return next((str(one) for one in found if isinstance(one, FormatError)), found)


@pytest.mark.parametrize("batch", range(4))
def test_a_random_table_gives_its_column_or_a_refusal_and_a_clean_one_is_read(batch):
    clean = 0
    for seed in range(batch * 500, batch * 500 + 500):
        case = random_case(random.Random(seed))
        for column, is_clean in ((case.name, case.by_name_is_clean), (case.number, case.by_number_is_clean)):
            if column is not None:
                context, clean = f"seed {seed}, column {column!r}\n{case.text}", clean + is_clean
                whole, last = read(case.text, column), cells(case.text, column)[-1]
                assert whole == case.values or (isinstance(whole, str) and not is_clean), context
                assert last == case.values[-1] or isinstance(last, FormatError), context
    assert clean > 200


LAMMPS = """LAMMPS (2 Aug 2023)
Created orthogonal box = (0 0 0) to (8.4 8.4 8.4)
  1 by 1 by 1 MPI processor grid
Created 500 atoms
Per MPI rank memory allocation (min/avg/max) = 2.6 | 2.6 | 2.6 Mbytes
   Step          Temp          E_pair         Press
         0   3             -6.77          -3.7
WARNING: Bond/angle/dihedral extent > half of periodic box length (src/domain.cpp:936)
        50   1.5           -4.78           5.6
Loop time of 0.05 on 1 procs for 50 steps with 500 atoms

Performance: 432000.000 tau/day, 1000.000 timesteps/s
99.5% CPU use with 1 MPI tasks x 1 OpenMP threads

MPI task timing breakdown:
Section |  min time  |  avg time  |  max time  |%varavg| %total
---------------------------------------------------------------
Pair    | 0.03       | 0.03       | 0.03       |   0.0 | 70.00
Other   |            | 0.001      |            |       |  2.00

Nlocal:            500 ave         500 max         500 min
Histogram: 1 0 0 0 0 0 0 0 0 0
Neighbor list builds = 12
Step Temp Press
50 1.5 5.6
100 1.25 5.8
Loop time of 0.05 on 1 procs for 50 steps with 500 atoms
Total wall time: 0:00:00
"""
XFOIL = """
       XFOIL         Version 6.99

 Calculated polar for: NACA 2412

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     0.300 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD       CDp       CM     Top_Xtr  Bot_Xtr  Top_Itr  Bot_Itr
  ------ -------- --------- --------- -------- -------- -------- -------- --------
   2.000   0.5145   0.00856   0.00310  -0.0615   0.6447   1.0000  25.1000 160.0000
   4.000   0.7100   0.00980   0.00390  -0.0560   0.5100   1.0000  33.2000 160.0000
"""
CALCULIX = """
     E F F E C T I V E   M O D A L   M A S S

MODE NO.   X-COMPONENT     Y-COMPONENT     Z-COMPONENT

      1   0.2500000E-01   0.7900000E-02   0.1500000E-02
      2   0.5000000E-01   0.1000000E-02   0.2500000E-02
TOTAL     0.7500000E-01   0.8900000E-02   0.4000000E-02
"""
INCREMENTS = "".join(
    f"\n displacements (vx,vy,vz) for set TIP and time  0.{n}000000E+00\n\n"
    f"       242 -1.503345E-01 -{n}.000000E+00  2.637723E-11\n"
    f"       244  7.216782E-13 -{n}.500000E+00  2.626668E-11\n"
    for n in (1, 2)
)
FORCES = """# Force
# CofR          : (0.0e+00 0.0e+00 0.0e+00)
#
# Time          \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)
1               \t(1.2e-01 -3.0e-01 6.5e-19)\t(6.7e-02 -1.0e-03 2.9e-19)
2               \t(9.5e-02 -1.4e-01 3.4e-19)\t(4.8e-02 4.1e-03 -1.2e-20)
"""
PROBES = """# Probe 0 (1 0.9 0.05)
# Probe 1 (2.5 0.1 0.05)
#         Probe               0               1
#          Time
              1       {}      {}
              2       {}      {}
"""


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        (LAMMPS, ["Temp"], [3, 1.5, 1.5, 1.25]),
        (LAMMPS, ["E_pair"], [-6.77, -4.78]),
        (LAMMPS, ["avg time"], [0.03, 0.001]),
        (XFOIL, ["CL", "cl", 2], [0.5145, 0.71]),
        (XFOIL, ["alpha", 1], [2, 4]),
        (CALCULIX, ["X-COMPONENT", 2, -3], [0.025, 0.05]),
        (INCREMENTS, [3, -2], [-1, -1.5, -2, -2.5]),
        (
            "SUMMARY\n  STEP   INC   TOT TIME   INC TIME\n     2     1  0.100E+01  0.5E+00\n",
            ["TOT TIME", 3],
            [1],
        ),
        (FORCES, ["viscous_x", 5], [0.067, 0.048]),
        (PROBES.format(1.5, 0.3, 1.6, 0.4), ["1", 3], [0.3, 0.4]),
        (PROBES.format("(1.5 2 0)", "(3 4 0)", "(1.6 2 0)", "(5 4 0)"), [5], [3, 5]),
        ("# t f(p v)\n1\t((1 2 3) (4 5 6))\n2\t((7 8 9) (1 2 3))\n", [3], [2, 8]),
        ("0.02 \t0.5 \t-0.001 \t0\n0.1 \t0.25 \t-0.01 \t0\n", [2], [0.5, 0.25]),
        (
            'TITLE = "y"\nVARIABLES = "x"\n"y"\n"z (m)"\nZONE T="a"\n I=1, F=POINT\n0 1 9\nZONE\n0 2 9',
            ["y", 2],
            [1, 2],
        ),
        ("VARIABLES = x, y\nZONE I=2\n0 1\n1 2\n", ["y", 2], [1, 2]),
        ("time (s)   lift (N)   y (N m)\n0.5 9 1\n1.5 9 2\n", ["y", "y (N m)", 3], [1, 2]),
        ("t [s] y [m]\n0 1\n1 2\n", ["y", 2], [1, 2]),
        ("# Columns: t y\n0 1\n1 2\n", ["y", 2], [1, 2]),
        ("t,0,1,2\n1,9.5,1.0,0.7\n2,9.6,2.0,0.8\n", ["1", 3], [1, 2]),
        ("0,1,2\n9.5,1.0,0.7\n9.6,2.0,0.8\n", ["1", 2], [1, 2]),
        (",x,y\n0,9,1\n1,9,2\n", ["y", 3], [1, 2]),
        ("     x    y\n0  9.0  1.0\n1  9.0  2.0\n", ["y", 3], [1, 2]),
        ("t\tx\ty\tz\n1\t\t1\t900\n2\t4\t2\t7\n", ["y", 3], [1, 2]),
        ("1\t\t1\t900\n2\t4\t2\t7\n", [3], [1, 2]),
        ("t\t\ty\tz\n1\t\t1\t9\n1000000.5\t2\t9\n", ["y", 2], [1, 2]),
        ("\t0\t1\n\t1\t2\n", [2], [1, 2]),
        ("part y z\nwing 1 9\ntail fin 2 9\n", ["y", 2], [1, 2]),
        (
            "part name    dry mass    z\nstage 2      1           9\n2nd rib      2           9\n",
            ["dry mass", 2],
            [1, 2],
        ),
        ("time y\n2026-01-01 12:00:00 1\n2026-01-01 12:00:01 2\n", ["y", 2], [1, 2]),
        ("│ t │ y │\n├───┼───┤\n│ 0 │ 1 │\n│ 1 │ 2 │\n", ["y", 2], [1, 2]),
        ("+---+---+\n| t | y |\n+===+===+\n| a | 1 |\n+---+---+\n| b | 2 |\n+---+---+\n", ["y", 2], [1, 2]),
        ("t y t z\n0 1 0 9\n1 2 1 9\n", ["t"], [0, 1]),
        ("t V v\n0 9 1\n1 9 2\n", ["v"], [1, 2]),
        ("t y\n0 1 # first\n1 2 *\n", ["y", 2], [1, 2]),
        ("t y state\n0 1 ok\n1 2 converged\n", ["y", 2], [1, 2]),
        ("t y z\n0 1 9\nsolver restarted\n1 2 9\n\n2 rows written\n", ["y", 2], [1, 2]),
        ("t y z\n0 1 9\n1 2 9\n\nmode f q\n1 7 7\n2 7 7\n", ["y"], [1, 2]),
        ("Computing y now\nt z y\n0 9 1\n1 9 2\nmax y 2\n", ["y", 3], [1, 2]),
        ("t y\nUsing 4 threads\n0 1\n1 2\n", ["y", 2], [1, 2]),
        ("t;y\n0;1,500\n1;2,25\n", ["y", 2], [1.5, 2.25]),
        ("t;y\n0;1.500\n1;2,25\n", ["y", 2], [1500, 2.25]),
        ("step 1 loss 1\nsaving\nstep 2 loss 2\n", [4, -1], [1, 2]),
        ("starting\n1\nworking on it\n2\n", [1], [1, 2]),
        ("mass = 1\nmass = 2\n", [3, -1], [1, 2]),
        ("12.5 kg\n", [1], [12.5]),
        ("nodes 100\nelements 200\n\n0 1\n1 2\n", [2], [1, 2]),
        ("2\n0 1\n1 2\n", [2], [1, 2]),
        ("t,note,y\n0,a\tb,1\n1,<b>c</b>;,2\n", ["y", 3], [1, 2]),
        ("note y\nint float\n0 1\n1 2\n", ["y", 2], [1, 2]),
        ("part    probe 2  y\n----------------\nrib 10  9.5      1\nwing    9.5      2\n", ["y", 3], [1, 2]),
        ("Mesh: 12 cells\npart;probe 2;dry mass\nload case 10;1;9\nwing;2;9\n", ["probe 2", 2], [1, 2]),
        ("part y\nwing 1\ntail 2\n\ndone\n\nmode f q\n1 7 7\n", ["y"], [1, 2]),
        ("step error\n0 1\n1 2\n", ["error", 2], [1, 2]),
    ],
)
def test_a_layout_is_read(text, columns, values):
    assert [read(text, column) for column in columns] == [values] * len(columns)


@pytest.mark.parametrize(
    ("text", "column", "readings"),
    [
        ("t y\n0 1\n\nmode f\n1 7\n2 8\n", 2, ["'t y'", "'mode f'"]),
        (INCREMENTS + INCREMENTS.replace("displacements", "forces"), 3, ["displacements", "forces"]),
        ("t y z\n0 1 9\n1 2 9\nmode f q\n2 7 7\n", "y", ["may go on with", "another table"]),
        ("t y z\n0 1 9\n1 2 9\n\nModes:\n1 7 7\n", "y", ["may go on with", "another table"]),
        ("part  y  z\n747   1  9\n\nnose  2  9\n", "y", ["a row", "a footer"]),
        ("part      y\nstage 2\nmode      f\n1         7\n", "y", ["part of the label"]),
        ("part      y  z  q\n747       1  9  9\n2nd rib   2  9\n", "y", ["part of the label"]),
        ("part          x  y  z  q\nload case 10  1  2\n", "y", ["part of the label"]),
        ("t x z y\n0 1 2 3\nsaving\n0.25 1 2\nElapsed time: 12\n", "y", ["too few or too many"]),
        ("t y y\n0 1 2\n", "y", ["columns 2 and 3"]),
        ("t y (m) y (mm)\n0 1 1000\n", "y", ["columns 2 and 3"]),
        ("t   x   y   z\n1       3   9\n", "y", ["a cell may be missing", "may not name each"]),
        ("part y z\nstage 2 1 9\nwing 2 9\n", "y", ["4 columns where the table has 3"]),
        ("part y z\nstage 2 1 9\nstage 3 2 9\n", 2, ["split in two", "no name"]),
        (
            "part       y   z\nwing       1   9\nstage 2        9\n",
            "y",
            ["part of the label", "second column"],
        ),
        ("tail fin 1 9\nwing 2 9\nnose cone 3 9\n", 3, ["too few or too many"]),
        # A cut row with a label, after an empty line, a comment or a message.
        ("part,y,z\nnose,1,9\n\ndoor\n", "y", ["'door'", "too few or too many"]),
        ("part y z\nwing 1.5 9\n\nstage 2 2.5 9\n", "y", ["'stage 2 2.5 9'", "too few or too many"]),
        ("part\ty\tz\nwing\t1\t9\n# saved\n2nd rib\n", 2, ["'2nd rib'", "too few or too many"]),
        ("part     y  z\nwing     1  9\nsaving\n2nd rib  2\n3D       3  9\n", 2, ["'2nd rib 2'"]),
        ("part\ty\nwing\t1\n\ntail fin\nnose\t3\n", "y", ["'tail fin'", "too few or too many"]),
        # One whole number in the first column may be a label.
        ("part,y,z\n747,1,9\n2nd rib\n", "y", ["'2nd rib'", "too few or too many"]),
        ("part,y,z\nleft main gear,1\n747,2,9\n", "y", ["left main gear", "too few or too many"]),
        ("part,0,1\n747,1.5,9.5\ntail fin,2.5,-0\n", "0", ["a row", "a footer"]),
        # A first row that is cut before its first delimiter.
        ("part\tx\ty\nload case 10\nwing\t9\t2\n", "y", ["load case 10", "too few or too many"]),
        ("part\ty\nstage 2\nwing\t2\n", 2, ["stage 2", "too few or too many"]),
        ("t;y\n5,698\n6,1;2,5\n", "y", ["5,698"]),
        # The words of a label make up for the words of a heading.
        ("part (-) y (s)\nload case 10 1.5\n", "y", ["part of the label", "second column"]),
        ("part            tip gap  y\nleft main gear  1.5\n", "y", ["left main gear"]),
        ("part y tip gap\nwing 1.5 9.5\nstage 2 2.5 9.5\n", "y", ["its first cell", "more words"]),
        ("part   y\nrib 1  -\n747    2\nwing   3\n", 2, ["'rib 1 -'"]),
        ("part x y\nspar\n\nElapsed time: 12\n", "y", ["no row under"]),
        # Two tables, of which one is short or stands under a title with a number.
        ("part y\ndoor 1.5\n\nmode f\n1 7\n2 8\n", 2, ["'part y'", "'mode f'"]),
        ("Mesh: 12 cells\n# part\ty\nstage 2\t1\n# mode\tf\n1\t7\n2\t8\n", 2, ["'# part y'", "'# mode f'"]),
        ("part y\nwing 1\ntail 2\nTotal 3\n", "y", ["a row", "a footer"]),
        ("1\t\t3\t900\n2\t\t5\t7\n", 3, ["empty cells", "line things up"]),
        ("1 3\n2 4 5\n", 2, ["too few or too many"]),
        ("t y\n0 1\n**** ****\n", "y", ["did not fit"]),
        ("t y z\n0 1 9\n1 solver failed here\n", "y", ["may be a row"]),
        ("t y z\n0 1 9\n3 warnings 0\n", "z", ["a row that failed", "other text"]),
        ("t,y\n0,1,5\n", 2, ["split in two"]),
        ("part y\nwing 2,5\n", "y", ["ambiguous"]),
        ("t y\n\nmode f\n1 7\n", "y", ["no row under"]),
        ('VARIABLES = "x" "y"\nZONE I=2, DATAPACKING=BLOCK\n0 1\n5 6\n', "y", ["POINT"]),
        ("a b\n1 2\n3 4\n", "2", ["no column is headed '2'", "has a, b"]),
        (PROBES.format("(1 2 0)", "(3 4 0)", "(1 2 0)", "(5 4 0)"), "1", ["columns 5 and 7", "line 3"]),
    ],
)
def test_a_table_with_two_readings_is_refused_and_both_are_named(text, column, readings):
    error = read(text, column)
    assert isinstance(error, str) and all(reading in error for reading in readings), error


def test_a_heading_whose_only_row_is_damaged_does_not_head_the_next_table():
    found = cells("part x y\nwing 9 1\npart x y\ntail 9\nmode f q\n1 7 7\n2 8 8\n", "y")
    assert found[0] == 1 and len(found) > 1
    assert all(isinstance(one, FormatError) for one in found[1:])


LOG_LINES = [
    "step {i} loss {x:.4f}",
    "step {i} loss {x:g}",
    "step {i} loss",
    "step {i} loss failed",
    "Time = {i}",
    "Solving for p, residual = {x:.3e}, iterations {i}",
    "saving the state",
    "# checkpoint {i}",
    "WARNING: step {i} was cut",
    "",
    "t y z q",
    "{i} {x:.2f} 3 4",
]


def test_a_log_that_repeats_its_messages_is_read_as_if_each_were_new(monkeypatch):
    def read_logs():
        for seed in range(100):
            rng = random.Random(seed)
            cycle = [LOG_LINES[0], *rng.choices(LOG_LINES[:10], k=rng.randint(1, 3))]
            lines = [rng.choice(LOG_LINES) if rng.random() < 0.03 else line for line in cycle * 12]
            text = "\n".join(line.format(i=i, x=rng.uniform(-9, 9)) for i, line in enumerate(lines))
            yield list(map(str, cells(text, rng.choice([2, 3, 4, -1]))))

    quickly = list(read_logs())
    monkeypatch.setattr("orchestra.formats.tables.repeats._MAX_STRETCH", 0)
    assert quickly == list(read_logs())
    assert sum(len(found) >= 12 for found in quickly) > 30


def test_messages_far_from_a_table_are_passed_over_as_if_each_were_new(monkeypatch):
    def read_logs():
        for seed in range(30):
            rng = random.Random(seed)
            case, cycle = random_case(rng), rng.choices(LOG_LINES[5:10], k=3)
            log = "".join(line.format(i=i, x=rng.random()) + "\n" for i, line in enumerate(cycle * 50))
            yield list(map(str, cells(log + case.text + log + case.text, case.number or 2)))

    quickly = list(read_logs())
    monkeypatch.setattr("orchestra.formats.tables.repeats._FAR", 1000)
    assert quickly == list(read_logs())
    assert sum("line" not in found[-1] for found in quickly) > 10


def test_a_message_with_a_wide_gap_does_not_hide_the_next_row_of_a_log():
    assert read("Time = 1\nCPU = 0.1 s  Clock = 0 s\n\nTime = 2\n", -1) == [1, 2]


def simulate(tmp_path, command, deck):
    (tmp_path / "deck").write_text(f"divider\nV1 a 0 dc 1 ac 1\nR1 a b 1k\nR2 b 0 3k\n{deck}.end\n")
    run = {"cwd": tmp_path, "stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    return subprocess.run([*command, "deck"], **run).stdout


@needs("ngspice")
def test_ngspices_pages_are_one_table_and_its_further_columns_another(tmp_path):
    printed = simulate(tmp_path, ["ngspice", "-n", "-b"], ".dc V1 0 99 1\n.print dc v(a) v(b) i(v1) v(a,b)\n")
    assert read(printed, "v(b)") == [0.75 * volts for volts in range(100)]
    assert read(printed, "v(a)-v(b)") == [0.25 * volts for volts in range(100)]
    assert "may be that of" in read(printed, 3)
    printed = simulate(tmp_path, ["ngspice", "-n", "-b"], ".dc V1 0 99 1\n.print dc v(b)\n")
    assert read(printed, 3) == [0.75 * volts for volts in range(100)]


@needs("gnucap")
def test_gnucaps_tables_have_suffixes_and_no_name_for_the_first_column(tmp_path):
    deck = ".print dc v(b) i(R1)\n.dc V1 0 2 1\n.print ac vm(b) vp(b)\n.ac 1k 100k decade 1\n"
    printed = simulate(tmp_path, ["gnucap", "-b"], deck)
    assert read(printed, "i(R1)") == [0, 250e-6, 500e-6]
    assert read(printed, "Freq") == [1e3, 1e4, 1e5]
    assert read(printed, "vm(b)") == [0.75] * 3
    assert "may be that of" in read(printed, 2)
