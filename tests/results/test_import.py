import io
import json
import os
import threading

import openpyxl
import pytest

import orchestra
from orchestra.formats import text
from orchestra.log.lock import Lock
from orchestra.results.exporting.formats import as_csv, as_json_lines
from orchestra.results.importing import intake as importing
from orchestra.scheduler.edits.update import CampaignUpdate
from tests import scenarios, support
from tests.support import query

BEAM = orchestra.Campaign(
    parameters={
        "width": {"low": -5, "high": 5000},
        "wall_count": {"low": 1, "high": 9000, "integer": True},
        "alloy": {"choices": ["steel", "béton", "-O2"]},
        "gravity": 9.81,
    },
    evaluator={"command": "true"},
    outputs={"mass": {"regex": "m (.*)"}, "stress": {"regex": "s (.*)"}, "weight": "mass * gravity"},
    objective={"minimize": "weight", "constraints": ["stress <= 100"]},
)
CLEAN = "width,wall_count,alloy,mass,stress\n-1.25,1200,steel,2.5,99\n1234.5,3,béton,0.125,150\n"
EXPECTED = [
    ({"width": -1.25, "wall_count": 1200, "alloy": "steel", "gravity": 9.81}, 2.5 * 9.81, True),
    ({"width": 1234.5, "wall_count": 3, "alloy": "béton", "gravity": 9.81}, 0.125 * 9.81, False),
]
GERMAN = "width;wall_count;alloy;mass;stress\n-1,25;1.200;steel;2,5;99\n1.234,5;3;béton;0,125;150\n"


def import_results(campaign, data, log, **options):
    return importing.import_results(campaign, data, log, CampaignUpdate(campaign, log), **options)


