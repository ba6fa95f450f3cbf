"""From tables to scikit-learn's coefficients, predictions and scores, in the simulator."""

import numpy as np
import pandas as pd
import pytest

import flockopt as fo
from flockopt.data.tables.partition import hold_out
from support.tables import ADMM, NAMES, case, penguins

linear_model = pytest.importorskip("sklearn.linear_model")


def fit(data, kind="logistic", run=ADMM, **keys):
    return fo.simulate(fo.Experiment(problem={"kind": kind, "data": data, "agents": 3} | keys, **run))


@pytest.mark.parametrize("name", NAMES)
def test_each_agents_own_file(tmp_path, name):
    result = fo.simulate(fo.Experiment(**case(name).save(tmp_path)))
    assert (result.status, result.warnings) == ("converged", [])
    case(name).check(result.model, tmp_path)


def test_standardised_coefficients_are_in_the_columns_own_units():
    wine = case("wine")
    mean, deviation = wine.rows.mean(axis=0), wine.rows.std(axis=0)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12)
    theirs.fit((wine.rows - mean) / deviation, wine.labels)
    model = fit((wine.rows, wine.labels), l2=1.0, standardize=True).model
    assert model.weights == pytest.approx(theirs.coef_ / deviation, abs=1e-6)
    assert model.predict_proba(wine.rows) == pytest.approx(
        theirs.predict_proba((wine.rows - mean) / deviation), abs=1e-6
    )


def test_without_a_penalty_the_answer_is_still_one_point():
    table = penguins().dropna()[["island", "species", "bill_depth_mm", "body_mass_g"]]
    rows = pd.get_dummies(table.iloc[:, :3])
    theirs = linear_model.LinearRegression().fit(rows, table["body_mass_g"])
    result = fit(table, "least-squares", categorical=["island", "species"], standardize=True)
    expected = {
        name.replace("d_", "d=").replace("s_", "s="): w for name, w in zip(rows, theirs.coef_, strict=True)
    }
    assert result.model.coefficients == pytest.approx(expected, rel=1e-5)
    assert result.warnings == [] and result.distance < 1e-3
    sepals = case("iris").rows[:, 1:2], case("iris").labels
    theirs = linear_model.LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(*sepals)
    result = fit(sepals, partition="shuffled")
    assert result.model.weights == pytest.approx(theirs.coef_, abs=1e-5) and result.distance < 1e-5


def test_a_class_that_can_be_split_off_has_no_best_fit_without_a_penalty():
    result = fit((case("iris").rows, case("iris").labels), run={"rounds": 5})
    assert result.optimum is None and "no minimiser" in result.model.warnings[0]


def test_an_agents_own_set_is_not_pulled_against_by_that():
    iris, lower = case("iris"), [-np.inf] * 4 + [30.0]
    problem = {"kind": "logistic", "data": (iris.rows, iris.labels), "l2": 1.0}
    agents = [{"set": {"kind": "box", "lower": lower * 3}}, {}]
    result = fo.simulate(fo.Experiment(problem=problem, agents=agents, rounds=1))
    assert result.optimum == pytest.approx(fit((iris.rows, iris.labels), l2=1.0, run={"rounds": 1}).optimum)


@pytest.mark.parametrize("run", [ADMM, {"rounds": 3000}], ids=["admm", "heavy-ball"])
def test_a_lassos_zeros_are_zeros(run):
    rows, targets = pytest.importorskip("sklearn.datasets").load_diabetes(return_X_y=True, scaled=False)
    scaled = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    theirs = linear_model.Lasso(alpha=2000 / len(rows), tol=1e-12).fit(scaled, targets)
    model = fit((rows, targets), "least-squares", run, l1=2000.0, standardize=True).model
    assert (model.weights == 0).tolist() == (theirs.coef_ == 0).tolist() and 3 < (
        model.weights == 0
    ).sum() < 8
    assert model.predict(rows) == pytest.approx(theirs.predict(scaled), abs=1e-4 if run is ADMM else 0.5)


