"""Data tables as people save them, and how their rows are dealt to agents."""

import tracemalloc

import numpy as np
import openpyxl
import pytest

from flockopt.data.tables import Dataset, TableOptions, deal, limits, load_dataset, positive_class
from flockopt.errors import InputError

HEADER = "größe,cell_size,class"
ROWS = "1.5,1200,yes|-2.25,3,no|0.125,4,yes"
CLEAN = f"{HEADER}|{ROWS}"
FEATURES = [[1.5, 1200], [-2.25, 3], [0.125, 4]]


@pytest.fixture
def load(load_text):
    return load_text


def assert_clean(dataset, columns=("grösse", "cell_size")):
    assert dataset.features.tolist() == FEATURES
    assert dataset.columns == columns
    assert (dataset.classes, dataset.labels.tolist(), dataset.dropped) == (("no", "yes"), [1, 0, 1], 0)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-le", "cp1252"])
def test_encodings(load, encoding, line_end):
    assert_clean(load(CLEAN.replace("|", line_end), encoding))


def test_other_code_pages_must_be_named(load):
    text = "вес,класс|1,да|2,нет"
    with pytest.raises(InputError, match="encoding = "):
        load(text, "cp1251")
    assert load(text, "cp1251", encoding="cp1251").classes == ("да", "нет")


@pytest.mark.parametrize("label", [None, "Class"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200", '"1,200"').replace("-", "−").replace("0.125", "12.5%"),
        CLEAN.replace("|", ",|") + ",|,,,",
        "sep=;|" + CLEAN.replace(",", ";"),
        f"```csv|{CLEAN}|```",
        f"# {CLEAN}",
        f"Results, final||Rows,3|{CLEAN}|Source: our lab",
        f"Results,,|,,|{CLEAN}",
        f"Inputs,Inputs,Output|{CLEAN}",
        f"{HEADER}|(m),(µm),-|{ROWS}",
        f"{HEADER}|-,-,|{ROWS}",
        f"{CLEAN}|Total,1207,",
        f" GRÖSSE ,Cell Size,CLASS|1.5,1200, Yes|\ufeff{HEADER}|-2.25,3,NO||0.125,4,yes ",
        f",{HEADER}|0,1.5,1200,yes|1,-2.25,3,no|2,0.125,4,yes",
        '"größe" "cell_size" "class"|"1" 1.5 1200 "yes"|"2" -2.25 3 "no"|"3" 0.125 4 "yes"',
    ],
)
def test_forms_of_one_table(load, text, label):
    assert_clean(load(text, label=label))


def test_a_list_in_each_cell_is_no_delimiter(tmp_path):
    (path := tmp_path / "films.csv").write_text("u,genres,y\n1,a|b,2\n3,a|b|c,4\n5,c|d,7\n")
    assert load_dataset(path, TableOptions(ignore=["genres"], classify=False)).labels.tolist() == [2, 4, 7]


def test_cells_of_many_lines_do_not_hide_the_delimiter(load):
    rows = '1,"some text:' + "|- and more" * 30 + '",2|'
    assert len(load("u,note,y|" + rows * 10, ignore=["note"], classify=False).labels) == 10


def test_no_header(load):
    assert_clean(load(f"Results|{ROWS}"), ("column_1", "column_2"))
    assert_clean(load(f"0,1,2|{ROWS}", header=True), ("0", "1"))
    assert_clean(load(f"400,410,class|{ROWS}", label="class"), ("400", "410"))
    assert load("1,?,1|2,3,0|4,5,1", missing="drop").dropped == 1
    assert load("0,1,2|3,4,5", header=False, classify=False).labels.tolist() == [2, 5]


def test_skipped_rows_are_reported(load):
    assert load(f"Results|{CLEAN}|{HEADER}|Total,1207,|# by Ana|# in 2024").warnings == (
        "Skipped 1 row above the data (row 1).",
        "Skipped 1 row repeating the header (row 6).",
        "Skipped 1 row of totals (row 7).",
        "Skipped 2 rows of remarks (rows 8-9).",
    )
    assert load(CLEAN).warnings == ()


def test_choosing_columns(load):
    text = "name,y,site,u,v|p,1.5,B,1,2|q,2.5,a,3,4|r,3.5,b ,5,6"
    dataset = load(text, label=2, group="Site", ignore=["name"], classify=False)
    assert (dataset.columns, dataset.labels.tolist(), dataset.classes) == (("u", "v"), [1.5, 2.5, 3.5], ())
    assert (dataset.group_names, dataset.groups.tolist()) == (("a", "b"), [1, 0, 1])
    assert load(text, label="site", features=("v", 4)).features.tolist() == [[2, 1], [4, 3], [6, 5]]


