"""LIBSVM, ARFF, MATLAB, Parquet, archives and tables in memory, against their own libraries' readers."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from flockopt.data.tables import InMemory, TableOptions, limits, load_dataset
from flockopt.errors import InputError

X, Y = [[0.5, 0, 1], [0, 1, 0], [1, -0.5, 2]], ["1", "-1", "1"]
TEXTS = {
    "csv": "a,b,c,y\n0.5,0,1,1\n0,1,0,-1\n1,-0.5,2,1\n",
    "libsvm": "# größe\n+1 1:0.5 3:1\n\n-1 2:1 # alone\n1.0 qid:4\t3:2  1:1 2:-5e-1 \n",
    "arff": "% größe\n@RELATION 'a b'\n\n@attribute a numeric\n@attribute 'b b' REAL % mm\n"
    "@attribute c\tinteger\n@attribute y{-1, 1}\n@data\n0.5, 0,1,'1'\n% a remark\n{1 1}\n\n1 -.5 2 1\n",
}


def zipped(content, name="rows.txt", method=zipfile.ZIP_DEFLATED, **others):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for member, data in ({name: content} | others).items():
            archive.writestr(member, data)
    return packed.getvalue()


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": zipped}


@pytest.fixture
def load(tmp_path):
    def save_and_load(content, name="table", inside="", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_dataset(tmp_path / name / inside, TableOptions(**options))

    return save_and_load


def assert_same(data):
    assert (data.features.tolist(), [data.classes[int(at)] for at in data.labels]) == (X, Y)
    assert data.warnings == ()


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_formats_in_any_encoding_and_archive(load, kind, line_end):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"):
        content = TEXTS[kind].replace("\n", line_end).encode(encoding)
        for pack in (bytes, *PACKERS.values()):
            assert_same(load(pack(content)))


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_as_scikit_learn_writes_it(load, zero_based):
    datasets = pytest.importorskip("sklearn.datasets")
    rows = scipy.sparse.random_array((40, 9), density=0.2, rng=0).toarray().round(9)
    rows[3] = 0
    datasets.dump_svmlight_file(
        rows, rows[:, 0] + 1, text := io.BytesIO(), zero_based=zero_based, comment="x"
    )
    data = load(text.getvalue(), classify=False)
    assert data.features == pytest.approx(rows) and data.labels == pytest.approx(rows[:, 0] + 1)
    assert data.columns[0] == ("feature_0" if zero_based else "feature_1")


def test_options_may_name_a_column_beyond_a_sparse_files_end(load):
    data = load(TEXTS["libsvm"], ignore=[5, "feature_2"])
    assert data.columns == ("feature_1", "feature_3", "feature_4")


def test_clock_times_are_not_libsvm(load):
    assert load("10/3/2016 0:00,86.2,a\n10/3/2016 1:00,86,b", ignore=[1]).columns == ("column_2",)
    assert load("u at y\n1 12:30 a\n2 13:45 b", ignore=["at"]).columns == ("u",)
    assert load("u,y,at\n1,a,2024-01-01 12:30\n2,b,2024-01-02 13:45", ignore=["at"]).columns == ("u",)


def test_arff_as_scipy_reads_it():
    path = Path(scipy.io.arff.__file__).parent / "tests/data/iris.arff"
    if not path.exists():
        pytest.skip("this SciPy has no test files")
    theirs, ours = (
        scipy.io.arff.loadarff(path)[0].tolist(),
        load_dataset(path, TableOptions(many_classes=True)),
    )
    assert ours.features.tolist() == [list(row[:4]) for row in theirs]
    assert [ours.written_classes[int(at)] for at in ours.labels] == [row[4].decode() for row in theirs]


def test_arffs_nominal_attributes_are_categories(load):
    head = "@relation r\n@attribute n {1,2,3}\n@attribute s string\n@attribute y {a,b}\n@data\n"
    data = load(head + "3,'it\\'s 5%, ok',a\n1,50%,b\n?,\"x\",a", categorical=["s"], missing="drop")
    assert (data.categories, data.dropped) == ({0: ("1", "3"), 1: ("50%", "it's 5%, ok")}, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1:2 2:3\n1 1:2 7\n0 1:1", "row 2: '7' is not index:value"),
        ("1 1:2 1:3", "row 1: has the index 1 twice"),
        ("1 1:2\n0 1:x", "row 2: the value in '1:x' is not a number"),
        ("1 1:2\n0 1:inf", "row 2: .* not a finite"),
        ("1 1:2\n0 1:nan", "row 2, column 'feature_1': the value is missing"),
        ("1 1:2,5", "has a comma"),
        ("1,2 1:2", "has the labels '1,2'"),
        ("1 1:2\n1:2 2:3", "row 2: .*starts with its label"),
        ("1 1:2 99999999999:1", "the limit is 20,000"),
        (TEXTS["arff"] + "1,2,1", "row 14: has 3 values for 4 attributes"),
        (TEXTS["arff"] + "1,2,3,0", "row 14, column 'y': '0' is not among the declared"),
        (TEXTS["arff"] + "1,2,3,'1", "row 14: a quote is not closed"),
        (TEXTS["arff"] + "1,2,3,1,{2}", "row 14: ends with a weight"),
        (TEXTS["arff"] + "{4 1}", "row 14: '4 1' does not start with a new attribute"),
        (TEXTS["arff"].replace("integer", "relational"), "line 6: the type 'relational'"),
        (TEXTS["arff"].partition("@data")[0], "without a @data line"),
    ],
)
def test_faults_name_the_row(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def saved_by_matlab(variables, **options):
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def test_matlab_files(load):
    labels = np.array(Y, float)
    for variables, options in [
        ({"y": labels, "X": X}, {}),
        ({"y": labels, "X": X}, {"format": "4"}),
        ({"gnd": labels[:, None], "fea": scipy.sparse.csc_array(X), "seed": 4}, {"do_compression": True}),
        ({"data": {"X": X, "y": np.array(Y, object), "source": "lab"}}, {}),
        ({"table": np.c_[X, labels]}, {}),
    ]:
        assert_same(load(saved_by_matlab(variables, **options), "table.mat"))
    both = saved_by_matlab({"X": X, "y": labels, "Xtest": np.ones((2, 3)), "ytest": [1, 2]})
    with pytest.raises(InputError, match=r'equal length.*choose some, as in "table.mat/'):
        load(both, "table.mat")
    assert_same(load(both, "table.mat", "X,y"))
    with pytest.raises(InputError, match="damaged MATLAB"):
        load(both[:200], "table.mat")


def frame():
    return pd.DataFrame(X, columns=["a", "b", "c"], index=[7, 3, 5]).assign(y=Y)


def test_parquet_files(load, monkeypatch):
    pytest.importorskip("pyarrow")
    assert_same(load(content := frame().to_parquet()))
    mixed = frame().assign(
        a=pd.array([1, None, 3], "Int64"), b=pd.Categorical(list("pqq")), c=pd.Timestamp(0)
    )
    data = load(mixed.to_parquet(), ignore=["c"], missing="drop")
    assert (data.features.tolist(), data.categories) == ([[1, 0], [3, 1]], {1: ("p", "q")})
    with pytest.raises(InputError, match="damaged Parquet"):
        load(content[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"is a Parquet file.*\[parquet\]"):
        load(content)


def test_tables_in_memory():
    table = frame()
    for value in (
        table,
        (np.array(X), np.array(Y, int)),
        (table[["a", "b", "c"]], table["y"]),
        (scipy.sparse.csr_array(X), Y),
        np.c_[X, np.array(Y, float)],
        table.to_dict("list"),
        table.to_dict("records"),
        table.to_numpy().tolist(),
    ):
        assert_same(load_dataset(InMemory(value, "data"), TableOptions()))
    gaps = table.assign(a=pd.array([1, None, 3], "Int64"), y=["no", "None", None])
    assert load_dataset(InMemory(gaps, "data"), TableOptions(missing="drop")).row_numbers.tolist() == [1]
    for value, message in [
        ((X, [1, 2]), "data: X has 3 rows, but y has shape"),
        ([[1, 2], [3]], "rows of equal length"),
        (table.assign(a=pd.Timestamp(0)), "dates or times in 'a'"),
        (object(), "a table has rows and columns"),
    ]:
        with pytest.raises(InputError, match=message):
            load_dataset(InMemory(value, "data"), TableOptions())


def test_a_zip_archives_one_table_is_found_or_named(load):
    extras = {"README.txt": "hello", "iris.names": "hello", "__MACOSX/._rows.txt": "\0"}
    assert_same(load(zipped(TEXTS["csv"], **extras)))
    both = zipped(TEXTS["csv"], "in/train.csv", test="a,y\n1,2")
    with pytest.raises(InputError, match=r'several files .* as in "t.zip/in/train.csv"'):
        load(both, "t.zip")
    assert_same(load(both, "t.zip", "in/train.csv"))
    with pytest.raises(InputError, match="holds no 'tests'; did you mean 'test'"):
        load(both, "t.zip", "tests")


def test_other_formats_are_refused_by_name(load, tmp_path):
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("rows.csv"))
    frame().to_stata(stata := io.BytesIO())
    sqlite3.connect(tmp_path / "db").execute("create table t (a)").connection.close()
    for content, name in [
        (tar.getvalue(), "a tar archive"),
        (stata.getvalue(), "a Stata file"),
        ((tmp_path / "db").read_bytes(), "SQLite"),
        (pickle.dumps({}, 2), "a pickle"),
        (frame().to_json(), "is JSON"),
        (frame().to_html(), "is HTML"),
        (gzip.compress(b"RDX3\nX\n\0\0"), "an R data file"),
        (gzip.compress(saved_by_matlab({"X": X})), "a MATLAB file; unpack it"),
        (b"MATLAB 7.3 MAT-file\0", "again with -v7"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\x28\xb5\x2f\xfd\0", "Zstandard"),
        (zipped("application/vnd.oasis", "mimetype"), "OpenDocument"),
        (zipped("a,y", method=zipfile.ZIP_BZIP2), "does not use deflate"),
    ]:
        with pytest.raises(InputError, match=name):
            load(content)


@pytest.mark.parametrize("packing", PACKERS)
def test_archives_that_are_cut_short_or_too_large(load, monkeypatch, packing):
    content = PACKERS[packing](TEXTS["libsvm"].encode() * 4000)
    with pytest.raises(InputError, match=f"not a readable {packing}"):
        load(content[:-10])
    monkeypatch.setattr(limits, "MOST_TABLE_BYTES", 200_000)
    with pytest.raises(InputError, match=r"limit for this kind of file"):
        load(content)


def test_a_compressed_matlab_file_obeys_the_limit(load, monkeypatch):
    monkeypatch.setattr(limits, "MOST_TABLE_BYTES", limits.MEGABYTE)
    with pytest.raises(InputError, match="the limit"):
        load(saved_by_matlab({"X": np.zeros((100_000, 2))}, do_compression=True))


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_archives_of_gigabytes_are_refused_in_little_memory(tmp_path):
    rows = b"1,2,3\n" * 1_000_000
    for name, pack in {"gz": gzip.compress, "xz": lambda data: lzma.compress(data, preset=1)}.items():
        (tmp_path / name).write_bytes(pack(rows) * 500)
    (tmp_path / "bz2").write_bytes(bz2.compress(b"1" * 6_000_000) * 2000)
    code = """
import pathlib, resource
resource.setrlimit(resource.RLIMIT_AS, (500_000_000,) * 2)
from flockopt.data.tables import TableOptions, load_dataset
for path in pathlib.Path().iterdir():
    try:
        load_dataset(path, TableOptions())
    except ValueError as error:
        print(error)
"""
    said = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert said.stdout.count("to more than 1,000 MB") == 3


def test_reading_text_loads_no_heavy_library(tmp_path):
    (tmp_path / "rows").write_bytes(gzip.compress(TEXTS["arff"].encode()))
    code = (
        "import sys, pathlib, flockopt.data.tables as t; "
        "t.load_dataset(pathlib.Path('rows'), t.TableOptions());"
        "sys.exit(' '.join({'openpyxl', 'scipy', 'pandas', 'pyarrow'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
