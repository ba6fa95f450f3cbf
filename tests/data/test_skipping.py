"""A row is skipped only on evidence that it is no data, and then with a warning."""

from functools import partial

import numpy as np
import pytest

import flockopt as fo
from flockopt.errors import InputError

GRADES = "Good,0,0|Average,1,7|Poor,2,4|Good,3,6|Average,4,13|Poor,5,10|Good,6,12|Average,7,19|Poor,8,16"
SITES = "site,u,y|north,1,10|south,2,30|east,6,20"


@pytest.fixture
def load(load_text):
    return partial(load_text, classify=False)


def test_rows_graded_average_are_fitted(tmp_path):
    (tmp_path / "grades.csv").write_text(f"signal,load,delay|{GRADES}".replace("|", "\n"))
    problem = {
        "kind": "least-squares",
        "data": "grades.csv",
        "ignore": ["signal"],
        "agents": 3,
        "partition": "shuffled",
    }
    result = fo.simulate(
        fo.Experiment(problem=problem, folder=tmp_path, algorithm={"momentum": 0.5}, rounds=4000)
    )
    assert result.x == pytest.approx([2, 5 / 3], abs=1e-6)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("rest", "skipped"),
    [
        ("Total,9,60", "row 5"),
        ("TOTAL:,9,20", "row 5"),
        ("Mean,3,20", "row 5"),
        ("Total,,60", "row 5"),
        ("Sum,9,60|Average,3.0,20.0", "rows 5-6"),
        ("Subtotal,9,60|west,1,1|Subtotal,1,1|Total,10,61", "rows 5, 7-8"),
        ("Average,2,2|west,1,1|Total,12,63", "row 7"),
        ("west,1,1|Mean,2.5,15.3", "row 6"),
    ],
)
def test_true_totals_are_skipped(load, rest, skipped):
    data = load(f"{SITES}|{rest}", ignore=["site"])
    assert len(data.warnings) == 1 and data.warnings[0].endswith(f"of totals ({skipped}).")


def test_totals_on_top_and_in_a_column_of_groups(load):
    data = load(SITES.replace("|", "|Total,9,60|", 1), group="site")
    assert (data.group_names, data.labels.tolist()) == (("east", "north", "south"), [10, 30, 20])


@pytest.mark.parametrize(
    "rest",
    [
        "Average,3,20|west,4,4",  # The mean of the rows above, by chance.
        "Total,9,60|Partial,1,1|Total,5,5",  # Eclipses.
        "Sum,2,2|Mean,5,1|west,1,1",
    ],
)
def test_words_that_are_values_stay(load, rest):
    for options in ({"ignore": ["site"]}, {"categorical": ["site"]}):
        data = load(f"{SITES}|{rest}", **options)
        assert (len(data.labels), data.warnings) == (4 + rest.count("|"), ())


def test_a_last_total_that_does_not_add_up_is_kept_with_a_warning(load):
    data = load(f"{SITES}|Total,100,100", ignore=["site"])
    assert len(data.labels) == 4 and data.warnings[0].startswith("Kept row 5 as data")


def test_a_grade_in_a_column_of_numbers_is_no_total(load):
    with pytest.raises(InputError, match="row 3, column 'u': 'Average' is not a number"):
        load("u,v,y|1,5,2|Average,7,1|2,1,4|3,3,3|Average,4,9|5,5,5|6,1,2")


@pytest.mark.parametrize(
    ("text", "options", "rows"),
    [
        ("colour,size,y|#ff0000,big,a|#00ff00,small,b|#ff0000,small,a", {"categorical": [1, 2]}, 3),
        ("rank,u,y|#1,1,a|#2,2,b|#3,3,a", {"ignore": [1]}, 3),
        ("red,red,a|red,big,b|blue,small,a|blue,big,b|red,red,b", {"categorical": [1, 2]}, 5),
        ("u,cause,death|1,death,a|2,other,b|3,other,a", {"label": "death", "ignore": [2]}, 3),
        (",arm,y|p,arm,y|q,other,n|r,arm,n", {"label": "y", "categorical": ["arm"]}, 3),
        (",gene,y|p,X,a|q,1,b|r,2,a|s,3,b|t,4,a", {"categorical": [2]}, 5),
    ],
)
def test_values_are_not_taken_for_remarks_or_headers(load, text, options, rows):
    data = load(text, classify=True, **options)
    assert (len(data.labels), data.warnings) == (rows, ())


@pytest.mark.parametrize("first", ["p,<0.1,<5", "p,n.d.,n.d."])
def test_readings_are_not_taken_for_units(load, first):
    with pytest.raises(InputError, match="row 2, column 'u'"):
        load(f"id,u,y|{first}|q,1,2|r,n.d.,3|s,3,4|t,4,5|v,5,6", ignore=["id"])


@pytest.mark.parametrize(
    ("top", "options"),
    [("row,10,20,30", {"header": True}), ("rownames,10,20,30", {}), ("country,1990,1991,1995", {})],
)
def test_numbers_as_headings(load, top, options):
    data = load(f"{top}|1,5,6,7|2,3,2,1|3,4,4,4", ignore=[1], **options)
    assert (data.labels.tolist(), data.warnings) == ([7, 1, 4], ())


def test_a_comment_with_numbers_is_a_remark_and_a_spreadsheets_error_is_not(load):
    assert load("u v y|1 2 3|# run 2 again|4 5 7").warnings == ("Skipped 1 row of remarks (row 3).",)
    with pytest.raises(InputError, match="row 3, column 'u': '#WERT!' is not a number"):
        load("u v y|1 2 3|#WERT! 2 3|4 5 7|5 1 1")


def test_a_heading_that_is_also_a_value_below_a_row_of_groups(load):
    data = load("Inputs,Inputs,Output|arm,u,y|arm,1,2|other,2,5|arm,3,1", ignore=[1])
    assert (data.columns, len(data.labels)) == (("u",), 3)


def test_the_counts_above_scikit_learns_tables_are_no_warning(load):
    for top in ("3,2,low,mid,high", "3,2,low,high"):
        data = load(f"{top}|1.5,2,0|2.5,3,1|3.5,4,1")
        assert (data.features.shape, data.warnings) == ((3, 2), ())


@pytest.mark.parametrize(
    ("name", "values", "suspect"),
    [
        ("patient_id", [7, 7, 9] * 10, True),
        ("PassengerId", range(5, 95, 3), True),
        ("sample", np.random.default_rng(0).permutation(30) + 101, True),
        ("index", np.linspace(0.5, 2, 30), False),
        ("year", range(1990, 2020), False),
        ("humid", range(5, 95, 3), False),
    ],
)
def test_a_feature_that_looks_like_a_row_id(load, name, values, suspect):
    text = f"{name},y|" + "|".join(f"{value},{at % 7}" for at, value in enumerate(values))
    assert [f'ignore = ["{name}"]' in warning for warning in load(text).warnings] == [True] * suspect
    assert load(text, features=[name]).warnings == ()