def test_sparse_files_that_end_at_different_columns(tmp_path):
    (tmp_path / "a").write_text("1 1:2\n-1 1:1 2:1\n")
    (tmp_path / "b").write_text("1 2:1 4:3\n-1 4:1\n1 1:1\n")
    rows, labels = (
        np.array([[2, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 3], [0, 0, 0, 1], [1, 0, 0, 0]]),
        [1, -1, 1, -1, 1],
    )
    problem = {"kind": "logistic", "l2": 1.0, "standardize": True}
    apart = fo.Experiment(problem=problem, agents=[{"data": "a"}, {"data": "b"}], folder=tmp_path, **ADMM)
    model, pooled = fo.simulate(apart).model, fit((rows, labels), l2=1.0, standardize=True).model
    assert model.weights == pytest.approx(pooled.weights, abs=1e-6)
    assert model.predict_proba(tmp_path / "a") == pytest.approx(pooled.predict_proba(rows[:2]), abs=1e-6)


def test_a_test_table_is_scored_over_the_rounds():
    table = penguins().dropna()
    keys = {"label": "sex", "categorical": ["species", "island"], "l2": 1.0}
    result = fit(table[::2], test=table[1::2].iloc[:, ::-1], **keys)
    assert result.test_accuracy == pytest.approx(
        (result.model.predict(table[1::2]) == table["sex"][1::2]).mean()
    )
    assert result.metrics["test_accuracy"][0] == pytest.approx((table["sex"][1::2] == "female").mean())
    odd = table[:4].assign(island=["Dream", "Atlantis"] * 2, sex=["male", "male", "male", "unsure"])
    result = fit(table, test=odd, **keys)
    assert "weigh 0 (rows 2, 4)" in result.warnings[0] and "count as wrong (row 4)" in result.warnings[1]


def test_a_share_is_held_out_of_the_fit_and_of_the_scaling():
    iris = case("iris")
    rows, targets = iris.rows[:, :3], iris.rows[:, 3]
    held = np.concatenate([50 * agent + hold_out(50, 0.2, 0, agent)[1] for agent in range(3)])
    fitted = np.setdiff1d(np.arange(150), held)
    scaled = (rows - rows[fitted].mean(axis=0)) / rows[fitted].std(axis=0)
    theirs = linear_model.Ridge(alpha=20).fit(scaled[fitted], targets[fitted])
    keys = {"kind": "least-squares", "test": 0.2, "l2": 20.0, "standardize": True}
    own = [{"data": (rows[at : at + 50], targets[at : at + 50])} for at in (0, 50, 100)]
    for result in (
        fit((rows, targets), **keys),
        fo.simulate(fo.Experiment(problem=keys, agents=own, **ADMM)),
    ):
        assert len(held) == 30 and result.test_r2 == pytest.approx(theirs.score(scaled[held], targets[held]))


def test_an_svm_is_scikit_learns():
    rows, labels = case("iris").rows[50:], case("iris").labels[50:]
    theirs = pytest.importorskip("sklearn.svm").SVC(kernel="linear", tol=1e-9).fit(rows, labels)
    model = fit((rows, labels), "svm", ADMM | {"tolerance": 1e-6}, l2=1.0, partition="shuffled").model
    assert model.weights == pytest.approx(theirs.coef_[0], abs=1e-3)
    assert model.predict(rows).tolist() == theirs.predict(rows).tolist()
    with pytest.raises(fo.InputError, match="only a logistic model gives probabilities"):
        model.predict_proba(rows)


def test_a_class_of_one_row_is_suspected():
    table = {"u": [1, 2, 3, 4, 5, 6], "y": ["yes", "no", "yes", "yse", "no", "no"]}
    assert "'yse'" in fit(table, l2=1.0, run={"rounds": 1}).warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"positive": "a"}, "positive chooses one of two classes"),
        ({"kind": "svm"}, 'takes two; .* "logistic" takes more'),
        ({"test": 1.5}, "problem.test: must be a file's path, or a share"),
        ({"test": {"v": [1], "y": ["a"]}}, "lacks the column 'u'"),
        ({"test": {"u": [1], "y": ["z"]}}, "has none of the classes"),
        ({"missing_values": [[1]]}, "problem.missing_values: must be a list of finite numbers and words"),
        (
            {"data": {"u": list("pq") * 3, "u=p": range(6), "y": [0, 1] * 3}, "categorical": ["u"]},
            "named 'u=p'",
        ),
        ({"data": ["a.csv", "b.csv"]}, "problem.data: must be a file's path"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(fo.InputError, match=message):
        fit(**{"data": {"u": [1, 2, 3] * 2, "y": list("abcabc")}} | keys)