@pytest.mark.parametrize("gap", ["", " ", "?", "NA", "n/a", "NaN", "null", "#N/A", "#DIV/0!"])
def test_missing_values(load, gap):
    text = f"u,v,y|{gap},1,1|2,3,0|4,5,{gap}|6,7,1"
    dataset = load(text, missing="drop")
    assert (dataset.features.tolist(), dataset.dropped) == ([[2, 3], [6, 7]], 2)
    assert dataset.warnings == ("Dropped 2 of 4 rows for missing values: 1 in 'u', 1 in 'y' (rows 2, 4).",)
    with pytest.raises(InputError, match=r"row 2, column 'u'.*missing = \"drop\""):
        load(text)


@pytest.mark.parametrize(
    ("labels", "classes"),
    [("+1 -1 1.0", ("-1", "1")), ("10 9 1e1", ("9", "10")), ("none fault None", ("fault", "none"))],
)
def test_spellings_of_classes(load, labels, classes):
    dataset = load("u,y|" + "|".join(f"1,{label}" for label in labels.split()))
    assert (dataset.classes, dataset.labels.tolist()) == (classes, [1, 0, 1])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no data rows"),
        (CLEAN, {"label": "clas"}, "did you mean 'class'"),
        (CLEAN, {"label": 0}, "count from 1 to 3"),
        (CLEAN, {"label": 3, "features": [3]}, "is the label"),
        (CLEAN, {"classify": False}, "needs a numeric label"),
        (CLEAN, {"encoding": "klingon"}, "is unknown"),
        (CLEAN, {"delimiter": ",,"}, "one character"),
        (ROWS, {"label": "class"}, "no header row"),
        (f"{CLEAN}|1,2,yse", {}, "3 classes .* 'yse', is first in row 5"),
        (f"{CLEAN}|1,2", {}, "row 5: has 2 cells"),
        (f"{CLEAN}|1,5,2,yes", {}, "row 5: has 4 cells"),
        (f'{CLEAN}|1,2,"yes|3,4,no', {}, "row 5: a quote is not closed"),
        (f"{CLEAN}|1,inf,no", {}, "row 5, column 'cell_size': 'inf' is not a finite"),
        (f"{CLEAN}|1,1_0,no", {}, "'1_0' is not a number"),
        (f'{CLEAN}|1,"2,5",no', {}, "'2,5' does not fit the decimal mark"),
        (f"{CLEAN}|cell_size,größe,class|1,2,no", {}, "row 5: .* another order"),
        (f"{HEADER}|tall,wide,yes|{ROWS}", {"missing": "drop"}, "row 2, .*'tall' is not a number"),
        ("u;y|1.234;a|987;b", {}, "row 2: '1.234' may have a decimal mark or a thousands mark"),
        ('u,y|"1,234",a|987,b', {}, "set decimal"),
        ("0,1,2|5,6,1|7,8,0", {}, "header = true"),
        ("400,410,class|1,2,a|3,4,a", {}, "header = true"),
        ("id,u,y|p1,1,a|p2,,|p3,4,b", {"ignore": ["id"]}, "row 3, column 'u': the value is missing"),
        ("name,u,y|p,1,1|q,2,0", {}, r'ignore = \["name"\]'),
        ("u,u ,y|1,2,1", {}, "'u' occurs twice"),
        ("u,v,y|1,,1|2,,0", {"missing": "drop"}, r"every row has a missing value \(2 in 'v'\)"),
        ("u,y|1,2|2,3|3,5|4,7|5,9|15,26", {"classify": False}, "row 7: is the sum"),
        ("<html><body>a,b", {}, "HTML"),
    ],
)
def test_refusals_name_the_cause(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)


def test_a_late_number_settles_the_decimal_mark(load):
    text = "u;y|" + "1.234;a|" * 30_000
    assert load(text + "0,5;b").features[0, 0] == 1234
    assert load(text + "0.5;b").features[0, 0] == 1.234
    assert load(text, decimal=".").features[0, 0] == 1.234


def test_workbooks(tmp_path):
    path = tmp_path / "table.xlsx"
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Results"],
        [],
        HEADER.split(","),
        ["1,5", 1200, "yes"],
        [-2.25, 3, "no"],
        [0.125, 4, "Yes"],
    ]:
        sheet.append([None, *row])
    book.save(path)
    assert_clean(load_dataset(path, TableOptions()))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match='sheet = "Data"'):
        load_dataset(path, TableOptions())
    assert_clean(load_dataset(path, TableOptions(sheet="data", label="class")))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable"):
        load_dataset(path, TableOptions())