def bring(tmp_path, content, campaign=BEAM, name="data.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return import_results(campaign, tmp_path / name, tmp_path / "new.db", **options)


def imported(log):
    return [one for one in orchestra.load(log).evaluations(imported=True) if one.id < 0]


ROWS = [
    [None, "Width", "wall_count", "alloy", "mass (kg)", "stress"],
    [None, "mm", None, None, "kg", "MPa"],
    [None, -1.25, 1200, "steel", 2.5, 99, None, "a remark beside the table"],
    [None, 1234.5, 3, "béton", 0.125, 150],
]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "a Windows code page": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": GERMAN,
    "spaces between thousands": GERMAN.replace("1.2", "1\u202f2"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"').replace("1234.5", '"1,234.5"'),
    "titles and empty rows": "sep=;\nBeam study, width and mass;;\n;;\n"
    + GERMAN.replace("99\n", "99\n;;;;\n\n"),
    "headings as people type them": CLEAN.replace(
        "width,wall_count,alloy,mass", " WIDTH [mm],Wall Count,Alloy,Mass (kg)"
    ),
    "a row of units": CLEAN.replace("stress\n", "stress\nmm,-,,kg,N/mm^2\n"),
    "other columns": "".join(f"{i},{line},note\n" for i, line in enumerate(CLEAN.splitlines())),
    "aligned with spaces": "%" + CLEAN.replace(",", "   ").replace("\n", " \n "),
    "spaces, and units in the headings": CLEAN.replace(",", " ").replace("mass", "mass (kg)"),
    "spaces, and a note in one row": CLEAN.replace(",", " ")
    .replace("ss\n", "ss note\n")
    .replace("99", "99 x"),
    "Markdown": "".join(f"| {line} |\n" for line in CLEAN.replace(",", " | ").splitlines()).replace(
        "ss |\n", "ss |\n|---|--:|:-:|---|---|\n"
    ),
    "a workbook": workbook(Notes=[["width", "is in mm"]], Data=[["Beam study"], [], *ROWS]),
    "a workbook with numbers as text": workbook(Data=[line.split(";") for line in GERMAN.splitlines()]),
    "a stale expression": CLEAN.replace("stress", "stress,weight")
    .replace("99", "99,7")
    .replace("150", "150,7"),
    "JSON Lines": '{"width": -1.25, "wall_count": 1200, "alloy": "steel", "mass": 2.5, "stress": 99}\n\n'
    '{"parameters": {"width": 1234.5, "wall_count": 3, "alloy": "béton"},'
    ' "outputs": {"mass": 0.125, "stress": 150}}',
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_spreadsheets_save_it_reads_like_a_clean_one(tmp_path, spelling):
    bring(tmp_path, SPELLINGS[spelling])
    assert [(one.parameters, one.value, one.feasible) for one in imported(tmp_path / "new.db")] == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.125", "heavy"), "row 3: mass: 'heavy' is not a number"),
        (CLEAN.replace("0.125", "12%"), "row 3: mass: '12%' is not a number"),
        (CLEAN.replace("0.125", ""), "row 3: mass: no value"),
        (CLEAN.replace("1234.5", "6000"), "row 3: width: 6000 is outside the range"),
        (CLEAN.replace(",3,", ",3.5,"), "row 3: wall_count: 3.5 lies between steps"),
        (CLEAN.replace("béton", "wood"), "row 3: alloy: 'wood' is not a choice"),
        (CLEAN.replace("0.125", "0,125"), "row 3: it has 6 cells"),
        (CLEAN.replace("steel", '"steel'), "row 2: a quotation mark is not closed"),
        (CLEAN.replace("width", "widht"), "row 1: the parameter width is missing; if it is 'widht'"),
        (CLEAN.replace("stress", "strain"), "row 1: the output stress is missing"),
        (CLEAN.replace("stress", "stress,mass"), "row 1: two columns are named mass"),
        (
            CLEAN.replace("alloy,", "alloy,gravity,").replace("steel,", "steel,10,"),
            "row 2: gravity: it is the constant",
        ),
        (
            "width;wall_count;alloy;mass;stress\n1;1;steel;1.250;9\n",
            "row 2: mass: '1.250' may mean 1.25 or 1250",
        ),
        ('width,wall_count,alloy,mass,stress\n1,1,steel,"1,250",9\n', "row 2: mass: '1,250' may mean"),
        (SPELLINGS["JSON Lines"][:-9], "line 3: not valid JSON"),
        (CLEAN.splitlines()[0], "no result to import"),
        ("", "no row names the columns"),
        (b"PK\x03\x04\0\0", "save the sheet as CSV"),
        (b"\x89PNG\0\1\2\3\4\5\6\7", "this is not text"),
        ("width wall_count alloy mass stress age\n1 1 steel 2 3 4\n2 2 steel 3 4\n", "row 3: it has 5 cells"),
        (workbook(A=ROWS, B=ROWS), "'A' and 'B' each have the columns; name the sheet with --sheet"),
        (workbook(A=[*ROWS, [None, 1, 1, "steel", "=B5*2", 1]]), "sheet 'A', row 5: mass: .* is a formula"),
        (
            '[{"width": 1, "wall_count": 1, "alloy": "steel", "mass": 1, "stress": 1}\n{',
            "line 2: not valid JSON",
        ),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value[-30:],
)
def test_a_fault_is_named_with_its_row_and_no_log_is_made(tmp_path, content, message):
    with pytest.raises(orchestra.InputError, match=message):
        bring(tmp_path, content)
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_a_failed_import_leaves_an_existing_log_byte_for_byte(tmp_path):
    bring(tmp_path, CLEAN)
    before = (tmp_path / "new.db").read_bytes()
    with pytest.raises(orchestra.InputError):
        bring(tmp_path, CLEAN + "2,2,steel,1,1\n3,3,steel,x,1\n")
    assert (tmp_path / "new.db").read_bytes() == before


def test_a_log_in_use_is_refused(tmp_path):
    lock = Lock(tmp_path / "new.db")
    try:
        with pytest.raises(orchestra.InputError, match="in use"):
            bring(tmp_path, CLEAN)
    finally:
        lock.release()


def test_nan_is_a_failure_and_a_row_with_no_outputs_is_left_to_be_simulated(tmp_path):
    intake = bring(tmp_path, CLEAN + "1,1,steel,#N/A,5\n2,2,steel,,\n")
    assert [one.status for one in imported(tmp_path / "new.db")] == ["ok", "ok", "failed"]
    assert intake.skipped == {"with no result": 1}


def test_a_second_import_adds_only_what_is_new_and_may_set_a_record(tmp_path):
    bring(tmp_path, CLEAN)
    intake = bring(tmp_path, CLEAN + "1,1,'-O2,1,1\n1,1,-O2,2,2\n")
    results = orchestra.load(tmp_path / "new.db")
    assert (intake.added, intake.skipped.total()) == (1, 3)
    assert [one.id for one in imported(tmp_path / "new.db")] == [-1, -2, -3]
    assert (results.best.id, results.best.parameters["alloy"], len(results)) == (-3, "-O2", 0)


def test_a_noisy_campaign_keeps_every_sample_of_a_point_once(tmp_path):
    campaign = scenarios.campaign(evaluator={"noisy": True})
    for _ in range(2):
        bring(tmp_path, "x,y,value\n1,1,5\n1,1,6\n", campaign)
    assert [one.value for one in imported(tmp_path / "new.db")] == [5, 6]


def awkward(x, status):
    if x > 1.5:
        raise ValueError("-1 is; =no good")
    return {"error": x * x, "value": -x, "note": "=text", "modes": [1, 2.5]}


@pytest.mark.parametrize("form", [as_csv, as_json_lines, None])
async def test_what_export_wrote_imports_unchanged(tmp_path, form):
    parameters = {"x": {"low": -2, "high": 2}, "status": {"choices": ["=a", "'-b", "2", 1, True]}}
    campaign = scenarios.campaign(awkward, 40, parameters=parameters, objective={"maximize": "error"})
    old = await orchestra.run(campaign, log=tmp_path / "old.db")
    bring(tmp_path, "".join(form(old.log)) if form else old.log.read_bytes(), campaign, "data")

    def essence(evaluations):
        return [(e.status, e.value, json.dumps(e.parameters), e.outputs, e.error) for e in evaluations]

    assert essence(imported(tmp_path / "new.db")) == essence(old.evaluations())


async def test_imports_are_free_are_never_simulated_again_and_warm_start_the_optimizers(tmp_path):
    old = await orchestra.run(scenarios.campaign(evaluations=30), log=tmp_path / "old.db")
    function, seen = scenarios.Counted(), {}

    async def revisit(search):
        seen.update(history=len(search.history), start=search.start)
        for observation in list(search.history):
            await search.evaluate(observation.x)
        while True:
            await search.evaluate(search.rng.random(2))

    campaign = scenarios.campaign(function, 10, [revisit])
    import_results(campaign, old.log, tmp_path / "new.db")
    new = await orchestra.run(campaign, log=tmp_path / "new.db")
    assert len(new) == len(function.calls) == 10
    assert not any(one.parameters in function.calls for one in old.evaluations())
    assert seen["history"] == 30
    assert campaign.space.values(campaign.space.decode(seen["start"])) == old.best.parameters
    assert new.best.value <= old.best.value


async def test_an_import_between_two_starts_keeps_the_budget_and_the_records(tmp_path):
    await orchestra.run(scenarios.campaign(evaluations=10, runs=["rash"]), log=tmp_path / "new.db")
    campaign = scenarios.campaign(evaluations=20, runs=["rash"])
    bring(tmp_path, "x,y,value\n0.3,-0.4,0\n", campaign)
    results = await orchestra.run(campaign, log=tmp_path / "new.db")
    assert (len(results), results.best.id, results.records()[-1]) == (20, -1, (10, 0))


async def test_an_old_log_is_judged_by_the_new_problem(tmp_path):
    old = await orchestra.run(scenarios.campaign(evaluations=40), log=tmp_path / "old.db")
    parameters = {"x": {"low": 0, "high": 9}, "y": {"low": -2, "high": 2}}
    campaign = scenarios.campaign(parameters=parameters, objective={"constraints": ["y >= 0"]})
    intake = import_results(campaign, old.log, tmp_path / "new.db")
    inside = [one for one in old.evaluations() if one.parameters["x"] >= 0]
    assert intake.skipped == {"outside the campaign's ranges": 40 - len(inside)}
    assert [one.feasible for one in imported(tmp_path / "new.db")] == [
        one.parameters["y"] >= 0 for one in inside
    ]


async def test_a_log_with_a_parameter_that_the_campaign_lacks_is_refused(tmp_path):
    old = await orchestra.run(scenarios.campaign(evaluations=3), log=tmp_path / "old.db")
    with pytest.raises(orchestra.InputError, match="y is not a parameter of this campaign"):
        import_results(
            scenarios.campaign(parameters={"x": {"low": -2, "high": 2}}), old.log, tmp_path / "new.db"
        )


def test_the_commands_import_and_then_run_a_simulator_only_on_new_points(tmp_path):
    file = scenarios.write_campaign(tmp_path, evaluations=2)
    (tmp_path / "earlier.csv").write_text("X;Y;Value;Who\n1;1;6,37;me\n")
    done = support.orchestra("import", file, tmp_path / "earlier.csv")
    assert "Imported 1 result" in done.stdout and "Who" in done.stdout
    assert support.orchestra("run", file).returncode == 0
    points = [tuple(map(float, point)) for _, point in scenarios.trace(tmp_path, "start")]
    assert len(points) == 2 and (1, 1) not in points  # The start values were imported.
    assert query(file.with_suffix(".db"), "SELECT value FROM imports") == [(6.37,)]


@pytest.mark.parametrize(
    "spelling", ["UTF-16 with tabs", "semicolons and decimal commas", "JSON Lines", "list"]
)
def test_a_file_reads_the_same_in_pieces_of_any_size(tmp_path, monkeypatch, spelling):
    monkeypatch.setattr(text, "_PIECE", 7)
    as_list = "[" + SPELLINGS["JSON Lines"].replace("\n\n", ", ") + "]"
    bring(tmp_path, SPELLINGS.get(spelling, as_list))
    assert [(one.parameters, one.value, one.feasible) for one in imported(tmp_path / "new.db")] == EXPECTED


def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[GERMAN, "utf-8"], daemon=True)
    writer.start()
    assert import_results(BEAM, pipe, tmp_path / "new.db").added == 2
    writer.join()


