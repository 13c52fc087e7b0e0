"""Runs that are killed, run out of disk, fail on one rank, or lack something."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from disk_faults import listing, remains_of
from support import ROOT, cli, python

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin
from lowreg4dvar.fem import runtime
from lowreg4dvar.inputs.errors import SetupError
from lowreg4dvar.outputs import folder as files

CASE = """
[mesh]
interval = [0, 1]
cells = [20]
[model]
diffusivity = 0.02
reaction = "2*atan(state)"
[time]
end = 1.0
steps = 10
[observations]
file = "readings.csv"
sigma = 0.02
[background]
sigma = 0.5
[constraint]
beta = 3
bound = 1.0
[output]
report = false
"""


@pytest.fixture
def case(tmp_path):
    (path := tmp_path / "case.toml").write_text(CASE)
    write_twin(path, truth="2*sin(pi*x)", sensors=5, finer=0)
    return path


@pytest.mark.skipif(
    not Path(f"/proc/self/task/{os.getpid()}/children").exists(), reason="it finds ranks in /proc"
)
@pytest.mark.slow
def test_killed_runs_resume_to_the_same_cost():
    run = python(ROOT / "tests/kills/killed_runs.py", "--kills", 2, "--cells", 12, "--ranks", 2, "--seed", 3)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("resumed on") == 2
    assert float(run.stdout.split()[-1]) < 1e-6


@pytest.mark.slow
def test_a_death_before_any_file_operation_resumes_to_the_same_cost(case):
    out = case.parent / "out"
    with remains_of(out, case.parent / "remains") as remains:
        expected = run_case(case, out).cost
    for folder in remains[::8]:
        for partial in folder.rglob(".partial-*"):
            partial.write_bytes(partial.read_bytes()[:100])
        if not (folder / "summary.json").exists():
            with pytest.raises(lr.InputError, match="holds no whole result"):
                lr.load_result(folder)
        assert run_case(case, folder, resume=True).cost == pytest.approx(expected, rel=1e-9)
        assert listing(folder) == listing(out)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device stands in for a full disk")
@pytest.mark.parallel
def test_a_full_disk_names_the_file_and_the_run_goes_on(shared_path, monkeypatch):
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        (shared_path / "case.toml").write_text(CASE)
    MPI.COMM_WORLD.barrier()
    write_twin(shared_path, truth="2*sin(pi*x)", sensors=5, finer=0)
    calls = iter(range(99))
    write = files.write_npz
    with (
        monkeypatch.context() as patch,
        pytest.raises(lr.InputError, match=r"checkpoint.npz: No space.*--resume"),
    ):
        patch.setattr(
            files, "write_npz", lambda path, arrays: write("/dev/full" if next(calls) == 3 else path, arrays)
        )
        run_case(shared_path, shared_path / "out")
    resumed = run_case(shared_path, shared_path / "out", resume=True)
    whole = run_case(shared_path, shared_path / "whole")
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-9)
    assert not any("no checkpoint" in note for note in resumed.notes)


def test_a_resumed_run_keeps_the_weights_that_were_chosen(case, monkeypatch):
    case.write_text(CASE.replace("sigma = 0.5", "sigma = 'auto'"))
    whole = run_case(case, case.parent / "out")
    monkeypatch.setattr("lowreg4dvar.assim.tune.Likelihood", None)
    resumed = run_case(case, case.parent / "out", resume=True)
    assert resumed.chosen == whole.chosen != {}
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-12)


@pytest.mark.slow
def test_sigterm_leaves_one_line(case):
    case.write_text(CASE.replace("steps = 10", "steps = 3000"))
    command = [sys.executable, "-m", "lowreg4dvar", "run", case, "--out", case.parent / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGTERM)
        [line] = run.communicate()[1].splitlines()
    assert run.returncode == 143
    assert "SIGTERM" in line
    assert "--resume" in line


@pytest.mark.slow
def test_a_file_that_only_one_rank_lacks_ends_them_all(case):
    script = """
