"""model.json, `predict`, and a model in the summary and the report."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import flockopt as fo
from support.cases import ROOT
from support.tables import ADMM

STORED = ROOT / "tests/stored/model-format-1.json"
CLASSES = ["007", "=SUM(A1)", "<b>Süd</b>"]


@pytest.fixture(scope="module")
def model():
    """score = 2·(Mass kg) + (1 if Site is North, else −1) − 3, and above 0 is "Yes"."""
    return fo.Model.load(STORED)


@pytest.fixture
def save(tmp_path):
    def write(text):
        (path := tmp_path / "new.csv").write_text(text.replace("|", "\n"))
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "Mass kg,Site|1.5,North|1.5,South",
        "note;SITE;mass_kg;ok|p;north;1,5;|q; South;1,5;",
        "1.5,North|1.5,South",
    ],
)
def test_columns_are_found_by_name_or_in_order(model, save, text):
    assert model.predict(save(text)).tolist() == ["Yes", "No"]
    assert model.predict_proba(save(text))[:, 1] == pytest.approx(1 / (1 + np.exp([-1, 1])))


def test_one_row_in_any_form(model, save):
    row = {"Site": "South", "Mass kg": 2.5}
    for table in (
        row,
        [row],
        pd.Series(row),
        pd.DataFrame([row]),
        [2.5, "South"],
        save("Site,Mass kg|South,2.5"),
    ):
        assert model.predict(table).tolist() == ["Yes"]


def test_a_table_of_one_column(save):
    line = fo.Model("least-squares", "y", ["air temperature"], {}, [], np.array([2.0]), 1.0)
    for table in (save("air temperature|1|2.5"), [1, 2.5], np.array([[1], [2.5]])):
        assert line.predict(table).tolist() == [3, 6]
    assert line.predict(save("1|2.5")).tolist() == [3, 6]


def test_rows_that_cannot_be_scored_keep_their_places(model, save, caplog):
    path = save("Mass kg,Site|-999,North|9,North|9,East|,South|0,South")
    assert model.predict(path, missing="drop").tolist() == [None, "Yes", None, None, "No"]
    assert "(rows 2, 5)" in caplog.text and "'East' (row 4)" in caplog.text


def test_a_blank_row_amid_the_others_is_told(model, save, caplog):
    assert len(model.predict(save("Mass kg,Site|1,North|,|2,North|"))) == 2
    assert "Line 3 starts no row" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Mass kg,Site|1,North|2,East",
            "row 3, column 'Site': no fitted row has 'East', only 'North', 'South'",
        ),
        ("Mass kg,Site|-999,North", "row 2, .* the value is missing"),
        ("Mass kg,Site|1,North|heavy,North|2,South", "row 3, .*'heavy' is not a number"),
        ("Mass,Site|1,North", "lacks the column 'Mass kg'; it has 'Mass', 'Site'"),
        ("1,North,Yes|2,South,No", "has 3 columns and no header"),
    ],
)
def test_bad_tables(model, save, text, message):
    with pytest.raises(fo.InputError, match=message):
        model.predict(save(text))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "has format 2, and this version of flockopt reads 1"),
        ({"coefficients": {"Mass kg": 2.0}}, "not those of its columns"),
        ({"intercept": [1.0, 2.0]}, "do not fit its classes"),
        ({"intercept": float("nan")}, "not finite"),
        ({"kind": "forest"}, "is damaged"),
        ({"reading": {"missing_values": 3}}, "is damaged"),
    ],
)
def test_bad_model_files(save, change, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Model.load(save(json.dumps(json.loads(STORED.read_text()) | change)))


def test_only_a_learning_run_with_an_answer_has_a_model(tmp_path):
    problem = {"kind": "least-squares", "data": [[1, 2], [2, 3], [4, 4]], "agents": 2}
    short = fo.simulate(fo.Experiment(problem=problem, rounds=2), out=tmp_path)
    assert fo.load(tmp_path).model.warnings == short.warnings != []
    assert (
        fo.simulate(
            fo.Experiment(problem=problem, algorithm={"step": 9.0}), out=tmp_path, overwrite=True
        ).model
        is None
    )
    with pytest.raises(fo.InputError, match=r"has no model\.json"):
        fo.predict(tmp_path, [[1]])


def test_from_the_command_line_users_text_stays_text(lab):
    rows = [f"{at % 3 + at / 100},{at % 2},@{'pq'[at % 2]},{CLASSES[at % 3]}" for at in range(60)]
    (lab.folder / "t.csv").write_text("\n".join(["<i>heat</i>,-noise,kind,state", *rows, ",0,@p,007"]))
    problem = {"kind": "logistic", "data": "t.csv", "agents": 2, "categorical": ["kind"], "missing": "drop"}
    path = lab.experiment(problem=problem | {"l1": 1.0, "l2": 0.1, "test": 0.2}, **ADMM)
    summary = lab.flockopt("simulate", path, "--out", "out").ends().output
    assert re.search(r"kind=@p +0 +0 +0\n", summary) and "accuracy 1\n" in summary
    printed = lab.flockopt("predict", "out", "t.csv", environment={"PYTHONIOENCODING": "ascii"}).ends().output
    table = list(csv.DictReader(io.StringIO(printed)))
    assert [row["prediction"] for row in table] == ["007", "'=SUM(A1)", "<b>Süd</b>"] * 20 + [""]
    assert sum(float(table[0][f"probability_{name}"]) for name in CLASSES) == pytest.approx(1)
    pytest.importorskip("matplotlib")
    page = fo.report(lab.folder / "out", formats=[]).read_text()
    assert "<th>&lt;i&gt;heat&lt;/i&gt;</th>" in page and "<b>" not in page and 'id="score-rounds"' in page
    assert "<th>-noise</th><td>0</td>" in page and "(row 62)" in page
    assert "\n'-noise,0.0,0.0,0.0\n" in (lab.folder / "out/report-files/coefficients.csv").read_text()