def test_a_result_replaces_an_earlier_failure_at_its_point_and_keeps_its_place(tmp_path):
    intake = bring(tmp_path, "x,y,value\n1,1,NaN\n0,0,3\n1,1,5\n1,1,6\n0,1,NaN\n", scenarios.campaign())
    assert [one.value for one in imported(tmp_path / "new.db")] == [5, 3, None]
    assert (intake.added, intake.failures, intake.skipped.total()) == (3, 1, 2)


def test_one_sheet_of_several_can_be_named(tmp_path):
    content = workbook(A=ROWS[:3], B=ROWS)
    with pytest.raises(orchestra.InputError, match="no sheet 'C'; use one of Sheet, A, B"):
        bring(tmp_path, content, sheet="C")
    assert bring(tmp_path, content, sheet="B").added == 2


@pytest.mark.parametrize(
    "content",
    [
        "b,wall_count,alloy,mass,Sigma (MPa),m=f(x)\n-1.25,1200,steel,7,99,2.5\n",
        '{"parameters": {"b": -1.25, "wall_count": 1200, "alloy": "steel"},'
        ' "outputs": {"mass": 7, "sigma": 99, "m=f(x)": 2.5}}',
    ],
)
def test_columns_are_mapped_to_names_and_win_over_a_column_of_that_name(tmp_path, content):
    columns = {"width": "b", "stress": "sigma", "mass": "m=f(x)"}
    for wrong, message in (({"mas": "b"}, "did you mean 'mass'"), ({"status": "state"}, "'state'")):
        with pytest.raises(orchestra.InputError, match=message):
            bring(tmp_path, content, columns=columns | wrong)
    bring(tmp_path, content, columns=columns)
    assert [(one.parameters, one.value, one.feasible) for one in imported(tmp_path / "new.db")] == EXPECTED[
        :1
    ]