import lowreg4dvar.fem.runtime, os
from mpi4py import MPI
from lowreg4dvar.app.cli import main
lowreg4dvar.fem.runtime._PATIENCE = 0.5
os.chdir(".." if MPI.COMM_WORLD.rank else ".")
main()
"""
    run = python("-c", script, "run", "case.toml", "--out", "out", ranks=2, cwd=case.parent, timeout=100)
    assert run.returncode != 0
    assert "error on rank 1: case.toml" in run.stderr
    assert "TIMEOUT" not in run.stdout + run.stderr


def test_a_state_that_blows_up_says_at_which_step(case):
    case.write_text(CASE.replace("2*atan(state)", "-state^2").replace("sigma = 0.5", "sigma = 0.5\nmean = 2"))
    with pytest.raises(lr.InputError, match=r"at step [2-5] of 10"):
        run_case(case, case.parent / "out")


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [("__version__", "0.9.0", "too old. Use version 0.11"), ("default_scalar_type", complex, "real build")],
)
def test_an_unfit_dolfinx_gets_its_remedy(monkeypatch, name, value, remedy):
    monkeypatch.setattr(f"dolfinx.{name}", value)
    with pytest.raises(SetupError, match=remedy):
        runtime.start()


@pytest.mark.slow
def test_the_doctor_finds_a_missing_compiler_and_passes_the_rest(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = cli("doctor", env={"CC": "no-such-compiler", "XDG_CACHE_HOME": str(tmp_path), "PATH": path})
    status = {line[8:20].strip(): line[:8].strip() for line in run.stdout.splitlines()}
    assert run.returncode == 2
    assert "Install gcc or clang" in run.stdout
    assert status.pop("OpenGL") in ("ok", "warning")
    assert status == {
        "DOLFINx": "ok",
        "mpirun": "ok",
        "C compiler": "FAULT",
        "form cache": "ok",
        "solve": "FAULT",
    }


NAMES = ["=1+1", "-5 cm", "@top", "'=a", "007", "NA", "<script>alert(1)</script>", 'a;"b",c', "$x_1$"]


def test_names_stay_text_and_a_result_loads_as_it_was(tmp_path):
    times = pd.date_range("2024-03-01", periods=4, freq="h", tz="Europe/Madrid")
    model = lr.ParabolicModel(
        lr.grid_mesh([0, 1], [20]), diffusivity=1e-5, times=lr.TimeGrid(times[-1], 6, start=times[0])
    )
    points = [number / 10 for number in range(1, 10)]
    readings = lr.synthetic_readings(model, "sin(pi*x)", points, times, sigma=0.01, names=NAMES)
    analysis = lr.assimilate(model, readings, lr.Matern(1, 0.5), offsets=0.01)
    probes = pd.DataFrame({"x": [0.5], "time": times[:1], "=note": ["+cmd"], "level": ["-0.5"]})
    analysis.save(tmp_path, uncertainty=True, probes=probes, forecast=times[-1] + pd.Timedelta(hours=1))

    for path in tmp_path.glob("*.csv"):
        cells = pd.read_csv(path, dtype=str, header=None, keep_default_na=False).stack()
        assert not cells[pd.to_numeric(cells, errors="coerce").isna()].str.match(r"[=+\-@]").any()
    assert list(lr.Readings.from_table(tmp_path / "fit.csv").sensors.index) == NAMES
    assert "<script>alert" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    stored = lr.load_result(tmp_path)
    assert stored.summary == json.loads((tmp_path / "summary.json").read_text())
    assert stored.summary["cost"] == analysis.cost
    assert set(stored.tables) == {"fit", "probes", "scores", "parameters", "forecast"}
    assert (stored.tables["fit"].to_numpy() == analysis.bands().to_numpy()).all()
    assert stored.tables["probes"].loc[0, ["=note", "level"]].tolist() == ["+cmd", -0.5]
    assert model.simulate(lr.load_field(tmp_path), points, times) == pytest.approx(
        analysis.simulate(points, times)
    )
