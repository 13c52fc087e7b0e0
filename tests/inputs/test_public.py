import hashlib
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from lowreg4dvar import InputError, public_file
from lowreg4dvar.inputs import public

COUNTS = b"region,Week 1,Week 2\nnorth,3,14\nsouth,-1,25\n"


@pytest.fixture
def mishaps():
    """What the server answers before it serves the file: an HTTP status, a wrong body, or "cut"."""
    return []


@pytest.fixture
def served(tmp_path, monkeypatch, mishaps):
    """A file on a loopback server that stands in for its publisher."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if not mishaps:
                return super().do_GET()
            mishap = mishaps.pop(0)
            body = mishap if isinstance(mishap, bytes) else b"a"
            self.send_response(mishap if isinstance(mishap, int) else 200)
            self.send_header("Content-Length", str(len(body) + (mishap == "cut")))
            self.end_headers()
            return self.wfile.write(body)

    file = tmp_path / "site" / "owner" / "abc" / "table.csv"
    file.parent.mkdir(parents=True)
    file.write_text("a,b\n")
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    origin = {"repository": "owner", "commit": "abc", "path": "table.csv"}
    origin["sha256"] = hashlib.sha256(file.read_bytes()).hexdigest()
    monkeypatch.setattr(public, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(public, "_PAUSES", (0, 0, 0))
    monkeypatch.setattr(public, "_origins", lambda: {"set/table.csv": origin})
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("LOWREG4DVAR_DATA", raising=False)
    yield file
    server.shutdown()
    server.server_close()


@pytest.fixture
def unsigned(served):
    """The same, with no known checksum."""
    served.write_bytes(COUNTS)
    origin = public._origins()["set/table.csv"]
    del origin["sha256"]
    origin.update(last_column="Week 2", rows=["south"])
    return served


def test_a_file_is_downloaded_once(served):
    assert public_file("set/table.csv").read_text() == "a,b\n"
    served.unlink()
    assert public_file("set/table.csv").read_text() == "a,b\n"


def test_a_changed_file_is_refused(served):
    served.write_text("other")
    with pytest.raises(InputError, match="LOWREG4DVAR_DATA"):
        public_file("set/table.csv")


@pytest.mark.parametrize(
    ("member", "text"), [("data/table.csv", "a,b\n"), ("data/table.csv", "other"), ("absent.csv", "a,b\n")]
)
def test_a_member_of_an_archive_is_checked_on_its_own(served, member, text):
    with zipfile.ZipFile(served.with_name("Data.zip"), "w") as archive:
        archive.writestr(member, text)
    public._origins()["set/table.csv"].update(path="Data.zip", member="data/table.csv")
    if (member, text) == ("data/table.csv", "a,b\n"):
        assert public_file("set/table.csv").read_text() == text
        served.with_name("Data.zip").unlink()
        assert public_file("set/table.csv").read_text() == text
    else:
        with pytest.raises(InputError, match=r"Data.zip \(its data/table.csv\)"):
            public_file("set/table.csv")


def test_a_download_is_tried_again(served, mishaps):
    mishaps += [503, "cut", b"other"]
    assert public_file("set/table.csv").read_text() == "a,b\n"


@pytest.mark.parametrize(("status", "attempts"), [(404, 1), (429, 4), (500, 4)])
def test_only_what_may_pass_is_tried_again(served, mishaps, status, attempts):
    mishaps += [status] * 9
    with pytest.raises(InputError, match=f"HTTP status {status}"):
        public_file("set/table.csv")
    assert len(mishaps) == 9 - attempts


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "no table"),
        (b"\xff\xfe\x00", "no table"),
        (b"<html>Sign in, please</html>\n", "header"),
        (COUNTS.replace(b"Week 2", b"Week 9"), "header"),
        (COUNTS[:-2], "incomplete"),
        (COUNTS.partition(b"south")[0], "no row for south"),
        (COUNTS.replace(b"14", b"1?"), "no whole number"),
    ],
)
def test_without_a_checksum_a_wrong_body_is_not_cached(unsigned, mishaps, tmp_path, body, cause):
    mishaps += [body] * 4
    with pytest.raises(InputError, match=cause):
        public_file("set/table.csv")
    assert not list((tmp_path / "cache/set").iterdir())
    assert public_file("set/table.csv").read_bytes() == COUNTS


def test_a_wrong_body_in_the_cache_is_replaced(unsigned):
    public_file("set/table.csv").write_text("<html>Sign in</html>\n")
    assert public_file("set/table.csv").read_bytes() == COUNTS
    unsigned.unlink()
    assert public_file("set/table.csv").read_bytes() == COUNTS


def test_each_file_has_a_checksum_or_a_description():
    for origin in public._origins().values():
        assert "sha256" in origin or {"last_column", "rows"} <= set(origin)


def test_the_listed_checksums_are_those_of_the_files(public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    for name, origin in public._origins().items():
        content = public_file(name).read_bytes()
        if "sha256" in origin:
            assert hashlib.sha256(content).hexdigest() == origin["sha256"]
        else:
            assert public._fault(content, origin) is None