def test_the_command_maps_the_columns_of_a_workbook(tmp_path):
    file, data = scenarios.write_campaign(tmp_path), tmp_path / "earlier.xlsx"
    data.write_bytes(workbook(Runs=[["y", "x", "Cost = a + b"], [1, 0.5, 6.25]]))
    assert "write NAME=HEADING" in support.orchestra("import", file, data, "--column", "x").stderr
    flags = [word for pair in ("x=y", "y=x", "value=Cost = a + b") for word in ("--column", pair)]
    assert "Imported 1 result" in support.orchestra("import", file, data, *flags, "--sheet", "Runs").stdout
    assert [(one.parameters, one.value) for one in imported(file.with_suffix(".db"))] == [
        ({"x": 1, "y": 0.5}, 6.25)
    ]


def labelled(*labels):
    rows = [[label, n, 2, "steel", 3, 4] for n, label in enumerate(labels)]
    return workbook(runs=[["run", "width", "wall_count", "alloy", "mass", "stress"], *rows])


@pytest.mark.parametrize(
    "labels", [(1, 2, "Average"), (1, 2, "Max"), (None, None, "Mean:"), ("a", "b", "Total")]
)
def test_a_summary_row_is_no_result(tmp_path, labels):
    with pytest.raises(orchestra.InputError, match=r"row 4: .* may be a result or a summary"):
        bring(tmp_path, labelled(*labels))


@pytest.mark.parametrize("labels", [("nominal", "min", "max"), (1, 2, "2b"), ("mean", "median", "mean")])
def test_other_labels_name_results(tmp_path, labels):
    assert bring(tmp_path, labelled(*labels)).added == 3


def test_a_truth_value_in_a_workbook_is_no_number(tmp_path):
    with pytest.raises(orchestra.InputError, match="mass: FALSE may mean 0, or that there is no result"):
        bring(tmp_path, workbook(runs=[ROWS[0], [None, 1, 2, "steel", False, 3]]))


def test_each_heading_that_was_matched_loosely_is_named(tmp_path):
    [remark] = bring(tmp_path, workbook(runs=ROWS)).remarks()
    assert "'Width' as width" in remark and "'mass (kg)' as mass" in remark
