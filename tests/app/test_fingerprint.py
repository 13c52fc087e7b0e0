"""What makes a case another one, for its checkpoint."""

import tomllib

import pytest

from lowreg4dvar.app.build import CaseFile
from lowreg4dvar.app.case import Case, TimeSection
from lowreg4dvar.app.fingerprint import fingerprint

CASE = """
[mesh]
interval = [0, 1]
cells = [8]
[model]
diffusivity = "a + b"
[parameters]
a = { mean = 0.1, factor = 2 }
b = 0.2
[time]
end = 1.0
steps = 4
[background]
sigma = 0.5
[observations]
file = "readings.csv"
"""
WEAK = CASE + "[method]\nname = 'four_d_var'\n[model_error]\nsigma = 0.1\n"
WEAK = WEAK.replace("{ mean = 0.1, factor = 2 }", "0.1")
FILTER = WEAK.replace("four_d_var", "kalman_filter") + "[output]\nprobes = 'points.csv'\n"
BANDS = FILTER + "uncertainty = true\n"


@pytest.fixture
def of(tmp_path):
    def digest(text, readings="1", points="2"):
        for name, content in {"case.toml": text, "readings.csv": readings, "points.csv": points}.items():
            (tmp_path / name).write_text(content)
        return CaseFile(tmp_path).fingerprint()

    return digest


def test_it_stays_as_stored_checkpoints_have_it(of):
    assert of(CASE) == "07efd6c14db45ac1c600b47d4ec430ff043c8c06bce6e5d951bf52948e94d846"
    assert of(BANDS) == "712f8677c721775a631e2376cf47762602c455dba5f4862e809933ec1113238a"


def test_keys_of_a_later_release_do_not_count_at_their_defaults():
    class LaterTime(TimeSection):
        adaptive: bool = False

    class LaterCase(Case):
        time: LaterTime
        tuning: LaterTime = LaterTime(end=1, steps=1)

    keys = tomllib.loads(CASE)
    now = fingerprint(Case(**keys), [])
    assert fingerprint(LaterCase(**keys), []) == now
    keys["time"]["adaptive"] = True
    assert fingerprint(LaterCase(**keys), []) != now


@pytest.mark.parametrize(
    ("before", "after", "same"),
    [
        (CASE, CASE + "skip_rows = []\ncrop = false\ncandidates = 'c.csv'", True),
        (CASE, CASE.replace("end = 1.0\nsteps = 4", "steps = 4\nstart = 0\nend = 1"), True),
        (CASE, CASE + "[solver]\ntolerance = 1e-3\n[resources]\nmemory = 2\n[output]\nsnapshots = 2", True),
        (CASE, CASE + "date_order = 'dmy'", False),
        (CASE, CASE.replace("b = 0.2\n", "").replace("a = {", "b = 0.2\na = {"), False),
        (WEAK, WEAK + "[solver]\ntolerance = 1e-7", True),
        (WEAK, WEAK + "[solver]\ntolerance = 1e-9", False),
        (WEAK, WEAK.replace("sigma = 0.1", "sigma = 0.2"), False),
        (WEAK, WEAK.replace("[model_error]", "window = 2\n[model_error]"), False),
        (FILTER, FILTER.replace("points.csv", "others.csv"), True),
        (FILTER, BANDS, False),
    ],
    ids=range(11),
)
def test_which_keys_count(of, before, after, same):
    assert (of(before) == of(after)) == same


def test_which_files_count(of):
    assert of(CASE) != of(CASE, readings="3")
    assert of(FILTER) == of(FILTER, points="3")
    assert of(BANDS) != of(BANDS, points="3")
    assert of(BANDS, "12", "3") != of(BANDS, "1", "23")


def test_the_numbers_of_an_xdmf_mesh_count_under_any_name(of, tmp_path):
    (tmp_path / "mesh.xdmf").write_text('<Xdmf><DataItem Format="HDF">numbers.h5:/x</DataItem></Xdmf>')
    case = CASE.replace("interval = [0, 1]\ncells = [8]", "file = 'mesh.xdmf'")
    found = set()
    for content in "12":
        (tmp_path / "numbers.h5").write_text(content)
        found.add(of(case))
    assert len(found) == 2


def test_the_facet_file_and_what_mesh_files_draw_on_count(of, tmp_path):
    case = CASE.replace("interval = [0, 1]\ncells = [8]", "file = 'm.inp'\nfacet_file = 'facets.xdmf'")
    files = {
        "m.inp": "*Include, input=nodes.inp",
        "nodes.inp": "*Node",
        "facets.xdmf": "<Xdmf><DataItem Format='HDF'>facets.h5:/tags</DataItem></Xdmf>",
        "facets.h5": "tags",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    digests = {of(case), of(case.replace("[mesh]", "[mesh]\ntag_array = 'zone'"))}
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
        digests.add(of(case))
    assert len(digests) == 2 + len(files)
