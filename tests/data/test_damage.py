"""Every parser, given a damaged file, returns a result or an `InputError` that names the file."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flockopt.data import networks
from flockopt.data.tables import TableOptions, load_dataset
from flockopt.data.tables.matching import load_like
from flockopt.data.toml_file import read_toml
from flockopt.errors import InputError

CSV = b'Title\nsite,u,v,y\n,m,s,\n"a b",1.5,2,p\nc,2,-3e1,q\n# note\nc,4,5,p\nTotal,7.5,-23,\n'
LIBSVM = b"# c\n+1 1:0.5 3:1\n-1 qid:2 2:1 # d\n1 1:1 2:-5e-1\n"
ARFF = (
    b"% c\n@relation r\n@attribute 'u v' real\n"
    b"@attribute c {p,'q r'}\n@attribute y {a,b}\n@data\n1,'q r',a\n{0 2,2 b}\n"
)
PIECES = [
    *(bytes([byte]) for byte in b"\0\n\r\t ,;:'\"{}[]<>#%@\\-.019e\xff\xe9"),
    *(b"nan", b"1e999", b"99999999999999999999", "²٣\u2028\ufeff".encode(), b"Total", b"\n\n", b""),
]


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("rows"), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def table(**options):
    def read(path):
        data = load_dataset(path, TableOptions(missing="drop", many_classes=True, **options))
        assert np.isfinite(data.features).all() and len(data.features) == len(data.labels) > 0

    return read


def new_rows(path):
    load_like(path, TableOptions(labelled=False, missing="drop"), ["site", "u"], ["site"], 4)


def graph(path):
    with contextlib.suppress(InputError):
        networks.read_graph(path, "abc")
    with contextlib.suppress(InputError):
        networks.read_weights(path, "abc")
    ids = networks.graph_ids(path)
    assert all(0 <= i < j < len(ids) for i, j in networks.read_graph(path, ids))


def trace(path):
    assert all(start <= end for start, end, _, _ in networks.read_contacts(path, networks.contact_ids(path)))


def positions(path):
    networks.read_positions(path).within(2.0)


SAMPLES = {
    "csv": (CSV, table(categorical=[1])),
    "text columns": (CSV, table()),
    "new rows": (CSV, new_rows),
    "libsvm": (LIBSVM, table()),
    "arff": (ARFF, table()),
    "gzip": (gzip.compress(LIBSVM, mtime=0), table()),
    "bzip2": (bz2.compress(LIBSVM), table()),
    "xz": (lzma.compress(LIBSVM), table()),
    "zip": (zipped(LIBSVM), table()),
    "edges": (b"source,target,weight\na,b,1\nb,c,2\n", graph),
    "sketch": (b"a -- b\nb -> c\n", graph),
    "square": (b",a,b,c\na,0,1/2,0\nb,1/2,0,x\nc,0,x,0\n", graph),
    "graphml": (
        b'<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
        graph,
    ),
    "gml": (b'graph [\nnode [ id 0 label "a" ]\nnode [ id 1 ]\nedge [ source 0 target 1 ]\n]\n', graph),
    "matrix market": (b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n", graph),
    "positions": (b"id,x,y\na,0,1.5\nb,1,1\nc,2,0\n", positions),
    "globe": (b"name,lat,lon\na,50,7.5\nb,51,8\n", positions),
    "contacts": (b"start,end,a,b\n0,2,a,b\n3,4.5,b,c\n", trace),
    "extra columns": (b"20 0 1 A B\n40 1 2 B B\n60 0 2 A B\n", trace),
    "events": (b"0.1 CONN 0 1 up\n2 CONN 1 2 up\n3 CONN 0 1 down\n", trace),
    "toml": (b'rounds = 5\n[problem]\ndata = "a.csv" # c\nignore = [1, "b"]\n', read_toml),
}
EDITS = st.lists(
    st.tuples(st.integers(0, 200), st.sampled_from([0, 1, 1, 2, 8, 200]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, kind):
    sample, read = SAMPLES[kind]
    path = tmp_path / "damaged"

    @settings(max_examples=60)
    @given(EDITS)
    def check(edits):
        content = bytearray(sample)
        for at, length, piece in edits:
            at %= len(content) + 1
            content[at : at + length] = piece
        path.write_bytes(content)
        try:
            read(path)
        except InputError as error:
            assert str(path) in str(error)

    check()
