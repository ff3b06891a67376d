import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mapie_maxrank import datasets
from mapie_maxrank.datasets import fetch_mulan
from notebooks import data_files

# Made-up values in the shape of enb.
VALUES = np.arange(7680.0).reshape(768, 10)
VALUES[3, 2] = np.nan
TEXT = "@relation x\n" + "".join(f"@attribute c{k} numeric\n" for k in range(10))
TEXT += "@data\n" + "".join(",".join(map(str, row)) + "\n" for row in VALUES.tolist())
TEXT = TEXT.replace("nan", "?")
WHOLE = TEXT.encode()
DAMAGED = [
    b"",
    b"<html>Sign in</html>",
    WHOLE[:50],
    WHOLE[:-12],
    WHOLE[: WHOLE.index(b"7670")],
]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body, length = self.server.reply
        self.server.paths.append(self.path)
        self.send_response(status)
        self.send_header("Content-Length", length)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.reply, http.paths = (200, WHOLE, len(WHOLE)), []
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=http.serve_forever, args=[0.01]).start()
        yield http
        http.shutdown()


def assert_loads(*args):
    X, Y = fetch_mulan("enb", *args)
    assert list(Y.columns) == ["c8", "c9"]
    assert_array_equal(np.hstack([X, Y]), VALUES)


def test_it_downloads_once(server, tmp_path):
    for _ in range(2):
        assert_loads(tmp_path / "new")
    assert server.paths == ["/enb.arff"]
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["enb.arff"]


def test_the_folder_defaults_to_the_variable_then_a_cache(
    server, tmp_path, monkeypatch
):
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    monkeypatch.setenv("MAPIE_MAXRANK_DATA", str(tmp_path / "mine"))
    assert_loads()
    assert [p.parent.name for p in tmp_path.rglob("*.arff")] == ["mine"]
    monkeypatch.delenv("MAPIE_MAXRANK_DATA")
    assert_loads()
    assert (tmp_path / "mapie_maxrank" / "enb.arff").exists()


@pytest.mark.parametrize(
    "reply",
    [
        (404, b"", 0),
        (200, WHOLE[:-3], len(WHOLE)),
        *((200, b, len(b)) for b in DAMAGED),
    ],
    ids=range(7),
)
def test_a_failed_download_leaves_nothing(server, tmp_path, reply):
    server.reply = reply
    with pytest.raises(OSError, match=r"Could not download enb.*save it as"):
        fetch_mulan("enb", tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("content", DAMAGED, ids=range(5))
def test_a_damaged_local_file_is_reported_and_kept(tmp_path, content):
    (tmp_path / "enb.arff").write_bytes(content)
    with pytest.raises(
        ValueError, match=r"enb.arff is truncated or damaged.*delete it"
    ):
        fetch_mulan("enb", tmp_path)
    assert (tmp_path / "enb.arff").read_bytes() == content


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n10.0,", "\n10,0,", "line 14 has 11 values for 10 attributes"),
        ("\n10.0,", "\n2,10.0,", "line 14 has 11 values.*index column"),
        (",12.0,", ",n.a.,", "line 14 has 'n.a.' for c2"),
        (",12.0,", ",,", "line 14 has '' for c2"),
    ],
)
def test_values_that_would_shift_or_vanish_are_located(tmp_path, old, new, message):
    (tmp_path / "enb.arff").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        fetch_mulan("enb", tmp_path)


@pytest.mark.parametrize(
    ("old", "new"),
    [(",", ", "), (",", "\t"), (".0\n", ".0,\n"), ("@data\n", "@DATA\n% a, b\n\n")],
)
def test_harmless_differences_are_accepted(tmp_path, old, new):
    (tmp_path / "enb.arff").write_text(TEXT.replace(old, new))
    assert_loads(tmp_path)


def test_a_cut_inside_the_last_value_is_not_silent(tmp_path):
    (tmp_path / "enb.arff").write_bytes(WHOLE[:-4])
    with pytest.warns(UserWarning, match="last value may be cut"):
        fetch_mulan("enb", tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "enb.arff").write_text(TEXT, encoding, newline="\r\n")
    assert_loads(tmp_path)


def test_the_notebooks_download_once_or_say_what_to_fetch(
    server, tmp_path, monkeypatch
):
    monkeypatch.setenv("MAPIE_MAXRANK_DATA", str(tmp_path))
    monkeypatch.setattr(data_files, "_FOLDERS", dict.fromkeys("ab", datasets._URL))
    assert data_files.data_file("a").read_bytes() == WHOLE
    server.reply = (404, b"", 0)
    assert data_files.data_file("a").read_bytes() == WHOLE
    with pytest.raises(OSError, match=r"Fetch http.*/b yourself and save it in"):
        data_files.data_file("b")


def test_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match=r"'rf2'.*scpf.*jura"):
        fetch_mulan("rf2")
