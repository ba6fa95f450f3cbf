"""Categories, codes for missing values, and the message about text."""

import tomllib
from functools import partial

import pytest

from flockopt.errors import InputError

BIRDS = (
    "Ring,Island,Seen on,Bill (mm),Sex,Species|r1,Dream,2024-03-01,39,male,Adelie|"
    "r2,Biscoe,2024-03-02,46,female,Gentoo|r3,Dream,2024-03-02,49,NA,Chinstrap|r4,Dream,2024-03-05,38,male,Adelie"
)


@pytest.fixture
def load(load_text):
    return partial(load_text, many_classes=True)


def test_one_message_names_all_text_and_dates_and_its_lines_work(load):
    with pytest.raises(InputError, match=r"text in .*'Island'.*'Sex'.*dates or times in 'Seen on'") as error:
        load(BIRDS, ignore=["ring"])
    keys = tomllib.loads(str(error.value).partition("\n")[2])
    assert keys == {"categorical": ["Island", "Sex"], "ignore": ["ring", "Seen on"]}
    data = load(BIRDS, missing="drop", **keys)
    assert data.categories == {0: ("Biscoe", "Dream"), 2: ("female", "male")}
    assert data.features.tolist() == [[1, 39, 1], [0, 46, 0], [1, 38, 1]]
    assert (data.written_columns, data.written_classes) == (
        ("Island", "Bill (mm)", "Sex"),
        ("Adelie", "Gentoo"),
    )


def test_text_that_begins_late_is_in_the_same_message(load):
    with pytest.raises(InputError, match=r'categorical = \["u", "v"\]'):
        load("u,v,w,y|" + "p,,1,a|" * 20_000 + "q,late,1,b|" * 2, missing="drop")


@pytest.mark.parametrize(
    ("codes", "kept"),
    [
        ([-200, "unknown"], [3, 6]),
        (["-200", "Unknown"], [3, 6]),
        ({"u": [-200, "unknown"], "v": [0]}, [5, 6]),
    ],
)
def test_codes_for_missing_values(load, codes, kept):
    text = "u,v,y|unknown,1,1|1,0,2|-200.0,3,3|4,5,-200|6,7,8"
    data = load(text, classify=False, missing="drop", missing_values=codes)
    assert data.row_numbers.tolist() == kept
    with pytest.raises(InputError, match="row 2, column 'u': the value is missing"):
        load(text, classify=False, missing_values=codes)


def test_codes_apply_to_classes_and_categories(load):
    data = load("c,y|p,a|-9,b|q,-9.0|q,b", categorical=["c"], missing="drop", missing_values=[-9])
    assert (data.categories, data.classes) == ({0: ("p", "q")}, ("a", "b"))


def test_a_stray_word_is_offered_as_a_code(load):
    with pytest.raises(InputError, match=r'row 3, .*missing_values = \["n.d."\]'):
        load("u,y|1,a|n.d.,b|3,a|4,b")


def test_spellings_that_were_merged_are_told(load):
    data = load("gene,y|AA,007|Aa,+1|bb,1.0", categorical=["gene"])
    assert "'AA' and 'Aa'" in data.warnings[0] and len(data.warnings) == 1
    assert data.written_classes == ("1", "007")


def test_columns_that_differ_only_in_case_stay_apart(load):
    data = load("x,X,y,Y|1,2,3,4|5,6,7,9", label="y", classify=False)
    assert (data.columns, data.labels.tolist()) == (("x", "X", "Y"), [3, 7])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BIRDS, {"categorical": ["islnd"]}, "did you mean 'island'"),
        (BIRDS, {"categorical": ["sex"], "ignore": ["sex"]}, "not among the features"),
        (BIRDS, {"categorical": ["species"]}, "is the label"),
        (BIRDS, {"missing_values": {"mass": [0]}}, "no column 'mass' for missing_values"),
        ("u,y|1,0.5|2,1.7|3,2.1|4,0.9", {}, "4 different values in 4 rows.*least-squares"),
    ],
)
def test_refusals(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)
