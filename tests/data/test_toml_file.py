"""Experiment files survive Windows editors, and mistakes in them are explained."""

import pytest

from flockopt.data import toml_file
from flockopt.data.toml_file import read_toml
from flockopt.errors import InputError

TEXT = '# Zürich\nrounds = 20\n\n[problem]\ndata = "données.csv"\n'
DOCUMENT = {"rounds": 20, "problem": {"data": "données.csv"}}


@pytest.fixture
def read(tmp_path):
    def save_and_read(content):
        path = tmp_path / "experiment.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_toml(path)

    return save_and_read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, line_end):
    assert read(TEXT.replace("\n", line_end).encode(encoding)) == DOCUMENT


def test_an_assumed_code_page_is_reported(read, caplog):
    read(TEXT.encode("cp1252"))
    assert "cp1252" in caplog.text


@pytest.mark.parametrize(("word", "encoding"), [("данные", "cp1251"), ("数据", "gbk"), ("表示", "cp932")])
def test_other_code_pages_are_not_guessed(read, word, encoding):
    with pytest.raises(InputError, match=r"line 2: .*code page"):
        read(f'rounds = 1\ndata = "{word}.csv"'.encode(encoding))


def test_text_pasted_from_a_web_page(read):
    assert read('```toml\nrounds\u00a0=\u00a020\nname = "a\u00a0b"\n```\n') == {
        "rounds": 20,
        "name": "a\u00a0b",
    }


def test_properly_written_windows_paths(read):
    assert read('a = \'data\\train.csv\'\nb = "data\\\\train.csv"\nc = "\\t"') == {
        "a": "data\\train.csv",
        "b": "data\\train.csv",
        "c": "\t",
    }


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("name = “ring”", "curly quotes"),
        (r'data = "C:\Users\me\a.csv"', "backslash"),
        (r'data = "C:\data\a.csv"', "backslash"),
        (r'data = "data\train.csv"', "backslash"),
        ("step = 0,5", "decimal point"),
        ("step = .5", "digit on both sides"),
        ("lower = −1", "plain minus"),
        ("standardize = True", "lower case"),
        ("graph = ring", "in quotes"),
        ("graph: 3", "colon"),
        ("; note", "starts with #"),
        ("step =", "value is missing"),
        ("rounds = 2", "already set"),
        ("step = { scale = 1,", "must end on the line"),
        ("start = [1, 2", "may be missing"),
    ],
)
def test_mistakes_get_their_line_and_a_hint(read, line, hint):
    with pytest.raises(InputError, match=f"experiment.toml, line 2: .*{hint}"):
        read(f"rounds = 1\n{line}\n")


def test_files_that_are_not_experiments(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is a folder"):
        read_toml(tmp_path)
    (tmp_path / "run.toml.txt").touch()
    with pytest.raises(InputError, match=r"no such file; did you mean 'run\.toml\.txt'"):
        read_toml(tmp_path / "run.toml")
    with pytest.raises(InputError, match="binary"):
        read(bytes(range(256)))
    with pytest.raises(InputError, match="rich text"):
        read(r"{\rtf1 rounds = 1}")
    with pytest.raises(InputError, match="nested too deeply"):
        read("a = " + "[" * 5000)
    monkeypatch.setattr(toml_file, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="the limit"):
        read(TEXT)
