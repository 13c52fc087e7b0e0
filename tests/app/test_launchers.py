"""Launchers that fit and that do not. Slurm is played by the variables that its manual says it sets."""

import os
import subprocess
import sys

import pytest
from support import cli, python

from lowreg4dvar.app import doctor
from lowreg4dvar.fem import runtime
from lowreg4dvar.inputs.errors import SetupError
from lowreg4dvar.outputs.launcher import is_first_rank
from lowreg4dvar.outputs.progress import Progress

SBATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
SRUN = SBATCH | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8"}


@pytest.fixture
def launched(monkeypatch):
    def launch(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return launch


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (SRUN, r"8 ranks would each run alone. Use srun --mpi=pmix .*LOWREG4DVAR_ALONE=1"),
        (SRUN | {"LOWREG4DVAR_ALONE": "0"}, "8 ranks would each run alone"),
        ({"PMI_SIZE": "4"}, r"4 ranks would each run alone. Use .*mpirun"),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, r"(uses MPICH|4 ranks would each run alone). Use .*mpirun"),
    ],
)
def test_tasks_that_would_run_alone_are_refused(launched, variables, message):
    launched(variables)
    with pytest.raises(SetupError, match=message):
        runtime.start()


@pytest.mark.parametrize(
    "variables",
    [
        pytest.param(SBATCH, id="a batch script"),
        pytest.param(SRUN | {"SLURM_STEP_NUM_TASKS": "1"}, id="srun -n 1"),
        pytest.param(SRUN | {"SLURM_PTY_PORT": "4000"}, id="the shell of srun --pty"),
        pytest.param(SRUN | {"PMI_SIZE": "1", "PMI_RANK": "0"}, id="mpirun -n 1 through srun"),
        pytest.param(SRUN | {"SLURM_PROCID": "5", "LOWREG4DVAR_ALONE": "1"}, id="a run for each task"),
    ],
)
def test_a_serial_run_in_an_allocation_starts_and_speaks(launched, variables):
    launched(variables)
    before = dict(os.environ)
    runtime.start()
    assert is_first_rank()
    assert dict(os.environ) == before


@pytest.mark.slow
def test_under_srun_without_pmi_nothing_is_written_and_the_doctor_says_why(tmp_path):
    wrapped = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-m", "lowreg4dvar", "demo", "--out", "out"]
    run = subprocess.run(wrapped, env=os.environ | SRUN, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2
    assert "srun --mpi" in run.stderr
    assert not list(tmp_path.iterdir())
    run = cli("doctor", env=SRUN)
    [fault] = [line for line in run.stdout.splitlines() if line.startswith("FAULT")]
    assert run.returncode == 2
    assert fault.split()[1] == "mpirun"
    assert "srun --mpi" in fault


@pytest.mark.skipif(sys.platform != "linux", reason="ancestors are found in /proc")
def test_the_child_of_a_rank_is_a_serial_run():
    child = """
from lowreg4dvar.fem.parallel import WORLD
from lowreg4dvar.outputs.launcher import is_first_rank
print(WORLD.size, is_first_rank())
"""
    parent = """
from mpi4py import MPI
import subprocess, sys
if MPI.COMM_WORLD.rank == 1:
    subprocess.run(["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", sys.argv[1]], check=True)
"""
    run = python("-c", parent, child, ranks=2, timeout=100)
    assert run.returncode == 0, run.stderr
    assert run.stdout.split() == ["1", "True"], run.stderr


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (
            "printf -- '------\\nThere are not enough slots.\\n\\nAsk for fewer.\\n' >&2; exit 3",
            r"exit code 3\..* It says:\n> There are not enough slots.\n> Ask for fewer.$",
        ),
        ("echo ranks: 1; echo ranks: 1", "do not see each other"),
    ],
)
def test_the_doctor_passes_on_what_the_launcher_says(tmp_path, monkeypatch, script, expected):
    (tmp_path / "mpirun").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "mpirun").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match=expected):
        doctor._launcher(dict(os.environ))


@pytest.mark.parametrize(("variables", "spins"), [({}, True), ({"OMPI_COMM_WORLD_SIZE": "1"}, False)])
def test_a_launchers_terminal_gets_no_spinner(launched, monkeypatch, capsys, variables, spins):
    launched(variables | {"TERM": "xterm"})
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with Progress(True, constrained=False) as progress:
        progress.iteration(1, 2.5, 0.1, 3, 0, 0)
    log = capsys.readouterr().out
    assert "2.5" in log
    assert ("\x1b" in log) == spins