def test_numpy_files(tmp_path):
    np.savez(tmp_path / "pair.npz", y=["yes", "no", "yes"], X=FEATURES)
    assert_clean(load_dataset(tmp_path / "pair.npz", TableOptions(label="y")), ("x_1", "x_2"))
    path = tmp_path / "table.npy"
    np.save(path, [[1, 2, -1], [np.nan, 3, 1], [4, 5, 1]])
    dataset = load_dataset(path, TableOptions(missing="drop"))
    assert (dataset.features.tolist(), dataset.classes, dataset.dropped) == ([[1, 2], [4, 5]], ("-1", "1"), 1)
    np.save(path, np.array([(1.5, b"a"), (2.5, b"b")], dtype=[("Mass", "f8"), ("y", "S1")]))
    assert load_dataset(path, TableOptions()).columns == ("mass",)
    for values, message in [([{}], "pickled"), (np.ones((2, 2, 2)), "shape"), ([[1j, 1]], "complex")]:
        np.save(path, values)
        with pytest.raises(InputError, match=message):
            load_dataset(path, TableOptions())


def test_limits(load, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MOST_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="1,000 MB"):
        load_dataset(tmp_path / "huge.csv", TableOptions())
    monkeypatch.setattr(limits, "MOST_VALUES", 8)
    with pytest.raises(InputError, match="more than 8 values"):
        load(CLEAN)


def test_memory_follows_the_numbers_not_the_text(tmp_path):
    peaks = []
    for rows in (20_000, 60_000):
        path = tmp_path / "table.csv"
        path.write_text("u,v,w,x,y\n" + "1.5,2.5,3.5,4.5,yes\n" * rows)
        tracemalloc.start()
        load_dataset(path, TableOptions())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / (40_000 * 5) < 24


def test_positive_class():
    assert positive_class(["9", "10", "9.0"]) == "10"
    assert positive_class(["Yes", "no", "yes"]) == "yes"
    assert positive_class(["2", "4"], positive=2.0) == "2"
    for classes, positive in [(["a"], None), (["a", "b", "c"], None), (["a", "b"], "c")]:
        with pytest.raises(InputError, match="'a'"):
            positive_class(classes, positive)


def two_classes(rows):
    return Dataset(np.zeros((rows, 1)), ("u",), np.arange(rows) % 2.0, ("0", "1"))


@pytest.mark.parametrize("partition", ["blocks", "shuffled", "dirichlet"])
@pytest.mark.parametrize("rows", [5, 103])
def test_every_row_is_dealt_once_and_every_agent_gets_one(partition, rows):
    shares = deal(two_classes(rows), "abcde", partition, seed=1, concentration=0.001)
    assert sorted(np.concatenate(shares)) == list(range(rows))
    assert all(len(share) for share in shares)
    with pytest.raises(InputError, match="4 rows, too few for 5 agents"):
        deal(two_classes(4), "abcde", partition, seed=1)


def test_deals_are_fixed_by_the_seed():
    def dealt(partition, seed):
        return [share.tolist() for share in deal(two_classes(5), "ab", partition, seed)]

    assert dealt("blocks", 0) == [[0, 1, 2], [3, 4]]
    assert dealt("shuffled", 0) == [[2, 3, 4], [0, 1]] != dealt("shuffled", 1)


@pytest.mark.parametrize("concentration", [0.1, 1.0, 10.0])
def test_dirichlet_shares_have_the_distributions_variance(concentration):
    dataset = two_classes(400)
    firsts = [deal(dataset, "ab", "dirichlet", seed, concentration)[0] for seed in range(400)]
    fractions = [dataset.labels[share].sum() / 200 for share in firsts]
    assert np.var(fractions) == pytest.approx(0.25 / (2 * concentration + 1), rel=0.2)


def test_partition_by_column(load):
    def dealt(sites, ids):
        dataset = load("site,u,y|" + "|".join(f"{site},1,1" for site in sites.split()), group="site")
        return [share.tolist() for share in deal(dataset, ids, "column", 0)]

    assert dealt("b A b", ["b", "a"]) == [[0, 2], [1]]
    assert dealt("s10 s2 s10", ["p", "q"]) == [[1], [0, 2]]
    assert dealt("1 2 3", ["0", "1", "2"]) == [[0], [1], [2]]
    with pytest.raises(InputError, match=r"3 groups \(a, b, c\) for 2 agents"):
        dealt("a b c", ["a", "b"])
    with pytest.raises(InputError, match="needs partition_by"):
        deal(two_classes(4), "ab", "column", 0)
