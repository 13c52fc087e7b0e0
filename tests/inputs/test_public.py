import hashlib
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from lowreg4dvar import InputError, public_file
from lowreg4dvar.inputs import public


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A file on a loopback server that stands in for its publisher."""
    file = tmp_path / "site" / "owner" / "abc" / "table.csv"
    file.parent.mkdir(parents=True)
    file.write_text("a,b\n")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    origin = {"repository": "owner", "commit": "abc", "path": "table.csv"}
    origin["sha256"] = hashlib.sha256(file.read_bytes()).hexdigest()
    monkeypatch.setattr(public, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(public, "_origins", lambda: {"set/table.csv": origin})
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("LOWREG4DVAR_DATA", raising=False)
    yield file
    server.shutdown()
    server.server_close()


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


def test_the_listed_checksums_are_those_of_the_files(public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    for name, origin in public._origins().items():
        digest = hashlib.sha256(public_file(name).read_bytes()).hexdigest()
        assert digest == origin["sha256"] if "sha256" in origin else name.startswith("ecuador")
