"""New rows, test rows and other agents' rows are matched to those that were fitted."""

import json

import numpy as np
import pandas as pd
import pytest

import flockopt as fo
from flockopt.problems.surveys import Design, Scaling
from flockopt.results.fitting import ModelBuilder
from support.tables import ADMM

ROWS = pd.DataFrame({"u": [1, 2, 4, 3, 7, 5.0], "v": [2, 1, 8, 3, 4, 6.0]}).eval("mpg = 2 * u - v")
SUM = fo.Model("least-squares", "y", ["u", "v"], {}, [], np.ones(2), 0.0)


def fit(data, run=ADMM, **keys):
    problem = {"kind": "least-squares", "data": data, "agents": 2} | keys
    return fo.simulate(fo.Experiment(problem=problem, reference=False, **run))


@pytest.mark.parametrize(
    ("last", "expected"), [("Average,2,20", 22), ("Total,4,40", 44), ("Mean,,1", np.nan)]
)
def test_a_row_that_looks_like_totals_gets_its_prediction(tmp_path, last, expected):
    (path := tmp_path / "new.csv").write_text(f"rating,u,v\nPoor,1,10\nGood,3,30\n{last}\n")
    for table in (path, pd.read_csv(path)):
        np.testing.assert_array_equal(SUM.predict(table, missing="drop"), [11, 33, expected])


def test_a_tuple_of_two_rows_is_predicted_as_rows():
    assert SUM.predict(([1, 2], [3, 4])).tolist() == [3, 7]


def test_dates_match_in_a_row_and_in_csv(tmp_path):
    table = ROWS.assign(day=pd.to_datetime(["2020-01-01", "2020-01-02"] * 3), mpg=ROWS["mpg"] + [0, 10] * 3)
    table.to_csv(path := tmp_path / "new.csv", index=False)
    result = fit(table, label="mpg", categorical=["day"], test=str(path))
    assert result.test_r2 == pytest.approx(1)
    assert result.model.predict(table.iloc[1]) == pytest.approx([13], abs=1e-5)


def test_a_version_that_is_matched_as_a_number_is_told(caplog):
    table = ROWS.assign(version=pd.Categorical(["3.1", "3.9"] * 3))
    other = table.assign(version=["3.10", "3.9"] * 3)
    result = fit(table, {"rounds": 1}, label="mpg", test=other)
    assert any("'3.10' as '3.1'" in warning for warning in result.warnings)
    caplog.clear()
    result.model.predict(other)
    assert "'3.10' as '3.1'" in caplog.text


@pytest.mark.parametrize("classes", [["3.9", "3.10"], [0.5, 2], [False, True]])
def test_classes_come_back_as_they_were_given(classes):
    model = fo.Model("svm", "y", ["u"], {}, list(map(str, classes)), np.ones(1), 0.0)
    assert model.predict([-1, 1]).tolist() == classes


def test_a_missing_column_beside_its_lower_case():
    model = fo.Model("least-squares", "y", ["T", "t"], {}, [], np.array([1.0, 2.0]), 0.0)
    assert model.predict({"t": 1, "T": 10}).tolist() == [12]
    with pytest.raises(fo.InputError, match="lacks the column 'T'; it has 't'"):
        model.predict({"t": [1]})


def test_agents_whose_last_columns_differ_are_told_to_set_label():
    agents = [{"data": ROWS}, {"data": ROWS.iloc[:, ::-1]}]
    with pytest.raises(fo.InputError, match="labels are 'mpg' and 'u'; set label"):
        fo.simulate(fo.Experiment(problem={"kind": "least-squares"}, agents=agents))


@pytest.mark.parametrize("form", [pd.DataFrame, np.array])
def test_a_test_pair_needs_no_names(form):
    rows, targets = ROWS[["u", "v"]], ROWS["mpg"]
    assert fit((rows, targets), test=(form(rows), targets.to_numpy())).test_r2 == pytest.approx(1)


def test_options_of_predict():
    np.testing.assert_array_equal(
        SUM.predict([[-9, 1], [1, 1]], missing_values=-9, missing="drop"), [np.nan, 2]
    )
    with pytest.raises(fo.InputError, match="unknown option 'delimeter'"):
        SUM.predict([1, 1], delimeter=",")
    with pytest.raises(fo.InputError, match='must be "error" or "drop"'):
        SUM.predict([1, 1], missing="skip")
    with pytest.raises(fo.InputError, match="only a logistic model"):
        SUM.predict_proba([1, 1])


@pytest.mark.parametrize("plain", [[], {"format": 1}])
def test_other_json_is_no_model(tmp_path, plain):
    (path := tmp_path / "model.json").write_text(json.dumps(plain))
    with pytest.raises(fo.InputError, match="no format or no coefficients"):
        fo.Model.load(path)


def test_a_lasso_of_orthogonal_columns_is_soft_thresholding():
    table = {"u": [1, 1, -1, -1], "v": [1, -1, 1, -1], "y": [3.1, 2.9, -2.9, -3.1]}
    model = fit(table, {"rounds": 300, "sample_every": 1}, l1=2.0).model
    assert model.weights[0] == pytest.approx(2.5, abs=0.05) and model.weights[1] == 0


@pytest.mark.parametrize(("deviation", "has_model"), [(1.0, True), (1e-320, False)])
def test_weights_that_overflow_in_the_columns_units_are_no_model(deviation, has_model):
    scaling = Scaling(["u", "v"], None, 0.0, deviation)
    builder = ModelBuilder(Design("least-squares", "mpg", ["u", "v"], [], scaling, True, False, 3, {}))
    result = fit(ROWS, {"algorithm": "admm", "rounds": 5})
    with np.errstate(all="ignore"):
        assert (builder.model(result, []) is not None) == has_model
