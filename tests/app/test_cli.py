"""The command line, in processes of its own."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support import cli, python

CASE = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [12, 12]
[model]
diffusivity = 0.02
reaction = "2*atan(state)"
[time]
end = 1.0
steps = 10
scheme = "imex"
[observations]
file = "readings.csv"
sigma = 0.02
[background]
sigma = 0.2
[constraint]
beta = 3
bound = 1.0
[output]
report = false
"""


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    (folder / "case.toml").write_text(CASE)
    assert (
        cli("twin", "case.toml", "--truth", "2*sin(pi*x)*sin(pi*y)", "--sensors", 9, cwd=folder).returncode
        == 0
    )
    assert cli("run", "case.toml", "--out", "first", cwd=folder).returncode == 0
    return folder


@pytest.fixture
def folder(prepared, tmp_path):
    return shutil.copytree(prepared, tmp_path / "copy")


def summary(path):
    return json.loads((path / "summary.json").read_text())


def test_the_demo_on_two_ranks(tmp_path):
    run = cli("demo", "--out", tmp_path, ranks=2)
    assert run.returncode == 0
    assert run.stderr == ""
    assert run.stdout.count("Converged") == run.stdout.count("stationarity") == 1
    result = summary(tmp_path)
    assert result["format"] == 1
    assert result["converged"]
    assert not result["warnings"]
    assert result["multiplier"] > 0
    assert result["constraint_value"] == pytest.approx(2.4)
    assert result["error"] < 0.25
    assert result["case"]["time"]["scheme"] == "imex"
    assert result["versions"]["dolfinx"]
    fit = pd.read_csv(tmp_path / "fit.csv")
    assert result["misfit"] == pytest.approx(np.sum(((fit["value"] - fit["fitted"]) / fit["sigma"]) ** 2) / 2)
    assert result["cost"] == pytest.approx(result["misfit"] + result["background"])
    assert list(pd.read_csv(tmp_path / "probes.csv")) == [
        "x",
        "y",
        "time",
        "estimate",
        "sd",
        "lower",
        "upper",
    ]
    sources = re.findall(r'(?:src|href)="(.{5})', (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(sources) > 6
    assert set(sources) == {"data:"}


@pytest.mark.slow
def test_init_writes_a_case_and_keeps_an_existing_one(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    assert len(pd.read_csv(tmp_path / "readings.csv")) == 49 * 50
    (tmp_path / "case.toml").write_text("mine")
    assert cli("init", tmp_path).returncode == 2
    assert (tmp_path / "case.toml").read_text() == "mine"


@pytest.mark.slow
def test_exit_3_then_resume_on_other_ranks(folder):
    expected = summary(folder / "first")
    (folder / "case.toml").write_text(CASE + f"[solver]\nmax_iterations = {expected['iterations'] - 3}\n")
    run = cli("run", "case.toml", "--out", "out", cwd=folder, ranks=2)
    assert run.returncode == 3
    assert "NOT CONVERGED" in run.stdout
    assert not summary(folder / "out")["converged"]
    assert summary(folder / "out")["constraint_value"] <= 1
    stopped = summary(folder / "out")["history"]

    (folder / "case.toml").write_text(CASE.replace("0.2", "0.3"))
    run = cli("run", "case.toml", "--out", "out", "--resume", cwd=folder)
    assert run.returncode == 2
    assert "another case" in run.stderr

    (folder / "case.toml").write_text(CASE)
    assert cli("run", "case.toml", "--out", "out", "--resume", cwd=folder, ranks=3).returncode == 0
    result = summary(folder / "out")
    assert result["history"][: len(stopped) - 1] == stopped[:-1]
    assert [result["cost"], result["multiplier"]] == pytest.approx(
        [expected["cost"], expected["multiplier"]], rel=1e-6
    )


FAULTS = {
    "key": ("diffusivity", "difusivity", "unknown key 'model.difusivity'"),
    "diffusivity": ("diffusivity = 0.02", 'diffusivity = "0.9 - x"', "diffusivity: is -"),
    "sensor": ("[1, 1]]", "[1, 0.5]]", "outside the 2D mesh"),
}


@pytest.mark.parametrize(
    ("fault", "ranks"),
    [
        ("key", 1),
        ("sensor", 1),
        ("diffusivity", 3),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("key", 3), ("sensor", 3), ("diffusivity", 1)]
        ),
    ],
)
def test_bad_input_ends_every_rank_with_one_message(folder, fault, ranks):
    old, new, named = FAULTS[fault]
    (folder / "case.toml").write_text(CASE.replace(old, new))
    run = cli("run", "case.toml", "--out", "out", cwd=folder, ranks=ranks, timeout=100)
    [message] = run.stderr.splitlines()
    assert run.returncode == 2
    assert named in message
    assert "case.toml" in message


@pytest.mark.slow
def test_a_result_is_not_overwritten_unasked(folder):
    before = summary(folder / "first")
    run = cli("run", "case.toml", "--out", "first", cwd=folder)
    assert run.returncode == 2
    assert "--overwrite" in run.stderr
    assert summary(folder / "first") == before


def test_the_wrong_launcher_is_named():
    run = cli("demo", env={"OMPI_COMM_WORLD_SIZE": "2"})
    assert run.returncode == 2
    assert "mpirun" in run.stderr


@pytest.mark.slow
def test_without_dolfinx_the_core_works_and_the_command_says_what_to_install():
    script = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "basix"]))
import seir, lowreg4dvar.assim, lowreg4dvar.optim, lowreg4dvar.outputs.report
from lowreg4dvar import Readings
from lowreg4dvar.app.cli import main
main()
"""
    run = python("-c", script, "demo")
    assert run.returncode == 2
    assert "[fenicsx]" in run.stderr
    assert "Traceback" not in run.stderr
