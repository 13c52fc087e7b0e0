"""No command of lowreg4dvar, and no call that saves, costs the user a file."""

import itertools
import shutil
import sys
from contextlib import suppress

import pytest
from disk_faults import contents, disk_full_at, remains_of, without_checkpoint, write_files
from stepwise import COMM
from support import ROOT, python

import lowreg4dvar as lr
from lowreg4dvar import assim
from lowreg4dvar.app import sample
from lowreg4dvar.app.build import CaseFile
from lowreg4dvar.app.place import place_sensors
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin

CASE = """
[mesh]
interval = [0, 1]
cells = [8]
[model]
diffusivity = 0.05
[time]
end = 0.4
steps = 2
[observations]
file = "forecast.csv"
sigma = 0.1
[background]
sigma = 0.5
[output]
report = false
snapshots = 1
"""
READINGS = b"sensor,x,time,value\na,0.3,0.2,0.7\na,0.3,0.4,0.6\nb,0.6,0.2,0.9\nb,0.6,0.4,0.8\n"
FAMILIAR = ["parameters.csv", "scores.csv", "probes.csv", "report.html", "states/state_0002.vtu"]
MINE = dict.fromkeys(FAMILIAR, b"mine") | {"forecast.csv": READINGS}
FILTER = "[method]\nname = 'kalman_filter'\n"


def prepare(folder, case=CASE):
    """The case lies in the result's folder, among files with the names that other results have."""
    COMM.barrier()
    if COMM.rank == 0:
        write_files(folder, MINE | {"case.toml": case.encode()})
    COMM.barrier()
    return folder


@pytest.fixture
def no_solve(monkeypatch):
    def forbid():
        monkeypatch.setattr(CaseFile, "assimilate", lambda *_, **__: pytest.fail("the solve began"))

    return forbid


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["", FILTER], ids=["4dvar", "filter"])
def test_a_kill_during_an_overwrite_leaves_the_old_or_the_new_result(shared_path, tmp_path, method):
    """The old result is the new one's background too."""
    out = prepare(shared_path)
    run_case(out, out)
    prepare(out, CASE.replace("sigma = 0.5", "sigma = 0.2\nmean = { result = '.' }") + method)
    old = without_checkpoint(contents(out))
    COMM.barrier()
    with remains_of(out if COMM.rank == 0 else tmp_path / "none", tmp_path) as remains:
        run_case(out, out, overwrite=True)
    new = without_checkpoint(contents(out))
    assert new.items() >= MINE.items()
    assert new["fit.csv"] != old["fit.csv"]
    found = [without_checkpoint(contents(folder)) for folder in remains]
    assert COMM.rank or (all(each in (old, new) for each in found) and old in found and new in found)


@pytest.mark.parallel
@pytest.mark.slow
def test_an_error_at_any_operation_of_a_save_leaves_the_old_or_the_new_result(shared_path):
    case = CaseFile(prepare(shared_path))
    model = case.model()
    analyses = [lr.assimilate(model, case.readings(), lr.L2(sigma)) for sigma in (0.5, 0.1)]
    options = {"report": False, "snapshots": 0, "overwrite": True}
    analyses[0].save(shared_path, **options)
    held = 0
    # The first rank does the same operations on any number of ranks, so several ranks take a sample of them.
    for number in itertools.count(step=COMM.size**2):
        before = contents(shared_path)
        COMM.barrier()
        with disk_full_at(number if COMM.rank == 0 else -1) as failures, suppress(lr.InputError):
            analyses[1 - held].save(shared_path, **options)
        COMM.barrier()
        if (after := contents(shared_path)) != before:
            held = 1 - held
            assert set(after) == set(before)
            assert after.items() >= MINE.items()
            assert all(after[name] != before[name] for name in ("fit.csv", "fields.npz", "analysis.vtu"))
            assert lr.load_result(shared_path).summary["cost"] == analyses[held].cost
        if not COMM.bcast(bool(failures)):
            break
    assert number > 30


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snapshots = 1", "forecast = 0.6", r"forecast\.csv: is an input"),
        ("snapshots = 1", "snapshots = 1\nuncertainty = true", r"holds scores\.csv, which"),
        ("sigma = 0.1", "sigma = 0.1\noffsets = 0.1", r"holds parameters\.csv, which"),
        ("report = false", "", r"holds report\.html, which"),
        ("snapshots = 1", "snapshots = 3", r"holds states/state_0002\.vtu, which"),
        ('"forecast.csv"', '"fit.csv"', r"fit\.csv: is an input"),
    ],
)
def test_a_taken_name_is_refused_before_the_solve(tmp_path, no_solve, old, new, message):
    run_case(prepare(tmp_path), tmp_path)
    prepare(tmp_path, CASE.replace(old, new))
    before = contents(tmp_path)
    no_solve()
    for flag in ("overwrite", "resume"):
        with pytest.raises(lr.InputError, match=message):
            run_case(tmp_path, tmp_path, **{flag: True})
    assert contents(tmp_path) == before


