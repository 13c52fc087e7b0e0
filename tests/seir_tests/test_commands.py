"""The ``seir`` command line and the public names."""

import inspect
import json
from subprocess import CompletedProcess

import numpy as np
import pandas as pd
import pytest
from support import python
from typer.main import get_command

import seir
from seir.cli import app, main

WITHOUT_DOLFINX = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "basix"]))
from seir.cli import main
main()
"""
OUTBREAK = seir.synthetic_outbreak(np.linspace(1.5, 0.9, 56))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line in this process, through the same entry point."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(line):
        monkeypatch.setattr("sys.argv", ["seir", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return CompletedProcess(line, ended.value.code, *capsys.readouterr())

    return run


def test_demo_without_dolfinx_and_mpi(tmp_path):
    run = python("-c", WITHOUT_DOLFINX, "demo", "--out", ".", cwd=tmp_path)
    assert run.returncode == 0
    assert run.stderr == ""
    both = pd.read_csv(tmp_path / "rt.csv").merge(pd.read_csv(tmp_path / "cases.csv"), on="date")
    assert len(both) == 168
    assert (both["rt_x"] - both["rt_y"]).abs().mean() < 0.1
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 15


def test_fit_holds_the_periods_and_keeps_its_result(command, tmp_path):
    OUTBREAK.to_csv(tmp_path / "cases.csv")
    line = "fit cases.csv --population 5000000 --method weekly --latent 3 --infectious 4 --out out"
    assert command(line).returncode == 0
    rt = pd.read_csv(tmp_path / "out/rt.csv")
    assert list(rt)[:4] == ["date", "rt", "lower", "upper"]
    assert rt["date"][0] == "2024-01-04"
    assert set(pd.read_csv(tmp_path / "out/parameters.csv")["name"]) == {"transmission", "E", "I", "R"}
    assert not (tmp_path / "out/forecast.csv").exists()
    again = command(line)
    assert again.returncode == 2
    assert "--overwrite" in again.stderr


def test_a_forecast_of_regions_of_which_one_fails(command, tmp_path):
    regions = {"<i>north": OUTBREAK, "silent": 0 * OUTBREAK}
    pd.concat(regions, names=["place"]).assign(people=5e6).to_csv(tmp_path / "cases.csv")
    run = command("forecast cases.csv --region-column place --population-column people --jobs 1 --out out")
    assert run.returncode == 3
    assert "Warning: silent was not fitted" in run.stdout
    assert json.loads((tmp_path / "out/summary.json").read_text())["settings"]["method"] == "smooth"
    assert set(pd.read_csv(tmp_path / "out/quantiles.csv")["location"]) == {"<i>north"}
    assert "&lt;i&gt;north" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("scale", "options", "named"), [(0, "", "no case"), (1, "--model seirr", "'seir'")])
def test_bad_input_is_one_message(command, tmp_path, scale, options, named):
    (scale * OUTBREAK).to_csv(tmp_path / "cases.csv")
    run = command(f"fit cases.csv --population 5e6 --out out {options}")
    [message] = run.stderr.splitlines()
    assert run.returncode == 2
    assert named in message


@pytest.mark.slow
def test_excess(command, ecuador, tmp_path):
    ecuador.daily_deaths().to_csv(tmp_path / "deaths.csv")
    line = "excess deaths.csv --wide --region Guayas --start 2020-02-03 --end 2021-07-23 --order 1 1 2"
    run = command(f"{line} --fatality 0.0684 --out out")
    assert run.returncode == 0
    assert run.stderr == ""
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["format"] == 1
    assert summary["total"] == pytest.approx(23459, rel=0.02)
    assert pd.read_csv(tmp_path / "out/infections.csv")["date"][0] == "2020-01-25"


def test_a_forecast_of_under_a_week_loads_again(command):
    OUTBREAK[:21].to_csv("cases.csv")
    assert command("fit cases.csv --population 5e6 --days 3 --out out").returncode == 0
    tables = seir.load_result("out").tables
    assert len(tables["forecast"]) == 3
    assert "quantiles" not in tables


def test_the_people_in_a_compartment_are_not_added_up(command, tmp_path, monkeypatch):
    monkeypatch.setitem(seir.library.MODELS, "seir", seir.SEIR.having(observed="I"))
    OUTBREAK[:21].to_csv("cases.csv")
    assert command("fit cases.csv --population 5e6 --days 7 --out out").returncode == 0
    assert {"forecast", "scenarios", "quantiles"} & set(seir.load_result("out").tables) == {"forecast"}
    assert "cases in the next" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_every_option_has_its_help():
    options = [option for command in get_command(app).commands.values() for option in command.params]
    assert len(options) > 100
    assert [option.name for option in options if not option.help] == []


@pytest.mark.parametrize("module", [seir, seir.staged, seir.travel, seir.thesis, seir.ecuador])
def test_every_public_function_and_class_has_its_docstring(module):
    for name in module.__all__:
        if callable(public := getattr(module, name)):
            assert inspect.getdoc(public), name
            assert not public.__doc__.startswith(f"{name}("), name
