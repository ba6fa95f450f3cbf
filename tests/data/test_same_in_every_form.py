"""A table means the same as a data frame, as CSV and as Parquet."""

import numpy as np
import pandas as pd
import pytest

from flockopt.data.tables import InMemory, TableOptions, load_dataset

ROWS = pd.DataFrame({"g": list("aaabbbb"), "u": [1, 2.5, 4, 3, 7, 5, 9], "y": [2, 1, 8.5, 3, 4, 6, 1]})


@pytest.fixture(params=["frame", "csv", "parquet"])
def load(request, tmp_path):
    def save_and_load(frame, index=False, **options):
        source = InMemory(frame, "data")
        if request.param != "frame":
            if request.param == "parquet":
                pytest.importorskip("pyarrow")
            getattr(frame, f"to_{request.param}")(source := tmp_path / "table", index=index)
        return load_dataset(source, TableOptions(**{"classify": False} | options))

    return save_and_load


def summary(word, rows=ROWS, how="sum"):
    return pd.DataFrame([{"g": word, **rows[["u", "y"]].agg(how)}])


@pytest.mark.parametrize(
    "parts",
    [
        [ROWS, summary("Total")],
        [ROWS, summary("Total"), summary("Average", how="mean")],
        [summary("Total"), ROWS],
        [ROWS[:3], summary("Total", ROWS[:3]), ROWS[3:], summary("Total", ROWS[3:])],
    ],
    ids=["last", "with-average", "first", "subtotals"],
)
def test_totals_are_skipped(load, parts):
    data = load(pd.concat(parts, ignore_index=True), ignore=["g"])
    assert data.labels.tolist() == ROWS["y"].tolist()
    assert len(data.warnings) == 1 and "of totals" in data.warnings[0]


def test_totals_that_the_index_names_are_skipped(load):
    frame = ROWS[["u", "y"]].rename(index=str)
    frame.loc["mean"] = frame.mean()
    data = load(frame, index=True)
    assert data.labels.tolist() == ROWS["y"].tolist() and "of totals" in data.warnings[0]


def test_grades_are_no_totals(load):
    data = load(ROWS.assign(g=["Average", "Good"] * 3 + ["Average"]), categorical=["g"])
    assert (len(data.labels), data.warnings) == (7, ())
    data = load(ROWS.assign(g=["Good"] * 6 + ["Average"]), categorical=["g"])
    assert len(data.labels) == 7 and data.warnings[0].startswith("Kept row")


@pytest.mark.parametrize("role", [{"categorical": ["g"]}, {"label": "g", "classify": True}, {"group": "g"}])
def test_versions_that_are_one_number_are_told(load, role):
    data = load(ROWS.assign(g=["3.1", "3.10"] * 3 + ["3.9"]), **role)
    assert len(data.warnings) == 1 and "'3.1' and '3.10'" in data.warnings[0]


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_have_one_spelling(load, zone):
    written = ["2020-01-01 00:00:00.0", "2020-01-01 06:30:00.0", "2020-01-01 06:30:00.25"]
    dates = pd.to_datetime(written * 2 + written[:1]).tz_localize(zone)
    data = load(ROWS.assign(g=dates), categorical=["g"])
    expected = ["2020-01-01", "2020-01-01 06:30:00", "2020-01-01 06:30:00.25"]
    if zone:
        expected = [f"{date}+00:00" for date in ["2020-01-01 00:00:00", *expected[1:]]]
    assert (sorted(data.categories[0]), data.warnings) == (expected, ())


@pytest.mark.parametrize(("form", "name"), [(np.array, "x_1"), (list, "x_1"), (pd.Series, "u")])
def test_a_pair_of_vectors_is_a_feature_and_the_labels(form, name):
    pair = InMemory((form(ROWS["u"]), form(ROWS["y"])), "data")
    data = load_dataset(pair, TableOptions(classify=False))
    assert (data.columns, data.features[:, 0].tolist()) == ((name,), ROWS["u"].tolist())
    assert data.labels.tolist() == ROWS["y"].tolist()


def test_row_numbers_are_left_out_by_their_name(load):
    data = load(ROWS.rename(columns={"g": "rownames"}))
    assert "The first column, 'rownames', was left out as row numbers." in data.notes