def test_the_further_files_of_a_mesh_are_inputs_too(tmp_path, no_solve):
    run_case(prepare(tmp_path), tmp_path)
    shutil.copy(tmp_path / "states.pvd", tmp_path / "mesh.pvd")
    prepare(tmp_path, CASE.replace("interval = [0, 1]\ncells = [8]", "file = 'mesh.pvd'"))
    no_solve()
    with pytest.raises(lr.InputError, match=r"state_0000\.vtu: is an input"):
        run_case(tmp_path, tmp_path, overwrite=True)


@pytest.mark.parallel
def test_a_second_run_is_refused_while_the_first_solves(shared_path, monkeypatch):
    assimilate = CaseFile.assimilate

    def interrupted(*arguments, **options):
        with pytest.raises(lr.InputError, match="another run"):
            run_case(shared_path, shared_path / "out", overwrite=True)
        return assimilate(*arguments, **options)

    monkeypatch.setattr(CaseFile, "assimilate", interrupted)
    cost = run_case(prepare(shared_path), shared_path / "out").cost
    assert lr.load_result(shared_path / "out").summary["cost"] == cost


def test_python_calls_spare_their_inputs_and_an_interrupted_run(tmp_path):
    analysis = run_case(prepare(tmp_path), tmp_path)
    readings = lr.Readings.from_table(tmp_path / "fit.csv")
    before = contents(tmp_path)
    options = {"report": False, "snapshots": 0, "overwrite": True}
    with pytest.raises(lr.InputError, match="is an input"):
        lr.assimilate(analysis.model, readings, lr.L2(1)).save(tmp_path, **options)
    with pytest.raises(lr.InputError, match="is an input"):
        lr.parabolic_system(analysis.model, readings, lr.L2(1)).run(assim.kalman_filter, tmp_path, **options)
    assert contents(tmp_path) == before
    write_files(tmp_path / "interrupted", {"checkpoint.npz": before["checkpoint.npz"]})
    with pytest.raises(lr.InputError, match="already holds a run"):
        analysis.save(tmp_path / "interrupted")


def test_twin_and_place_lose_no_file(tmp_path, no_solve):
    case = prepare(tmp_path) / "case.toml"
    assert "forecast.kept-1.csv" in write_twin(case, truth="x", finer=0, overwrite=True)
    assert "kept" not in write_twin(case, truth="2*x", finer=0, overwrite=True)
    before = contents(tmp_path)
    assert before["forecast.kept-1.csv"] == READINGS != before["forecast.csv"]
    no_solve()
    with pytest.raises(lr.InputError, match="is an input"):
        write_twin(case, truth="x", out=case, overwrite=True)
    for name, candidates in [("forecast.csv", None), ("probes.csv", tmp_path / "probes.csv")]:
        with pytest.raises(lr.InputError, match="is an input"):
            place_sensors(
                case, 1, candidates=candidates, criterion="variance", out=tmp_path / name, overwrite=True
            )
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_init_replaces_only_its_own_sample(tmp_path, monkeypatch):
    out = tmp_path / "out"
    sample.write_sample(out)
    written = contents(out)
    sample.write_sample(out, overwrite=True)
    assert contents(out) == written
    for name in written:
        edited = shutil.copytree(out, tmp_path / name)
        (edited / name).write_bytes(b"mine")
        with pytest.raises(lr.InputError, match=f"holds {name}, which"):
            sample.write_sample(edited, overwrite=True)
        assert contents(edited) == written | {name: b"mine"}
    # The release left no record, so readings beside its sample case may be anyone's.
    write_files(tmp_path / "released", written | {"readings.csv": b"mine"})
    monkeypatch.setattr(sample, "_FIRST_SAMPLE", sample.digest(out / "case.toml"))
    sample.write_sample(tmp_path / "released", overwrite=True)
    assert contents(tmp_path / "released") == written | {"readings.kept-1.csv": b"mine"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it finds ranks in /proc")
@pytest.mark.parametrize("setup", ["lowreg4dvar", "lowreg4dvar-2", "seir"])
def test_real_kills_and_a_real_limit_during_an_overwrite(setup):
    run = python(ROOT / "tests/kills/killed_overwrites.py", "--kills", 3, "--limits", 1, setup)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "last run: whole" in run.stdout, run.stdout + run.stderr


def test_init_writes_nothing_beside_readings_of_the_user(tmp_path):
    write_files(tmp_path, {"readings.csv": READINGS})
    with pytest.raises(lr.InputError, match=r"holds readings\.csv, which"):
        sample.write_sample(tmp_path, overwrite=True)
    assert contents(tmp_path) == {"readings.csv": READINGS}
